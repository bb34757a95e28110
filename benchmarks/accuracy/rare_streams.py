"""Streams with rare positives, as matrices, each with rows held out to measure ranking on."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import expit

from benchmarks.datasets import load

POSITIVES = 200
_HELD_OUT, _MOST_NEGATIVES = 1500, 100_000
_Shape = Callable[[np.random.Generator, int], tuple[Any, NDArray[np.float64]]]


class RareStream(NamedTuple):
    rows: Any
    labels: NDArray[np.bool_]
    held_rows: Any
    held_labels: NDArray[np.bool_]


def _narrow(random: np.random.Generator, n_rows: int) -> tuple[Any, NDArray[np.float64]]:
    rows = random.standard_normal((n_rows, 12))
    return rows, rows[:, :4] @ [0.8, -0.6, 0.5, 0.4]


def _strong(random: np.random.Generator, n_rows: int) -> tuple[Any, NDArray[np.float64]]:
    rows = random.standard_normal((n_rows, 12))
    return rows, rows[:, :4] @ [2.5, -2, 1.5, 1]


def _wide(random: np.random.Generator, n_rows: int) -> tuple[Any, NDArray[np.float64]]:
    rows = random.standard_normal((n_rows, 60))
    return rows, rows[:, :5] @ [0.9, -0.7, 0.6, 0.5, -0.4]


def _correlated(random: np.random.Generator, n_rows: int) -> tuple[Any, NDArray[np.float64]]:
    """Twenty features share four factors, and all matter a little."""
    rows = random.standard_normal((n_rows, 20)) + np.repeat(random.standard_normal((n_rows, 4)), 5, axis=1)
    return rows, rows @ (0.7 * (-1) ** np.arange(20) / np.arange(1, 21) ** 0.7)


def _mixed(random: np.random.Generator, n_rows: int) -> tuple[Any, NDArray[np.float64]]:
    """A long-tailed amount, three flags, and a category of 100 values of which every tenth is risky."""
    amount = np.exp(random.normal(3, 1, n_rows))
    flags = random.random((n_rows, 3)) < [0.3, 0.1, 0.03]
    popularity = 1 / np.arange(1, 101)
    category = random.choice(100, n_rows, p=popularity / popularity.sum())
    indicators = sparse.csr_array((np.ones(n_rows), category, np.arange(n_rows + 1)), (n_rows, 100))
    rows = sparse.hstack([sparse.csr_array(np.c_[amount, flags]), indicators], format="csr")
    return rows, 0.7 * np.log(amount) + flags @ [-1, 1.5, 2] + 2 * (category % 10 == 3)


SHAPES: dict[str, _Shape] = {
    "4 of 12": _narrow,
    "4 of 12, strong": _strong,
    "5 of 60": _wide,
    "20 correlated": _correlated,
    "amount, flags, category": _mixed,
}


def generated(shape: str, share: float, seed: int) -> RareStream:
    """About `POSITIVES` positives. The held-out rows are drawn from each class in equal numbers."""
    random, n_rows = np.random.default_rng(seed), int(POSITIVES / share)
    rows, scores = SHAPES[shape](random, n_rows)
    offset = brentq(lambda offset: expit(scores + offset).mean() - share, -60, 20)
    labels = random.random(n_rows) < expit(scores + offset)
    others, other_scores = SHAPES[shape](random, 100_000)
    chances = expit(other_scores + offset)
    held = [random.choice(len(chances), _HELD_OUT, p=side / side.sum()) for side in (1 - chances, chances)]
    return RareStream(rows, labels, others[np.concatenate(held)], np.repeat([False, True], _HELD_OUT))


def thinned(folder: Path, name: str, share: float, seed: int) -> RareStream:
    """A table's commonest class against the rest, of which few are kept. Categories become indicators."""
    frame, targets = load(folder, name)
    rows, random = pd.get_dummies(frame).to_numpy(float), np.random.default_rng(seed)
    labels = np.asarray(targets != pd.Series(targets).mode()[0])
    negatives, positives = (random.permutation(np.flatnonzero(labels == side)) for side in (False, True))
    held = np.concatenate([negatives[:_HELD_OUT], positives[:_HELD_OUT]])
    negatives = negatives[_HELD_OUT:][:_MOST_NEGATIVES]
    positives = positives[_HELD_OUT:][: round(share / (1 - share) * len(negatives))]
    order = random.permutation(np.concatenate([negatives, positives]))
    return RareStream(rows[order], labels[order], rows[held], labels[held])
