"""Arrow (stream or file) and Parquet."""

import io
import shutil
import struct
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from app.formats.arrow_columns import ColumnReader, Leaf, absent_where_null, leaves
from app.formats.arrow_ipc import unpacked_sizes
from app.formats.codes import note_codes
from app.formats.errors import ReadError
from app.formats.parquet_footer import unpacked_size
from app.formats.rows import Reading, Runs
from app.formats.streams import check_rows, check_size, peek
from app.formats.table import Roles, check_columns, respelled
from learners.errors import InputError, quoted
from learners.features.encoder import Coded, Column
from learners.features.values import LONGEST_EXACT

_CELLS_PER_RUN = 2**18
_FILE_START = b"ARROW1"
_PANDAS_INDEX = "__index_level_"


def read_arrow(stream: BinaryIO, reading: Reading) -> Runs:
    start, stream = peek(stream, 64)
    if start.startswith(_FILE_START):
        # The file format is the stream format between a padded signature and an index.
        stream.read(len(start) - len(start.removeprefix(_FILE_START).lstrip(b"\0")))
    with _refusing("Arrow"):
        source: Any = stream
        if reading.limits:
            source = stream.read()
            check_size(sum(unpacked_sizes(source)), reading.limits)
        batches = pa.ipc.open_stream(source, options=pa.ipc.IpcReadOptions(use_threads=False))
        yield from _tables(batches, *_columns(batches.schema, reading), reading)


def read_parquet(stream: BinaryIO, reading: Reading) -> Runs:
    from pyarrow.parquet import ParquetFile

    with ExitStack() as stack, _refusing("Parquet"):
        source: Any = stream
        if reading.limits:
            source = pa.BufferReader(data := stream.read())
        elif not stream.seekable():
            source = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(stream, source)
        file = ParquetFile(source)
        metadata, (found, roles) = file.metadata, _columns(file.schema_arrow, reading)
        if reading.limits:
            check_rows(metadata.num_rows, reading.limits)
            check_size(unpacked_size(data), reading.limits)
        # Strings stay coded, because one long value on many rows would be copied for each.
        strings = [column.path for column in file.schema if column.logical_type.type == "STRING"]
        file = ParquetFile(
            source,
            metadata=metadata,
            read_dictionary=strings,
            buffer_size=io.DEFAULT_BUFFER_SIZE,
            pre_buffer=False,
        )
        batches = file.iter_batches(_run_length(roles), reading.row_groups, use_threads=False)
        yield from _tables(batches, found, roles, reading)


def row_groups(stream: BinaryIO) -> list[tuple[int, int]]:
    """The rows and the cells in each row group of a Parquet file."""
    from pyarrow.parquet import read_metadata

    with _refusing("Parquet"):
        metadata = read_metadata(stream)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        return [(group.num_rows, group.num_rows * group.num_columns) for group in groups]


@contextmanager
def _refusing(format: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (
        pa.ArrowException,
        OSError,
        ValueError,
        OverflowError,
        IndexError,
        RecursionError,
        struct.error,
    ) as error:
        raise ReadError(f"the data cannot be read as {format}: {quoted(str(error), 200)}") from None


def _columns(schema: Any, reading: Reading) -> tuple[list[Leaf], Roles]:
    check_columns(len(schema))
    names = ["" if name.startswith(_PANDAS_INDEX) else name.strip() for name in schema.names]
    found = list(leaves(zip(names, schema.types, strict=True), reading.nesting))
    check_columns(len(found))
    names = [leaf.name for leaf in found]
    while names and not names[-1]:
        names.pop()
    return found, Roles.assign(names, *reading.target_columns(names), reading)


def _run_length(roles: Roles) -> int:
    return min(max(_CELLS_PER_RUN // max(len(roles.names), 1), 64), 8192)


def _tables(batches: Iterable[Any], found: list[Leaf], roles: Roles, reading: Reading) -> Runs:
    reader, length = ColumnReader(reading), _run_length(roles)

    def read(run: Any) -> dict[int, Column]:
        columns = {}
        for position in roles.used:
            array, holder = found[position].of(run)
            column = reader.read(array, roles.names[position], roles.are_numbers_wanted(position, reading))
            is_field = position not in (roles.label, roles.weight)
            columns[position] = absent_where_null(column, holder if is_field else None)
        return columns

    first_row = reading.n_rows
    for batch in batches:
        check_rows(reading.n_rows + batch.num_rows, reading.limits)
        batch.validate(full=True)
        for start in range(0, batch.num_rows, length):
            columns = read(run := batch.slice(start, length))
            if reading.labelled and reading.n_rows == first_row:
                first = {
                    roles.names[at]: _as_written(columns[at], found[at], run, reading) for at in roles.fields
                }
                if note_codes(first, reading):
                    columns = read(run)
            yield respelled(roles, columns, reading.place(np.zeros(run.num_rows, np.int64)), reading)


def _as_written(column: Column, leaf: Leaf, run: Any, reading: Reading) -> Iterable[object]:
    """The values that may be codes. The model itself warns of long numbers, if none can be declared."""
    if isinstance(column, Coded):
        return column.distinct
    is_long = reading.declare and (np.abs(column.astype(np.float64)) >= LONGEST_EXACT).any()
    return leaf.of(run)[0].to_pylist() if is_long else ()
