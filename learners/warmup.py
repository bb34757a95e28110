"""Compile the kernels, or load them from numba's cache, ahead of the first real sample.

`python -m learners.warmup` fills the cache.
"""

from collections.abc import Iterable, Iterator
from datetime import date
from typing import Any

import numpy as np

from learners.core.learner import Samples
from learners.engine import growth
from learners.engine.arrange import Run
from learners.engine.machine import Engine
from learners.engine.observe import observe
from learners.model import Model
from learners.registry import LEARNERS
from learners.spec import Limits, Spec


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


def warm_up_last_stages() -> None:
    """The default's learning and metrics alone, while another process begins `warm_up` at the first stage."""
    engine = Engine(Spec.parse({}), Limits())
    for label in (0, 1):
        growth.add_class(engine, label, None)
    empty = Samples(np.zeros(3, np.int64), np.zeros(0, np.int32), np.zeros(0), np.arange(2.0), np.ones(2))
    observe(engine, Run(empty, {}, 2, 2), engine.learner.learn(empty, empty), None)


def _specs(learners: Iterable[str]) -> Iterator[dict[str, Any]]:
    for learner in learners:
        for spec in ({}, {"task": "regression"}, *LEARNERS[learner].variants):
            yield {"learner": learner, **spec}


if __name__ == "__main__":
    warm_up()
