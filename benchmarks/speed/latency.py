"""Predictions from a model while the same process does long work on it."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.report import print_table
from benchmarks.servers import Service
from benchmarks.speed import bodies, common
from benchmarks.speed.footprint import fill_wide
from benchmarks.speed.load import Wrk, create, our_service, post

_SECONDS = 5
_LOADS: list[tuple[str, dict[str, Any], Callable[[int], bytes], str]] = [
    ("Arrow bodies of 10,000 rows", {}, bodies.arrow, bodies.ARROW),
    ("CSV bodies of 10,000 rows", {}, bodies.csv, "text/csv"),
    ("NDJSON bodies of 10,000 rows", {}, bodies.ndjson, "application/x-ndjson"),
    ("`sdca` replays", {"learner": "sdca"}, bodies.arrow, bodies.ARROW),
    ("`sparse-group` refits", {"learner": "sparse-group", "max_features": 10}, bodies.arrow, bodies.ARROW),
]


def run(folder: Path) -> None:
    header = ["while", "times done", "idle p99, ms", "busy p99, ms", "ratio", "worst, ms"]
    with our_service(folder / "latency") as service:
        print_table("/predict under other work, 32 connections", header, _rows(service, folder))


def _rows(service: Service, folder: Path) -> Iterator[list[object]]:
    wrk = Wrk(folder, "queries", [{"x": sample["x"]} for sample in common.named_rows(200)])
    for number, (work, spec, make, media_type) in enumerate(_LOADS):
        model = create(service, f"m{number}", spec)
        yield [
            work,
            *_compare(wrk, model, partial(post, service, f"{model}/update", make(10_000), media_type)),
        ]
    model = create(service, "wide", {"learner": "reweighted-rda"})
    fill_wide(service, model)
    post(service, f"{model}/update", bodies.arrow(2000), bodies.ARROW)
    # A snapshot is packed by the same code as a checkpoint, and can be asked for at will.
    yield [
        "packing a million features",
        *_compare(wrk, model, partial(_download, service, f"{model}/snapshot")),
    ]


def _download(service: Service, url: str) -> int:
    with service.client.stream("GET", url) as response:
        return sum(map(len, response.raise_for_status().iter_raw()))


def _compare(wrk: Wrk, model: str, work: Callable[[], object]) -> list[object]:
    work()
    idle, stop = wrk.run(f"{model}/predict", _SECONDS), threading.Event()

    def repeat() -> int:
        times = 0
        while not stop.is_set():
            work()
            times += 1
        return times

    with ThreadPoolExecutor(1) as pool:
        times = pool.submit(repeat)
        try:
            busy = wrk.run(f"{model}/predict", _SECONDS)
        finally:
            stop.set()
    ratio = busy.p99_ms / idle.p99_ms
    return [
        times.result(),
        f"{idle.p99_ms:.1f}",
        f"{busy.p99_ms:.1f}",
        f"{ratio:.1f}",
        f"{busy.worst_ms:.0f}",
    ]
