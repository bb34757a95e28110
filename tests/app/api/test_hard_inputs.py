"""Inputs that have broken similar products, sent over HTTP to every learner."""

import math

import pytest

from learners.registry import PARAMS
from tests.app.serving import Remote, learned_by_library, ok, refused, samples


@pytest.fixture(params=PARAMS)
def learner(request):
    return request.param


@pytest.fixture
def model(client, name, learner):
    return Remote(client, name).create(learner=learner)


def test_a_huge_value_is_refused_by_name_and_its_field_stays_useful(model):
    model.learn(samples(500))
    assert refused(model.update({"x": {"a": 1e200}, "y": "no"}), 422)["field"] == "a"
    model.learn(samples(500, seed=1))
    assert [ok(model.predict({"x": {"a": a, "b": 5}}))["prediction"] for a in (-3, 3)] == ["no", "yes"]


def test_the_smallest_number_in_the_first_row(model):
    model.learn([{"x": {"a": 5e-324}, "y": "no"}, *samples(500)], 100)
    assert all(math.isfinite(item["importance"]) for item in model.get("sparsity")["active"])
    assert [ok(model.predict({"x": {"a": a, "b": 5}}))["prediction"] for a in (-3, 3)] == ["no", "yes"]


def test_nan_null_and_negative_weights_are_refused(model):
    nan = model.client.post(f"{model.path}/update", content=b'{"x": {"a": NaN}, "y": 1}')
    refused(nan, 422, "null")
    assert refused(model.update({"x": {"a": 1}, "y": None}), 422)["field"] == "y"
    assert refused(model.update({"x": {"a": 1}, "y": 1, "weight": -1}), 422)["field"] == "weight"
    assert model.get()["version"] == 0


@pytest.mark.parametrize("label", [0, False])
def test_zero_and_false_are_labels(model, label):
    ok(model.update({"x": {"a": 1}, "y": label}))
    assert repr(ok(model.predict({"x": {"a": 1}}))["prediction"]) == repr(label)


def test_a_third_class_is_learned_unless_classes_are_closed(model, learner):
    closed = Remote(model.client, model.path.rpartition("/")[2] + "-closed")
    closed.create(learner=learner, classes=["no", "yes"])
    third = [
        {"x": {**row["x"], "odd": 1}, "y": "odd"} if i % 3 == 0 else row
        for i, row in enumerate(samples(1500))
    ]
    for remote in (model, closed):
        remote.learn(samples(1000))
    model.learn(third)
    assert ok(model.predict({"x": {"a": 0, "b": 5, "odd": 1}}))["prediction"] == "odd"
    refused(closed.update(third), 422, "'odd'", "classes")


def test_a_hinge_model_has_accuracy_and_no_log_loss(client, name):
    model = Remote(client, name).create(learner="reweighted-rda", params={"loss": "hinge"})
    model.learn(samples(300))
    for metrics in map(model.get("metrics").get, ("cumulative", "recent")):
        assert metrics["accuracy"] > 0.8
        assert metrics["log_loss"] is None
    assert ok(model.predict({"x": {"a": 1}}))["probabilities"] is None


def test_predictions_reads_and_how_rows_are_cut_change_nothing(model, learner):
    rows = samples(200)
    model.learn(rows[:40], 1)
    plain = ok(model.predict({"x": {"a": 1}}))
    for _ in range(100):
        assert ok(model.predict({"x": {"a": 1, "never seen": 7}})) == plain
    model.get("sparsity")
    model.snapshot()
    model.learn(rows[40:])
    assert model.essence() == learned_by_library(rows, learner=learner)


def test_half_a_stream_then_a_new_process_gives_the_same_model(start_app, learner):
    rows = samples(400)
    Remote(start_app(checkpoint_bytes=1)).create(learner=learner).learn(rows[:200], 8)
    later = Remote(start_app())
    later.learn(rows[200:], 50)
    assert later.essence() == learned_by_library(rows, learner=learner)


def test_ever_new_names_keep_learning_in_bounded_memory(start_app, learner):
    model = Remote(start_app(max_features=200)).create(learner=learner)
    model.learn([{**row, "x": {**row["x"], f"new{i}": 1}} for i, row in enumerate(samples(2000))], 100)
    assert model.get()["n_features"] <= 200
    assert model.get("metrics")["recent"]["accuracy"] > 0.8
    assert model.snapshot() == Remote(start_app()).snapshot()


def test_a_csv_row_may_start_with_an_empty_cell_among_blank_lines(model, learner):
    body = "a,b,label\n1,2,no\n\n,3,yes\n\n"
    ok(model.client.post(f"{model.path}/update", content=body, headers={"Content-Type": "text/csv"}))
    rows = [{"x": {"a": 1, "b": 2}, "y": "no"}, {"x": {"a": None, "b": 3}, "y": "yes"}]
    assert model.essence() == learned_by_library(rows, learner=learner)


def test_odd_names_survive_the_log_as_separate_features(start_app):
    Remote(start_app()).create().learn([{"x": {"place": "POINT (2.3 48.8)", "a=b": 1, "a": "b"}, "y": 1}])
    assert Remote(start_app()).get()["n_features"] == 3
