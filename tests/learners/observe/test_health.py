"""Health must name a dead model, and say nothing of a good or a young one."""

import numpy as np
import pytest

from learners import Model
from learners.observe.health import service_concerns
from learners.observe.pace import Pace

HOUR, DAY = 3600, 86_400


def stream(n, rate, strength=1.5, seed=0):
    generator = np.random.default_rng(seed)
    rows = generator.normal(size=(n, 6))
    risk = strength * rows[:, :3].sum(axis=1) + generator.logistic(size=n)
    return rows, (risk > np.quantile(risk, 1 - rate)).astype(int)


def codes(model):
    return [concern.code for concern in model.health()]


def taught(rows, labels, **spec):
    model = Model(spec)
    model.learn_many(rows, labels)
    return model


def ever_said(rows, labels, **spec):
    model, said = Model(spec), set()
    cuts = np.unique(np.geomspace(1, len(labels), 30).astype(int))
    for some, their_labels in zip(np.split(rows, cuts[:-1]), np.split(labels, cuts[:-1]), strict=True):
        said.update(model.learn_many(some, their_labels), codes(model))
    return said


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("n", "rate"), [(3000, 0.5), (10_000, 0.05), (60_000, 0.003)])
def test_a_good_model_has_no_concern_at_any_age(n, rate, seed):
    assert not ever_said(*stream(n, rate, seed=seed))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("n", "rate"), [(3000, 0.5), (60_000, 0.005)])
def test_a_model_of_noise_is_no_better_than_the_baseline(n, rate, seed):
    assert codes(taught(*stream(n, rate, 0, seed))) == ["no_active_features", "no_better_than_baseline"]


@pytest.mark.parametrize("task", ["regression", "classification"])
def test_regression_and_many_classes_are_judged_too(task):
    rows, noise = np.random.default_rng(0).normal(size=(2, 3000, 4))
    good, dead = (
        values.argmax(axis=1) if task != "regression" else values[:, 0] for values in (rows + noise, noise)
    )
    assert not ever_said(rows, good, task=task)
    assert "no_better_than_baseline" in codes(taught(rows, dead, task=task, learner="pegasos"))


def test_a_model_that_dies_is_noticed_and_so_is_its_recovery():
    model = taught(*stream(20_000, 0.02))
    model.learn_many(*stream(15_000, 0.02, 0, seed=1))
    assert "no_better_than_baseline" in codes(model)
    model.learn_many(*stream(20_000, 0.02, seed=2))
    assert not codes(model)


@pytest.mark.parametrize("spec", [{}, {"classes": ["ok", "fraud"]}, {"positive": "fraud"}])
def test_only_positives_names_default_label(spec):
    [concern] = taught(np.ones((60, 1)), ["fraud"] * 60, **spec).health()
    assert concern.code == "one_class" and "`default_label`" in concern.detail


def test_only_positives_after_a_file_of_both_names_default_label():
    rows, labels = stream(20_000, 0.02)
    model = taught(rows, labels)
    model.learn_many(rows[labels == 1][:120], [1] * 120)
    assert model.health()[0].code == "one_class" and "`default_label`" in model.health()[0].detail


def test_positives_that_stop_are_noticed_once_that_is_no_longer_chance():
    rows, labels = stream(20_000, 0.01)
    model = taught(rows, labels)
    model.learn_many(rows[labels == 0][:800], [0] * 800)
    assert not codes(model)
    model.learn_many(rows[labels == 0][:3000], [0] * 3000)
    assert codes(model)[0] == "labels_stopped"


def test_each_days_positives_before_its_negatives_get_one_warning():
    rows, labels = stream(15_000, 0.007)
    order = np.lexsort((-labels, np.arange(15_000) // 5000))
    model = Model()
    [warning] = model.learn_many(rows[order], labels[order])
    assert "`label_wait_seconds`" in warning
    assert "labels_in_runs" in codes(model)
    assert not Model({"label_wait_seconds": DAY}).learn_many(rows[order], labels[order])


def test_positives_that_come_in_twos_and_threes_are_no_concern():
    rows, labels = stream(30_000, 0.005)
    repeats = 1 + labels * (np.arange(30_000) % 3)
    assert not ever_said(np.repeat(rows, repeats, axis=0), np.repeat(labels, repeats))


def test_a_positive_that_is_not_a_class_is_named():
    assert codes(taught([[1], [0]], ["fraud", "ok"], positive="Fraud")) == ["positive_not_one_of_two"]


def paced(times):
    pace = Pace()
    for time in times:
        pace.note(time)
    return pace


OFFICE_HOURS = [day * DAY + hour * HOUR for day in range(26) if day % 7 < 5 for hour in range(9, 17)]


@pytest.mark.parametrize(
    ("times", "silence", "waiting", "own_wait", "expected"),
    [
        (range(0, DAY, 10), 600, 0, None, []),
        (range(0, DAY, 10), HOUR, 0, None, ["labels_stopped"]),
        (OFFICE_HOURS, 3 * DAY, 0, None, []),
        (OFFICE_HOURS, 10 * DAY, 0, None, ["labels_stopped"]),
        (range(60), 100 * DAY, 0, None, []),
        (range(60), DAY, 500, None, []),
        (range(60), 8 * DAY, 500, None, ["labels_stopped"]),
        (range(60), 1.5 * HOUR, 500, HOUR, []),
        (range(60), 3 * HOUR, 500, HOUR, ["labels_stopped"]),
        (range(60), 1, 950, None, ["waiting_nearly_full"]),
    ],
)
def test_a_silence_is_judged_by_the_pace_before_it(times, silence, waiting, own_wait, expected):
    found = service_concerns(paced(times), times[-1] + silence, waiting, 1000, own_wait, 7 * DAY)
    assert [concern.code for concern in found] == expected
