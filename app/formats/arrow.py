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

from app.formats.arrow_columns import ColumnReader
from app.formats.arrow_ipc import unpacked_sizes
from app.formats.errors import ReadError
from app.formats.rows import Reading, Runs
from app.formats.streams import check_rows, check_size, peek
from app.formats.table import Roles, check_columns, respelled
from learners.errors import InputError, quoted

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
        yield from _tables(batches, _roles(batches.schema, reading), reading)


def read_parquet(stream: BinaryIO, reading: Reading) -> Runs:
    from pyarrow.parquet import ParquetFile

    with ExitStack() as stack, _refusing("Parquet"):
        source: Any = stream
        if reading.limits:
            source = pa.BufferReader(stream.read())
        elif not stream.seekable():
            source = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(stream, source)
        file = ParquetFile(source)
        metadata, roles = file.metadata, _roles(file.schema_arrow, reading)
        if reading.limits:
            check_rows(metadata.num_rows, reading.limits)
            groups = (metadata.row_group(number) for number in range(metadata.num_row_groups))
            chunks = (group.column(number) for group in groups for number in range(group.num_columns))
            check_size(sum(max(c.total_uncompressed_size, c.num_values) for c in chunks), reading.limits)
        # Strings stay coded, because one long value on many rows would be copied for each.
        strings = [column.path for column in file.schema if column.logical_type.type == "STRING"]
        file = ParquetFile(
            source,
            metadata=metadata,
            read_dictionary=strings,
            buffer_size=io.DEFAULT_BUFFER_SIZE,
            pre_buffer=False,
        )
        yield from _tables(file.iter_batches(_run_length(roles), use_threads=False), roles, reading)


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


def _roles(schema: Any, reading: Reading) -> Roles:
    check_columns(len(schema))
    names = ["" if name.startswith(_PANDAS_INDEX) else name.strip() for name in schema.names]
    while names and not names[-1]:
        names.pop()
    return Roles.assign(names, *reading.target_columns(names), reading)


def _run_length(roles: Roles) -> int:
    return min(max(_CELLS_PER_RUN // max(len(roles.names), 1), 64), 8192)


def _tables(batches: Iterable[Any], roles: Roles, reading: Reading) -> Runs:
    reader, length = ColumnReader(reading), _run_length(roles)
    wanted = {position: roles.are_numbers_wanted(position, reading) for position in roles.used}
    for batch in batches:
        check_rows(reading.n_rows + batch.num_rows, reading.limits)
        batch.validate(full=True)
        for start in range(0, batch.num_rows, length):
            run = batch.slice(start, length)
            columns = {
                position: reader.read(run.column(position), roles.names[position], numbers_wanted)
                for position, numbers_wanted in wanted.items()
            }
            yield respelled(roles, columns, reading.place(np.zeros(run.num_rows, np.int64)), reading)
