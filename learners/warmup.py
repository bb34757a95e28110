"""Compile the kernels, or load them from numba's cache, ahead of the first real sample.

`python -m learners.warmup` fills the cache.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from learners.model import Model
from learners.registry import LEARNERS


def warm_up(learners: Iterable[str] = tuple(LEARNERS)) -> None:
    """Take a tiny model of each learner down every path that a server uses."""
    generator = np.random.default_rng(0)
    rows = [{"a": a, "b": b, "c": f"c{i % 3}"} for i, (a, b) in enumerate(generator.normal(size=(40, 2)))]
    for spec in _specs(learners):
        model = Model(spec)
        model.learn_many(rows, [i % 2 if i < 20 else i % 3 for i in range(len(rows))])
        model.predict_one(rows[0], explain=True)


def _specs(learners: Iterable[str]) -> Iterator[dict[str, Any]]:
    for learner in learners:
        for spec in ({}, {"task": "regression"}, *LEARNERS[learner].variants):
            yield {"learner": learner, **spec}


if __name__ == "__main__":
    warm_up()
