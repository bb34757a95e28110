"""What holds across formats."""

import gzip
import subprocess
import sys
from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from app.formats import MEDIA_TYPES, BodyLimits, ReadError, ReadOptions, TooLarge, UnsupportedFormat
from app.formats.detect import format_of
from app.formats.files import read_file
from app.formats.parquet_footer import unpacked_size
from learners import Limits, Spec, SpecError
from learners.core.snapshot import pack
from learners.engine import Engine
from tests.app.formats.bodies import (
    ARROW,
    CSV,
    CUSTOMER_SPEC,
    JSON,
    LIBSVM,
    PARQUET,
    WRITERS,
    as_arrow,
    as_csv,
    as_json,
    customers,
    features,
    read,
    rows,
)

RECORDS = customers(300)


def model_of(parsed, spec):
    engine = Engine(Spec.parse(spec), Limits())
    engine.apply(parsed.batch)
    assert engine.n_active
    return pack(engine.dump())


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
@pytest.mark.parametrize("media_type", WRITERS)
def test_the_same_rows_give_the_same_model(media_type, compress):
    expected = read(as_json(RECORDS), JSON, spec=CUSTOMER_SPEC)
    found = read(compress(WRITERS[media_type](RECORDS)), media_type, spec=CUSTOMER_SPEC)
    assert rows(found) == rows(expected)
    assert model_of(found, CUSTOMER_SPEC) == model_of(expected, CUSTOMER_SPEC)


def test_libsvm_arrays_and_headerless_tables_give_the_same_model():
    table = [(row % 4, row % 7 / 2, int(row % 4 > 1)) for row in range(200)]
    libsvm = "".join(f"{y} qid:1 {f'0:{a} ' if a else ''}1:{b} # note\n" for a, b, y in table)
    arrays = "[" + ",".join(f'{{"x": [{a}, {b}], "y": {y}}}' for a, b, y in table) + "]"
    headerless = "".join(f"{y},{a},{b}\n" for a, b, y in table)
    models = {
        model_of(p, {}) for p in (read(libsvm, LIBSVM), read(arrays, JSON), read(headerless, label="first"))
    }
    assert len(models) == 1


def test_libsvm_rows_to_predict_need_no_label():
    assert features(read("3:1 9:-2e1\n+1 3:4\n0\n", LIBSVM, labelled=False)) == [
        {"3": 1, "9": -20},
        {"3": 4},
        {},
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1 2:x", "'2:x' is not"),
        ("1 1:1 2:", "'2:' is not"),
        ("1 2:1 2:3", "appears twice"),
        ("1,2 3:1", "not one label"),
        ("2:1", "label is missing"),
        ("1 2:inf", "infinite"),
    ],
)
def test_a_bad_libsvm_line_is_named(line, message):
    with pytest.raises(ReadError, match=f"row 2, line 3.*{message}"):
        read(f"1 1:1\n\n{line}\n", LIBSVM)


@pytest.mark.parametrize("media_type", [ARROW, PARQUET])
def test_arrow_types(media_type):
    table = pa.table(
        {
            "day": [date(1970, 1, 3), None],
            "time": pa.array([datetime(1970, 1, 2, 12, tzinfo=UTC), None], pa.timestamp("ns", "Asia/Tokyo")),
            "price": [Decimal("1.10"), None],
            "half": pa.array(np.array([0.5, np.nan], np.float16)),
            "plan": pa.array(["pro", None]).dictionary_encode(),
            "tags": [["a", "b"], []],
            "none": pa.nulls(2),
            "label": [True, False],
            "__index_level_0__": [7, 9],
        }
    )
    first = {
        "day": 2,
        "time": 1.5,
        "price": 1.1,
        "half": 0.5,
        "plan=pro": 1,
        "tags=a": 1,
        "tags=b": 1,
        "none": None,
    }
    second = dict.fromkeys(["day", "time", "price", "half", "plan", "none"])
    assert rows(read(WRITERS[media_type](table), media_type, label="last")) == [
        (first, bool, True),
        (second, bool, False),
    ]


@pytest.mark.parametrize(
    "options", [{"writer": pa.ipc.new_file}, {"compression": "zstd"}, {"compression": "lz4"}]
)
def test_arrow_files_and_compressed_streams(options):
    assert rows(read(as_arrow(RECORDS, **options), ARROW)) == rows(read(as_json(RECORDS), JSON))


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
@pytest.mark.parametrize("media_type", WRITERS)
def test_a_file_s_format_is_told_by_its_content(tmp_path, media_type, compress):
    (tmp_path / "data").write_bytes(compress(WRITERS[media_type](RECORDS)))
    assert rows(read_file(tmp_path / "data", Spec(), ReadOptions())) == rows(read(as_json(RECORDS), JSON))


@pytest.mark.parametrize(
    ("text", "first"),
    [("# made today\n+1 3:1 4:2\n", {"3": 1, "4": 2}), ("at label\n10:30 x\n11:00 y\n", {"at": 10.5 / 24})],
)
def test_libsvm_is_told_from_a_table_with_times(tmp_path, text, first):
    (tmp_path / "data").write_text(text)
    assert features(read_file(tmp_path / "data", Spec(), ReadOptions()))[0] == first


@pytest.mark.parametrize("media_type", WRITERS)
def test_rows_are_limited(media_type):
    body = WRITERS[media_type](RECORDS)
    assert len(read(body, media_type, limits=BodyLimits(rows=300)).batch) == 300
    with pytest.raises(TooLarge, match="rows limit of 299"):
        read(body, media_type, limits=BodyLimits(rows=299))


ZEROS = pa.table({"a": np.zeros(50_000), "label": np.zeros(50_000, int)})
REPEATED_TEXT = pa.table({"a": pa.array(["word " * 200] * 500).dictionary_encode(), "label": [0] * 500})


@pytest.mark.parametrize(
    ("media_type", "body"),
    [
        (CSV, gzip.compress(b"a,label\n" + b"0,0\n" * 50_000)),
        (JSON, gzip.compress(b" " * 200_000 + b"{}")),
        (ARROW, as_arrow(ZEROS, compression="zstd")),
        (ARROW, as_arrow(REPEATED_TEXT)),
        (PARQUET, WRITERS[PARQUET](ZEROS)),
        (PARQUET, WRITERS[PARQUET](REPEATED_TEXT)),
    ],
    ids=["csv", "json", "arrow", "arrow dictionary", "parquet", "parquet dictionary"],
)
def test_size_is_limited_after_decompression(media_type, body):
    assert len(body) < 100_000
    with pytest.raises(TooLarge, match="body_bytes limit of 100000"):
        read(body, media_type, limits=BodyLimits(body_bytes=100_000))


def test_a_compressed_arrow_stream_is_measured_before_it_is_unpacked():
    with pytest.raises(TooLarge):
        read(
            as_arrow(ZEROS, compression="lz4"),
            ARROW,
            labelled=False,
            spec={"ignore": ["a"]},
            limits=BodyLimits(body_bytes=100_000),
        )


def test_arrow_views_are_read_and_other_types_are_refused_by_name():
    table = pa.table({"plan": pa.array(["pro", None], pa.string_view()), "label": [1, 2]})
    assert features(read(as_arrow(table), ARROW)) == [{"plan=pro": 1}, {"plan": None}]
    nested = as_arrow(
        pa.table({"address": pa.array([(1, 2, 3)], pa.month_day_nano_interval()), "label": [1]})
    )
    with pytest.raises(ReadError, match="field 'address': values of type month_day"):
        read(nested, ARROW)
    assert features(read(nested, ARROW, spec={"ignore": ["address"]})) == [{}]


def test_a_parquet_footer_is_measured_as_pyarrow_does_and_its_damage_ends_no_process():
    body = WRITERS[PARQUET]([{"card": {"to": "FR"}, "v": [0] * 5000, "label": 1}])
    group = pq.read_metadata(pa.BufferReader(body)).row_group(0)
    chunks = map(group.column, range(3))
    assert unpacked_size(body) == sum(max(c.total_uncompressed_size, c.num_values) for c in chunks)
    # The struct becomes required, so its column's statistics no longer fit the schema.
    assert body.count(b"\x35\x02\x18\x04card") == 1
    with pytest.raises(ReadError, match="cannot be read as Parquet"):
        read(body.replace(b"\x35\x02\x18\x04card", b"\x35\x00\x18\x04card"), PARQUET)


def test_columns_are_limited():
    with pytest.raises(TooLarge, match="at most 100000 columns"):
        read("1," * 100_000 + "1\n", label="last")


def test_unknown_types_and_encodings_are_refused_with_the_choices():
    with pytest.raises(UnsupportedFormat) as refusal:
        read("a=1", "application/x-www-form-urlencoded")
    assert all(media_type in str(refusal.value) for media_type in MEDIA_TYPES)
    with pytest.raises(UnsupportedFormat, match="use gzip"):
        read("{}", JSON, content_encoding="br")
    with pytest.raises(ReadError, match="not gzip"):
        read("{}", JSON, content_encoding="gzip")
    with pytest.raises(ReadError, match="cut short"):
        read(gzip.compress(as_csv(RECORDS))[:-20])


@pytest.mark.parametrize(
    "options", [{"encoding": "rot13"}, {"encoding": "unicode_escape"}, {"delimiter": '"'}, {"decimal": "x"}]
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(SpecError, match=next(iter(options))):
        ReadOptions.parse(options)


def test_json_needs_neither_pyarrow_nor_numba():
    script = "import sys, app.formats; sys.exit(any(name in sys.modules for name in ('pyarrow', 'numba')))"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize("text", [b"3:1 4:2\n", b"# today\n13:1\n", b"1\n-1 3:1\n", b"1 3:1\n"])
def test_libsvm_is_told_with_or_without_labels(text):
    assert format_of(text, "data", ReadOptions()) == "libsvm"
