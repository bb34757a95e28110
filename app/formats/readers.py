"""The formats by name, and a whole input as one batch."""

from collections.abc import Iterable
from importlib import import_module
from typing import BinaryIO

import numpy as np

from app.formats.advice import FEWEST_ROWS, Advisor
from app.formats.archives import ZIP, Workbook, unzipped
from app.formats.detect import START_BYTES, format_of
from app.formats.errors import ReadError, UnsupportedFormat
from app.formats.options import Format
from app.formats.pipe import Pipe
from app.formats.rows import Parsed, Reading, Rows, Runs
from app.formats.streams import check_rows, peek, unpacked
from learners.features.batch import Batch
from learners.features.encoder import Encoder

# Imported on first use, so that a service that only sees JSON never loads pyarrow.
_READERS: dict[Format, tuple[str, str]] = {
    "json": ("json_text", "read_json"),
    "ndjson": ("json_text", "read_json"),
    "csv": ("delimited", "read_delimited"),
    "tsv": ("delimited", "read_delimited"),
    "libsvm": ("libsvm", "read_libsvm"),
    "arrow": ("arrow", "read_arrow"),
    "parquet": ("arrow", "read_parquet"),
    "arff": ("arff", "read_arff"),
    "vw": ("vw", "read_vw"),
}


def read_runs(stream: BinaryIO, format: Format | None, reading: Reading, name: str = "") -> Runs:
    """The rows of a stream, a run at a time. Without a `format`, its content and its `name` tell."""
    start, stream = peek(unpacked(stream, reading.limits), START_BYTES)
    if start.startswith(ZIP):
        return _read_zip(stream, format, reading, may_nest=True)
    return _read_plain(stream, format or format_of(start, name, reading.options), reading)


def _read_zip(stream: BinaryIO, format: Format | None, reading: Reading, *, may_nest: bool) -> Runs:
    with unzipped(stream, reading.limits) as content:
        if isinstance(content, Workbook):
            from app.formats.sheets import read_workbook

            yield from read_workbook(content, reading)
            return
        if not may_nest:
            raise UnsupportedFormat("the zip archive holds another; unpack it")
        start, stream = peek(unpacked(content.stream, reading.limits), START_BYTES)
        if start.startswith(ZIP):
            yield from _read_zip(stream, format, reading, may_nest=False)
        else:
            yield from _read_plain(stream, format or format_of(start, content.name, reading.options), reading)


def _read_plain(stream: BinaryIO, format: Format, reading: Reading) -> Runs:
    if format == "xlsx":
        raise ReadError("the data is not an xlsx workbook, which is a zip archive; check its format")
    if reading.options.sheet is not None:
        reading.warn(f"`sheet` was given, but the input is {format}, not a workbook")
    reading.layout["format"], reading.pipe = format, stream if isinstance(stream, Pipe) else None
    module, function = _READERS[format]
    runs: Runs = getattr(import_module(f"app.formats.{module}"), function)(stream, reading)
    return runs


def gather(runs: Iterable[Rows | ReadError], reading: Reading, encoder: Encoder) -> Parsed:
    """All the rows, or the error of a bad one."""
    parts = []
    for run in runs:
        check_rows(reading.n_rows, reading.limits)
        if isinstance(run, ReadError):
            raise run
        parts.append(run.parse(encoder))
    filled = [part for part in parts if len(part.batch)]
    whole = Parsed(Batch.concatenate([part.batch for part in filled] or [encoder.rows(())]))
    whole.late = [label for part in parts for label in part.late]
    if filled:
        whole.places = np.concatenate([part.places for part in filled if part.places is not None])
    first_row = 0
    for part in filled:
        whole.ids |= {first_row + row: name for row, name in part.ids.items()}
        first_row += len(part.batch)
    whole.warnings = reading.warnings if reading.n_rows else [*reading.warnings, "the input has no rows"]
    if reading.labelled and len(whole.batch) >= FEWEST_ROWS:
        advisor = Advisor()
        advisor.watch(whole.batch)
        whole.warnings += advisor.warnings(reading.spelling.date_fields)
    return whole
