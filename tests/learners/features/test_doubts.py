import pytest

from learners import Model


def warnings(field, values, **spec):
    return Model(spec).learn_many(
        [{field: value} for value in values], [row % 2 for row in range(len(values))]
    )


@pytest.mark.parametrize(
    ("field", "value"),
    [("area", "01002"), ("user", 2**60 + 12345), ("merchant_id", 7), ("merchant.id", 7), ("ZIP", 90210)],
)
def test_a_code_learned_as_a_quantity_is_named(field, value):
    (warning,) = warnings(field, [value, value])
    assert repr(field) in warning and "`categorical`" in warning
    assert warnings(field, [value, value], categorical=[field]) == []


@pytest.mark.parametrize(
    ("field", "value"),
    [("paid", 7), ("a", "0.5"), ("a", "0"), ("mass", 6e18), ("event_time", 1_710_000_000_123_456_789)],
)
def test_a_quantity_is_not(field, value):
    assert warnings(field, [value, value]) == []


def test_a_saved_index_is_named():
    (warning,) = warnings("Unnamed: 0", [7, 2, 5])
    assert "row number" in warning and "`ignore`" in warning


def test_a_unit_is_named_as_the_cause_and_the_field_is_not_called_an_identifier():
    for values in (
        [f"{row / 4} kg" for row in range(1, 400)],
        ["5kg", "7kg"],
        ["3 Stück", "4 Stück", "9 Stück"],
    ):
        (warning,) = warnings("w", values)
        assert "numbers with a unit" in warning
    assert warnings("w", ["4G", "5G", "3rd", "1st", "2 beds", "studio"]) == []


@pytest.mark.parametrize(
    ("labels", "count"),
    [([1, 0, True, False], 2), (["yes", "no", "1"], 1), ([0, -1, 1], 0), (["no", "maybe"], 0)],
)
def test_two_ways_to_say_yes_are_named(labels, count):
    told = Model().learn_many([{"a": 1}] * len(labels), labels)
    assert len(told) == count and all("may mean the same" in warning for warning in told)


@pytest.fixture(scope="module")
def model():
    model = Model({"text": ["note"]})
    rows = [
        {"Amount": 19 if row % 2 else 2, "m": bool(row % 2), "userPlan": "pro", "note": "hi"}
        for row in range(200)
    ]
    model.learn_many(rows, [row % 2 for row in range(200)])
    return model


@pytest.mark.parametrize(
    ("odd", "words"),
    [
        ({"amount": 19}, "knows 'Amount'"),
        ({"userplan": "pro"}, "knows 'userPlan'"),
        ({"NOTE": "hi there"}, "knows 'note'"),
        ({"Amount": "lots"}, "'Amount' was learned as a number"),
        ({"userPlan": 3}, "'userPlan' was learned as categories"),
    ],
)
def test_a_prediction_warns_of_a_value_that_misses_its_field(model, odd, words):
    ordinary = {"m": 1, "userPlan": "new", "note": "unheard of", "other": 1, "amount": None}
    first, second = model.predict_many([ordinary, {"m": 1} | odd])
    (warning,) = second.warnings
    assert words in warning and first.warnings == ()
    assert model.predict_one({"m": 1} | odd).warnings == (warning,)


def test_true_as_a_string_is_true(model):
    assert (
        model.predict_one({"m": "true"}) == model.predict_one({"m": True}) != model.predict_one({"m": False})
    )
