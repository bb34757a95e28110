"""The function printed in docs/export.md gives the model's predictions from the export alone."""

import datetime
import json
import random
import re
import sys
from pathlib import Path

import pytest

from learners import Model

SOURCE = re.search(
    r"```python\n(import .*?)```", (Path(__file__).parents[3] / "docs/export.md").read_text("utf-8"), re.S
)[1]
FIELDS = {"size", "member", "plan", "zip", "note", "tags", "joined"}


@pytest.fixture(scope="module")
def predict():
    namespace = {}
    exec(SOURCE, namespace)
    return namespace["predict"]


def sample(rng):
    """Fields of every kind, in several spellings, and a score that depends on each."""
    size, day, member = rng.gauss(0, 1), rng.randint(1, 28), rng.random() < 0.5
    plan, zip_code = (
        rng.choice(["free", " pro ", "caf\u00e9", "cafe\u0301"]),
        rng.choice([75, "75", 75.0, "75.0", 13, "NA"]),
    )
    note, tags = rng.choice(["WIN a prize!", "see you", "NA", "na na"]), rng.sample(["a", "b", "c"], 2)
    x = {
        "size": rng.choice([100 + size, str(100 + size)] * 6 + [None, "?", ""]),
        "member": member,
        "plan": plan,
        "zip": zip_code,
        "note": note,
        "tags": tags,
        "joined": f"2024-03-{day:02}" + rng.choice(["", "T10:30:00", " 10:30:00+02:00", "T01:00:00Z"]),
    }
    effects = [
        member,
        "caf" in plan,
        zip_code == 13,
        "WIN" in note,
        "na" in note,
        "a" in tags,
        day / 10,
        size,
    ]
    return x, sum(effects) - 4


@pytest.mark.parametrize(
    ("spec", "target"),
    [
        ({}, lambda score: score > 0),
        ({}, lambda score: "low" if score < -0.5 else "high" if score > 0.5 else 0),
        ({"task": "regression"}, lambda score: 1000 + 50 * score),
        ({"learner": "reweighted-rda", "params": {"loss": "hinge"}}, lambda score: int(score > 0)),
        ({"scale": False, "ignore": ["joined"]}, lambda score: score > 0),
    ],
    ids=["binary", "multiclass", "regression", "hinge", "unscaled"],
)
def test_the_documented_function_agrees_with_the_model(predict, spec, target):
    rng = random.Random(0)
    model = Model({"text": ["note"], "categorical": ["zip"], **spec})
    xs, scores = zip(*(sample(rng) for _ in range(4000)), strict=True)
    model.learn_many(xs, [target(score) for score in scores])
    exported = json.loads(json.dumps(model.export(), allow_nan=False))
    if not spec:
        assert {feature["field"] for feature in exported["features"]} == FIELDS

    odd = [{}, {"size": 1e9}, {"size": -1e9}, {"size": "big"}, {"new": 1}, dict.fromkeys(FIELDS)]
    for x in [*odd, *(sample(rng)[0] for _ in range(200))]:
        expected, found = model.predict_one(x), predict(exported, x)
        assert found["prediction"] == pytest.approx(expected.prediction)
        assert found["probabilities"] == pytest.approx(expected.probabilities, abs=1e-9)


def event(rng):
    """A sample whose score needs a rule of every kind."""
    hour, day, month, opens = rng.randrange(24), rng.randint(1, 28), rng.randint(1, 12), rng.randrange(24)
    amount = rng.choice([None, "?", *(round(rng.expovariate(0.01), 1) for _ in range(6))])
    shop, note = f"s{rng.randrange(9)}", rng.choice(["免费领", "see you", "free lunch", "दिल"])
    x = {
        "amount": amount,
        "time": f"2025-{month:02}-{day:02}T{hour:02}:{rng.choice(['00:00', '59:59'])}",
        "opens": f"{opens:02}:00",
        "card": {"shop": shop, "new": rng.choice([True, "true", False, "FALSE"])},
        "note": note,
        "v": [rng.gauss(0, 1), rng.gauss(0, 1)],
    }
    effects = [
        isinstance(amount, float) and amount > 100 and hour < 6,
        not isinstance(amount, float) and shop in ("s1", "s2", "s5"),
        datetime.date(2025, month, day).isoweekday() > 5 and note == "免费领",
        month > 8 and x["card"]["new"] in (True, "true"),
        opens < 7 and shop != "s3",
        x["v"][1] / 3,
    ]
    return x, sum(effects)


@pytest.mark.parametrize("task", ["regression", "classification"])
def test_it_agrees_with_rules_of_every_kind(predict, task):
    rng = random.Random(0)
    model = Model({"learner": "rules", "task": task, "text": ["note"]})
    xs, scores = zip(*(event(rng) for _ in range(4000)), strict=True)
    model.learn_many(
        xs, scores if task == "regression" else [min(max(round(score), 0), 2) for score in scores]
    )
    exported = json.loads(json.dumps(model.export(), allow_nan=False))
    assert exported["format_version"] == 2
    types = {"time": "date", "opens": "time", "card.shop": "category", "note": "text", "v.1": "number"}
    assert exported["fields"].items() >= types.items()
    conditions = [condition for rule in exported["rules"] for condition in rule["conditions"]]
    assert {condition.get("part") for condition in conditions} == {None, "hour", "weekday", "month"}
    assert {condition["op"] for condition in conditions} >= {"<", ">", ">=", "in", "has"}
    assert any(condition["op"] == "is unknown" or "or_unknown" in condition for condition in conditions)

    odd = [{}, dict.fromkeys(xs[0]), {"time": 1e40, "amount": "big"}, {"time": "1969-12-31T03:00:00-01:00"}]
    for x in [*odd, *(event(rng)[0] for _ in range(300))]:
        expected, found = model.predict_one(x), predict(exported, x)
        assert found["prediction"] == pytest.approx(expected.prediction)
        assert found["probabilities"] == pytest.approx(expected.probabilities, abs=1e-9)


@pytest.mark.parametrize(
    ("values", "version"),
    [(["free", "café"], 1), (["दिल", "👍"], 2), (["09:30", "17:00"], 2)],
    ids=["simple words", "other words", "times"],
)
def test_a_linear_model_is_format_1_where_that_can_express_it(predict, values, version):
    model = Model({"text": [] if ":" in values[0] else ["a"]})
    model.learn_many([{"a": value} for value in values] * 100, [0, 1] * 100)
    assert model.export()["format_version"] == version
    assert [predict(model.export(), {"a": value})["prediction"] for value in values] == [0, 1]


def test_it_takes_arrays(predict):
    model = Model()
    model.learn_many([[i % 7, i % 3] for i in range(500)], [i % 7 > 3 for i in range(500)])
    assert [predict(model.export(), [size, 1])["prediction"] for size in (0, 6)] == [False, True]


@pytest.mark.parametrize("spec", [{}, {"classes": ["a", "b"]}, {"task": "regression"}])
def test_an_untrained_model_predicts_nothing(predict, spec):
    assert predict(Model(spec).export(), {"a": 1}) == {"prediction": None, "probabilities": None}


def test_a_model_with_one_class_is_sure_of_it(predict):
    model = Model()
    model.learn_one({"a": 1}, "only")
    assert predict(model.export(), {"a": 2}) == {"prediction": "only", "probabilities": {"only": 1.0}}


def test_it_has_no_dependencies():
    imported = {name.split()[0] for names in re.findall(r"import (.*)", SOURCE) for name in names.split(",")}
    assert imported <= sys.stdlib_module_names
