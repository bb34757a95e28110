"""Array types, and tables with a row per feature that grow in amortised constant time."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Slots = NDArray[np.int32]
Counts = NDArray[np.int64]
Flags = NDArray[np.bool_]

_Array = TypeVar("_Array", bound=NDArray[Any])


def with_room(table: _Array, rows: int) -> _Array:
    """`table` itself if it has `rows` rows, else a longer copy padded with zeros."""
    if rows <= len(table):
        return table
    # Pages of zeros that nothing has written to take no memory, so the slack is free.
    longer = np.zeros((max(rows, 2 * len(table)), *table.shape[1:]), table.dtype)
    longer[: len(table)] = table
    return longer  # type: ignore[return-value]


def with_outputs(table: Floats, n_outputs: int, axis: int = -1) -> Floats:
    """Widen the output axis of weights or gradients for new classes, keeping the old classes' odds.

    Two classes share one output, the second's score against the first's; a third splits it in two.
    """
    old = np.moveaxis(table, axis, -1)
    if old.shape[-1] == 1:
        old = np.concatenate([-old / 2, old / 2], axis=-1)
    wider = np.zeros((*old.shape[:-1], n_outputs))
    wider[..., : old.shape[-1]] = old
    return np.ascontiguousarray(np.moveaxis(wider, -1, axis))
