"""Predict-then-learn metrics."""

import numpy as np
import pytest
from sklearn import metrics

from learners import Model, Prediction


def served_and_learned(model, matrix, targets):
    served = []
    for row, target in zip(matrix, targets, strict=True):
        served.append(model.predict_one(row).prediction)
        model.learn_one(row, target)
    return served


def test_classification_metrics_agree_with_scikit_learn():
    generator, model = np.random.default_rng(0), Model()
    matrix = generator.normal(size=(1300, 3))
    labels = (matrix + generator.normal(size=(1300, 3))).argmax(axis=1).tolist()
    served = served_and_learned(model, matrix, labels)
    for name, start in (("cumulative", 1), ("recent", 300)):
        report = model.metrics()[name]
        assert report["accuracy"] == pytest.approx(metrics.accuracy_score(labels[start:], served[start:]))
        assert report["macro_f1"] == pytest.approx(
            metrics.f1_score(labels[start:], served[start:], average="macro")
        )


def test_regression_metrics_agree_with_scikit_learn():
    generator, model = np.random.default_rng(1), Model({"task": "regression"})
    matrix = generator.normal(size=(1300, 3))
    targets = 1e6 + matrix.sum(axis=1) + generator.normal(size=1300)
    served = served_and_learned(model, matrix, targets)
    for name, start in (("cumulative", 1), ("recent", 300)):
        pair, report = (targets[start:], served[start:]), model.metrics()[name]
        assert report["mae"] == pytest.approx(metrics.mean_absolute_error(*pair))
        assert report["rmse"] == pytest.approx(metrics.root_mean_squared_error(*pair))
        assert report["r2"] == pytest.approx(metrics.r2_score(*pair))


def test_a_late_label_scores_the_prediction_that_was_served():
    model = Model({"classes": ["a", "b"]})
    batch = model._engine.encoder.sample({"x": 1}, "a")
    batch.served[0] = Prediction("b", {"a": 0.25, "b": 0.75})
    model._engine.apply(batch)
    assert model.metrics()["recent"] == pytest.approx(
        {"samples": 1, "accuracy": 0, "log_loss": np.log(4), "macro_f1": 0}
        | {"auc": None, "average_precision": None, "precision": 0, "recall": None}
    )


def test_hinge_loss_has_accuracy_but_no_probabilities():
    model = Model({"learner": "reweighted-rda", "params": {"loss": "hinge"}})
    model.learn_many([[1], [-1]] * 50, [1, 0] * 50)
    assert model.metrics()["recent"]["accuracy"] > 0.9
    assert model.metrics()["recent"]["log_loss"] is None
    assert model.predict_one([1]) == Prediction(1, None)


@pytest.mark.parametrize("loss", ["logistic", "hinge"])
def test_ranking_figures_are_those_of_the_scores_served(loss):
    generator, model = np.random.default_rng(2), Model({"learner": "pegasos", "params": {"loss": loss}})
    matrix = generator.normal(size=(1500, 2))
    labels = (2 * matrix[:, 0] + generator.logistic(size=1500) > 3).astype(int)
    labels[:2], scores = (0, 1), []
    for row, label in zip(matrix, labels, strict=True):
        answer = model.predict_one(row, explain=True)
        scores.append(answer.explanation.score if len(model.classes) > 1 else -1e9)
        model.learn_one(row, label)
    report, truth, served = model.metrics()["cumulative"], labels[1:], np.array(scores[1:])
    assert report["auc"] == pytest.approx(metrics.roc_auc_score(truth, served), abs=0.002)
    assert report["average_precision"] == pytest.approx(
        metrics.average_precision_score(truth, served), abs=0.002
    )
    assert report["precision"] == pytest.approx(metrics.precision_score(truth, served > 0))
    assert report["recall"] == pytest.approx(metrics.recall_score(truth, served > 0))


@pytest.mark.parametrize("n_classes", [2, 4])
def test_baselines_classes_and_calibration_agree_with_a_slow_count(n_classes):
    generator, model = np.random.default_rng(3), Model({"classes": list(range(n_classes))})
    matrix = generator.normal(size=(700, n_classes))
    labels, answers = (matrix + generator.gumbel(size=matrix.shape) - np.arange(n_classes)).argmax(axis=1), []
    for row, label in zip(matrix, labels, strict=True):
        answers.append(model.predict_one(row))
        model.learn_one(row, label)
    report, labels = model.metrics(full=True), labels[1:]
    chances = np.array([list(answer.probabilities.values()) for answer in answers[1:]])

    baseline, guesses = report["cumulative"]["baseline"], np.zeros_like(labels)
    assert baseline["accuracy"] == pytest.approx(metrics.accuracy_score(labels, guesses))
    assert baseline["macro_f1"] == pytest.approx(metrics.f1_score(labels, guesses, average="macro"))
    assert baseline["log_loss"] == pytest.approx(metrics.log_loss(labels, [np.bincount(labels) / 699] * 699))

    precision, recall, _, count = metrics.precision_recall_fscore_support(
        labels, chances.argmax(axis=1), zero_division=0
    )
    for number, found in enumerate(report["classes"].values()):
        expected = count[number], precision[number], recall[number]
        assert (found["count"], found["precision"] or 0, found["recall"]) == pytest.approx(expected)

    judged = chances.argmax(axis=1) if n_classes > 2 else np.ones_like(labels)
    chance = chances[np.arange(699), judged]
    assert sum(found["count"] for found in report["calibration"]) == 699
    for found in report["calibration"]:
        inside = (found["low"] <= chance) & (chance < found["high"])
        expected = inside.sum(), chance[inside].mean(), (labels == judged)[inside].mean()
        assert (found["count"], found["predicted"], found["observed"]) == pytest.approx(expected)


def test_the_baseline_of_regression_is_the_mean():
    targets, model = np.random.default_rng(4).exponential(size=1500), Model({"task": "regression"})
    model.learn_many(np.ones((1500, 1)), targets)
    report, last = model.metrics(full=True), targets[-1000:]
    expected = {"mae": np.abs(last - last.mean()).mean(), "rmse": last.std(), "r2": 0}
    assert report["recent"]["baseline"] == pytest.approx(expected)
    means_before = np.cumsum(targets[1:-1]) / np.arange(1, 1499)
    assert report["cumulative"]["baseline"]["mae"] == pytest.approx(np.abs(targets[2:] - means_before).mean())


def test_a_late_label_scores_the_class_that_a_threshold_chose():
    model = Model({"classes": ["a", "b"], "positive": "b"})
    batch = model._engine.encoder.sample({"x": 1}, "b")
    batch.served[0] = Prediction("b", {"a": 0.9, "b": 0.1})
    model._engine.apply(batch)
    assert (model.metrics()["recent"]["recall"], model.metrics()["recent"]["log_loss"]) == (
        1,
        pytest.approx(np.log(10)),
    )


def test_the_rarer_class_is_positive_after_a_batch_fit_too():
    model = Model()
    model.fit([[1]] * 5 + [[0]] * 50, ["rare"] * 5 + ["common"] * 50)
    assert model.metrics(full=True)["positive"] == "rare"


@pytest.mark.parametrize("spec", [{}, {"task": "regression"}])
def test_plain_metrics_are_numbers_by_span(spec):
    model = Model(spec)
    for n in (0, 1, 50):
        model.learn_many([[i] for i in range(n)], [i % 2 for i in range(n)])
        assert all(
            isinstance(v, int | float | None) for span in model.metrics().values() for v in span.values()
        )
