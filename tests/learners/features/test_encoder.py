import math
from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from learners import InputError, LimitError, Limits, Model, SnapshotError, Spec
from learners.features.batch import Batch
from learners.features.encoder import Encoder
from learners.features.names import display_name

SPEC = {"text": ["t"], "categorical": ["c"], "ignore": ["i"]}
ENCODER = Encoder(Spec.parse(SPEC), Limits())


def features(row):
    batch = ENCODER.rows([row])
    names = [display_name(batch.names[column]) for column in batch.explicit_columns()]
    return {
        name: None if math.isnan(value) else value for name, value in zip(names, batch.values, strict=True)
    }


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ({"a": 39, "b": " 1e3 ", "m": True, "n": False}, {"a": 39, "b": 1000, "m": 1, "n": 0}),
        ([1.5, "x"], {"0": 1.5, "1=x": 1}),
        ({"a": " FR ", "b": "1_0", "d": "0x10"}, {"a=FR": 1, "b=1_0": 1, "d=0x10": 1}),
        ({"a": "POINT (2.3 48.8)"}, {"a=POINT (2.3 48.8)": 1}),
        ({"a": "e\u0301"}, {"a=\u00e9": 1}),
        ({"t": "Free, FREE entry!"}, {"t:free": 1, "t:entry": 1}),
        ({"a": ["x", "y", "x"]}, {"a=x": 1, "a=y": 1}),
        ({"i": {"anything": math.inf}}, {}),
        *[({"a": unknown}, {"a": None}) for unknown in (None, math.nan, "", "NA", "N/A", "NaN", "?")],
        *[({"c": seven}, {"c=7": 1}) for seven in (7, 7.0, "7", "7.0")],
        *[({"c": true}, {"c=true": 1}) for true in (True, "true", "True", "TRUE")],
        ({"c": "NA"}, {"c=NA": 1}),
        ({"c": "007"}, {"c=007": 1}),
        ({"c": None, "t": None}, {}),
        *[({"a": day}, {"a": 2}) for day in ("1970-01-03", date(1970, 1, 3), "1970-01-03T01:00+01:00")],
        ({"a": datetime(1970, 1, 1, 12)}, {"a": 0.5}),
    ],
)
def test_values(row, expected):
    assert features(row) == expected


@pytest.mark.parametrize("value", [math.inf, "-Infinity", "1e999", 10**400, {1, 2}, 1j, b"x", "\ud800"])
def test_a_bad_value_names_its_row_and_field(value):
    with pytest.raises(InputError, match=r"^row 2, field 'a': "):
        ENCODER.rows([{"a": 1}, {"a": value}])


def test_a_bad_value_in_a_matrix_names_its_row_and_field():
    with pytest.raises(InputError, match=r"^row 3, field '1': inf is infinite"):
        ENCODER.matrix(np.array([[1, math.nan], [3, 4], [5, math.inf]]))


@pytest.mark.parametrize("row", [{"a" * 2000: 1}, {"a": "b" * 2000}])
def test_long_names_name_their_limit(row):
    with pytest.raises(LimitError, match="name_length"):
        ENCODER.rows([row])


def test_a_field_named_like_a_category_is_another_feature():
    model = Model()
    model.learn_one({"a=b": 1, "a": "b"}, 1)
    assert model.n_features == 2


def test_spellings_of_a_class_are_one_class_returned_as_first_seen():
    model = Model()
    model.learn_many([{}] * 10, ["+1", 1, 1.0, " 1 ", 0, False, "false", " spam", "spam", "0e999999999"])
    assert repr(model.classes) == "['+1', 0, False, 'spam']"


@pytest.mark.parametrize(
    ("label", "weight", "message"),
    [
        (None, 1, "field 'y': the label is missing or null"),
        (0.5, 1, "fractional.*task"),
        ("0.5", 1, "fractional.*task"),
        ([1], 1, "a label is"),
        (1, -1, "field 'weight'"),
        (1, math.nan, "field 'weight'"),
        (1, "heavy", "field 'weight'"),
    ],
)
def test_bad_labels_and_weights(label, weight, message):
    model = Model()
    with pytest.raises(InputError, match=message):
        model.learn_one({"a": 1}, label, weight)
    with pytest.raises(InputError, match=f"row 2.*{message}"):
        model.learn_many([{"a": 1}] * 2, [1, label], [1, weight])
    assert model.save() == Model().save()


@pytest.mark.parametrize(
    ("rows", "labels", "warning"),
    [
        ([{"a": 1}, {"a": "one"}], [0, 1], "both numbers and other strings"),
        ([{"a": "one"}, {"a": 1}], [0, 1], "both numbers and other strings"),
        ([{"age": 1}, {"Age": 1}], [0, 1], "field 'Age' differs from 'age'"),
        ([{}] * 60, range(60), "regression"),
        ([{}, {}], ["spam", "Spam"], "only by letter case"),
        ([{"a": "a b c d e f g h i j"}], [0], "list it under `text`"),
        ([{"a": f"user{i}"} for i in range(300)], [0, 1] * 150, "like an identifier"),
    ],
)
def test_warnings(rows, labels, warning):
    (found,) = Model().learn_many(rows, labels)
    assert warning in found


def test_unknown_values_among_categories_are_no_mixture():
    assert Model().learn_many([{"a": "?"}, {"a": "x"}, {"a": None}], [0, 1, 0]) == []


def test_a_prediction_without_a_known_field_is_warned_of():
    model = Model()
    model.learn_many([{"age": 3, "town": "x"}, {"age": 4}], [0, 1])
    answers = model.predict_many([{"Age": 3}, {"town": "new"}, {"age": 0, "other": 1}])
    assert [bool(answer.warnings) for answer in answers] == [True, False, False]


def test_a_data_frame_is_read_like_its_rows():
    frame = pd.DataFrame(
        {
            "n": [1.5, math.nan, 0.0],
            "k": pd.array([1, None, 3], dtype="Int64"),
            "s": ["x", None, "4"],
            "c": [1, 2, 1],
            "b": [True, False, True],
            "d": pd.to_datetime(["2024-01-01", None, "2024-03-01"]),
        }
    )
    rows = [
        {"n": 1.5, "k": 1, "s": "x", "c": "1", "b": 1, "d": "2024-01-01"},
        {"n": None, "k": None, "s": None, "c": "2", "d": None},
        {"k": 3, "s": 4, "c": "1", "b": 1, "d": "2024-03-01"},
    ]
    first, second = Model(SPEC), Model(SPEC)
    first.learn_many(frame, pd.Series(["a", "b", "a"]))
    second.learn_many(rows, ["a", "b", "a"])
    assert first.save() == second.save()


values = (
    st.none()
    | st.booleans()
    | st.floats(-1e50, 1e50)
    | st.text("ab1. ", max_size=4)
    | st.lists(st.text(max_size=2), max_size=2)
)
samples = st.tuples(
    st.dictionaries(st.sampled_from("abct"), values), st.sampled_from([0, "1", True, 2**70, "x"])
)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(samples, min_size=1, max_size=12))
def test_stored_cut_and_joined_batches_teach_the_same(pairs):
    batch = ENCODER.labelled(ENCODER.rows([x for x, _ in pairs]), [y for _, y in pairs])
    singles = [ENCODER.sample(x, y) for x, y in pairs]
    forms = [[batch], singles, [Batch.concatenate(singles)], [batch.take([i]) for i in range(len(batch))]]
    states = set()
    for form in forms:
        model = Model(SPEC)
        for part in form:
            model._engine.apply(Batch.from_bytes(part.to_bytes()))
        states.add(model.save())
    assert len(states) == 1


@pytest.mark.parametrize(
    "lie",
    [
        {"columns": np.array([0, 5], np.int32)},
        {"columns": np.array([1, 1], np.int32)},
        {"indptr": np.array([0, 3])},
        {"values": np.array([1, math.inf])},
        {"targets": np.array([1.0])},
        {"weights": np.array([-1.0])},
        {"names": ("a", "a")},
    ],
)
def test_a_stored_batch_that_lies_is_refused(lie):
    batch = ENCODER.sample({"a": 1, "b": "x"}, 1)
    for name, value in lie.items():
        setattr(batch, name, value)
    with pytest.raises(SnapshotError, match="damaged"):
        Batch.from_bytes(batch.to_bytes())
