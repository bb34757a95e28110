from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks.servers import wait_for
from tests.app.serving import Remote, ok, refused, samples

X = {"a": 2.0, "b": 6.0, "kind": "never seen"}


@pytest.fixture
def model(start_app):
    model = Remote(start_app()).create(classes=["no", "yes"])
    model.learn(samples(100))
    return model


def test_a_label_through_another_process_teaches_the_kept_features_once(model, start_app):
    twin = Remote(model.client, "twin")
    ok(model.client.put(f"{twin.path}/snapshot", content=model.snapshot()))
    assert ok(model.predict({"x": X, "id": "order-1"}))["id"] == "order-1"
    assert model.snapshot() == twin.snapshot()

    assert ok(Remote(start_app()).update({"id": "order-1", "y": "no", "weight": 2}))["samples_seen"] == 101
    ok(twin.update({"x": X, "y": "no", "weight": 2}))
    assert model.get("export") == twin.get("export")
    refused(model.update({"id": "order-1", "y": "no"}), 422, "order-1", "labelled already")


def test_the_metrics_score_the_prediction_that_was_served(model):
    assert ok(model.predict({"x": X, "id": "1"}))["prediction"] == "yes"
    model.learn([{**row, "y": "no"} for row in samples(2000, seed=1)])
    assert ok(model.predict({"x": X}))["prediction"] == "no"

    def hits():
        cumulative = model.get("metrics")["cumulative"]
        return round(cumulative["accuracy"] * cumulative["samples"])

    before = hits()
    ok(model.update({"id": "1", "y": "yes"}))
    assert hits() == before + 1


def test_of_racing_labels_exactly_one_is_learned(model, start_app):
    remotes = [model, Remote(start_app())] * 4
    with ThreadPoolExecutor(8) as pool:
        for number in range(5):
            ok(model.predict({"x": X, "id": number}))
            replies = pool.map(Remote.update, remotes, [{"id": number, "y": "no"}] * 8)
            assert sorted(reply.status_code for reply in replies) == [200] + [422] * 7
    assert model.get()["samples_seen"] == 105


def test_a_retried_label_gets_its_first_reply(model, start_app):
    ok(model.predict({"x": X, "id": "1"}))
    first = ok(model.update({"id": "1", "y": "no"}, key="k"))
    assert ok(Remote(start_app()).update({"id": "1", "y": "no"}, key="k")) == first
    refused(model.update({"id": "1", "y": "yes"}, key="k"), 422, "Idempotency-Key")
    refused(model.update({"id": "1", "y": "no"}, key="another"), 422, "labelled already")


def test_a_refused_request_uses_up_no_id(model):
    ok(model.predict({"samples": [{"x": X, "id": "1"}, {"x": {"a": 1}}, {"x": {"b": 1}, "id": "2"}]}))
    one, two = {"id": "1", "y": "no"}, {"id": "2", "y": "yes"}
    refused(model.update([one, {"id": "3", "y": "no"}]), 422, "'3'")
    refused(model.update([one, one]), 422, "twice")
    refused(model.update([one, {"id": "2", "y": "maybe"}]), 422, "'2'", "maybe")
    assert ok(model.update([one, *samples(1), two]))["samples_seen"] == 103


def test_regression_labels_come_late_too(start_app):
    model = Remote(start_app()).create(task="regression")
    model.learn([{"x": {"a": 1}, "y": 4}])
    served = ok(model.predict({"x": {"a": 2}, "id": "1"}))["prediction"]
    ok(model.update({"id": "1", "y": 10}))
    assert model.get("metrics")["cumulative"]["mae"] == pytest.approx(abs(served - 10))


def test_waiting_predictions_are_limited(start_app):
    model = Remote(start_app(max_waiting_labels=2)).create()
    for sample_id in ("1", "2", "2"):
        ok(model.predict({"x": X, "id": sample_id}))
    refused(model.predict({"x": X, "id": "3"}), 429, "max_waiting_labels")
    ok(model.update({"id": "1", "y": "no"}))
    ok(model.predict({"x": X, "id": "3"}))


def test_an_expired_prediction_makes_room_and_cannot_be_labelled(model, start_app):
    hasty = Remote(start_app(label_wait_seconds=0.05, max_waiting_labels=2))
    ok(model.predict({"x": X, "id": "patient"}))
    ok(hasty.predict({"x": X, "id": "1"}))
    wait_for(lambda: hasty.predict({"x": X, "id": "2"}).is_success)
    refused(model.update({"id": "1", "y": "no"}), 422, "expired")
    ok(model.update({"id": "patient", "y": "no"}))
