"""The function printed in docs/export.md gives the model's predictions from the export alone."""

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
