"""Older state is taken over by the first write, and newer state is left alone."""

import struct
from contextlib import suppress
from pathlib import Path

import pytest

from app.runtime.state import ModelState
from benchmarks.servers import wait_for
from learners import InputError
from learners.engine import Engine
from tests.app.serving import Remote, load_fixture, ok, refused, rewrite_entry, samples, stored

PROBE = {"x": {"a": 1.0}}
NEWER = "written by a newer release"


@pytest.fixture
def old_model(redis_server, prefix):
    """The keys of `auto`, a model of revision 1 with 120 samples in its checkpoint and 60 in its log."""
    load_fixture(Path(__file__).parents[1] / "store/format_1/auto.json.gz", redis_server.client, prefix)
    return lambda part: f"{prefix}:{{auto}}:{part}"


def test_reading_an_older_model_leaves_the_way_back_open(old_model, start_app, redis_server, prefix):
    before = stored(redis_server.client, prefix)
    model = Remote(start_app(checkpoint_bytes=1, idle_seconds=0.01), "auto")
    assert model.get()["samples_seen"] == 180
    ok(model.predict(PROBE))
    assert model.snapshot()
    assert stored(redis_server.client, prefix) == before


def test_the_first_write_raises_the_revision_and_all_end_with_one_model(old_model, start_app, redis_server):
    redis, first, second = redis_server.client, Remote(start_app(), "auto"), Remote(start_app(), "auto")
    first.get()
    # The second process starts from the older checkpoint, as if the later one had come after it.
    latest = redis.dump(old_model("checkpoint"))
    redis.copy(old_model("previous"), old_model("checkpoint"), replace=True)
    second.get()
    redis.restore(old_model("checkpoint"), 0, latest, replace=True)
    assert first.snapshot() != second.snapshot()

    assert first.learn(samples(5))["samples_seen"] == 185
    assert redis.hget(old_model("meta"), "format") == b"2"
    wait_for(lambda: redis.hget(old_model("checkpoint"), "0")[8] == 2)
    # What keeps the scripts of revision 1 from appending.
    assert int(redis.hget(old_model("meta"), "floor")) > 2**50
    assert second.snapshot() == first.snapshot() == Remote(start_app(), "auto").snapshot()


def test_a_stricter_rule_spares_what_an_earlier_revision_acknowledged(old_model, start_app, monkeypatch):
    def stricter(model, batch):
        if "noise" in batch.names:
            raise InputError("noise is refused now")

    monkeypatch.setattr("learners.engine.admit.LATER_RULES", [(2, stricter)])
    model = Remote(start_app(), "auto")
    assert model.get()["samples_seen"] == 180
    refused(model.update(samples(1)), 422, "refused now")
    assert Remote(start_app(), "auto").get()["samples_seen"] == 180


def newer_header(data):
    return data[:8] + struct.pack("<I", 99) + data[12:]


@pytest.mark.parametrize(
    "novelty",
    [None, {"brand_new": 1}, {"learner": "oracle"}, {"reading": 99}, {"params": {"brand_new": 1}}],
    ids=str,
)
def test_a_newer_checkpoint_is_named_and_left_alone(
    start_app, redis_server, prefix, key, monkeypatch, novelty
):
    redis, dump = redis_server.client, Engine.dump
    model = Remote(start_app()).create()
    with monkeypatch.context() as patch:
        patch.setattr(Engine, "dump", lambda e: {**dump(e), "spec": e.spec.model_dump() | (novelty or {})})
        newer = model.snapshot() if novelty else newer_header(model.snapshot())
    redis.hset(key("checkpoint"), "0", newer)
    before, other = stored(redis, prefix), Remote(start_app())
    for response in (
        other.predict(PROBE),
        other.update(samples(1)),
        other.client.post(f"{other.path}/recover"),
    ):
        assert "delete" not in refused(response, 503, NEWER)["detail"]
    assert ok(other.client.get("/v1/models"))["unreadable"] == ["m"]
    refused(other.client.put("/v1/models/copy/snapshot", content=newer), 422, NEWER)
    assert stored(redis, prefix) == before


def test_a_newer_entry_is_named_and_left_alone(start_app, redis_server, key):
    Remote(start_app()).create().learn(samples(10))
    rewrite_entry(redis_server.client, key("log"), 1, lambda f: f | {b"body": b"\x63" + f[b"body"][1:]})
    other = Remote(start_app())
    for response in (other.predict(PROBE), other.client.post(f"{other.path}/recover")):
        refused(response, 503, NEWER)


def test_a_busy_process_acknowledges_nothing_once_the_revision_is_raised(
    start_app, redis_server, key, monkeypatch
):
    # As busy as can be: it never looks at the store between its appends.
    monkeypatch.setattr("app.runtime.live.FOLLOW_SECONDS", 1e9)
    monkeypatch.setattr("app.runtime.chores.SWEEP_SECONDS", 1e9)
    model, redis = Remote(start_app()).create(), redis_server.client
    model.learn(samples(20))
    prediction = ok(model.predict(PROBE))["probabilities"]
    redis.hset(key("meta"), "format", 99)
    refused(model.update(samples(1)), 503, NEWER, "format 99", "upgrade")
    assert redis.xlen(key("log")) == 1
    refused(model.client.get(model.path), 503, NEWER)
    served = ok(model.predict(PROBE))
    assert served["probabilities"] == prediction
    assert NEWER in served["warnings"][0]
    assert ok(model.client.get("/readyz"))["unreadable"] == ["m"]


def test_a_checkpoint_that_was_begun_before_the_raise_is_refused(
    start_app, redis_server, key, monkeypatch, caplog
):
    model, redis, pack = (
        Remote(start_app(checkpoint_bytes=1)).create(),
        redis_server.client,
        ModelState.checkpoint,
    )
    before = redis.hget(key("checkpoint"), "id")
    monkeypatch.setattr(
        ModelState, "checkpoint", lambda *a: redis.hset(key("meta"), "format", 99) or pack(*a)
    )
    model.learn(samples(3000))
    wait_for(lambda: "not checkpointed" in caplog.text or redis.hget(key("checkpoint"), "id") != before)
    assert redis.hget(key("checkpoint"), "id") == before
    assert not list(redis.scan_iter(key("upload:*"), count=10_000))


@pytest.fixture
def skew(monkeypatch):
    """Makes half of the next batch count this many times, in the process that learns it first."""
    apply, factors = Engine.apply, []

    def skewed(engine, batch, *rest):
        with suppress(IndexError):
            factor, batch = factors.pop(), batch.take(range(len(batch)))
            batch.weights[::2] *= factor
        return apply(engine, batch, *rest)

    monkeypatch.setattr(Engine, "apply", skewed)
    return factors.append


def checkpoint_through(model, redis, key, rows):
    before = redis.hget(key("checkpoint"), "id")
    model.learn(rows)
    wait_for(lambda: redis.hget(key("checkpoint"), "id") != before)


def test_a_process_that_has_diverged_takes_up_the_checkpoint(start_app, redis_server, key, skew):
    writer, follower = Remote(start_app(checkpoint_bytes=1)).create(), Remote(start_app())
    follower.get()
    skew(3)
    writer.learn(samples(20))
    assert follower.snapshot() != writer.snapshot()
    checkpoint_through(writer, redis_server.client, key, samples(3000))
    assert follower.snapshot() == writer.snapshot()


@pytest.mark.parametrize(("factor", "most_reloads"), [(1 + 1e-15, 0), (1.01, 1)])
def test_processors_that_differ_do_not_reload_for_ever(
    start_app, redis_server, key, skew, loads, factor, most_reloads
):
    writer, follower = Remote(start_app(checkpoint_bytes=1)).create(), Remote(start_app())
    follower.get()
    loads.clear()
    for seed in range(3):
        skew(factor)
        checkpoint_through(writer, redis_server.client, key, samples(3000, seed))
        # A follower that lags by two checkpoints would have to load for that reason.
        assert follower.get()["samples_seen"] == 3000 * (seed + 1)
    assert len(loads) == most_reloads
