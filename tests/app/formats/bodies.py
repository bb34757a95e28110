"""Bodies in every format, and what the readers make of them."""

import csv
import io
import json
import math
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq

from app.formats import BodyLimits, ReadOptions, read_body
from learners import Limits, Spec
from learners.features.encoder import Encoder
from learners.features.names import display_name

JSON, NDJSON, CSV, LIBSVM = "application/json", "application/x-ndjson", "text/csv", "text/x-libsvm"
ARROW, PARQUET = "application/vnd.apache.arrow.stream", "application/vnd.apache.parquet"


def read(body, media_type=CSV, *, spec=None, labelled=True, limits=None, content_encoding=None, **options):
    spec = Spec.parse(spec or {})
    return read_body(
        body.encode() if isinstance(body, str) else body,
        media_type=media_type,
        content_encoding=content_encoding,
        encoder=Encoder(spec, Limits()),
        spec=spec,
        options=ReadOptions.parse(options),
        limits=limits or BodyLimits(),
        labelled=labelled,
    )


def features(parsed):
    """Each row's features by name. An unknown value is None."""
    batch = parsed.batch
    names = [display_name(batch.names[column]) for column in batch.explicit_columns()]
    values = [None if math.isnan(value) else value for value in batch.values.tolist()]
    spans = zip(batch.indptr[:-1], batch.indptr[1:], strict=True)
    return [dict(zip(names[start:stop], values[start:stop], strict=True)) for start, stop in spans]


def labels(parsed):
    batch = parsed.batch
    return [batch.labels[int(t)] if batch.labels else t for t in batch.targets.tolist()]


def rows(parsed):
    """Features and labels. The label's type is kept, because Python takes 1 for True."""
    return [(x, type(y), y) for x, y in zip(features(parsed), labels(parsed), strict=True)]


def as_samples(records):
    return [
        {"x": {k: v for k, v in record.items() if k != "label"}, "y": record["label"]} for record in records
    ]


def as_json(records):
    return json.dumps({"samples": as_samples(records)}).encode()


def as_ndjson(records):
    return "".join(json.dumps(sample) + "\n" for sample in as_samples(records)).encode()


def as_csv(records, **dialect):
    text = io.StringIO()
    writer = csv.DictWriter(text, records[0], **dialect)
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue().encode()


def as_arrow(records, writer=pa.ipc.new_stream, **options):
    table, sink = _table(records), io.BytesIO()
    with writer(sink, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as stream:
        stream.write_table(table)
    return sink.getvalue()


def as_parquet(records):
    sink = io.BytesIO()
    pq.write_table(_table(records), sink)
    return sink.getvalue()


def _table(records):
    return records if isinstance(records, pa.Table) else pa.Table.from_pylist(records)


WRITERS = {JSON: as_json, NDJSON: as_ndjson, CSV: as_csv, ARROW: as_arrow, PARQUET: as_parquet}


def customers(n_rows):
    """Records with a field of every kind."""
    return [
        {
            "age": None if row % 11 == 3 else 20 + row * 7 % 50,
            "ratio": (row * 37 % 101 - 50) / 8,
            "member": row % 3 == 0,
            "city": ["Paris", "Köln, DE", "São Paulo", None][row * 5 % 4],
            "zip": [75001, 13001, None][row % 3],
            "note": ['say "hi"\nagain', "win a prize", "2024"][row * 2 % 3],
            "joined": f"2024-{1 + row % 12:02}-{1 + row * 5 % 28:02}",
            "label": row % 3 if row % 7 else 0,
        }
        for row in range(n_rows)
    ]


CUSTOMER_SPEC = {"text": ["note"], "categorical": ["zip"]}


XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
ARFF, VW, ZIP = "text/x-arff", "text/x-vw", "application/zip"


def workbook(**sheets):
    """Each sheet is a list of rows."""
    book, sink = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
        for line in lines:
            sheet.append(line)
    book.save(sink)
    return sink.getvalue()


def as_xlsx(records):
    return workbook(data=[list(records[0]), *([record[name] for name in records[0]] for record in records)])


def zipped(files, method=zipfile.ZIP_DEFLATED):
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return sink.getvalue()


def as_arff(records, sparse=False):
    """Strings are nominal, and all else is numeric."""

    def cell(value):
        if not isinstance(value, str):
            return "?" if value is None else repr(value + 0)
        return "'" + value.replace("\\", "\\\\").replace("'", "\\'").replace("\n", "\\n") + "'"

    lines, zeros = ["@relation r"], []
    for name in records[0]:
        values = list(dict.fromkeys(cell(r[name]) for r in records if isinstance(r[name], str)))
        lines.append(f"@attribute {cell(name)} " + ("{" + ",".join(values) + "}" if values else "numeric"))
        zeros.append(values[:1] or ["0", "0.0"])
    lines.append("@data")
    for record in records:
        cells = [cell(record[name]) for name in records[0]]
        pairs = (f"{at} {text}" for at, text in enumerate(cells) if text not in zeros[at])
        lines.append("{" + ", ".join(pairs) + "}" if sparse else ",".join(cells))
    return "\n".join(lines).encode()


def as_vw(records):
    def token(name, value):
        return (
            f"{name}={value}" if isinstance(value, str) else f"{name}:{'nan' if value is None else value + 0}"
        )

    return "".join(
        f"{record['label']} | {' '.join(token(*item) for item in record.items() if item[0] != 'label')}\n"
        for record in records
    ).encode()


def nonzero(parsed):
    """Like `rows`, without the zeros that a format may leave out."""
    return [({name: value for name, value in x.items() if value != 0}, *y) for x, *y in rows(parsed)]
