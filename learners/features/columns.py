"""A table's columns, and the rows that they make together."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from learners.features.batch import Batch
from learners.features.names import field_of
from learners.features.nesting import clash


class Coded(NamedTuple):
    """A column of any values, each distinct one listed once: row i holds `distinct[codes[i]]`."""

    codes: NDArray[np.integer[Any]]
    distinct: Sequence[object]

    @staticmethod
    def of(column: "Column | Sequence[object]") -> "Coded":
        if isinstance(column, Coded):
            return column
        if isinstance(column, np.ndarray) and column.ndim == 1 and column.dtype.kind in "biufU":
            distinct, codes = np.unique(column, return_inverse=True)
            return Coded(codes, distinct.tolist())
        # The type is part of the key because Python takes 1, 1.0 and True for equal.
        seen: dict[object, tuple[int, object]] = {}
        keys = (
            (type(value), value if isinstance(value, str | int | float) else id(value)) for value in column
        )
        numbered = [
            seen.setdefault(key, (len(seen), value))[0] for key, value in zip(keys, column, strict=True)
        ]
        return Coded(np.array(numbered, np.int64), [value for _, value in seen.values()])


Column = NDArray[Any] | Coded
"""An array of numbers (NaN is unknown), or coded values."""


def side_by_side(parts: Sequence[Batch]) -> Batch:
    """Join batches that hold different fields of the same rows."""
    indptr = np.sum([part.indptr for part in parts], axis=0)
    joined = Batch((), indptr, np.empty(indptr[-1], np.int32), np.empty(indptr[-1]))
    if any(len(part.kinds) for part in parts):
        joined.kinds = joined.explicit_kinds()
    names: list[str] = []
    fields: set[str] = set()
    free = indptr[:-1].copy()
    for part in parts:
        own = set(map(field_of, part.names))
        if not fields.isdisjoint(own):
            raise clash(min(fields & own))
        lengths = np.diff(part.indptr)
        entries = np.arange(len(part.values)) + np.repeat(free - part.indptr[:-1], lengths)
        joined.columns[entries], joined.values[entries] = part.explicit_columns() + len(names), part.values
        if len(part.kinds):
            joined.kinds[entries] = part.kinds
        names += part.names
        fields |= own
        free += lengths
    joined.names = tuple(names)
    return joined
