"""A scale that rare features share, where there are many of about one size, as with tf-idf or word counts.

A few values say little about a feature's own scale, and scaling by them would erase the difference between a
large value and a small one. The feature's own scale takes over as its values accumulate, or at once if it is
in quite another unit.
"""

import math

import numpy as np

from learners.core.jit import hot_loop
from learners.core.records import Record, Records
from learners.core.snapshot import StateReader
from learners.features.moments import Moments, centring

_FEWEST_MEMBERS, _MOST_MEMBERS = 100, 10_000
_WORTH_IN_VALUES = 30
_NEAR = math.log(3)


class Pool(Record):
    members: float
    mean_log: float
    """Of the size of their first values."""


def read_pool(state: StateReader) -> Records:
    return Pool.of_table(state.array("pool", np.float64, (Pool.width(),), -1000, _MOST_MEMBERS))


@hot_loop
def join(pool: Pool, first_value: float) -> None:
    """Count a feature that the first row lacked. So a dense table, however wide, has no members."""
    pool.members = min(max(pool.members, 0.0) + 1, _MOST_MEMBERS)
    pool.mean_log += (math.log(abs(first_value)) - pool.mean_log) / pool.members


@hot_loop
def share_scale(pool: Pool, row: Moments) -> None:
    """Move a feature's own factor, just set, towards the pool's. Every limit is a fade, so nothing jumps."""
    if pool.members <= _FEWEST_MEMBERS:
        return
    share = min(pool.members / _FEWEST_MEMBERS - 1, 1.0) * (1 - centring(row))
    share *= _WORTH_IN_VALUES / (_WORTH_IN_VALUES + row.count)
    squares = row.variance + row.mean * row.mean
    if share and squares:
        gap = math.log(squares) / 2 - pool.mean_log
        closed = min(abs(gap), max(2 * _NEAR - abs(gap), 0.0))
        row.factor *= math.exp(share * math.copysign(closed, gap))
