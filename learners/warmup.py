"""Compile the kernels, or load them from numba's cache, ahead of the first real sample.

`python -m learners.warmup` fills the cache.
"""

from collections.abc import Iterable, Iterator
from datetime import date
from typing import Any

import numpy as np

from learners.model import Model
from learners.registry import LEARNERS


def warm_up(learners: Iterable[str] = tuple(LEARNERS)) -> None:
    """Take a tiny model of each learner down every path that a server uses."""
    # Enough rows and signal for `rules` to find a rule and to refine it.
    numbers = np.random.default_rng(0).normal(size=(130, 2)).tolist()
    rows = [
        {"a": a, "b": b, "c": f"c{i % 3}", "day": date(2025, 1, 1 + i % 28)}
        for i, (a, b) in enumerate(numbers)
    ]
    labels = [int(a > 0 or i % 3 == 0) + (i > 100 and b > 0) for i, (a, b) in enumerate(numbers)]
    for spec in _specs(learners):
        model = Model(spec)
        model.learn_many(rows, labels)
        model.predict_one(rows[0], explain=True)


def _specs(learners: Iterable[str]) -> Iterator[dict[str, Any]]:
    for learner in learners:
        for spec in ({}, {"task": "regression"}, *LEARNERS[learner].variants):
            yield {"learner": learner, **spec}


if __name__ == "__main__":
    warm_up()
