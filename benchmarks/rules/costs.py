"""Time and memory as a stream grows, and the speed of /predict."""

import json
import statistics
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.report import print_table
from benchmarks.rules.tables import RULES, first_rows
from benchmarks.speed.load import Wrk, create, our_service, post
from learners import Model
from learners.warmup import warm_up

_FIELDS, _ROWS, _BLOCK, _TURNS = 100, 30_000, 1000, 5


def growth(seed: int) -> None:
    warm_up(["rules"])
    header = [
        "rows",
        "µs a row",
        "terms",
        "most memory between updates, MB",
        "peak in a refit, MB",
        "snapshot, MB",
    ]
    print_table(f"A stream of {_FIELDS} fields", header, (_cost(rows, seed) for rows in (_ROWS, 10 * _ROWS)))


def serving(folder: Path) -> None:
    header = ["stream", "terms", "`{}`, a second", "`rules`, a second", "ratio"]
    with TemporaryDirectory() as scratch:
        print_table(
            f"/predict, 32 connections: medians of {_TURNS} turns", header, _served(folder, Path(scratch))
        )


def _cost(n_rows: int, seed: int) -> list[object]:
    """Memory is traced in a second run, as tracing slows it."""
    seconds = sum(spent for spent, _ in _updates(n_rows, seed))
    tracemalloc.start()
    held = 0
    for _, model in _updates(n_rows, seed):  # noqa: B007
        held = max(held, tracemalloc.get_traced_memory()[0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    sizes = (f"{size / 1e6:.0f}" for size in (held, peak, len(model.save())))
    return [f"{n_rows:,}", f"{1e6 * seconds / n_rows:.0f}", model.n_active, *sizes]


def _updates(n_rows: int, seed: int) -> Iterator[tuple[float, Model]]:
    generator, model = np.random.default_rng(seed), Model(RULES)
    for _ in range(n_rows // _BLOCK):
        rows = generator.normal(size=(_BLOCK, _FIELDS))
        scores = (
            rows[:, 0] * rows[:, 1]
            + np.sin(2 * rows[:, 2])
            + np.abs(rows[:, 3])
            + rows[:, 4:9].sum(axis=1) / 2
        )
        labels, started = 2 * scores + generator.logistic(size=_BLOCK) > 1.6, time.process_time()
        model.learn_many(rows, labels)
        yield time.process_time() - started, model


def _served(folder: Path, scratch: Path) -> Iterator[list[object]]:
    with our_service(scratch / "service") as service:
        for name in ("magic", "covertype"):
            stream = first_rows(folder, name, 0)
            lines = [
                json.dumps({"x": x, "y": y})
                for x, y in zip(stream.rows, stream.targets.tolist(), strict=True)
            ]
            models = [
                create(service, f"{name}-{learner}", {"learner": learner}) for learner in ("auto", "rules")
            ]
            for model in models:
                for first in range(0, len(lines), _BLOCK):
                    body = "\n".join(lines[first : first + _BLOCK]).encode()
                    post(service, f"{model}/update", body, "application/x-ndjson")
            wrk = Wrk(scratch, name, [{"x": x} for x in stream.rows[:200]])
            turns = [[wrk.run(f"{model}/predict").per_second for model in models] for _ in range(_TURNS)]
            linear, rules = map(statistics.median, zip(*turns, strict=True))
            n_terms = service.client.get(models[1]).json()["n_active"]
            yield [
                name,
                n_terms,
                f"{linear:,.0f}",
                f"{rules:,.0f}",
                f"{statistics.median(b / a for a, b in turns):.2f}",
            ]
