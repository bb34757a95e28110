"""The same dense rows as a request body of each bulk format."""

import io
from typing import Any

import msgspec
import pyarrow as pa
import pyarrow.csv

from benchmarks.speed import common

ARROW = "application/vnd.apache.arrow.stream"


def arrow(n_rows: int) -> bytes:
    table, file = _table(n_rows), io.BytesIO()
    with pa.ipc.new_stream(file, table.schema) as writer:
        writer.write_table(table)
    return file.getvalue()


def csv(n_rows: int) -> bytes:
    file = io.BytesIO()
    pyarrow.csv.write_csv(_table(n_rows), file)
    return file.getvalue()


def ndjson(n_rows: int) -> bytes:
    return msgspec.json.Encoder().encode_lines(common.named_rows(n_rows))


def _table(n_rows: int) -> Any:
    matrix, labels = common.dense_rows(n_rows)
    return pa.table({**dict(zip(common.FIELDS, matrix.T, strict=True)), "label": labels})
