"""Public data sets, predict-then-learn, with every contender on the same row order."""

import statistics
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy import streams
from benchmarks.accuracy.streams import Stream, read_stream
from benchmarks.report import print_table
from benchmarks.rules.generated import GENERATED, generated_stream
from benchmarks.rules.peers import PEERS, Result, measured
from learners import Model
from learners.warmup import warm_up

NINE = (
    "magic",
    "spambase",
    "adult",
    "pendigits",
    "shuttle",
    "covertype",
    "sensorless_subset2200",
    "elec2",
    "bike_hourly",
)
RULES = {"learner": "rules"}
_ROWS, _SPLITS = 20_000, 10
_LINEAR_HEADER = ["stream", "`{}`", "`rules`", "lead", "terms", "serving at the end"]


def first_rows(folder: Path, name: str, seed: int) -> Stream:
    stream = read_stream(folder, name, seed)
    return Stream(stream.spec, stream.rows[:_ROWS], stream.targets[:_ROWS])


def beside_peers(folder: Path, seed: int, cache: Path | None) -> None:
    warm_up(["rules"])
    header = [
        "stream",
        "`{}`",
        *PEERS,
        "`rules` (terms)",
        "20 terms",
        "of the way",
        "speed over the forest's",
    ]
    print_table("Accuracy, or mean absolute error", header, _peer_rows(folder, seed, cache))


def beside_linear(folder: Path, seed: int) -> None:
    names = (*streams.NINE, *streams.WIDE, "bike_hourly", *streams.FURTHER)
    print_table(
        "Beside `{}`", _LINEAR_HEADER, (_linear_row(name, read_stream(folder, name, seed)) for name in names)
    )


def on_generated(seed: int) -> None:
    rows = (_linear_row(name, generated_stream(name, seed)) for name in GENERATED)
    print_table("Generated tables", _LINEAR_HEADER, rows)


def few_groups(folder: Path, seed: int) -> None:
    def held_out(learner: str, split: int) -> float:
        stream = read_stream(folder, "sensorless_subset2200", _SPLITS * seed + split)
        model, cut = Model({"learner": learner, "max_groups": 5}), len(stream.rows) * 4 // 5
        model.learn_many(stream.rows[:cut], stream.targets[:cut])
        answers = [answer.prediction for answer in model.predict_many(stream.rows[cut:])]
        return 100 * float(np.mean(answers == stream.targets[cut:]))

    def row(learner: str) -> list[object]:
        scores = [held_out(learner, split) for split in range(_SPLITS)]
        return [learner, f"{statistics.mean(scores):.1f} ({min(scores):.1f} to {max(scores):.1f})"]

    title = f"Sensorless with `max_groups` 5: one pass over four fifths, in {_SPLITS} splits"
    print_table(title, ["learner", "held-out accuracy"], map(row, ("auto", "sparse-group", "rules")))


def _linear_row(name: str, stream: Stream) -> list[object]:
    (linear, _), (rules, model) = _ours(stream), _ours(stream, **RULES)
    lead = (linear.score - rules.score) * (1 if stream.regression else -1)
    return [
        name,
        f"{linear.score:.2f}",
        f"{rules.score:.2f}",
        f"{lead:+.2f}",
        model.n_active,
        model.report()["leader"],
    ]


def _peer_rows(folder: Path, seed: int, cache: Path | None) -> Iterator[list[object]]:
    ways, speeds = [], []
    for name in NINE:
        stream = first_rows(folder, name, seed)
        peers = {
            peer: measured(peer, stream, cache and cache / f"{name}-{seed}-{peer}.json") for peer in PEERS
        }
        (linear, _), (rules, model) = _ours(stream), _ours(stream, **RULES)
        small, _ = _ours(stream, **RULES, max_features=20)
        gap = peers["refitted"].score - linear.score
        if is_ahead := (gap < 0) == stream.regression:
            ways.append((rules.score - linear.score) / gap)
        speeds.append(rules.per_second / peers["forest"].per_second)
        yield [
            name,
            *(f"{result.score:.1f}" for result in (linear, *peers.values())),
            f"{rules.score:.1f} ({model.n_active})",
            f"{small.score:.1f}",
            f"{ways[-1]:.2f}" if is_ahead else "",
            f"{speeds[-1]:.1f} ({rules.per_second:,.0f} rows/s)",
        ]
    yield [
        *[""] * (4 + len(PEERS)),
        f"mean {statistics.mean(ways):.2f}",
        f"median {statistics.median(speeds):.1f}",
    ]


def _ours(stream: Stream, **spec: Any) -> tuple[Result, Model]:
    model, started = Model(stream.spec | spec), time.process_time()
    model.learn_many(stream.rows, stream.targets)
    per_second = len(stream.rows) / (time.process_time() - started)
    metrics: dict[str, Any] = model.metrics()["cumulative"]
    return Result(metrics["mae"] if stream.regression else 100 * metrics["accuracy"], per_second), model
