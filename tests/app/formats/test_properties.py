"""Seeded property tests: good input survives any format, and no input gets anything but a refusal."""

import csv
import gzip
import json
from contextlib import suppress
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.formats import MEDIA_TYPES, BodyLimits
from app.formats.cells import Splitter
from learners import InputError
from learners.features.batch import Batch
from tests.app.formats.bodies import (
    CSV,
    JSON,
    LIBSVM,
    NDJSON,
    WRITERS,
    as_csv,
    as_json,
    customers,
    read,
    rows,
)

seeded = settings(max_examples=120, derandomize=True, deadline=None, database=None)

words = st.text("ab é漢,;|\"'\n", min_size=1, max_size=6).map(lambda text: f"w{text}w")
numbers = st.floats(-1e40, 1e40) | st.integers(-(10**9), 10**9).map(float)
records = st.lists(
    st.fixed_dictionaries(
        {
            "n": numbers | st.none(),
            "word": words | st.none(),
            "flag": st.booleans(),
            "label": st.integers(-2, 2),
        }
    ),
    min_size=1,
    max_size=8,
)
TOKENS = [
    *',;\t "\n\n\r',
    "label",
    "a",
    "1",
    "-2.5",
    "1,234",
    "01/02/2024",
    "nan",
    "NAN",
    "inf",
    "1e5",
    "0x1",
    "true",
    "?",
    "é",
    "3:1",
    "#",
]
soups = st.lists(st.sampled_from(TOKENS), max_size=40).map("".join)
json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4) | st.sampled_from(TOKENS),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["x", "y", "id", "weight", "samples", "label", "\0"]), inner, max_size=4
        )
    ),
    max_leaves=10,
)


def is_read_or_refused(body, media_type, **options):
    """What is accepted must also pass the checks that a stored batch gets."""
    with suppress(InputError):
        batch = read(body, media_type, limits=BodyLimits(body_bytes=2**20, rows=1000), **options).batch
        assert len(Batch.from_bytes(batch.to_bytes())) == len(batch)


@seeded
@given(records, st.sampled_from(list(WRITERS)))
def test_records_survive_every_format(records, media_type):
    assert rows(read(WRITERS[media_type](records), media_type)) == rows(read(as_json(records), JSON))


@seeded
@given(
    records,
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_records_survive_every_dialect(records, delimiter, quoting, line_end, encoding):
    body = (
        as_csv(records, delimiter=delimiter, quoting=quoting, lineterminator=line_end)
        .decode()
        .encode(encoding)
    )
    assert rows(read(body, decimal="point")) == rows(read(as_json(records), JSON))


@seeded
@given(
    st.lists(
        st.lists(st.lists(st.sampled_from(TOKENS), max_size=2).map("".join), min_size=2, max_size=2),
        max_size=5,
    )
)
def test_pyarrow_and_the_line_splitter_agree(cells):
    body = "a,b,label\n" + "1,2,x\n" * 21 + "".join(f"{a},{b},y\n" for a, b in cells)

    def outcome():
        try:
            parsed = read(body)
        except InputError as error:
            return str(error)
        return rows(parsed), parsed.places.tolist()

    fast = outcome()
    with mock.patch.object(Splitter, "is_regular", return_value=False):
        assert outcome() == fast


@settings(seeded, max_examples=400)
@given(
    soups,
    st.sampled_from([CSV, CSV, LIBSVM]),
    st.booleans(),
    st.sampled_from([None, "first", "last", "a"]),
    st.sampled_from([None, True, False]),
)
def test_any_text_is_read_or_refused(text, media_type, labelled, label, header):
    is_read_or_refused(text, media_type, labelled=labelled, label=label, header=header)


@settings(seeded, max_examples=300)
@given(json_values, st.sampled_from([JSON, NDJSON]), st.booleans())
def test_any_json_is_read_or_refused(value, media_type, labelled):
    for document in (value, {"x": value, "y": 1}):
        is_read_or_refused(json.dumps(document), media_type, labelled=labelled)


@pytest.mark.parametrize("media_type", WRITERS)
@seeded
@given(
    st.lists(st.tuples(st.floats(0, 1, exclude_max=True), st.integers(0, 255)), min_size=1, max_size=3),
    st.booleans(),
)
def test_a_damaged_body_is_read_or_refused(media_type, damage, compress):
    body = WRITERS[media_type](customers(4))
    body = bytearray(gzip.compress(body, mtime=0) if compress and len(damage) == 1 else body)
    for place, byte in damage:
        body[int(place * len(body))] = byte
    is_read_or_refused(bytes(body), media_type)


@seeded
@given(st.binary(max_size=60), st.sampled_from(list(MEDIA_TYPES)))
def test_any_bytes_are_read_or_refused(body, media_type):
    is_read_or_refused(body, media_type)
