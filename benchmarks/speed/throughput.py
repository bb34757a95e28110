"""The service, with every update on disk before its reply, against River in FastAPI and Vowpal Wabbit."""

import statistics
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path

from benchmarks.report import print_table
from benchmarks.servers import RedisServer, Service
from benchmarks.speed import bodies, common
from benchmarks.speed.common import comparison, medians, rate
from benchmarks.speed.load import Wrk, create, our_service, post, uvicorn_app

_PEER = "benchmarks.speed.peer_app:app"
_ROWS_PER_REQUEST, _REQUESTS = 10_000, 20


def run_single(folder: Path) -> None:
    print_table("One sample a request, 32 connections", common.HEADER, _single(folder))


def run_bulk(folder: Path) -> None:
    with our_service(folder / "bulk") as service:
        print_table(f"Bulk updates of {_ROWS_PER_REQUEST:,} rows", common.HEADER, _bulk(service, folder))


def _single(folder: Path) -> Iterator[list[object]]:
    samples = common.named_rows(2000)
    updates, queries = (
        Wrk(folder, "updates", samples),
        Wrk(folder, "queries", [{"x": s["x"]} for s in samples]),
    )
    with closing(RedisServer(folder / "peer")) as store:
        store.start()
        with (
            our_service(folder / "one") as service,
            our_service(folder / "two", workers=2) as two_workers,
            uvicorn_app(_PEER) as in_memory,
            uvicorn_app(_PEER, PEER_REDIS_URL=store.url) as pickled,
        ):
            model, shared = create(service, "m", {}), create(two_workers, "m", {})
            rounds = [
                [updates.run(f"{url}/update") for url in (model, in_memory, pickled)]
                for _ in range(common.ROUNDS)
            ]
            ours, unsaved, saved = (
                statistics.median(load.per_second for load in loads) for loads in zip(*rounds, strict=True)
            )
            yield comparison("/update, `{}`", ours, "River in FastAPI, in memory", unsaved)
            yield comparison("the same", ours, "River in FastAPI, pickled to Redis", saved)

            updates.run(f"{shared}/update")
            rounds = [
                [queries.run(f"{url}/predict") for url in (model, in_memory, shared)]
                for _ in range(common.ROUNDS)
            ]
            one, peer, two = (
                [statistics.median(column) for column in zip(*loads, strict=True)]
                for loads in zip(*rounds, strict=True)
            )
            yield comparison(
                f"/predict (p99 {one[1]:.1f} ms)",
                one[0],
                f"River in FastAPI (p99 {peer[1]:.1f} ms)",
                peer[0],
            )
            yield comparison("/predict, 2 workers", two[0], "1 worker", one[0])


def _bulk(service: Service, folder: Path) -> Iterator[list[object]]:
    formats = {
        "Arrow": (bodies.arrow, bodies.ARROW),
        "CSV": (bodies.csv, "text/csv"),
        "NDJSON": (bodies.ndjson, "application/x-ndjson"),
    }
    n_rows, text = _ROWS_PER_REQUEST * _REQUESTS, folder / "dense.vw"
    matrix, labels = common.dense_rows(n_rows)
    common.write_vw_file(
        text, (zip(common.FIELDS, row.tolist(), strict=True) for row in matrix), labels.tolist()
    )

    def upload(url: str, body: bytes, media_type: str) -> None:
        # Two at a time, so that one is parsed and written while the other is learned.
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(partial(post, service, url, body), [media_type] * _REQUESTS))

    uploads = [
        partial(
            upload,
            f"{create(service, name, {})}/update",
            make(_ROWS_PER_REQUEST),
            media_type,
        )
        for name, (make, media_type) in formats.items()
    ]
    theirs, *ours = medians(
        *(rate(n_rows, work) for work in (partial(common.run_vw, n_rows, "-d", text), *uploads))
    )
    for name, speed in zip(formats, ours, strict=True):
        yield comparison(f"`{{}}`, {name}", speed, "VW FTRL, text file", theirs)
