"""Streams in which nearly every row is of one class, crossed with every learner."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from learners import Model, SnapshotError
from learners.core import snapshot
from learners.registry import LEARNERS

EFFECTS = np.array([0.9, -0.8, 0.7, 0.7])
USEFUL = {"0", "1", "2", "3"}
SPECS = {name: {"learner": name} for name in LEARNERS} | {
    "paper-rda": {"learner": "reweighted-rda", "params": {"variant": "paper"}},
    "auto-budget": {"max_features": 6},
}
HINGE = ("pegasos", "paper-rda")


def stream(n_rows, level, seed=0, width=10):
    """A level of -7.4 gives 0.2 % positives, and -5.8 gives 1 %."""
    generator = np.random.default_rng(seed)
    rows = generator.normal(size=(n_rows, width))
    return rows, generator.random(n_rows) < expit(rows[:, :4] @ EFFECTS + level)


def ranking(model, label=True):
    """The model's AUC less that of the true chances."""
    rows, labels = stream(2000, 0, seed=99)
    told = [answer.explanation for answer in model.predict_many(rows, explain=True)]
    scores = [parts.score if parts.label == label else -parts.score for parts in told]
    return roc_auc_score(labels, scores) - roc_auc_score(labels, rows[:, :4] @ EFFECTS)


def fields(model):
    return {feature.field for feature in model.active_features()}


def chances(model, rows, key="true"):
    return np.array([answer.probabilities[key] for answer in model.predict_many(rows)])


@pytest.mark.parametrize("name", SPECS)
def test_the_useful_features_stay_and_rank_well(name):
    (rows, labels), model = stream(150_000, -7.4), Model(SPECS[name])
    model.learn_many(rows[:80_000], labels[:80_000])
    for first in range(80_000, len(rows), 5000):
        model.learn_many(rows[first : first + 5000], labels[first : first + 5000])
        assert fields(model) >= USEFUL
    # Pegasos keeps every feature, and takes long steps.
    assert ranking(model) > (-0.08 if name == "pegasos" else -0.02)
    if name not in HINGE:
        assert chances(model, rows[:20_000]).mean() == pytest.approx(labels.mean(), rel=0.3)


@pytest.mark.parametrize("name", SPECS)
def test_a_run_of_negatives_changes_little(name):
    (rows, labels), model = stream(50_000, -5.8), Model(SPECS[name])
    model.learn_many(rows, labels)
    risky = [np.r_[2 * np.sign(EFFECTS), np.zeros(6)]]
    before, chance = ranking(model), None if name in HINGE else chances(model, risky)
    model.learn_many(stream(800, 0, seed=1)[0], np.zeros(800, bool))
    assert fields(model) >= USEFUL
    assert ranking(model) > before - 0.02
    if name not in HINGE:
        assert chances(model, risky) > 0.5 * chance


@pytest.mark.parametrize("name", SPECS)
def test_cuts_and_restores_do_not_matter(name):
    (rows, labels), whole, pieces = stream(6000, -5), Model(SPECS[name]), Model(SPECS[name])
    whole.learn_many(rows, labels)
    for part in np.split(np.arange(6000), [1, 2, 30, 31, 32, 700, 3333]):
        pieces.learn_many(rows[part], labels[part])
        pieces = Model.load(pieces.save())
    assert pieces.save() == whole.save()


@pytest.mark.parametrize("name", ["auto", "sdca", "l1-rda"])
def test_the_rare_class_may_come_first_and_there_may_be_several(name):
    rows, labels = stream(60_000, -5.8)
    labels[0] = True
    several = np.where(labels, np.where(rows[:, 4] > 0, "theft", "abuse"), "fine")
    for targets, common in ((several, "fine"), (labels, "false")):
        model, served = Model(SPECS[name]), []
        model.learn_many(rows[:20_000], targets[:20_000])
        for part in np.arange(20_000, 60_000).reshape(-1, 2000):
            served.append(1 - chances(model, rows[part[:500]], common).mean())
            model.learn_many(rows[part], targets[part])
        assert np.mean(served) == pytest.approx(labels.mean(), rel=0.2)
    assert model.classes == [True, False]
    assert ranking(model) > -0.02


@pytest.mark.parametrize("name", ["auto", "reweighted-rda", "sdca", "sparse-group"])
def test_chances_follow_a_class_that_stops_being_rare(name):
    model = Model(SPECS[name])
    model.learn_many(*stream(40_000, -6.5))
    rows, labels = stream(8000, 0, seed=1)
    model.learn_many(rows, labels)
    assert chances(model, rows[:2000]).mean() == pytest.approx(labels.mean(), abs=0.05)
    assert ranking(model) > -0.02


@pytest.mark.parametrize("name", ["auto", "sdca", "sparse-group"])
def test_a_batch_fit_goes_on_learning(name):
    (rows, labels), model = stream(60_000, -6.5), Model(SPECS[name])
    model.fit(rows[:50_000], labels[:50_000])
    for first in range(50_000, 60_000, 2500):
        assert ranking(model) > -0.02
        assert chances(model, rows[:5000]).mean() == pytest.approx(labels.mean(), rel=0.35)
        model.learn_many(rows[first : first + 2500], labels[first : first + 2500])


def test_a_row_number_does_not_stand_in_for_the_intercept():
    (rows, labels), model = stream(60_000, -6.5), Model()
    model.learn_many(np.c_[rows, np.arange(len(rows))], labels)
    active = model.active_features()
    assert {feature.name for feature in active[:4]} == USEFUL
    assert all(feature.importance < 0.4 for feature in active[4:])


def test_rare_noise_leaves_almost_nothing_active():
    generator, model = np.random.default_rng(2), Model()
    model.learn_many(generator.normal(size=(40_000, 50)), generator.random(40_000) < 0.005)
    assert model.n_active < 3


@pytest.mark.parametrize("name", ["auto", "reweighted-rda", "sdca"])
def test_positives_that_were_weighted_up_still_rank_well(name):
    (rows, labels), model = stream(60_000, -6.5), Model(SPECS[name])
    model.learn_many(rows, labels, np.where(labels, 200.0, 1.0))
    assert ranking(model) > -0.02


def test_a_snapshot_whose_common_class_does_not_exist_is_refused():
    model = Model()
    model.learn_many(np.eye(3), ["a", "b", "c"])
    state = model._engine.dump()
    state["learner"]["rarity"] = np.array([3.0, 1000.0, 1.0])
    with pytest.raises(SnapshotError, match=r"learner\.rarity"):
        Model.load(snapshot.pack(state))
