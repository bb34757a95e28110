import json
from datetime import date

import pytest

from app.formats import ReadError
from learners import InputError
from tests.app.formats.bodies import CSV, JSON, WRITERS, features, labels, read

MARCH_13 = (date(2024, 3, 13) - date(1970, 1, 1)).days


def column(values, media_type=CSV, **options):
    body = WRITERS[media_type]([{"v": value, "label": "x"} for value in values])
    return [x.get("v", next(iter(x))) for x in features(read(body, media_type, **options))]


@pytest.mark.parametrize("media_type", WRITERS)
def test_numbers_as_spreadsheets_show_them(media_type):
    spellings = {
        "1,234.5": 1234.5,
        "1.234,5": 1234.5,
        "1\u202f234,5": 1234.5,
        "1'234.5": 1234.5,
        "12,34,567.5": 1234567.5,
        "1,234,567": 1234567,
        "0,125": 0.125,
        "1,5E-03": 0.0015,
        "12.3%": 0.123,
        "-$5": -5,
        "5,50 €": 5.5,
        "(42.5)": -42.5,
        "42.5-": -42.5,
        "\u22123": -3,
        "\uff11\uff12": 12,
    }
    assert column(spellings, media_type) == list(spellings.values())


def test_what_only_looks_like_a_number_or_a_date_is_a_category():
    values = [
        "192.168.100.200",
        "1.2.10",
        "1,2,3",
        "10-20",
        "555-0100",
        "31/31/2024",
        "14:61",
        "3rd",
        "1.234.567",
    ]
    assert column(values) == [f"v={value}" for value in values]


@pytest.mark.parametrize("media_type", WRITERS)
def test_a_date_means_the_same_however_it_is_spelled(media_type):
    days = [
        "2024-03-13",
        "2024/3/13",
        "13.03.2024",
        "13/03/24",
        "13-Mar-24",
        "March 13th, 2024",
        "Wed, 13 Mar 2024",
    ]
    assert column(days, media_type) == [MARCH_13] * len(days)
    evenings = [
        "3/13/2024 6:00 PM",
        "2024-03-13 18:00:00 UTC",
        "2024-03-13T20:00+02:00",
        "13 Mar 2024 13:00 -0500",
    ]
    assert column(evenings, media_type) == [MARCH_13 + 0.75] * len(evenings)


@pytest.mark.parametrize("media_type", WRITERS)
def test_the_rest_of_a_column_settles_an_ambiguous_value(media_type):
    assert column(["12/03/2024", "13/03/2024"], media_type) == [MARCH_13 - 1, MARCH_13]
    assert column(["03/12/2024", "03/13/2024"], media_type) == [MARCH_13 - 1, MARCH_13]
    assert column(["1,234", "2.5"], media_type) == [1234, 2.5]
    assert column(["1,234", "1.234", "2,5"], media_type) == [1.234, 1234, 2.5]


def test_other_columns_and_semicolons_settle_the_decimal_mark():
    assert features(read("a;b;label\n1.234;0,5;x\n")) == [{"a": 1234, "b": 0.5}]
    with pytest.raises(ReadError, match=r"field 'a': '1.234' may be 1.234 or 1234"):
        read('a,b,label\n1.234,"1,2",x\n')
    assert features(read("a;b;label\n1.234;0.5;x\n")) == [{"a": 1.234, "b": 0.5}]
    assert features(read("a;label\n1,234;x\n")) == [{"a": 1.234}]
    assert labels(read("a;label\n1;2,5\n", spec={"task": "regression"})) == [2.5]
    with pytest.raises(ReadError, match=r"line 3, field 'a': '1.234' may be 1.234 or 1234.*--decimal"):
        read("a;label\n987;x\n1.234;y\n")


@pytest.mark.parametrize("media_type", WRITERS)
@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["7", "1,234"], "row 2.*field 'v'.*--decimal"),
        (["01/01/2024", "01/02/2024"], "row 2.*field 'v'.*--date-order"),
        (["13/01/2024", "01/13/2024"], "some have the day first"),
    ],
)
def test_what_stays_ambiguous_is_refused(media_type, values, message):
    with pytest.raises(ReadError, match=message):
        column(values, media_type)


def test_options_settle_it():
    assert column(["1,234"], decimal="point") == column(["1.234"], decimal=",") == [1234]
    for order, spelling in {"dmy": "12/03/24", "mdy": "03/12/24", "ymd": "24/03/12"}.items():
        assert column([spelling], date_order=order) == [MARCH_13 - 1]
    with pytest.raises(ReadError, match="not a date in the order dmy"):
        column(["03/13/2024"], date_order="dmy")


def test_declared_fields_are_left_as_they_are():
    assert column(["01/02/2024", "1,234"], spec={"categorical": ["v"]}) == ["v=01/02/2024", "v=1,234"]


def test_a_single_sample_is_read_like_a_row():
    sample = {"x": ["13 March 2024", "$5"], "y": 1}
    assert features(read(json.dumps(sample), JSON)) == [{"0": MARCH_13, "1": 5}]
    with pytest.raises(InputError, match=r"row 1, field 'd'.*date_order"):
        read('{"x": {"d": "01/02/2024"}, "y": 1}', JSON)
