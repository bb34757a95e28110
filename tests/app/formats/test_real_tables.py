"""Nested fields, codes, amounts and times, in every format that can hold them."""

import json
import random
from datetime import time, timedelta

import pyarrow as pa
import pytest

from app.formats import BodyLimits, ReadError, TooLarge
from tests.app.formats.bodies import (
    ARROW,
    CSV,
    JSON,
    NDJSON,
    PARQUET,
    WRITERS,
    as_csv,
    features,
    nonzero,
    read,
)
from tests.app.formats.test_spelling import column

EVENTS = [
    {"card": {"to": "FR", "bank": {"fee": "1,5 €"}}, "v": [0.5, 2.0], "items": [{"sum": "3 kr"}], "label": 1},
    {"card": {"to": None, "bank": None}, "v": [], "items": None, "label": 0},
]


@pytest.mark.parametrize("media_type", [JSON, NDJSON, ARROW, PARQUET])
def test_nested_fields_are_dotted(media_type):
    body = WRITERS[media_type](EVENTS)
    first, second = (x for x, *_ in nonzero(read(body, media_type)))
    assert first == {"card.to=FR": 1, "card.bank.fee": 1.5, "v.0": 0.5, "v.1": 2, "items.0.sum": 3}
    assert second["card.to"] is None and "card.bank.fee" not in second and not any(second.values())
    spec = {"ignore": ["card", "items"], "text": ["card.to"], "categorical": ["v"]}
    assert features(read(body, media_type, spec=spec))[0] == {"card.to:fr": 1, "v=0.5": 1, "v=2": 1}


@pytest.mark.parametrize("media_type", [JSON, ARROW])
def test_a_label_may_be_nested_and_a_clash_is_refused(media_type):
    write = WRITERS[ARROW] if media_type == ARROW else json.dumps
    parsed = read(write([{"a": 1, "case": {"fraud": True, "days": 2}}]), media_type, label="case.fraud")
    assert nonzero(parsed) == [({"a": 1, "case.days": 2}, bool, True)]
    with pytest.raises(ReadError, match=r"named 'a\.b'"):
        read(write([{"a": {"b": 1}, "a.b": 2, "label": 1}]), media_type)


def test_long_names_cannot_multiply_past_the_limit():
    with pytest.raises(TooLarge):
        read(json.dumps({"x": {"n" * 999: [0] * 999}, "y": 1}), JSON, limits=BodyLimits(body_bytes=10_000))


@pytest.mark.parametrize("media_type", [ARROW, PARQUET])
def test_arrow_times_durations_maps_and_vectors(media_type):
    table = pa.table(
        {
            "at": pa.array([time(6), time(18)], pa.time64("ns")),
            "took": [timedelta(hours=36), None],
            "m": pa.array([[("a", 1)], [("b", 2)]], pa.map_(pa.string(), pa.int8())),
            "v": pa.array([[1, 2], [3, 4]], pa.list_(pa.float32(), 2)),
        }
    )
    assert features(read(WRITERS[media_type](table), media_type, labelled=False)) == [
        {"at": 0.25, "took": 1.5, "m.a": 1, "v.0": 1, "v.1": 2},
        {"at": 0.75, "took": None, "m.b": 2, "v.0": 3, "v.1": 4},
    ]


@pytest.mark.parametrize("media_type", WRITERS)
def test_amounts_and_times_are_numbers(media_type):
    amounts = [
        *("12.5 CHF", "USD 12.5", "12.5 kr", "kr. 12,50", "12,50 zł", "R$ 12,50", "US$12.50", "12.5EUR"),
        *("₺12,5", "12.5元", "Rs. 12.50", "Fr.12.50", "١٢٫٥", "१२.५"),  # noqa: RUF001
    ]
    assert column(amounts, media_type) == [12.5] * len(amounts)
    spellings = {"(CHF 1'250.00)": -1250, "EUR -3": -3, "-3 Kč": -3, "12,- Kč": 12, "1 250,5 SEK": 1250.5}
    spellings |= {"06:00:00": 0.25, "6:00": 0.25, "6:00 PM": 0.75, "12:00 am": 0, "36:00:00": 1.5, "24:00": 1}
    assert column(spellings, media_type) == list(spellings.values())


def test_names_with_digits_stay_categories():
    names = ["TOP 10", "RM101", "CAD-7", "R2", "ABC 12", "12 ft", "Room 5", "16:9", "A4", "1 2 EUR"]
    assert column(names) == [f"v={name}" for name in names]


def test_two_currencies_in_a_field_are_named():
    (warning,) = read("a,label\n5 USD,x\n6 JPY,y\n7 EUR,x\n").warnings
    assert "in USD and in JPY" in warning


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("v\n12.5 %\n3.1 %\n19 %\n", [0.125, 0.031, 0.19]),
        ("v\n1970-01-02 12:00:00 +0000\n1970-01-03 00:00:00 +0000\n", [1.5, 2]),
        ("v,label\n1970-01-02 12:00:00 +0000,1\n1970-01-03 00:00:00 +0000,0\n", [1.5, 2]),
        ("v\n2 Jan 1970\n3 Jan 1970\n", [1, 2]),
        ("v\nUSD 5\nUSD 6\n", [5, 6]),
        ("v\n6:00 PM\n", [0.75]),
        ("v\n1 250,5\n2 000,5\n", [1250.5, 2000.5]),
        ("v\n1,250.5\n2,000.5\n", [1250.5, 2000.5]),
    ],
)
def test_the_header_s_layout_decides(text, values):
    assert features(read(text, labelled=False)) == [{"v": v} for v in values]


@pytest.mark.parametrize("media_type", WRITERS)
def test_leading_zeros_are_named_even_far_down(media_type):
    areas = ["90210", "10001"] * 150 + ["01002"]
    records = [{"area": area, "n": "05.5", "label": row % 2} for row, area in enumerate(areas)]
    body = WRITERS[media_type](records)
    (warning,) = read(body, media_type).warnings
    assert "'area'" in warning and "`categorical`" in warning
    assert read(body, media_type, spec={"categorical": ["area"]}).warnings == []


def test_recurring_codes_and_shuffled_row_numbers_are_named_but_quantities_are_not():
    chance = random.Random(0)
    shops, order = chance.sample(range(100_000, 105_000), 40), chance.sample(range(150), 150)
    records = [
        {
            "shop": chance.choice(shops),
            "n": order[row],
            "price": chance.randrange(10, 40) * 1000 - 1,
            "income": chance.randrange(20_000, 90_000),
            "label": chance.randrange(2),
        }
        for row in range(150)
    ]
    shop, number = read(as_csv(records)).warnings
    assert "'shop' looks like a code" in shop and "'n' looks like a row number" in number


def test_classes_in_long_runs_get_the_advice_to_shuffle():
    (warning,) = read("v,label\n" + ("1,0\n" * 400 + "2,1\n" * 30) * 5, CSV).warnings
    assert "long runs" in warning and "--shuffle" in warning
