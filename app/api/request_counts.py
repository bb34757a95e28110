"""Request counts and latencies, added up over a server's workers.

Each worker writes to a table of its own in a mapped file, without locks or system calls, and a scrape reads
all the files. The file of a worker that has died stays, so totals never fall while the server runs.
"""

import mmap
import os
import tempfile
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Awaitable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter

import numpy as np
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.protocol import REPLIED
from learners.core.arrays import Floats

BUCKETS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0)
"""Bounds in seconds. A series holds a count for each, one for slower replies, and their total time."""

_FOLDER_VARIABLE = "_SPARSESTREAM_REQUEST_COUNTS"
_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "DELETE"})
_SERIES = np.dtype([("labels", "S120"), ("values", np.float64, len(BUCKETS) + 2)])
# Labels come from the server's own routes and statuses, never from a client, so far fewer than this occur.
_MAX_SERIES = 2048


@contextmanager
def shared_between_workers() -> Iterator[None]:
    """Workers started inside this block add up each other's counts."""
    with tempfile.TemporaryDirectory(prefix="sparsestream-") as folder:
        os.environ[_FOLDER_VARIABLE] = folder
        try:
            yield
        finally:
            del os.environ[_FOLDER_VARIABLE]


class RequestCounts:
    """Only one thread may count."""

    def __init__(self) -> None:
        self._folder = os.environ.get(_FOLDER_VARIABLE)
        self._table = np.frombuffer(self._map(_MAX_SERIES * _SERIES.itemsize), _SERIES)
        self._series: dict[tuple[str, str, int], memoryview[float]] = {}

    def count(self, method: str, route: str, status: int, seconds: float) -> None:
        labels = (method if method in _METHODS else "other", route, status)
        values = self._series.get(labels) or self._add_series(labels)
        values[bisect_left(BUCKETS, seconds)] += 1
        values[-1] += seconds

    def totals(self) -> dict[tuple[str, ...], Floats]:
        """Each series, by method, route and status."""
        files = Path(self._folder).glob("*.counts") if self._folder else ()
        totals: dict[tuple[str, ...], Floats] = defaultdict(lambda: np.zeros(len(BUCKETS) + 2))
        for table in [np.fromfile(file, _SERIES) for file in files] or [self._table]:
            # Labels are written before the first count, so a series with a count has them whole.
            for labels, values in table[table["values"].any(axis=1)]:
                totals[tuple(labels.decode().split())] += values
        return totals

    def _map(self, size: int) -> mmap.mmap:
        if not self._folder:
            return mmap.mmap(-1, size)
        descriptor, _ = tempfile.mkstemp(".counts", dir=self._folder)
        with os.fdopen(descriptor, "wb") as file:
            # Written out, since a hole in a mapped file would crash the worker once the disk is full.
            file.write(bytes(size))
            file.flush()
            return mmap.mmap(descriptor, size)

    def _add_series(self, labels: tuple[str, str, int]) -> "memoryview[float]":
        row = len(self._series)
        self._table["labels"][row] = " ".join(map(str, labels))
        self._series[labels] = self._table["values"][row].data.cast("B").cast("d")
        return self._series[labels]


class CountRequests:
    """ASGI middleware. It counts a reply as it starts, so an event stream's length is not its latency."""

    def __init__(self, app: ASGIApp, counts: RequestCounts) -> None:
        self._app = app
        self._count = counts.count

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = perf_counter()

        def counting_send(message: Message) -> "Awaitable[None]":
            if message["type"] == "http.response.start":
                route = scope["route"].path if "route" in scope else "none"
                self._count(scope["method"], route, message["status"], perf_counter() - started)
            return send(message)

        await self._app(scope, receive, counting_send)
        if REPLIED in scope:
            self._count(scope["method"], scope["route"].path, 200, perf_counter() - started)
