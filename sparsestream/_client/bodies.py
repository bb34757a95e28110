"""Many samples as request bodies of bounded size: Arrow for tables, and JSON for the rest."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from learners.errors import InputError
from sparsestream._client.values import encoded

JSON = "application/json"
_ARROW = "application/vnd.apache.arrow.stream"

MOST_BYTES = 4 * 2**20
MOST_ROWS = 50_000

# Each column costs Arrow about as much as this many rows cost JSON.
_FEWEST_ARROW_ROWS = 16
_MOST_ARROW_COLUMNS = 10_000
_BLOCK_CELLS = 2**16
_COUNTED = {"y": "labels", "weight": "weights", "id": "ids"}
# pandas' names for the columns of objects that Arrow holds without changing a value.
_UNIFORM = frozenset({"string", "boolean", "integer", "floating", "empty"})


class Body(NamedTuple):
    """The rows up to `stop`. `keys` tells which of a sample's keys a column of a table stands for."""

    content: bytes
    media_type: str
    stop: int
    query: Mapping[str, str] = {}
    keys: Mapping[str, str] = {}


class Samples:
    """`xs` as `Model` takes them, or None for late labels. `per_row` has any of `y`, `weight` and `id`."""

    def __init__(self, xs: Any, **per_row: Any) -> None:
        self._xs = _by_row(xs)
        self._per_row = {key: _by_position(key, values) for key, values in per_row.items()}
        self._names = _column_names(self._xs)
        self._n_rows = len(self._per_row["id"]) if xs is None else _count(self._xs)
        for key, values in self._per_row.items():
            if len(values) != self._n_rows:
                raise InputError(f"{self._n_rows} rows have {len(values)} {_COUNTED[key]}")

    def __len__(self) -> int:
        return self._n_rows

    def body(self, start: int, most_rows: int) -> Body:
        """At least one row, from `start` on."""
        stop = min(start + most_rows, self._n_rows)
        return self._as_arrow(start, stop) or self._as_json(start, stop)

    def _as_json(self, start: int, stop: int) -> Body:
        lines: list[bytes] = []
        size, keys = 0, list(self._per_row)
        columns = [values[start:stop] for values in self._per_row.values()]
        if self._xs is not None:
            keys, columns = ["x", *keys], [self._rows(start, stop), *columns]
        for row, values in enumerate(zip(*columns, strict=True), start):
            line = encoded(dict(zip(keys, values, strict=True)), row)
            if (size := size + len(line) + 1) > MOST_BYTES and lines:
                break
            lines.append(line)
        return Body(b'{"samples":[%b]}' % b",".join(lines), JSON, start + len(lines))

    def _rows(self, start: int, stop: int) -> Iterator[Any]:
        xs = self._xs
        if hasattr(xs, "iloc"):
            step = max(_BLOCK_CELLS // max(len(self._names), 1), _FEWEST_ARROW_ROWS)
            for first in range(start, stop, step):
                block = xs.iloc[first : min(first + step, stop)].astype(object).to_numpy()
                yield from (dict(zip(self._names, row, strict=True)) for row in block.tolist())
        elif hasattr(xs, "tocsr"):
            block = xs[start:stop]
            block.sum_duplicates()
            for row in range(stop - start):
                entries = slice(*block.indptr[row : row + 2])
                fields = map(str, block.indices[entries].tolist())
                yield dict(zip(fields, block.data[entries].tolist(), strict=True))
        else:
            yield from (xs[row] for row in range(start, stop))

    def _as_arrow(self, start: int, stop: int) -> Body | None:
        """None if Arrow would not carry these rows as they are. It has no place for ids."""
        names = self._names
        if (
            not 0 < len(names) <= _MOST_ARROW_COLUMNS
            or stop - start < _FEWEST_ARROW_ROWS
            or "id" in self._per_row
            or any(not name or name != name.strip() or name.startswith("__index_level_") for name in names)
        ):
            return None
        import pyarrow as pa

        stop = min(stop, start + max(MOST_BYTES // (8 * len(names) + 16), 1))
        block = self._xs.iloc[start:stop] if hasattr(self._xs, "iloc") else self._xs[start:stop]
        fields = (column for _, column in block.items()) if hasattr(block, "iloc") else block.T
        # Even for predictions the label is named, or a field called "label" would be taken for it.
        spare = {key: _spare_name(key, names) for key in ("y", *self._per_row)}
        try:
            arrays = [
                _array(column) for column in (*fields, *(v[start:stop] for v in self._per_row.values()))
            ]
            table = pa.table(arrays, [*names, *(spare[key] for key in self._per_row)])
        except (_NotUniform, pa.ArrowException, OverflowError, UnicodeError):
            return None
        while table.num_rows > 1 and table.nbytes > MOST_BYTES:
            table = table.slice(0, max(int(0.95 * table.num_rows * MOST_BYTES / table.nbytes), 1))
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(table)
        query = {"label" if key == "y" else key: name for key, name in spare.items()}
        keys = {name: key for key, name in spare.items()}
        return Body(sink.getvalue().to_pybytes(), _ARROW, start + table.num_rows, query, keys)


class _NotUniform(Exception):
    """A column with values of several types, or nested ones."""


def _array(column: Any) -> Any:
    import pyarrow as pa

    if hasattr(column, "cat"):
        column = column.astype(object)
    if hasattr(column, "iloc") and column.dtype == object:
        from pandas.api.types import infer_dtype

        if infer_dtype(column) not in _UNIFORM:
            raise _NotUniform
    elif getattr(column, "dtype", object) == object and len(set(map(type, column))) > 1:  # noqa: E721
        raise _NotUniform
    try:
        array = pa.array(column, from_pandas=True)
    except (TypeError, ValueError):
        raise _NotUniform from None
    if pa.types.is_nested(array.type) or isinstance(array.type, pa.BaseExtensionType):
        raise _NotUniform
    return array


def _spare_name(key: str, names: Sequence[str]) -> str:
    taken = {name.casefold() for name in names}
    while key in taken:
        key += "_"
    return key


def _column_names(xs: Any) -> list[str]:
    """Those of a DataFrame or a dense matrix."""
    if hasattr(xs, "columns") and hasattr(xs, "iloc"):
        names = list(map(str, xs.columns))
        if len(set(names)) < len(names):
            raise InputError("two columns have the same name; rename one")
        return names
    return list(map(str, range(xs.shape[1]))) if _is_dense(xs) else []


def _is_dense(xs: Any) -> bool:
    has_numbers = hasattr(xs, "dtype") and getattr(xs, "ndim", 0) == 2 and xs.dtype.kind in "biuf"
    return has_numbers and not hasattr(xs, "tocsr")


def _by_row(xs: Any) -> Any:
    if not _is_dense(xs):
        return xs.tocsr() if hasattr(xs, "tocsr") else xs
    import numpy as np

    # A row of an np.matrix is itself a matrix, and a local model reads a matrix of booleans as numbers.
    return np.asarray(xs, np.uint8 if xs.dtype.kind == "b" else None)


def _count(xs: Any) -> int:
    if isinstance(xs, Sequence) and not isinstance(xs, str | bytes):
        return len(xs)
    is_array = hasattr(xs, "dtype") and not hasattr(xs, "iloc") and getattr(xs, "ndim", 0) > 0
    if is_array or (hasattr(xs, "iloc") and xs.ndim == 2):
        return int(xs.shape[0])
    raise InputError(f"samples are a sequence of rows, a matrix or a DataFrame, not a {type(xs).__name__}")


def _by_position(key: str, values: Any) -> Any:
    if hasattr(values, "to_numpy"):
        values = values.to_numpy()
    if getattr(values, "ndim", None) == 1:
        return values
    if isinstance(values, str | bytes) or not hasattr(values, "__iter__") or hasattr(values, "ndim"):
        raise InputError(f"the {_COUNTED[key]} are a sequence with one for each row")
    return list(values)
