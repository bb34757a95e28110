"""How often a verdict is wrong, and how soon it is right. It is read after every 50 samples.

python -m benchmarks.challengers DATA_FOLDER [RUNS]
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.datasets import load
from benchmarks.report import print_table
from learners import Limits, Spec
from learners.core.snapshot import REVISION
from learners.engine import Engine
from learners.engine.challenger import Challenger, challenger_spec, learn_together
from learners.model import Model

_STEP = 50
_Stream = tuple[NDArray[Any], NDArray[Any]]
_Spec = dict[str, Any]


def verdicts(stream: _Stream, spec: _Spec, changes: _Spec, start: int = 0) -> Iterator[tuple[int, str]]:
    """The verdict as the samples come, for a challenger that joins after `start` of them."""
    champion = Engine(Spec.parse(spec), Limits())
    batch = Model(spec)._labelled(*stream, None)
    if start:
        champion.apply(batch.take(np.arange(start)))
    challenger = Challenger.start(challenger_spec(champion.spec, changes), champion)
    for first in range(start, len(batch) - _STEP + 1, _STEP):
        learn_together(
            champion, {"c": challenger}, batch.take(np.arange(first, first + _STEP)), None, REVISION
        )
        yield first + _STEP - start, challenger.verdict


def plane(seed: int, n_rows: int, share: float = 0.5) -> _Stream:
    """Ten fields that matter equally, with so many positives."""
    generator = np.random.default_rng(seed)
    x = generator.normal(size=(n_rows, 10))
    score = x.sum(axis=1) + generator.logistic(size=n_rows)
    return x, (score > np.quantile(score, 1 - share)).astype(int)


def _equals(n_runs: int) -> Iterator[list[object]]:
    for title, spec, changes, n_rows in (
        ("`{}`, with and without scaling of standard fields", {}, {"scale": False}, 3000),
        ("`sdca`, two seeds", {"learner": "sdca"}, {"seed": 1}, 3000),
    ):
        wrong = sum(
            any(verdict != "undecided" for _, verdict in verdicts(plane(seed, n_rows), spec, changes))
            for seed in range(n_runs)
        )
        yield [title, n_rows, n_runs, wrong]


def _unequals(folder: Path) -> Iterator[list[object]]:
    x, y = load(folder, "magic")
    orders = [np.random.default_rng(seed).permutation(len(y)) for seed in range(3)]
    magic = [(np.asarray(x)[order], y[order]) for order in orders]
    rare = [plane(seed, 100_000, 0.005) for seed in range(3)]
    for title, streams, spec, changes, start in (
        ("`rules` against `{}`, magic", magic, {}, {"learner": "rules"}, 0),
        ("the same, joining after 5,000", magic, {}, {"learner": "rules"}, 5000),
        ("10 fields against 2, 0.5 % positives", rare, {"max_features": 2}, {"max_features": None}, 0),
    ):
        firsts = [
            next((n for n, verdict in verdicts(stream, spec, changes, start) if verdict == "better"), np.inf)
            for stream in streams
        ]
        yield [title, min(firsts), median(firsts), max(firsts)]


if __name__ == "__main__":
    header = ["challenger", "least", "median", "most"]
    print_table("Samples until `better`", header, _unequals(Path(sys.argv[1])))
    header = ["pair", "samples", "runs", "ever decided"]
    print_table("Equally good learners", header, _equals(int(sys.argv[2]) if sys.argv[2:] else 200))
