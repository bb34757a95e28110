"""An error while learning is the machine's until it is shown to be the update's."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks.servers import wait_for
from learners.engine import Engine
from tests.app.serving import Remote, learned_by_library, ok, refused, samples

NO_THREAD = RuntimeError("can't start new thread")
BOOM = {"x": {"boom": 1}, "y": "no"}


@pytest.fixture
def fail(monkeypatch):
    """Makes the learner raise after it has changed the model, so many times, on batches with this field."""
    apply = Engine.apply

    def arrange(error, times, field="noise"):
        left = [times]

        def failing(engine, batch, *rest):
            warnings = apply(engine, batch, *rest)
            if left[0] and field in batch.names:
                left[0] -= 1
                raise error
            return warnings

        monkeypatch.setattr(Engine, "apply", failing)
        return left

    return arrange


def test_one_thread_that_cannot_start_during_a_replay_loses_nothing(start_app, monkeypatch):
    rows = samples(6000)
    Remote(start_app()).create().learn(rows, 2000)
    other, to_thread, failures = Remote(start_app()), asyncio.to_thread, [NO_THREAD]

    async def failing(work, *arguments, **options):
        if failures and getattr(work, "__name__", "") == "_timed":
            raise failures.pop()
        return await to_thread(work, *arguments, **options)

    monkeypatch.setattr(asyncio, "to_thread", failing)
    assert other.get()["samples_seen"] == 6000
    assert not failures
    assert other.essence() == learned_by_library(rows)


@pytest.mark.parametrize(
    ("error", "times"),
    [(MemoryError(), 5), (OSError(5, "I/O"), 5), (NO_THREAD, 5), (ValueError(), 2)],
    ids=repr,
)
def test_a_passing_error_costs_neither_the_writer_nor_a_follower_anything(start_app, fail, error, times):
    model, rows = Remote(start_app()).create(), samples(30)
    model.learn(rows[:10])
    left = fail(error, times, "extra")
    rows[10]["x"]["extra"] = 1
    assert model.learn(rows[10:20])["samples_seen"] == 20
    assert left == [0]
    model.learn(rows[20:])
    fail(error, times, "extra")
    assert Remote(start_app()).essence() == model.essence() == learned_by_library(rows)


@pytest.mark.parametrize(
    ("error", "field"), [(MemoryError(), "noise"), (EOFError("a bad cache"), "a")], ids=repr
)
def test_a_machine_that_keeps_failing_says_so_and_skips_nothing(start_app, fail, error, field):
    model = Remote(start_app()).create()
    left = fail(error, 1000, field)
    refused(model.update(samples(10), "k"), 503, type(error).__name__)
    left[0] = 0
    assert ok(model.update(samples(10), "k"))["samples_seen"] == 10


def test_an_update_that_crashes_the_learner_is_skipped_by_all_and_kept(start_app, fail, redis_server, key):
    model, early, rows = Remote(start_app()).create(), Remote(start_app()), samples(40)
    model.learn(rows[:20])
    assert early.get()["samples_seen"] == 20
    left = fail(ZeroDivisionError(), 1000, "boom")
    refused(model.update(BOOM, key="k"), 500)
    assert ok(model.predict({"x": {"a": 1}}))["version"] == 1
    model.learn(rows[20:])
    # A process in which it does not crash leaves it out too.
    left[0] = 0
    for remote in (model, early, Remote(start_app())):
        assert remote.essence() == learned_by_library(rows)
        info = remote.get()
        assert (info["n_skipped"], info["skipped"][0]["samples"]) == (1, 1)
    [kept] = redis_server.client.hvals(key("skipped"))
    assert b"boom" in kept


def test_a_crash_among_concurrent_updates_costs_only_the_one_that_caused_it(start_app, fail):
    model = Remote(start_app()).create()
    model.learn(samples(50))
    fail(ZeroDivisionError(), 1000, "boom")
    with ThreadPoolExecutor(9) as pool:
        statuses = [r.status_code for r in pool.map(model.update, [*samples(4), BOOM, *samples(4)])]
    assert statuses == [200] * 4 + [500] + [200] * 4
    assert model.get()["samples_seen"] == 58


def test_what_another_process_learned_is_never_skipped(start_app, fail, redis_server, key):
    model, other = Remote(start_app()).create(), Remote(start_app())
    assert ok(model.update(BOOM))["samples_seen"] == 1
    wait_for(lambda: redis_server.client.hget(key("meta"), "summarised"))
    fail(ZeroDivisionError(), 1000, "boom")
    # The writer hears of the trouble, and checkpoints past the entry.
    assert wait_for(lambda: other.client.get(other.path).json().get("samples_seen")) == 1
    assert other.get()["n_skipped"] == 0
