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
