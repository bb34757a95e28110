"""The next entry is appended while a large one is learned, and every request still gets its true reply."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.store.errors import Diverged, StoreUnavailable
from app.store.log import Log
from benchmarks.servers import wait_for
from learners.engine import Engine
from tests.app.serving import Remote, learned_by_library, ok, refused, samples

FIRST, SECOND = samples(2000), samples(2000, 1)


@pytest.fixture
def overlap(start_app, monkeypatch):
    """Sends `SECOND` while `FIRST` is being learned, which goes on once `is_done()`, or raises `error`."""
    model, apply = Remote(start_app()).create(), Engine.apply
    learning, released = threading.Event(), threading.Event()

    def run(is_done, error=None):
        def held(engine, *arguments):
            if not learning.is_set():
                learning.set()
                assert released.wait(60)
                if error:
                    raise error
            return apply(engine, *arguments)

        monkeypatch.setattr(Engine, "apply", held)
        with ThreadPoolExecutor(2) as pool:
            first = pool.submit(model.update, FIRST)
            assert learning.wait(60)
            second = pool.submit(model.update, SECOND)
            try:
                wait_for(is_done, 20)
                assert ok(model.predict({"x": {"a": 1}}))["version"] == 0
            finally:
                released.set()
        return model, first.result(), second.result()

    monkeypatch.setattr("app.runtime.live._BRIEF_SECONDS", 60)
    return run


def fail_second_append(monkeypatch, error):
    append, calls = Log.append, []

    async def failing(*arguments):
        calls.append(None)
        if len(calls) == 2:
            raise error
        return await append(*arguments)

    monkeypatch.setattr(Log, "append", failing)
    return lambda: len(calls) == 2


@pytest.mark.parametrize("error", [None, MemoryError()])
def test_both_are_learned_in_order_even_if_the_first_fails_once(overlap, redis_server, key, start_app, error):
    model, *replies = overlap(lambda: redis_server.client.xlen(key("log")) == 2, error)
    assert [(ok(reply)["version"], ok(reply)["samples_seen"]) for reply in replies] == [(1, 2000), (2, 4000)]
    assert model.essence() == Remote(start_app()).essence() == learned_by_library(FIRST + SECOND)


def test_an_early_append_that_must_catch_up_first_waits_its_turn(overlap, monkeypatch):
    _, *replies = overlap(fail_second_append(monkeypatch, Diverged()))
    assert [ok(reply)["samples_seen"] for reply in replies] == [2000, 4000]


def test_an_early_append_that_fails_costs_only_its_own_request(overlap, monkeypatch):
    model, first, second = overlap(fail_second_append(monkeypatch, StoreUnavailable("Redis is away")))
    assert ok(first)["samples_seen"] == model.get()["samples_seen"] == 2000
    refused(second, 503, "Redis is away")
