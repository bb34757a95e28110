"""A scale that rare features share, where there are many of about one size, as with tf-idf or word counts.

A few values say little about a feature's own scale, and scaling by them would erase the difference between a
large value and a small one. The feature's own scale takes over as its values accumulate, or at once if it is
in quite another unit.
"""

import math

import numpy as np

from learners.core.arrays import Floats
from learners.core.jit import hot_loop
from learners.core.snapshot import StateReader
from learners.features.moments import COUNT, FACTOR, MEAN, VARIANCE, centring

_MEMBERS, _MEAN_LOG = range(2)
_FEWEST_MEMBERS, _MOST_MEMBERS = 100, 10_000
_WORTH_IN_VALUES = 30
_NEAR = math.log(3)


def new_pool() -> Floats:
    return np.zeros(2)


def read_pool(state: StateReader) -> Floats:
    return state.array("pool", np.float64, (2,), -1000, _MOST_MEMBERS)


@hot_loop
def join(pool: Floats, first_value: float) -> None:
    """Count a feature that the first row lacked. So a dense table, however wide, has no members."""
    pool[_MEMBERS] = min(max(pool[_MEMBERS], 0.0) + 1, _MOST_MEMBERS)
    pool[_MEAN_LOG] += (math.log(abs(first_value)) - pool[_MEAN_LOG]) / pool[_MEMBERS]


@hot_loop
def share_scale(pool: Floats, row: Floats) -> None:
    """Move a feature's own factor, just set, towards the pool's. Every limit is a fade, so nothing jumps."""
    if pool[_MEMBERS] <= _FEWEST_MEMBERS:
        return
    share = min(pool[_MEMBERS] / _FEWEST_MEMBERS - 1, 1.0) * (1 - centring(row))
    share *= _WORTH_IN_VALUES / (_WORTH_IN_VALUES + row[COUNT])
    squares = row[VARIANCE] + row[MEAN] * row[MEAN]
    if share and squares:
        gap = math.log(squares) / 2 - pool[_MEAN_LOG]
        closed = min(abs(gap), max(2 * _NEAR - abs(gap), 0.0))
        row[FACTOR] *= math.exp(share * math.copysign(closed, gap))
