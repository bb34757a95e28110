"""Rows on their way to the service. Whatever was read, they are an Arrow table, to be cut and joined."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import msgspec
import numpy as np
import pyarrow as pa

from app.formats.rows import Rows, TextRows
from app.formats.table import Table
from learners.core.arrays import Counts
from learners.features.encoder import Coded, Column

_ARROW = "application/vnd.apache.arrow.stream"
# No field's name holds a NUL.
_ROW, _LINE = "\0row", "\0line"
_REQUEST_ROWS = 10_000
_REQUEST_BYTES = 4 * 2**20


@dataclass(frozen=True)
class Parcel:
    """`table` has the columns to send as Arrow, or one column of lines to send as text; then the places."""

    table: Any
    media_type: str
    query: dict[str, str]

    def __len__(self) -> int:
        return len(self.table)

    @classmethod
    def of(cls, rows: Rows) -> Self:
        query: dict[str, str] = {}
        if isinstance(rows, TextRows):
            media_type, columns = rows.media_type, {"lines": pa.array(rows.lines(), pa.binary())}
        else:
            assert isinstance(rows, Table)
            media_type, (columns, query) = _ARROW, _table_columns(rows)
        places = {_ROW: rows.places[:, 0], _LINE: rows.places[:, 1]}
        return cls(pa.table(columns | places), media_type, query)

    @classmethod
    def join(cls, parcels: Sequence[Self]) -> Self:
        tables = [parcel.table for parcel in parcels]
        if any(table.schema != tables[0].schema for table in tables):
            # A column can be all numbers in one run and mixed in another.
            mixed = {field.name for table in tables for field in table.schema if field.type == pa.json_()}
            tables = [_with_json_columns(table, mixed) for table in tables]
            types = {field.name: field.type for table in tables for field in table.schema}
            tables = [_with_all_columns(table, types) for table in tables]
        return replace(parcels[0], table=pa.concat_tables(tables))

    def goes_with(self, other: Self) -> bool:
        """Whether the two can be joined."""
        return (self.media_type, self.query) == (other.media_type, other.query)

    @property
    def places(self) -> Counts:
        return np.column_stack([self.table[_ROW].to_numpy(), self.table[_LINE].to_numpy()])

    @property
    def row_numbers(self) -> Counts:
        numbers: Counts = self.table[_ROW].to_numpy()
        return numbers

    def take(self, rows: slice | Counts) -> Self:
        return replace(self, table=self.table[rows] if isinstance(rows, slice) else self.table.take(rows))

    def body(self) -> bytes:
        if self.media_type != _ARROW:
            return b"\n".join(self.table.column(0).to_pylist())
        table, sink = self.table.drop_columns([_ROW, _LINE]).combine_chunks(), pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(table)
        return bytes(sink.getvalue())


def requests(parcels: Iterable[Parcel]) -> Iterator[Parcel]:
    """The same rows in parcels that are each worth a request, and not too much for one."""
    held: list[Parcel] = []
    fullness = 0.0
    for parcel in parcels:
        share = max(len(parcel) / _REQUEST_ROWS, parcel.table.nbytes / _REQUEST_BYTES)
        length = -(-len(parcel) // (int(share) + 1))
        for start in range(0, len(parcel), length):
            held.append(parcel.take(slice(start, start + length)))
            fullness += share * len(held[-1]) / len(parcel)
            if fullness >= 0.25:
                yield Parcel.join(held)
                held, fullness = [], 0.0
    if held:
        yield Parcel.join(held)


def _table_columns(rows: Table) -> tuple[dict[str, Any], dict[str, str]]:
    """The columns by name, and the query that names the label and the weight among them."""
    roles = rows.roles
    columns = {roles.names[position]: _array(rows.columns[position]) for position in roles.fields}
    taken, query = {name.casefold() for name in columns}, {}
    for role, position in (("label", roles.label), ("weight", roles.weight)):
        name = role
        while name in taken:
            name += "_"
        # Rows to predict get an empty label too, or a field called "label" would be taken for it.
        if position is not None or role == "label":
            columns[name] = pa.nulls(len(rows)) if position is None else _array(rows.columns[position])
            query[role] = name
    return columns, query


def _array(column: Column) -> Any:
    """Numbers as they are, and anything else as JSON, which keeps each value's own type."""
    if not isinstance(column, Coded):
        return pa.array(column.astype(np.float64, copy=False))
    texts = pa.array([msgspec.json.encode(value) for value in column.distinct], pa.string())
    return pa.ExtensionArray.from_storage(pa.json_(), texts.take(column.codes))


def _with_all_columns(table: Any, types: dict[str, Any]) -> Any:
    """Files can differ in their columns. One that a file lacks has no features in its rows."""
    absent = Coded(np.zeros(len(table), np.int64), [[]])
    present = dict(zip(table.column_names, table.columns, strict=True))
    return pa.table(
        {
            name: present[name] if name in present else _array(absent if kind == pa.json_() else absent.codes)
            for name, kind in types.items()
        }
    )


def _with_json_columns(table: Any, names: set[str]) -> Any:
    for position, field in enumerate(table.schema):
        if field.name in names and field.type != pa.json_():
            table = table.set_column(position, field.name, _array(Coded.of(table[position].to_numpy())))
    return table
