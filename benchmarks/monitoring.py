"""What watching costs: counting a request, and a page of a model with 100,000 active features."""

import asyncio
import time
import timeit
from collections.abc import Iterator
from functools import partial
from types import SimpleNamespace

import numpy as np
from prometheus_client import CollectorRegistry, Histogram
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.request_counts import BUCKETS, CountRequests, RequestCounts, shared_between_workers
from benchmarks.report import print_table
from learners import Limits, Spec
from learners.engine import Engine

_REQUESTS = 50_000
_FEATURES = 100_000
_ROUTE = "/v1/models/{name}/predict"


async def _empty_app(scope: Scope, receive: Receive, send: Send) -> None:
    await send({"type": "http.response.start", "status": 200})
    await send({"type": "http.response.body"})


async def _nothing(*_: Message) -> Message:
    return {}


async def _discard(_: Message) -> None:
    pass


async def _seconds_per_request(app: ASGIApp) -> float:
    scope = {"type": "http", "method": "POST", "route": SimpleNamespace(path=_ROUTE)}
    started = time.process_time()
    for _ in range(_REQUESTS):
        await app(scope, _nothing, _discard)
    return (time.process_time() - started) / _REQUESTS


def _counting() -> Iterator[tuple[str, str]]:
    with shared_between_workers():
        bare, counted = (
            min(asyncio.run(_seconds_per_request(app)) for _ in range(5))
            for app in (_empty_app, CountRequests(_empty_app, RequestCounts()))
        )
    yield "sparsestream's middleware, shared between workers", f"{1e6 * (counted - bare):.1f}"
    peer = Histogram("peer", "", ["method", "route", "status"], buckets=BUCKETS, registry=CollectorRegistry())
    timer = timeit.Timer(lambda: peer.labels("POST", _ROUTE, 200).observe(0.0002), timer=time.process_time)
    yield (
        "prometheus-client's labelled histogram alone, one process",
        f"{1e6 * min(timer.repeat(5, _REQUESTS)) / _REQUESTS:.1f}",
    )


def _paging() -> Iterator[tuple[str, str]]:
    engine = Engine(Spec.parse({"learner": "pegasos"}), Limits())
    rows = np.random.default_rng(0).normal(size=(20, _FEATURES))
    engine.apply(engine.encoder.labelled(engine.encoder.matrix(rows), np.arange(20) % 2, None))
    for title, search in (("the top 200", ""), ("a search", "123")):
        timer = timeit.Timer(partial(engine.sparsity, 200, 0, search), timer=time.process_time)
        yield f"{title}, of {engine.n_active:,} active", f"{1e3 * min(timer.repeat(5, 1)):.0f}"


if __name__ == "__main__":
    print_table("Counting a request", ("counter", "µs of CPU"), _counting())
    print_table("A page of /sparsity", ("page", "ms of CPU"), _paging())
