"""A remote model and a local one that are fed the same rows give the same answers."""

import inspect
from collections import OrderedDict
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from enum import StrEnum
from fractions import Fraction

import msgspec
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sparsestream import AsyncRemoteModel, ExportError, Model, RemoteModel, SparseStreamError, Spec
from sparsestream._client import bodies

N = 240
ARROW, JSON = "application/vnd.apache.arrow.stream", "application/json"

chance = np.random.default_rng(0)
SIGNAL = chance.normal(size=N)
TRUTH = SIGNAL + 0.3 * chance.normal(size=N) > 0.5
HOLES = chance.random(N) < 0.1
WORDS = np.where(TRUTH, "yes", "no").tolist()
MATRIX = np.column_stack([SIGNAL, chance.normal(size=N), np.where(HOLES, np.nan, TRUTH)])


class Colour(StrEnum):
    RED = "red"
    BLUE = "blue"


def either(yes, no):
    """A value that tells the class, so that reading it wrongly changes the model."""
    return [None if hole else yes if truth else no for truth, hole in zip(TRUTH, HOLES, strict=True)]


def typed_frame():
    return pd.DataFrame(
        {
            "float": np.where(HOLES, np.nan, SIGNAL),
            "single": SIGNAL.astype(np.float32),
            "whole": pd.array(either(7, 3), "Int64"),
            "flag": TRUTH,
            "maybe": pd.array(either(True, False), "boolean"),
            "country": either("FR", "DE"),
            "objects": pd.Series(either("é", "日本"), dtype=object),
            "kind": pd.Categorical(either("a", "b")),
            "code": np.where(TRUTH, 2**60 + 1, 2**60),
            "message": either("Win a FREE prize", "see you at lunch"),
            "when": pd.to_datetime(either("2024-03-13 02:30", "2024-03-20 14:00")),
            "zoned": pd.to_datetime(either("2024-03-13 02:30", "2024-03-20 14:00")).tz_localize("Asia/Tokyo"),
            "took": pd.to_timedelta(either("2h", "3D")),
            "label": SIGNAL * 2,
            "Y": SIGNAL * 3,
            "weight": SIGNAL * 4,
            5: SIGNAL * 5,
        }
    ).set_index(np.arange(N)[::-1])


def untidy_frame():
    return typed_frame().assign(
        mixed=either(1.5, "n/a here"),
        nested=either({"a": 1.0}, {"b": "x"}),
        lists=either(["p", "q"], ["r"]),
        **{" padded ": SIGNAL},
    )


def python_rows():
    columns = {
        "numpy": either(np.float32(0.1), np.int8(3)),
        "bool": either(np.True_, False),
        "nan": either(float("nan"), 2.0),
        "decimal": either(Decimal("1.10"), Fraction(1, 3)),
        "day": either(date(2024, 3, 13), datetime(2024, 5, 1, 6, tzinfo=UTC)),
        "stamp": either(pd.Timestamp("2024-03-13 01:00"), np.datetime64("2024-05-01T00:00:00", "ns")),
        "clock": either(time(2, 30), time(14)),
        "took": either(timedelta(hours=2), timedelta(days=3)),
        "colour": either(Colour.RED, Colour.BLUE),
        "card": either(OrderedDict(country="FR", v=np.array([1.0, 2.0])), {"country": "DE", 3: (0, 1)}),
        "code": either(2**70, 17.0),
        "message": either("free prize", ["at", "lunch"]),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


FIELDS = {"text": ["message"], "categorical": ["code"]}
CASES = {
    "frame": (FIELDS, typed_frame, pd.Series(WORDS, np.arange(N)[::-1]), ARROW),
    "untidy frame": (FIELDS, untidy_frame, TRUTH, JSON),
    "rows": (FIELDS, python_rows, WORDS, JSON),
    "matrix": ({}, lambda: MATRIX, TRUTH.astype(int), ARROW),
    "labels of two types": ({}, lambda: MATRIX, [1 if truth else "none" for truth in TRUTH], JSON),
    "np.matrix": ({"categorical": ["0"]}, lambda: (MATRIX > 0.5).view(np.matrix), WORDS, ARROW),
    "lists": ({}, MATRIX.tolist, TRUTH.tolist(), JSON),
    "sparse": ({}, lambda: sparse.csc_array(np.maximum(MATRIX, 0)), WORDS, JSON),
    "regression": ({"task": "regression", **FIELDS}, typed_frame, SIGNAL * 10, ARROW),
}


def answers(model, xs):
    # Of warnings, the service has more: it also advises on how the rows were written.
    predictions = [msgspec.structs.replace(p, warnings=()) for p in model.predict_many(xs, explain=True)]
    return {
        "predictions": predictions,
        "history": [msgspec.structs.replace(event, time=None) for event in model.history()],
        "types of classes": list(map(type, model.classes)),
        "full metrics": model.metrics(full=True),
        **{
            name: getattr(model, name)
            for name in ("spec", "samples_seen", "classes", "n_features", "n_active")
        },
        **{
            name: getattr(model, name)()
            for name in ("active_features", "effects", "metrics", "health", "report", "export")
        },
    }


def assert_same(model, local, xs):
    found, expected = answers(model, xs), answers(local, xs)
    assert local.n_active
    for name in expected:
        assert found[name] == expected[name], name


@pytest.mark.parametrize("case", CASES)
def test_many_rows(remote, wire, name, case, monkeypatch):
    spec, make, ys, media_type = CASES[case]
    monkeypatch.setattr(bodies, "MOST_BYTES", 5000)
    model, local, weights = remote.create(name, spec), Model(spec), np.linspace(0.5, 2, N)
    model.learn_many(make(), ys, weights)
    local.learn_many(make(), ys, weights)
    updates = wire.requests[1:]
    assert len(updates) > 1
    assert updates[0].headers["Content-Type"] == media_type
    # Arrow adds a description of the columns.
    assert max(len(update.content) for update in updates) < 5000 + (3000 if media_type == ARROW else 20)
    assert_same(model, local, make())


def test_one_row_at_a_time(remote, name):
    model, local, rows = remote.create(name, Spec.parse(FIELDS)), Model(FIELDS), python_rows()[:60]
    assert model.predict_one(rows[0]).prediction is local.predict_one(rows[0]).prediction is None
    for x, y in zip(rows, WORDS, strict=False):
        model.learn_one(x, y, 2)
        local.learn_one(x, y, 2)
    assert_same(model, local, rows)
    assert model.thresholds("cumulative") == local.thresholds("cumulative")
    for threshold in (0, 1):
        found, expected = (one.predict_one(rows[0], threshold=threshold) for one in (model, local))
        assert found.prediction == expected.prediction == ("no" if threshold else "yes")


def test_rules_and_their_effects(remote, name):
    numbers = np.random.default_rng(1).uniform(-1, 1, (1500, 2))
    frame, ys = pd.DataFrame(numbers, columns=["a", "b"]), np.abs(numbers[:, 0]) > 0.5
    model, local = remote.create(name, learner="rules"), Model({"learner": "rules"})
    model.learn_many(frame, ys)
    local.learn_many(frame, ys)
    assert local.effects()
    assert any(term.conditions for term in local.active_features())
    assert_same(model, local, frame[:50])


def test_snapshots_move_both_ways(remote, name):
    local = Model()
    local.learn_many(MATRIX, WORDS)
    model = remote.model(name)
    assert model.load(local.save()).samples_seen == N
    assert_same(model, Model.load(model.save()), MATRIX)
    assert model.export() == local.export()


def test_exports(remote, name):
    model, local = remote.create(name), Model()
    with pytest.raises(ExportError, match="learned nothing"):
        model.export_sql("sqlite")
    model.learn_many(MATRIX, WORDS)
    local.learn_many(MATRIX, WORDS)
    asked = {"dialect": "postgres", "table": "a & b", "schema": "s", "keep": ["id", "x,y"]}
    assert model.export_sql(**asked) == local.export_sql(**asked)
    assert model.export_onnx() == local.export_onnx()


def test_no_rows(remote, name):
    model = remote.create(name)
    assert model.learn_many([], []) == model.predict_many(pd.DataFrame({"a": []})) == []


def spoiled(value):
    frame = pd.DataFrame({"a": SIGNAL, "b": SIGNAL})
    frame.loc[100, "b"] = value
    return frame


@pytest.mark.parametrize(
    "call",
    [
        lambda model: model.learn_one({"a": float("inf")}, "yes"),
        lambda model: model.learn_one({"a": {1, 2}}, "yes"),
        lambda model: model.learn_one({"a": b"bytes"}, "yes"),
        lambda model: model.learn_one({1: 2}, "yes"),
        lambda model: model.learn_one({"a": "x" * 5000}, "yes"),
        lambda model: model.learn_one({"a": 1}, None),
        lambda model: model.learn_one({"a": 1}, float("inf")),
        lambda model: model.learn_one({"a": 1}, 0.5),
        lambda model: model.learn_one({"a": 1}, "yes", -1),
        lambda model: model.learn_one({"a": 1}, "yes", float("nan")),
        lambda model: model.learn_one("a", "yes"),
        lambda model: model.learn_many(spoiled(np.inf), WORDS),
        lambda model: model.learn_many(spoiled(0), [*WORDS[1:], None]),
        lambda model: model.learn_many(spoiled(0), np.where(HOLES, np.nan, 1)),
        lambda model: model.learn_many(spoiled(0), WORDS, np.where(HOLES, np.nan, 1)),
        lambda model: model.learn_many(spoiled(0), WORDS[1:]),
        lambda model: model.learn_many(spoiled(0).set_axis(["a", "a"], axis=1), WORDS),
        lambda model: model.predict_many({"a": 1}),
        lambda model: model.predict_many(None),
        lambda model: model.predict_many(spoiled(-np.inf)),
        lambda model: model.predict_one({"a": 1}, threshold=2),
        lambda model: model.thresholds("always"),
    ],
)
def test_the_same_input_is_refused(remote, name, call):
    model, refusals = remote.create(name), []
    for one in (model, Model()):
        with pytest.raises(SparseStreamError) as refusal:
            call(one)
        refusals.append((refusal.type, refusal.value.row, refusal.value.field))
    assert refusals[0] == refusals[1]
    assert model.samples_seen == 0


@pytest.mark.parametrize("kind", [RemoteModel, AsyncRemoteModel])
def test_it_has_the_members_of_a_local_model(kind):
    for name, member in inspect.getmembers(Model):
        if name.startswith("_"):
            continue
        twin = getattr(kind, name)
        if callable(member):
            own = inspect.signature(twin).parameters
            for parameter in inspect.signature(member).parameters.values():
                assert (own[parameter.name].kind, own[parameter.name].default) == (
                    parameter.kind,
                    parameter.default,
                )
            assert inspect.iscoroutinefunction(twin) == (kind is AsyncRemoteModel)
