"""Arrow (stream or file) and Parquet."""

import io
import shutil
import struct
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO

import msgspec
import numpy as np
import pyarrow as pa
from pyarrow import types

from app.formats.arrow_ipc import unpacked_sizes
from app.formats.errors import ReadError
from app.formats.rows import Reading, Runs
from app.formats.streams import check_rows, check_size, peek
from app.formats.table import Roles, respelled
from learners.errors import InputError, quoted
from learners.features.encoder import Coded, Column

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
    except (pa.ArrowException, OSError, ValueError, OverflowError, IndexError, struct.error) as error:
        raise ReadError(f"the data cannot be read as {format}: {quoted(str(error), 200)}") from None


def _roles(schema: Any, reading: Reading) -> Roles:
    names = ["" if name.startswith(_PANDAS_INDEX) else name.strip() for name in schema.names]
    while names and not names[-1]:
        names.pop()
    return Roles.assign(names, *reading.target_columns(names), reading)


def _run_length(roles: Roles) -> int:
    return min(max(_CELLS_PER_RUN // max(len(roles.names), 1), 64), 8192)


def _tables(batches: Iterable[Any], roles: Roles, reading: Reading) -> Runs:
    size, length = 0, _run_length(roles)
    wanted = {position: roles.are_numbers_wanted(position, reading) for position in roles.used}
    for batch in batches:
        check_rows(reading.n_rows + batch.num_rows, reading.limits)
        batch.validate(full=True)
        for start in range(0, batch.num_rows, length):
            run = batch.slice(start, length)
            columns: dict[int, Column] = {}
            for position, numbers_wanted in wanted.items():
                array = run.column(position)
                columns[position] = _column(array, roles.names[position], numbers_wanted, reading)
                if reading.limits:
                    check_size(size := size + _spelled_out_size(array, columns[position]), reading.limits)
            yield respelled(roles, columns, reading.place(np.zeros(run.num_rows, np.int64)), reading)


def _column(array: Any, field: str, numbers_wanted: bool, reading: Reading) -> Column:
    kind = array.type
    if numbers_wanted and (types.is_floating(kind) or types.is_integer(kind)):
        numbers: Column = array.to_numpy(zero_copy_only=False)
        return numbers
    if types.is_dictionary(kind):
        used = _coded(array.indices)
        values = _column(array.dictionary.take(pa.array(used.distinct, pa.int64())), field, False, reading)
        assert isinstance(values, Coded)
        return Coded(values.codes[used.codes], values.distinct)
    if isinstance(kind, pa.JsonType):
        texts = _coded(array.storage)
        return Coded(texts.codes, [msgspec.json.decode(str(text or "null")) for text in texts.distinct])
    if types.is_nested(kind):
        return Coded(np.arange(len(array)), array.to_pylist())
    if types.is_timestamp(kind) or types.is_date(kind):
        reading.spelling.date_fields.add(field)
        if types.is_timestamp(kind):
            # Without its zone a timestamp is in UTC; Python's datetime has no nanoseconds.
            array = array.cast(pa.timestamp("us"), safe=False)
    elif types.is_decimal(kind) or types.is_float16(kind):
        array = array.cast(pa.string()) if types.is_decimal(kind) else array.cast(pa.float64())
        return _column(array.cast(pa.float64()), field, numbers_wanted, reading)
    elif types.is_time(kind) or types.is_binary(kind) or types.is_string_view(kind) or types.is_null(kind):
        array = array.cast(pa.string())
    elif types.is_duration(kind) or types.is_interval(kind) or isinstance(kind, pa.BaseExtensionType):
        raise ReadError(
            f"a column of type {kind} has no meaning; convert it or list it under `ignore`", field=field
        )
    return _coded(array)


def _coded(array: Any) -> Coded:
    coded = array.dictionary_encode(null_encoding="encode")
    return Coded(coded.indices.to_numpy(), coded.dictionary.to_pylist())


def _spelled_out_size(array: Any, column: Column) -> int:
    """Bytes, with a value counted on each row that has it."""
    if not isinstance(column, Coded):
        return len(array) * int(array.type.byte_width)
    sizes = np.array([max(len(str(value)), 1) for value in column.distinct], np.int64)
    return int(sizes[column.codes].sum())
