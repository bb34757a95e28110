"""Generated tables of other kinds, on which no setting was chosen."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn import datasets

from benchmarks.accuracy.streams import Stream

_ROWS = 10_000
_Table = tuple[Any, Any]


def _clusters(generator: np.random.Generator) -> _Table:
    state = int(generator.integers(2**31))
    table: _Table = datasets.make_classification(_ROWS, 30, n_informative=8, n_classes=4, random_state=state)
    return table


def _friedman(generator: np.random.Generator) -> _Table:
    table: _Table = datasets.make_friedman1(_ROWS, 20, noise=1.0, random_state=int(generator.integers(2**31)))
    return table


def _long_tails(generator: np.random.Generator) -> _Table:
    """A tenth of the values are unknown."""
    logs = generator.normal(size=(_ROWS, 12))
    labels = logs[:, :4].sum(axis=1) + logs[:, 4] * (logs[:, 5] > 0) + generator.logistic(size=_ROWS) / 2 > 0
    return np.where(generator.random(logs.shape) < 0.1, np.nan, np.exp(2 * logs)), labels


def _categories(generator: np.random.Generator) -> _Table:
    """Each of a thousand towns has an effect of its own."""
    towns, plans, ages = (generator.integers(size, size=_ROWS) for size in (1000, 6, 80))
    scores = (
        1.5 * generator.normal(size=1000)[towns]
        + 2 * (plans < 2) * (ages > 50)
        + generator.logistic(size=_ROWS)
    )
    return pd.DataFrame(
        {"town": np.char.mod("t%d", towns), "plan": np.char.mod("p%d", plans), "age": ages}
    ), scores > 0


def _turning_plane(generator: np.random.Generator) -> _Table:
    rows, angles = generator.normal(size=(_ROWS, 10)), np.linspace(0, 2 * np.pi, _ROWS)
    return rows, rows[:, 0] * np.cos(angles) + rows[:, 1] * np.sin(angles) + generator.logistic(
        size=_ROWS
    ) / 5 > 0


def _wide_swap(generator: np.random.Generator) -> _Table:
    """Ten of a thousand numbers matter, and from half-way ten others."""
    rows = generator.normal(size=(_ROWS, 1000))
    scores = np.where(np.arange(_ROWS) < _ROWS // 2, rows[:, :10].sum(axis=1), rows[:, 10:20].sum(axis=1))
    return rows, scores + generator.normal(size=_ROWS) > 0


def _flipping_rings(generator: np.random.Generator) -> _Table:
    rows = generator.normal(size=(_ROWS, 6))
    inside = np.square(rows[:, :3]).sum(axis=1) + generator.normal(size=_ROWS) / 3 < 2.4
    return rows, inside == (np.arange(_ROWS) // 2500 % 2 == 0)


GENERATED: dict[str, Callable[[np.random.Generator], _Table]] = {
    "clusters": _clusters,
    "Friedman 1": _friedman,
    "long tails": _long_tails,
    "1,000 towns": _categories,
    "turning plane": _turning_plane,
    "wide swap": _wide_swap,
    "flipping rings": _flipping_rings,
}


def generated_stream(name: str, seed: int) -> Stream:
    features, targets = GENERATED[name](np.random.default_rng(seed))
    rows = pd.DataFrame(features).rename(columns=str).to_dict("records")
    return Stream({"task": "regression"} if targets.dtype == float else {}, rows, targets)
