"""What is published predicts exactly as the model does, and nothing damaged reaches a kernel."""

import json
import random
from pathlib import Path

import msgspec
import numpy as np
import pytest

from learners import Limits, Model, SnapshotError, TooNewError
from learners.core import snapshot
from learners.engine import publication
from learners.registry import PARAMS
from learners.serve import outline
from learners.serve.outline import Outline
from tests.learners.engine.publishing import FIXTURES, FOLDER, PROBES, answers, mixed, packed, trained


def changed(data, **changes):
    state = snapshot.unpack(data)
    return snapshot.pack({**state._arrays, **state._values, **changes})


@pytest.mark.parametrize("task", ["two", "three", "regression"])
@pytest.mark.parametrize("learner", PARAMS)
def test_a_publication_predicts_explains_and_warns_as_its_model(learner, task):
    model = trained(learner, task)
    published, expected = publication.unpack(packed(model)), model.predict_many(PROBES, explain=True)
    assert answers(published) == expected
    assert expected[0].explanation.contributions and sum(bool(each.warnings) for each in expected) == 3
    model.learn_many(*mixed(200, task, seed=2))
    assert answers(publication.unpack(packed(model), published)) == model.predict_many(PROBES, explain=True)
    assert answers(published) == expected


@pytest.mark.parametrize(
    "spec", [{}, {"classes": ["a", "b", "c"]}, {"learner": "rules", "task": "regression"}]
)
def test_a_model_that_has_learned_nothing(spec):
    assert answers(publication.unpack(packed(Model(spec)))) == Model(spec).predict_many(PROBES, explain=True)


def test_unscaled_features_keep_their_means_for_unknown_values():
    model = Model({"scale": False, "text": ["note"], "ignore": ["when"]})
    model.learn_many(*mixed(300))
    assert answers(publication.unpack(packed(model))) == model.predict_many(PROBES, explain=True)


def test_an_outline_follows_growth_and_eviction():
    chance, model, followed = (
        random.Random(0),
        Model({"ignore": ["70"]}, limits=Limits(features=30)),
        Outline(),
    )
    for step in range(40):
        rows = [{str(chance.randrange(3 * step + 3)): chance.choice([1.5, "x", "y"])} for _ in range(5)]
        model.learn_many([*rows, {"named": 1}] if step == 20 else [*rows, rows[0]], [0, 1] * 3)
        fields, known = (
            publication.unpack(packed(model, followed)),
            model._engine.vocabulary,
        )
        assert fields.width == known.positional_width()
        assert sorted(fields.fields.fields()) == sorted(known.fields())


def test_too_many_fields_are_left_out_and_only_warnings_change(monkeypatch):
    monkeypatch.setattr(outline, "MOST_FIELDS", 3)
    model = trained("auto", "two")
    published, expected = publication.unpack(packed(model)), model.predict_many(PROBES, explain=True)
    assert published.fields is None
    assert answers(published) == [msgspec.structs.replace(each, warnings=()) for each in expected]


@pytest.mark.parametrize(
    ("learner", "changes"),
    [
        ("auto", {"weights": np.zeros((1, 3))}),
        ("auto", {"intercept": np.zeros(1)}),
        ("auto", {"centres": np.zeros(99)}),
        ("auto", {"output": np.full(3, np.nan)}),
        ("auto", {"labels": [0, 1, 1]}),
        ("auto", {"labels": [0, 1, 0.5]}),
        ("auto", {"positive": 3}),
        ("auto", {"fields": ["a", "a"]}),
        ("auto", {"spec": {"task": "neither"}}),
        ("rules", {"labels": []}),
        ("rules", {"terms": [["line", 999, 0, 1, 0, 1, 0]], "weights": np.ones((1, 1))}),
        ("reweighted-rda", {"labels": [0, 1]}),
    ],
)
def test_what_is_inconsistent_is_refused(learner, changes):
    data = (FOLDER / f"{learner}.publication").read_bytes()
    earlier = publication.unpack(changed(data))
    with pytest.raises(SnapshotError) as refusal:
        publication.unpack(changed(data, **changes), earlier)
    assert not isinstance(refusal.value, TooNewError)


@pytest.mark.parametrize("changes", [{"publication": 99}, {"revision": 99}, {"spec": {"learner": "next"}}])
def test_the_work_of_a_newer_release_is_refused_by_name(changes):
    with pytest.raises(TooNewError, match="upgrade sparsestream"):
        publication.unpack(changed((FOLDER / "auto.publication").read_bytes(), **changes))


def test_stored_publications_predict_as_they_did():
    assert {file.stem for file in FOLDER.glob("*.publication")} == set(FIXTURES)
    for file in Path(__file__).parent.glob("publication_*/*.publication"):
        stored = json.loads(file.with_suffix(".json").read_text())
        served = answers(publication.unpack(file.read_bytes()), stored["rows"])
        for now, then in zip(served, stored["predictions"], strict=True):
            assert now.prediction == pytest.approx(then["prediction"])
            assert now.probabilities == pytest.approx(then["probabilities"])
            names = [each["name"] for each in then["explanation"]["contributions"]]
            assert [each.name for each in now.explanation.contributions] == names
