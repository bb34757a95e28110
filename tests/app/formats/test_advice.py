import random
import re

import pytest

from tests.app.formats.bodies import CUSTOMER_SPEC, WRITERS, as_csv, customers, read


def warnings(records):
    return " ".join(read(as_csv(records), spec=CUSTOMER_SPEC).warnings)


@pytest.mark.parametrize("media_type", WRITERS)
def test_an_ordinary_file_gets_no_warning_and_a_sorted_one_does(media_type):
    records, write = customers(90), WRITERS[media_type]
    assert read(write(records), media_type).warnings == []
    (warning,) = read(write(sorted(records, key=lambda record: record["label"])), media_type).warnings
    assert "sorted by class" in warning


def test_a_rare_class_or_long_runs_are_not_taken_for_sorting():
    assert warnings([{"a": 1, "label": int(500 <= row < 503)} for row in range(1000)]) == ""
    assert warnings([{"a": 1, "label": row // 30 % 2} for row in range(1000)]) == ""


def test_row_numbers_and_ids_are_named_but_days_are_not():
    ids = random.Random(0).sample(range(10**6), 28)
    told = warnings(
        [
            {"n": row, "userId": ids[row], "paid": ids[row], "day": f"2024-02-{row + 1:02}", "label": row % 2}
            for row in range(28)
        ]
    )
    assert [name for name in ("n", "userId", "paid", "day") if f"'{name}'" in told] == ["n", "userId"]


def test_dates_written_as_numbers_are_named():
    records = [
        {"a": 20240301 + row, "sold_at": 45000.5, "salary": 45000.5, "label": row % 2} for row in range(28)
    ]
    assert re.findall(r"'(\w+)' looks like dates", warnings(records)) == ["a", "sold_at"]


@pytest.mark.parametrize(
    ("key", "odd", "warning"),
    [
        ("label", "1.x", None),
        ("label", "yes.", "'yes' and 'yes.' look alike but are two classes"),
        ("label", "NA", "'NA' is learned as a class"),
        ("city", "new\u00a0york", "look alike but are two categories"),
    ],
)
def test_near_duplicates_are_named(key, odd, warning):
    records = [{"city": "New York", "label": ["yes", "no"][row % 2]} for row in range(30)]
    records[-1][key] = odd
    assert warning in warnings(records) if warning else warnings(records) == ""
