"""What a process does when the store is damaged, away, full, or not as the process left it."""

import signal

import pytest

from benchmarks.servers import wait_for
from tests.app.serving import Remote, learned_by_library, ok, refused, samples

PROBE = {"x": {"a": 1.0}}


@pytest.fixture
def checkpointed(start_app, redis_server, key):
    """A model with two checkpoints, a trimmed log and a tail. Returns its rows."""
    model, rows = Remote(start_app(checkpoint_bytes=1)).create(), samples(12_010)
    for number in (1, 2, 3):
        # A checkpoint is due only once the log is larger than the state.
        model.learn(rows[number * 4000 - 4000 : number * 4000])
        wait_for(lambda n=number: int(redis_server.client.hget(key("meta"), "checkpoint")) == n)
    model.learn(rows[12_000:])
    assert redis_server.client.xlen(key("log")) == 2
    return rows


@pytest.mark.parametrize(
    "damage",
    [
        ("HSET", "0", "SPSTREAM nonsense"),
        ("HDEL", "0"),
        ("HSET", "number", "x"),
        ("HSET", "entry_id", "x"),
        ("DEL",),
    ],
    ids=" ".join,
)
def test_a_damaged_latest_checkpoint_costs_nothing_and_is_replaced(
    checkpointed, start_app, redis_server, key, damage
):
    redis, sound = redis_server.client, redis_server.client.hget(key("previous"), "id")
    redis.execute_command(damage[0], key("checkpoint"), *damage[1:])
    assert Remote(start_app()).essence() == learned_by_library(checkpointed)
    wait_for(lambda: redis.hget(key("checkpoint"), "number") == b"4")
    assert redis.hget(key("previous"), "id") == sound
    redis.delete(key("previous"))
    assert Remote(start_app()).essence() == learned_by_library(checkpointed)


def test_with_both_checkpoints_damaged_the_model_is_refused_but_can_be_deleted(
    checkpointed, start_app, redis_server, key
):
    for part in ("checkpoint", "previous"):
        redis_server.client.hset(key(part), "0", "nonsense")
    model = Remote(start_app())
    refused(model.predict(PROBE), 503, "neither checkpoint", "backup")
    assert [info["name"] for info in ok(model.client.get("/v1/models"))["models"]] == ["m"]
    assert model.client.delete(model.path).status_code == 204


def test_delete_and_create_again_while_another_process_holds_the_model(start_app):
    here, there = Remote(start_app()).create(), Remote(start_app())
    here.learn(samples(50), 25)
    assert there.get()["version"] == 2
    here.client.delete(here.path)
    here.create(task="regression", categorical=["a"]).learn([{"x": {"a": 1}, "y": 0.5}] * 2, 1)
    assert ok(there.update({"x": {"a": 2}, "y": 1.5}))["samples_seen"] == 3
    assert there.get()["n_features"] == 2
    assert there.snapshot() == here.snapshot()
    here.client.delete(here.path)
    wait_for(lambda: there.predict(PROBE).status_code == 404)


def test_min_version_is_not_answered_by_a_replaced_model(start_app):
    here, there = Remote(start_app()).create(), Remote(start_app())
    here.learn(samples(50), 10)
    assert there.get()["version"] == 5
    here.client.delete(here.path)
    here.create().learn([{"x": {"a": 1}, "y": "new"}])
    assert ok(there.predict(PROBE, min_version=1))["prediction"] == "new"


def test_predictions_follow_other_processes_unasked(start_app):
    here, there = Remote(start_app()).create(), Remote(start_app())
    assert ok(there.predict(PROBE))["version"] == 0
    here.learn(samples(50))
    wait_for(lambda: ok(there.predict(PROBE)) == ok(here.predict(PROBE)))


def test_an_idle_model_is_checkpointed_unloaded_and_loaded_again(start_app, redis_server, key, loads):
    model = Remote(start_app(idle_seconds=0.01)).create()
    model.learn(samples(10))
    loads.clear()
    wait_for(lambda: redis_server.client.hget(key("meta"), "checkpoint") == b"1")
    wait_for(lambda: model.get()["samples_seen"] == 10 and loads)


@pytest.mark.parametrize("extra", [0, 1, 2], ids=["shorter", "as long", "longer"])
def test_a_log_rewritten_by_a_failover_is_noticed(start_redis, start_app, prefix, extra):
    redis, rows, kept = start_redis(), samples(20), samples(10 * extra, seed=2)
    stale = Remote(start_app(redis_url=redis.url)).create()
    stale.learn(rows)
    # Another history, made under another prefix, takes the place of this one in a single step.
    keys = [f":{{m}}:{part}" for part in ("meta", "log", "checkpoint", "previous")]
    for key in keys:
        redis.client.copy(prefix + key, "replica" + key)
    stale.learn(samples(10, seed=1))
    if extra:
        Remote(start_app(redis_url=redis.url, key_prefix="replica")).learn(kept, 10)
    with redis.client.pipeline() as failover:
        for key in keys:
            failover.rename("replica" + key, prefix + key)
        failover.execute()
    stale.learn(rows)
    assert stale.essence() == learned_by_library(rows + kept + rows)


OUTAGES = {
    "down": (lambda redis: redis.kill(), lambda redis: redis.start(), "reached"),
    "hung": (
        lambda redis: redis.process.send_signal(signal.SIGSTOP),
        lambda redis: redis.process.send_signal(signal.SIGCONT),
        "in time",
    ),
    "full": (
        lambda redis: redis.client.config_set("maxmemory", 1),
        lambda redis: redis.client.config_set("maxmemory", 0),
        "out of memory",
    ),
    "read-only": (
        # Its own address: a primary that never answers as one.
        lambda redis: redis.client.execute_command("REPLICAOF", "127.0.0.1", redis.port),
        lambda redis: redis.client.execute_command("REPLICAOF", "NO", "ONE"),
        "read-only",
    ),
}


@pytest.mark.parametrize("outage", OUTAGES)
def test_through_an_outage_predictions_go_on_and_updates_recover_alone(start_redis, start_app, outage):
    (begin, end, cause), redis, rows = OUTAGES[outage], start_redis(), samples(60)
    app = start_app(redis_url=redis.url, redis_timeout_seconds=1.5 if outage == "hung" else 30)
    model = Remote(app).create()
    model.learn(rows[:50])
    prediction = ok(model.predict(PROBE))
    begin(redis)
    response = model.update(rows[50:], key="k")
    refused(response, 503, cause)
    assert response.headers["Retry-After"] == "1"
    assert ok(model.predict(PROBE)) == prediction
    refused(app.get("/readyz"), 503, cause)
    ok(app.get("/healthz"))
    end(redis)
    wait_for(lambda: app.get("/readyz").is_success and model.update(rows[50:], key="k").is_success)
    assert model.essence() == learned_by_library(rows)


def test_a_redis_that_fills_up_keeps_what_it_acknowledged_and_can_be_emptied(start_redis, start_app):
    redis = start_redis()
    app = start_app(redis_url=redis.url, checkpoint_bytes=2**30)
    model, rows = Remote(app).create(), samples(1000)
    redis.client.config_set("maxmemory", redis.client.info("memory")["used_memory"] + 2**20)
    statuses = [model.update(rows).status_code for _ in range(30)]
    assert statuses[0] == 200
    assert 503 in statuses
    redis.client.config_set("maxmemory", 1)
    refused(model.update(rows), 503, "out of memory")
    assert Remote(start_app(redis_url=redis.url)).get()["samples_seen"] == 1000 * statuses.count(200)
    assert app.delete(model.path).status_code == 204
    assert not [key for key in redis.client.scan_iter("*{m}*") if b"upload" not in key]
