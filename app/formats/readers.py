"""The formats by name, and a whole input as one batch."""

from importlib import import_module
from typing import BinaryIO, Literal

import numpy as np

from app.formats.advice import FEWEST_ROWS, Advisor
from app.formats.errors import ReadError
from app.formats.rows import Parsed, Reading, Runs
from app.formats.streams import check_rows
from learners.features.batch import Batch
from learners.features.encoder import Encoder

Format = Literal["json", "ndjson", "csv", "tsv", "libsvm", "arrow", "parquet"]

# Imported on first use, so that a service that only sees JSON never loads pyarrow.
_READERS: dict[Format, tuple[str, str]] = {
    "json": ("json_text", "read_json"),
    "ndjson": ("json_text", "read_json"),
    "csv": ("delimited", "read_delimited"),
    "tsv": ("delimited", "read_delimited"),
    "libsvm": ("libsvm", "read_libsvm"),
    "arrow": ("arrow", "read_arrow"),
    "parquet": ("arrow", "read_parquet"),
}


def read_runs(stream: BinaryIO, format: Format, reading: Reading) -> Runs:
    """The rows of an uncompressed stream, a run at a time."""
    reading.layout["format"] = format
    module, function = _READERS[format]
    runs: Runs = getattr(import_module(f"app.formats.{module}"), function)(stream, reading)
    return runs


def gather(runs: Runs, reading: Reading, encoder: Encoder) -> Parsed:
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
