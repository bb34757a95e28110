"""Arrow arrays as the encoder's columns."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from app.formats.errors import ReadError
from app.formats.rows import Reading
from app.formats.streams import check_size
from learners.features.encoder import Coded, Column
from learners.features.nesting import Nesting

_PLAIN_TYPES = (types.is_integer, types.is_boolean, types.is_string, types.is_large_string)
_NESTED_TYPES = (types.is_list, types.is_large_list, types.is_fixed_size_list, types.is_struct, types.is_map)
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_LONGEST_PREFIX = 1024


class Leaf(NamedTuple):
    """A column, or a member of a struct column. `path` has its position at each level."""

    name: str
    path: tuple[int, ...]

    def of(self, table: Any) -> tuple[Any, Any]:
        """Its array, and the struct array that holds it, if any."""
        array, holder = table.column(self.path[0]), None
        for position in self.path[1:]:
            array, holder = pc.struct_field(array, [position]), array
        return array, holder


def leaves(members: Iterable[tuple[str, Any]], nesting: Nesting, above: Leaf | None = None) -> Iterator[Leaf]:
    """From the names and types of columns."""
    for position, (name, kind) in enumerate(members):
        leaf = Leaf(f"{above.name}.{name}", (*above.path, position)) if above else Leaf(name, (position,))
        if not (types.is_struct(kind) and leaf.name) or nesting.drops(leaf.name):
            yield leaf
        elif len(leaf.name) > _LONGEST_PREFIX:
            raise ReadError("the name is too long to stand before those of its members", field=leaf.name)
        else:
            yield from leaves(((member.name, member.type) for member in kind), nesting, leaf)


def absent_where_null(column: Column, holder: Any) -> Column:
    """A struct that is null has no members, just as a null in JSON has none."""
    if holder is None or not holder.null_count:
        return column
    null = holder.is_null().to_numpy(zero_copy_only=False)
    if isinstance(column, Coded):
        return Coded(np.where(null, len(column.distinct), column.codes), [*column.distinct, []])
    return np.where(null, 0, column)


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
        return self._counted(self._values(array, field), kind)

    def _items(self, array: Any, field: str) -> list[object]:
        self._count(len(array))
        coded = self._counted(self._values(array, field), array.type)
        return [coded.distinct[code] for code in coded.codes.tolist()]

    def _nested(self, array: Any, field: str) -> Coded:
        """Lists, maps and the structs inside those, as JSON would hold them."""
        values: Iterable[object]
        if types.is_struct(array.type):
            names = [member.name for member in array.type]
            self._count(len(array) * sum(map(len, names)))
            members = [self._items(member, field) for member in array.flatten()]
            values = (
                _mapping(names, [member[row] for member in members], field) for row in range(len(array))
            )
        elif types.is_map(array.type):
            ends = array.offsets.to_numpy()
            keys, items = (self._items(part[ends[0] : ends[-1]], field) for part in (array.keys, array.items))
            spans = pairwise((ends - ends[0]).tolist())
            values = (_mapping(keys[a:b], items[a:b], field) for a, b in spans)
        else:
            items = self._items(array.flatten(), field)
            lengths = pc.list_value_length(array).fill_null(0).to_numpy()
            values = (items[a:b] for a, b in pairwise([0, *np.cumsum(lengths).tolist()]))
        known = zip(values, array.is_valid().to_pylist(), strict=True)
        return Coded(np.arange(len(array)), [value if valid else None for value, valid in known])

    def _values(self, array: Any, field: str) -> Coded:
        kind = array.type
        if _is_nested(kind):
            return self._nested(array, field)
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
        if types.is_duration(kind):
            ticks = array.cast(pa.int64()).cast(pa.float64(), safe=False)
            return _coded(pc.divide(ticks, 86400.0 * _TICKS_PER_SECOND[kind.unit]))
        if types.is_floating(kind):
            return _coded(array.cast(pa.float64()))
        if types.is_time(kind) or types.is_binary(kind) or types.is_null(kind):
            return _coded(array.cast(pa.string()))
        if not any(is_plain(kind) for is_plain in _PLAIN_TYPES):
            raise ReadError(
                f"values of type {str(kind)[:60]} cannot be used; send numbers, strings, booleans, dates, "
                "lists or structs, or list the field under `ignore`",
                field=field,
            )
        return _coded(array)

    def _counted(self, column: Coded, kind: Any) -> Coded:
        # What is nested was counted item by item.
        if self._reading.limits and not _is_nested(kind):
            sizes = np.array([max(len(str(value)), 1) for value in column.distinct], np.int64)
            self._count(int(sizes[column.codes].sum()))
        return column

    def _count(self, size: int) -> None:
        self._size += size
        check_size(self._size, self._reading.limits)


def _is_nested(kind: Any) -> bool:
    return any(is_nested(kind) for is_nested in _NESTED_TYPES)


def _mapping(keys: Sequence[object], values: Sequence[object], field: str) -> dict[str, object]:
    mapping = dict(zip(map(str, keys), values, strict=True))
    if len(mapping) < len(keys):
        raise ReadError("a struct or a map has the same key twice; rename one", field=field)
    return mapping


def _coded(array: Any) -> Coded:
    coded = array.dictionary_encode(null_encoding="encode")
    return Coded(coded.indices.to_numpy(), coded.dictionary.to_pylist())
