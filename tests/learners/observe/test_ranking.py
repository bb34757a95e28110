"""AUC, average precision and thresholds, against scikit-learn on every score kept whole."""

import numpy as np
import pytest
from sklearn import metrics as reference

from learners import InputError, Model, Prediction
from learners.core import snapshot
from learners.observe import digest
from learners.observe.thresholds import thresholds

SHAPES = {
    "smooth": lambda scores: scores - 5,
    "narrow": lambda scores: 1 + scores * 1e-9,
    "huge": lambda scores: 1e6 * scores**3,
    "few values": np.round,
    "many ties": lambda scores: np.round(20 * scores),
    "half at zero": lambda scores: np.where(np.arange(len(scores)) % 2, scores, 0),
    "drifting": lambda scores: scores + np.linspace(0, 10, len(scores)),
    "useless": lambda scores: np.random.default_rng(1).permutation(scores),
}


def stream(n, rate, seed=0):
    generator = np.random.default_rng(seed)
    labels = (generator.random(n) < rate).astype(float)
    return generator.normal(size=n) + 3 * labels, labels


def recorded(scores, labels, cuts=(), **spec):
    metrics = Model({"classes": [0, 1], **spec})._engine.metrics
    for some, their_labels in zip(np.split(scores, cuts), np.split(labels, cuts), strict=True):
        metrics.record(some[:, None].copy(), their_labels, np.zeros(0, np.int64), 2)
    return metrics


@pytest.mark.parametrize(("n", "rate"), [(250_300, 0.001), (20_500, 0.002), (30_700, 0.07), (9_100, 0.45)])
@pytest.mark.parametrize("shape", SHAPES)
def test_each_span_agrees_with_scikit_learn(shape, n, rate):
    scores, labels = stream(n, rate)
    scores = SHAPES[shape](scores)
    for figures in recorded(scores, labels).report().values():
        truth, served = labels[-figures["samples"] :], scores[-figures["samples"] :]
        assert figures["accuracy"] == pytest.approx(np.mean(truth == (served > 0)))
        if not truth.any():
            assert figures["auc"] is figures["average_precision"] is figures["recall"] is None
            continue
        assert figures["auc"] == pytest.approx(reference.roc_auc_score(truth, served), abs=0.002)
        expected = reference.average_precision_score(truth, served)
        assert figures["average_precision"] == pytest.approx(expected, abs=0.002)
        assert figures["recall"] == pytest.approx(np.mean(served[truth == 1] > 0))


@pytest.mark.parametrize("rate", [0.002, 0.02, 0.1, 0.3])
def test_the_window_holds_about_200_of_the_rarer_class(rate):
    scores, labels = stream(int(700 / rate) + 1234, rate)
    n = recorded(scores, labels).report()["window"]["samples"]
    assert n == 1000 if rate > 0.2 else 200 <= labels[-n:].sum() <= 250 + 1100 * rate


def test_it_does_not_matter_which_class_came_first():
    scores, labels = stream(30_000, 0.01)
    one, mirrored = (recorded(*pair).full_report() for pair in ((scores, labels), (-scores, 1 - labels)))
    assert (one["positive"], mirrored["positive"]) == (1, 0)
    for span in ("cumulative", "window"):
        assert mirrored[span].pop("baseline") == pytest.approx(one[span].pop("baseline"))
        assert mirrored[span] == pytest.approx(one[span])
    assert mirrored["calibration"] == [pytest.approx(found) for found in one["calibration"]]


def test_the_state_is_small_and_does_not_depend_on_cuts_or_restores():
    scores, labels = stream(600_000, 0.003)
    whole = snapshot.pack(recorded(scores, labels).dump())
    assert len(whole) < 90_000
    cut = recorded(scores[:77_777], labels[:77_777], [1, 999, 1000, 1001, 5000])
    cut.report()
    resumed = Model({"classes": [0, 1]})._engine.metrics
    resumed.restore(snapshot.unpack(snapshot.pack(cut.dump())), 2)
    resumed.record(scores[77_777:, None].copy(), labels[77_777:], np.zeros(0, np.int64), 2)
    assert snapshot.pack(resumed.dump()) == whole


def slow_merged(margins):
    values, counts = np.unique(margins, return_counts=True)
    groups = []
    for value, count in zip(values, counts, strict=True):
        worse = sum(map(len, groups[:-1]))
        if not groups or len(groups[-1]) + count > min(len(margins) / 128, worse / 24):
            groups.append([])
        groups[-1] += [value] * count
    return [(np.mean(group), len(group)) for group in groups]


def test_merging_agrees_with_its_slow_twin():
    margins = np.random.default_rng(0).normal(size=3000).round(3)
    merged = digest.merged(digest.exact(np.sort(margins[:700])), digest.exact(np.sort(margins[700:])))
    assert np.array(merged.tolist()) == pytest.approx(np.array(slow_merged(margins)))


@pytest.mark.parametrize("over", ["window", "cumulative"])
@pytest.mark.parametrize("positive", [0, 1])
def test_thresholds_give_what_they_would_have_given(over, positive):
    scores, labels = stream(60_300, 0.01)
    scores = 2 * scores - 7
    table = thresholds(recorded(scores, labels) if positive else recorded(-scores, 1 - labels), over)
    chances, truth = 1 / (1 + np.exp(-scores[-table.samples :])), labels[-table.samples :] == 1
    assert (table.positive, table.positives) == (positive, truth.sum())
    assert (table.samples == len(labels)) == (over == "cumulative")
    listed = [item.threshold for item in table.thresholds]
    assert listed == sorted(set(listed)) and 0.5 in listed and 50 < len(listed) < 120
    for item in table.thresholds:
        flagged = chances >= item.threshold
        assert item.recall == pytest.approx(flagged[truth].mean(), abs=0.01)
        assert item.precision == pytest.approx(truth[flagged].mean(), abs=0.01)
        # A round threshold may fall inside a centroid of positives.
        assert item.flagged * table.samples == pytest.approx(flagged.sum(), rel=0.03, abs=truth.sum() / 256)


def rare_model(**spec):
    generator, model = np.random.default_rng(0), Model(spec)
    values = generator.normal(size=(3000, 1))
    model.learn_many(values, np.where(2 * values[:, 0] + generator.logistic(size=3000) > 4, "fraud", "ok"))
    return model


@pytest.mark.parametrize(("spec", "positive"), [({}, "fraud"), ({"positive": "ok"}, "ok")])
def test_a_threshold_predicts_the_positive_class_from_that_chance(spec, positive):
    model, rows = rare_model(**spec), np.linspace(-3, 4, 50)[:, None]
    plain = model.predict_many(rows)
    for threshold in (0, 0.03, plain[30].probabilities[positive], 0.9, 1):
        answers = model.predict_many(rows, threshold=threshold)
        assert [answer.probabilities for answer in answers] == [answer.probabilities for answer in plain]
        for answer in answers:
            assert (answer.prediction == positive) == (answer.probabilities[positive] >= threshold)


def test_a_stray_class_does_not_stop_a_threshold_whose_class_is_named():
    model = rare_model(positive="fraud")
    model.learn_one([0], "typo")
    assert [model.predict_one([1], threshold=t).prediction for t in (0.001, 0.999)] == ["fraud", "ok"]


def test_a_threshold_waits_for_two_classes():
    model = Model()
    assert model.predict_one([1], threshold=0.1) == Prediction(None, None)
    model.learn_one([1], "ok")
    assert model.predict_one([1], threshold=0.1).prediction == "ok"
    assert model.thresholds().thresholds == []


@pytest.mark.parametrize(
    ("spec", "labels", "message"),
    [
        ({"task": "regression"}, [1, 2], "regression"),
        ({"learner": "pegasos", "params": {"loss": "hinge"}}, [0, 1], "hinge"),
        ({}, [0, 1, 2], "two classes"),
        ({"positive": "Fraud"}, ["ok", "fraud"], "'Fraud', is not among"),
    ],
)
def test_a_model_without_a_positive_chance_refuses_thresholds(spec, labels, message):
    model = Model(spec)
    model.learn_many([[1]] * len(labels), labels)
    for ask in (model.thresholds, lambda: model.predict_one([1], threshold=0.5)):
        with pytest.raises(InputError, match=message):
            ask()


@pytest.mark.parametrize("threshold", [-0.1, 1.5, float("nan"), "0.5", True])
def test_a_threshold_is_a_chance(threshold):
    with pytest.raises(InputError, match="from 0 to 1"):
        Model().predict_one([1], threshold=threshold)
