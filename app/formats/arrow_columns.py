"""Arrow arrays as the encoder's columns."""

from itertools import pairwise
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
from pyarrow import types

from app.formats.errors import ReadError
from app.formats.rows import Reading
from app.formats.streams import check_size
from learners.features.encoder import Coded, Column

_PLAIN_TYPES = (types.is_integer, types.is_boolean, types.is_string, types.is_large_string)


class ColumnReader:
    """Counts a value's bytes on each row that has it, since a small body can repeat a long value often."""

    def __init__(self, reading: Reading) -> None:
        self._reading, self._size = reading, 0

    def read(self, array: Any, field: str, numbers_wanted: bool) -> Column:
        kind = array.type
        if numbers_wanted and (types.is_floating(kind) or types.is_integer(kind)):
            self._count(len(array) * kind.byte_width)
            numbers: Column = array.to_numpy(zero_copy_only=False)
            return numbers
        if types.is_list(kind) or types.is_large_list(kind):
            return self._lists(array, field)
        return self._counted(self._values(array, field))

    def _lists(self, array: Any, field: str) -> Coded:
        flat = array.flatten()
        self._count(len(flat))
        coded = self._counted(self._values(flat, field))
        items = [coded.distinct[code] for code in coded.codes.tolist()]
        ends = np.cumsum(array.value_lengths().fill_null(0).to_numpy()).tolist()
        spans = zip(pairwise([0, *ends]), array.is_valid().to_pylist(), strict=True)
        return Coded(np.arange(len(array)), [items[a:b] if known else None for (a, b), known in spans])

    def _values(self, array: Any, field: str) -> Coded:
        kind = array.type
        if types.is_dictionary(kind):
            used = _coded(array.indices)
            values = self._values(array.dictionary.take(pa.array(used.distinct, pa.int64())), field)
            return Coded(values.codes[used.codes], values.distinct)
        if isinstance(kind, pa.JsonType):
            texts = self._values(array.storage, field)
            return Coded(texts.codes, [msgspec.json.decode(str(text or "null")) for text in texts.distinct])
        if types.is_timestamp(kind) or types.is_date(kind):
            self._reading.spelling.date_fields.add(field)
            # Without its zone a timestamp is in UTC; Python's datetime has no nanoseconds.
            return _coded(array if types.is_date(kind) else array.cast(pa.timestamp("us"), safe=False))
        if types.is_string_view(kind):
            # Views can share their bytes. Each starts with its length.
            views = np.frombuffer(array.buffers()[1] or b"", np.uint32).reshape(-1, 4)
            check_size(int(views[array.offset : array.offset + len(array), 0].sum()), self._reading.limits)
            return _coded(array.cast(pa.string()))
        if types.is_decimal(kind):
            # By way of its digits, to be the float that JSON would give.
            return _coded(array.cast(pa.string()).cast(pa.float64()))
        if types.is_floating(kind):
            return _coded(array.cast(pa.float64()))
        if types.is_time(kind) or types.is_binary(kind) or types.is_null(kind):
            return _coded(array.cast(pa.string()))
        if not any(is_plain(kind) for is_plain in _PLAIN_TYPES):
            raise ReadError(
                f"values of type {str(kind)[:60]} cannot be used; send numbers, strings, booleans, dates or "
                "lists of strings, or list the field under `ignore`",
                field=field,
            )
        return _coded(array)

    def _counted(self, column: Coded) -> Coded:
        if self._reading.limits:
            sizes = np.array([max(len(str(value)), 1) for value in column.distinct], np.int64)
            self._count(int(sizes[column.codes].sum()))
        return column

    def _count(self, size: int) -> None:
        self._size += size
        check_size(self._size, self._reading.limits)


def _coded(array: Any) -> Coded:
    coded = array.dictionary_encode(null_encoding="encode")
    return Coded(coded.indices.to_numpy(), coded.dictionary.to_pylist())
