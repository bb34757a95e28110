"""Kernel state with names: a class lists the fields, and NumPy holds rows of them as a record array.

A kernel reads `table[slot].count`, at the cost of `table[slot, 0]`; Python reads `table["count"]`.

>>> class Tally(Record):
...     count: float
...     total: float
>>> table = Tally.zeros(2)
>>> table["total"] += 3
>>> as_table(table).tolist()
[[0.0, 3.0], [0.0, 3.0]]
"""

from typing import Annotated, Any, ClassVar, get_type_hints

import numpy as np
from numpy.typing import NDArray

Records = NDArray[Any]
Int32 = Annotated[int, np.int32]


class Record:
    """A field is a `float`, an `int`, or `Annotated` with its NumPy type. No instance is ever made."""

    dtype: ClassVar[np.dtype[np.void]]

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        del hints["dtype"]
        fields = [(name, getattr(hint, "__metadata__", (hint,))[0]) for name, hint in hints.items()]
        cls.dtype = np.dtype(fields, align=True)

    @classmethod
    def zeros(cls, n_rows: int = 1) -> Records:
        return np.zeros(n_rows, cls.dtype)

    @classmethod
    def width(cls) -> int:
        return len(cls.dtype.descr)

    @classmethod
    def of_table(cls, table: NDArray[Any]) -> Records:
        """The inverse of `as_table`. One row may be given flat."""
        return np.ascontiguousarray(table).reshape(-1).view(cls.dtype)


def as_table(records: Records) -> NDArray[Any]:
    """A view with a column per field, as snapshots store it. All fields must be of one type."""
    return records.view(records.dtype[0]).reshape(len(records), len(records.dtype.descr))
