"""Array types, and tables with a row per feature that grow in amortised constant time."""

import math
import mmap
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Slots = NDArray[np.int32]
Counts = NDArray[np.int64]
Flags = NDArray[np.bool_]

_MAPPED_BYTES = 2**22
_Array = TypeVar("_Array", bound=NDArray[Any])


def with_room(table: _Array, rows: int) -> _Array:
    """`table` itself if it has `rows` rows, else a longer copy padded with zeros."""
    if rows <= len(table):
        return table
    longer = _zeros((max(rows, 2 * len(table)), *table.shape[1:]), table.dtype)
    longer[: len(table)] = table
    return longer  # type: ignore[return-value]


def _zeros(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """A large table is mapped: unused rows take no memory, and once outgrown it goes back to the system."""
    size = math.prod(shape) * dtype.itemsize
    if size < _MAPPED_BYTES:
        return np.zeros(shape, dtype)
    pages = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    # Sparse rows touch it at random, which is quicker with huge pages. Not every system has them.
    with suppress(AttributeError, OSError):
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, dtype).reshape(shape)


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


def retargeted(intercepts: Floats, ratio: float, moved: float) -> Floats:
    """Intercepts after `Learner.retarget`. Where one had gone ahead of the centre, it gives that way back."""
    shrunk: Floats = min(ratio, 1.0) * intercepts
    gone_ahead: Floats = np.clip(moved, np.minimum(shrunk, 0.0), np.maximum(shrunk, 0.0))
    return shrunk - gone_ahead
