"""A request's body to a batch."""

import io
from collections.abc import Callable
from contextlib import closing, suppress
from functools import lru_cache

import msgspec

from app.formats.archives import ZIP
from app.formats.errors import ReadError, UnsupportedFormat
from app.formats.json_text import EMPTY_BODY, read_lone_value
from app.formats.options import BodyLimits, Format, ReadOptions, known_encoding
from app.formats.readers import gather, read_runs
from app.formats.rows import Learned, Parsed, Reading
from app.formats.samples import SampleReader, parse_one
from app.formats.streams import GZIP, check_rows, check_size, unpacked
from app.formats.text import BLOCK_BYTES
from app.formats.uniform import usual_sample
from learners.errors import quoted
from learners.features.encoder import Encoder
from learners.spec import Spec

MEDIA_TYPES: dict[str, Format | None] = {
    "application/json": "json",
    "application/x-ndjson": "ndjson",
    "text/csv": "csv",
    "text/tab-separated-values": "tsv",
    "text/x-libsvm": "libsvm",
    "application/vnd.apache.arrow.stream": "arrow",
    "application/vnd.apache.parquet": "parquet",
    "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet": "xlsx",
    "text/x-arff": "arff",
    "text/x-vw": "vw",
    "application/zip": None,
}
"""The format in a zip archive is told by its file's name and content."""

_DECODER = msgspec.json.Decoder()


def read_body(
    body: bytes,
    *,
    media_type: str,
    content_encoding: str | None,
    encoder: Encoder,
    spec: Spec,
    options: ReadOptions,
    limits: BodyLimits,
    labelled: bool,
    learned: Callable[[], Learned] | None = None,
    repeatable: bool = True,
) -> Parsed:
    """Read all of a body or raise an `InputError`. `media_type` is the whole Content-Type header.

    Unless `repeatable`, the order of the batch's names may depend on what the encoder has read before.
    """
    format, charset = _read_media_type(media_type)
    if not body:
        raise ReadError(EMPTY_BODY)
    check_size(len(body), limits)
    if content_encoding:
        _check_content_encoding(content_encoding, body)
    # Many clients say UTF-8 whatever they send, and it is tried first anyway.
    if charset not in (None, "utf-8") and options.encoding is None:
        options = options.model_copy(update={"encoding": charset})
    may_be_usual = format == "json" and options.encoding is None and not repeatable
    if may_be_usual and (usual := usual_sample(body, encoder, labelled=labelled)):
        return usual
    reading = Reading(spec, options, labelled, limits, learned=learned)
    if format == "json" and not body.startswith(ZIP) and (lone := _lone_value(body, reading)):
        return _parse_document(lone[0], reading, encoder)
    with closing(read_runs(io.BytesIO(body), format, reading)) as runs:
        return gather(runs, reading, encoder)


def _lone_value(body: bytes, reading: Reading) -> tuple[object] | None:
    # Decoding holds the GIL, so a long list of samples is left to the reader that takes it in runs.
    if len(body) <= BLOCK_BYTES and reading.options.encoding is None:
        with suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            return (_DECODER.decode(body),)
    return read_lone_value(unpacked(io.BytesIO(body), reading.limits), reading)


def _parse_document(document: object, reading: Reading, encoder: Encoder) -> Parsed:
    bare_array = isinstance(document, list)
    if isinstance(document, dict) and "samples" in document:
        if len(document) > 1:
            other = next(key for key in document if key != "samples")
            raise ReadError(f"unknown key {quoted(other)} beside `samples`; put it in each sample")
        document = document["samples"]
        if not isinstance(document, list):
            raise ReadError("`samples` is an array of samples", field="samples")
    if not isinstance(document, list):
        parsed = parse_one(document, reading, encoder)
        parsed.warnings = reading.warnings
        return parsed
    check_rows(len(document), reading.limits)
    runs = SampleReader(reading, records_allowed=bare_array).run(document, [0] * len(document))
    return gather(runs, reading, encoder)


@lru_cache(maxsize=64)
def _read_media_type(header: str) -> tuple[Format | None, str | None]:
    name, *parameters = (part.strip() for part in header.lower().split(";"))
    if name and name not in MEDIA_TYPES:
        raise UnsupportedFormat(
            f"the content type {quoted(name)} is not supported; set Content-Type to one of "
            + ", ".join(MEDIA_TYPES)
        )
    charsets = [
        part.removeprefix("charset=").strip('"') for part in parameters if part.startswith("charset=")
    ]
    try:
        return MEDIA_TYPES.get(name, "json"), known_encoding(charsets[0]) if charsets else None
    except ValueError as error:
        raise UnsupportedFormat(f"the charset {error}") from None


def _check_content_encoding(header: str, body: bytes) -> None:
    name = header.strip().lower()
    if name not in ("gzip", "x-gzip", "identity"):
        raise UnsupportedFormat(f"the content encoding {quoted(name)} is not supported; use gzip or none")
    if name != "identity" and not body.startswith(GZIP):
        raise ReadError(
            "Content-Encoding says gzip, but the body is not gzip; compress it or drop the header"
        )
