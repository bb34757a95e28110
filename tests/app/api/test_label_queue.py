"""Models with `label_wait_seconds`."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count

import httpx
import pytest

from app.store import queue
from benchmarks.servers import wait_for
from learners import Model
from tests.app.serving import Remote, ok, refused, samples

X = {"a": 2.0, "kind": "x"}
LONG = 3600


@pytest.fixture
def fall_due(monkeypatch):
    """Makes all that waits due, as if its time had passed, so that no test races a clock."""
    is_due, oldest, due = [], queue.Queue.oldest_seconds, queue.Queue.due

    async def aged(self):
        return await oldest(self) + LONG * len(is_due)

    monkeypatch.setattr("app.runtime.mover._LONGEST_SLEEP_SECONDS", 0.05)
    monkeypatch.setattr(queue.Queue, "oldest_seconds", aged)
    monkeypatch.setattr(queue.Queue, "due", lambda self, generation, _: due(self, generation, 0))

    def drain(model):
        is_due.extend([1, 1])
        wait_for(lambda: model.get()["waiting"] == 0)
        is_due.clear()
        return model.get()

    return drain


def predict(model, rows, ids):
    return ok(
        model.predict({"samples": [{"x": row["x"], "id": i} for row, i in zip(rows, ids, strict=True)]})
    )


def weights_after(rows, **spec):
    model = Model(spec)
    model.learn_many(*([row.get(part, 1) for row in rows] for part in ("x", "y", "weight")))
    return learned(model.export())


def learned(export):
    return {part: value for part, value in export.items() if part not in ("version", "spec")}


def test_predictions_are_learned_in_the_order_served_whenever_their_labels_come(start_app, fall_due):
    spec = {"label_wait_seconds": LONG, "default_label": "no"}
    model, other, rows = Remote(start_app()).create(**spec), Remote(start_app()), samples(2500)
    for number, row in enumerate(rows):
        row["x"] |= {"when": f"2024-03-01T{number % 24:02}:00:00Z"} if number % 7 else {"b": None}
    predict(model, rows[:1200], range(1200))
    predict(other, rows[1200:], range(1200, 2500))
    positives = [{"id": number, "y": "yes"} for number, row in enumerate(rows) if row["y"] == "yes"]
    reply = ok(other.update(positives[::-1]))
    assert (reply["accepted"], reply["samples_seen"], model.get()["waiting"]) == (len(positives), 0, 2500)
    assert fall_due(model)["samples_seen"] == 2500
    twin = Remote(model.client, "twin").create(**spec)
    twin.learn(rows)
    assert learned(other.get("export")) == learned(twin.get("export"))
    refused(model.update(positives[0]), 422, "seconds have passed")


def test_the_last_label_counts_and_a_retry_of_an_earlier_one_does_not(start_app, fall_due):
    model, rows = Remote(start_app()).create(label_wait_seconds=LONG), samples(60)
    predict(model, rows, range(60))
    wrong = [{"id": number, "y": "wrong"} for number in range(50)]
    first = ok(model.update(wrong, "first"))
    rows[3]["weight"] = 4
    ok(
        model.update(
            [{"id": n, "y": row["y"], "weight": row.get("weight", 1)} for n, row in enumerate(rows[:50])]
        )
    )
    assert ok(model.update(wrong, "first")) == first
    refused(model.update(wrong[:5], "first"), 422, "Idempotency-Key")
    # Without a default label, the last ten are dropped.
    assert fall_due(model)["samples_seen"] == 50
    assert learned(model.get("export")) == weights_after(rows[:50])
    assert ok(model.update(wrong, "first")) == first


def test_an_id_predicted_again_is_learned_once_with_its_label(start_app, fall_due):
    model, rows = Remote(start_app()).create(label_wait_seconds=LONG, default_label="no"), samples(3)
    predict(model, rows[:2], "ab")
    ok(model.update({"id": "a", "y": "yes"}))
    predict(model, rows[2:], "a")
    assert fall_due(model)["classes"] == ["no", "yes"]
    assert learned(model.get("export")) == weights_after([rows[1] | {"y": "no"}, rows[2] | {"y": "yes"}])


def test_the_metrics_score_what_was_served_in_regression_too(start_app, fall_due):
    model = Remote(start_app()).create(task="regression", label_wait_seconds=LONG, default_label=0)
    model.learn([{"x": {"a": 1}, "y": 4}])
    served = ok(model.predict({"x": {"a": 2}, "id": "1"}))["prediction"]
    refused(model.update({"id": "1", "y": "many"}), 422, "number")
    fall_due(model)
    assert model.get("metrics")["cumulative"]["mae"] == pytest.approx(abs(served))


def test_a_refused_request_leaves_no_label(start_app, fall_due):
    model = Remote(start_app()).create(label_wait_seconds=LONG, classes=["no", "yes"])
    predict(model, samples(2), "12")
    good = {"id": "1", "y": "yes"}
    refused(model.update([good, {"id": "2", "y": "maybe"}]), 422, "'2'", "maybe")
    refused(model.update([good, {"x": X, "y": "maybe"}]), 422, "row 2", "maybe")
    refused(model.update([good, {"id": "3", "y": "no"}]), 422, "'3'")
    refused(model.update([good, good]), 422, "twice")
    assert ok(model.update([{"id": "2", "y": "no"}, {"x": X, "y": "no"}]))["samples_seen"] == 1
    assert fall_due(model)["samples_seen"] == 2


def test_a_due_row_that_the_limits_refuse_costs_only_itself(start_app, fall_due):
    model = Remote(start_app(max_classes=2)).create(label_wait_seconds=LONG, default_label="no")
    predict(model, samples(4), "1234")
    for sample_id, label in (("2", "yes"), ("3", "third")):
        ok(model.update({"id": sample_id, "y": label}))
    info = fall_due(model)
    assert (info["samples_seen"], info["n_skipped"]) == (3, 1)
    assert "classes limit" in info["skipped"][0]["reason"]


def test_a_damaged_record_does_not_block_the_queue(start_app, fall_due, redis_server, prefix, caplog):
    model = Remote(start_app()).create(label_wait_seconds=LONG, default_label="no")
    redis_server.client.xadd(f"{prefix}:{{m}}:queue", {"i": "0", "r": "nonsense"})
    predict(model, samples(2), "12")
    assert fall_due(model)["samples_seen"] == 2
    wait_for(lambda: "1 damaged" in caplog.text)


def test_a_full_queue_warns_and_goes_on_predicting(start_app, fall_due):
    model = Remote(start_app(max_waiting_labels=2)).create(label_wait_seconds=LONG, default_label="no")
    [warning] = predict(model, samples(3), "123")["warnings"]
    assert "the id '3' was not kept" in warning
    assert "warnings" not in ok(model.predict({"x": X, "id": "2"}))
    assert [concern["code"] for concern in model.get()["health"]] == ["waiting_nearly_full"]
    refused(model.update({"id": "3", "y": "yes"}), 422, "'3'")
    assert fall_due(model)["samples_seen"] == 2


def test_a_full_redis_warns_too_and_its_queue_still_drains(start_redis, start_app, fall_due):
    redis = start_redis()
    model = Remote(start_app(redis_url=redis.url)).create(label_wait_seconds=LONG, default_label="no")
    predict(model, samples(2), "12")
    redis.client.config_set("maxmemory", 1)
    assert "not kept" in ok(model.predict({"x": X, "id": "3"}))["warnings"][0]
    assert fall_due(model)["samples_seen"] == 2


def test_health_tells_that_labels_have_stopped_while_they_can_still_be_sent(start_app, redis_server, prefix):
    model = Remote(start_app()).create(label_wait_seconds=30 * 86400, default_label="no")
    predict(model, samples(100), range(100))
    ok(model.update([{"id": number, "y": "yes"} for number in range(10)]))
    predict(model, samples(300), range(100, 400))
    assert model.get()["health"] == []
    redis_server.client.hincrby(f"{prefix}:{{m}}:meta", "labelled_at", -2 * 3_600_000)
    [concern] = model.get()["health"]
    assert concern["code"] == "labels_stopped"
    assert "300 predictions" in concern["detail"]
    ok(model.update({"id": 200, "y": "yes"}))
    assert model.get()["health"] == []


@pytest.mark.parametrize("spec", [{}, {"label_wait_seconds": LONG}], ids=str)
def test_unknown_ids_are_named_or_skipped(start_app, spec):
    model = Remote(start_app()).create(**spec)
    predict(model, samples(2), "ab")
    body = {"samples": [{"id": sample_id, "y": "yes"} for sample_id in ("a", *range(25), "b")]}
    detail = refused(model.update(body), 422, "'0'", "'19'", "5 more", "unknown_ids=skip")["detail"]
    assert "'20'" not in detail

    def send(body, mode="skip", **headers):
        return model.client.post(f"{model.path}/update?unknown_ids={mode}", json=body, headers=headers)

    reply = ok(send(body, **{"Idempotency-Key": "k"}))
    assert (reply["accepted"], reply["skipped"]) == (2, list(map(str, range(25))))
    assert ok(send(body, **{"Idempotency-Key": "k"})) == reply
    assert ok(send({"id": "c", "y": "no"}))["accepted"] == 0
    assert ok(send({"x": X, "y": "no"}))["skipped"] == []
    refused(send(body, "ignore"), 422, "unknown_ids", "skip")


def test_a_deleted_model_takes_its_queue_along(start_app, fall_due, redis_server, prefix):
    model = Remote(start_app()).create(label_wait_seconds=LONG, default_label="no")
    predict(model, samples(2), "12")
    model.client.delete(model.path)
    wait_for(lambda: not list(redis_server.client.scan_iter(f"{prefix}:*", count=10_000)))
    predict(model.create(label_wait_seconds=LONG, default_label="no"), samples(1), "1")
    assert fall_due(model)["samples_seen"] == 1


def test_after_an_outage_a_retry_and_a_label_still_get_in(start_app, prefix, redis_server, monkeypatch):
    monkeypatch.setattr("app.runtime.mover._GRACE_SECONDS", LONG)
    monkeypatch.setattr("app.runtime.mover._DEFER_SECONDS", 0)
    redis, elsewhere = redis_server.client, f"{prefix}-elsewhere"
    with monkeypatch.context() as stopped:
        stopped.setattr("app.runtime.mover.Mover._tend", lambda *_: asyncio.sleep(0))
        before = Remote(start_app(key_prefix=elsewhere)).create(label_wait_seconds=0.001, default_label="no")
        predict(before, samples(2), "12")
    for key in redis.scan_iter(f"{elsewhere}:*", count=10_000):
        redis.copy(key, key.replace(elsewhere.encode(), prefix.encode()))
    model = Remote(start_app())
    assert model.get()["waiting"] == 2
    time.sleep(0.3)
    predict(model, samples(1), "1")
    ok(model.update({"id": "2", "y": "yes"}))
    assert (model.get()["waiting"], model.get()["samples_seen"]) == (2, 0)


def test_through_two_workers_and_kills_each_prediction_is_learned_once(start_service, redis_server, prefix):
    service = start_service(redis_url=redis_server.url, key_prefix=prefix, workers=2)
    model = Remote(service.client).create(label_wait_seconds=0.5, default_label=0, task="regression")
    redis, numbers, kept, doubtful = redis_server.client, count(), [], []

    def send_until_killed(_):
        with suppress(httpx.TransportError), httpx.Client(base_url=service.url, trust_env=False) as client:
            while True:
                doubtful.append(number := next(numbers))
                # A feature of its own shows whether a row was learned.
                ok(Remote(client).predict({"x": {f"f{number}": 1}, "id": number}))
                kept.append(number)
                time.sleep(0.002)

    for _ in range(2):
        with ThreadPoolExecutor(4) as pool:
            goal = model.get()["version"] + 3
            senders = pool.map(send_until_killed, range(4))
            wait_for(lambda goal=goal: model.get()["version"] >= goal)
            service.kill()
            list(senders)
        assert redis.xlen(f"{prefix}:{{m}}:queue") > 0
        service.start()
    # No request is needed.
    wait_for(lambda: redis.xlen(f"{prefix}:{{m}}:queue") == 0)
    info = model.get()
    assert len(kept) <= info["samples_seen"] == info["n_features"] <= len(doubtful)
    assert info["samples_seen"] == int(redis.hget(f"{prefix}:{{m}}:meta", "held"))


def test_a_queue_outlives_a_rollback_and_teaches_the_challengers(start_app, fall_due):
    model, rows = Remote(start_app()).create(label_wait_seconds=LONG, default_label="no"), samples(50)
    ok(model.challenge("c", seed=1))
    point = ok(model.post("restore-points"))
    predict(model, rows, [f"{number}" for number in range(50)])
    ok(model.update({"id": "7", "y": "yes"}))
    assert ok(model.post("rollback", {"to": point["id"]}))["waiting"] == 50
    assert ok(model.post("challengers/c/promote"))["waiting"] == 50
    assert (fall_due(model)["classes"], model.get("challengers/previous")["samples_seen"]) == (
        ["no", "yes"],
        50,
    )
