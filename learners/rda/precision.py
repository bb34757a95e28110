"""A race keeps its table in single precision, which halves its memory and doubles each vector instruction.

A sum of 24 bits would stop growing after ten million rows, as each further term is rounded away. So sums are
rounded up or down by a dither that is spread evenly over the rows, and are right on average at any length.
The dither depends on the row count alone. A lone setting keeps double precision, and needs none of this.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from learners.core.arrays import Floats
from learners.core.jit import by_precision, hot_loop
from learners.core.vectors import Vector, power_of_two_below

Cells = NDArray[Any]
"""In single or double precision."""

# Unscaled data can be of any size. Within these, squares of sums stay finite.
_LARGEST_PULL, _LARGEST_VALUE, _LARGEST_ROOT, _LARGEST_CELL = 1e6, 1e7, 1e15, 1e18
_GOLDEN_RATIO = (5**0.5 - 1) / 2
_LAST_BIT = float(np.finfo(np.float32).eps)
_SMALL, _NEGLIGIBLE = 1e-6, 1e-15


def to_single(table: Floats) -> Cells:
    """Roots and dual sums that are too large shrink together, which keeps the evidence."""
    if len(table) and max(table.max(), -table.min()) > _LARGEST_ROOT:
        shrinkage = np.minimum(_LARGEST_ROOT / table[:, :1], 1)
        table = table.copy()
        table[:, :1] *= shrinkage
        table[:, 1 + table.shape[1] // 2 :] *= shrinkage
        np.clip(table, -_LARGEST_CELL, _LARGEST_CELL, out=table)
    return table.astype(np.float32)


@hot_loop
def dither_of(row: float) -> float:
    """From minus to plus half the last bit of 1."""
    turns = row * _GOLDEN_RATIO
    return (turns - int(turns) - 0.5) * _LAST_BIT


def _dithered_sum(total: Vector, change: Vector, dither: Vector) -> Vector:
    # The floor keeps a sum that fades for ever from the subnormal numbers, which are slow.
    return total + (change + dither * max(power_of_two_below(total), _SMALL))


def _dithered_root(root: Vector, more: Vector, dither: Vector) -> Vector:
    """The rise is a quotient, since the difference of two roots would cancel."""
    return root + (more / (root + math.sqrt(root * root + more)) + dither * power_of_two_below(root))


added = by_precision(single=_dithered_sum, double=lambda total, change, dither: total + change)
grown_root = by_precision(
    single=_dithered_root, double=lambda root, more, dither: math.sqrt(root * root + more)
)
"""The root of its square plus `more`."""
bounded_value = by_precision(
    single=lambda cells, value: min(max(value, -_LARGEST_VALUE), _LARGEST_VALUE),
    double=lambda cells, value: value,
)
bounded_pull = by_precision(
    single=lambda cells, pull: (
        min(max(pull, -_LARGEST_PULL), _LARGEST_PULL) if abs(pull) > _NEGLIGIBLE else 0.0
    ),
    double=lambda cells, pull: pull,
)
bounded_squares = by_precision(
    single=lambda cells, squares: min(squares, _LARGEST_PULL**2) if squares > _NEGLIGIBLE else 0.0,
    double=lambda cells, squares: squares,
)
