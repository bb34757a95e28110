"""Thresholds, health and the warning about the order of labels, through the service."""

import numpy as np
import pytest

from tests.app.serving import Remote, ok, refused


@pytest.fixture
def app(start_app):
    return start_app()


def payments(n, seed=0):
    generator = np.random.default_rng(seed)
    amounts = generator.normal(size=n)
    frauds = 2 * amounts + generator.logistic(size=n) > 5
    return [
        {"x": {"amount": amount}, "y": "fraud" if fraud else "ok"}
        for amount, fraud in zip(amounts.tolist(), frauds.tolist(), strict=True)
    ]


@pytest.fixture
def model(app):
    model = Remote(app).create()
    model.learn(payments(6000))
    return model


def test_a_chosen_threshold_keeps_its_promise_and_the_metrics_score_it(model):
    item = next(item for item in model.get("thresholds")["thresholds"] if item["recall"] < 0.7)
    before, later = model.get("metrics")["classes"]["fraud"], payments(6000, seed=1)
    rows = [{"id": number, "x": row["x"]} for number, row in enumerate(later)]
    served = ok(model.predict({"samples": rows}, threshold=item["threshold"]))["predictions"]
    flagged = np.array([answer["prediction"] == "fraud" for answer in served])
    frauds = np.array([row["y"] == "fraud" for row in later])
    assert flagged.tolist() == [answer["probabilities"]["fraud"] >= item["threshold"] for answer in served]
    assert flagged[frauds].mean() == pytest.approx(item["recall"], abs=0.12)

    model.learn([{"id": number, "y": row["y"]} for number, row in enumerate(later)])
    after = model.get("metrics")["classes"]["fraud"]
    found = after["recall"] * after["count"] - before["recall"] * before["count"]
    assert found == pytest.approx(flagged[frauds].sum())


@pytest.mark.parametrize("threshold", ["-0.1", "1.01", "nan", "half", ""])
def test_a_bad_threshold_is_refused_and_keeps_no_prediction(model, threshold):
    refused(model.predict({"id": "a", "x": {"amount": 1}}, threshold=threshold), 422, "threshold")
    assert model.get()["waiting"] == 0


def test_regression_has_no_thresholds(app):
    model = Remote(app).create(task="regression")
    refused(model.predict({"id": "a", "x": [1]}, threshold=0.5), 422, "regression")
    refused(app.get(f"{model.path}/thresholds"), 422, "regression")
    assert model.get()["waiting"] == 0


def test_the_description_and_the_listing_lead_with_auc(model, app):
    quality = {"metric": "auc", "value": model.get("metrics")["window"]["auc"], "baseline": 0.5}
    for info in (model.get(), *ok(app.get("/v1/models"))["models"]):
        assert (info["quality"], info["health"]) == (quality, [])


def test_a_daily_sweep_of_negatives_is_warned_of_on_its_first_day(app):
    model, day = Remote(app).create(), payments(3000)
    model.learn([row for row in day if row["y"] == "fraud"])
    [warning] = model.learn([row for row in day if row["y"] == "ok"])["warnings"]
    assert "label_wait_seconds" in warning
    assert {"code": "labels_in_runs", "detail": warning} in model.get()["health"]
