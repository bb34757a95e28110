"""Files and standard input, whose format is told by their content and their name."""

import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

from app.formats.options import ReadOptions
from app.formats.readers import Format, gather, read_runs
from app.formats.rows import Parsed, Reading, Runs
from app.formats.streams import peek, unpacked
from learners.features.encoder import Encoder
from learners.spec import Limits, Spec

_SIGNATURES: dict[bytes, Format] = {b"PAR1": "parquet", b"ARROW1": "arrow", b"\xff\xff\xff\xff": "arrow"}
_SUFFIXES: dict[str, Format] = {
    ".json": "json",
    ".jsonl": "ndjson",
    ".ndjson": "ndjson",
    ".csv": "csv",
    ".tsv": "tsv",
    ".svm": "libsvm",
    ".libsvm": "libsvm",
    ".arrow": "arrow",
    ".parquet": "parquet",
}
_JSON_START = re.compile(rb'\s*(?:\{\s*["}]|\[\s*[{\[\]])')
_LIBSVM_START = re.compile(
    rb"(?:\s*+(?:#.*|[-+.\d]++ *+\r?)\n)*+\s*+"  # Comments, and rows with only a label.
    rb"(?:[-+.\w]++[ \t]++)?(?:qid:\d+ +)?\d+:[-+.\deE]+(?:[ \t]+\d+:|[ \t]*(?:[\r\n#]|$))"
)


@contextmanager
def open_file(name: str) -> Iterator[BinaryIO]:
    if name == "-":
        yield sys.stdin.buffer
    else:
        with Path(name).open("rb") as file:
            yield file


def file_runs(file: BinaryIO, name: str, reading: Reading, format: Format | None = None) -> Runs:
    start, stream = peek(unpacked(file, None), 4096)
    return read_runs(stream, format or _format_of(start, name), reading)


def read_file(
    name: str | Path,
    spec: Spec,
    options: ReadOptions,
    format: Format | None = None,
    adapt: Callable[[Sequence[str]], Spec] | None = None,
) -> Parsed:
    """A whole labelled file as one batch. `adapt` is as in `Reading`."""
    reading = Reading(spec, options, labelled=True, adapt=adapt)
    with open_file(str(name)) as file:
        runs = file_runs(file, str(name), reading, format)
        # The spec is final only once a table's header has been read.
        first = list(islice(runs, 1))
        return gather(chain(first, runs), reading, Encoder(reading.spec, Limits()))


def _format_of(start: bytes, name: str) -> Format:
    for signature, format in _SIGNATURES.items():
        if start.startswith(signature):
            return format
    if named := _SUFFIXES.get(Path(name.lower().removesuffix(".gz")).suffix):
        return named
    # What is left of the common encodings without their marks and zero bytes is ASCII.
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    if _JSON_START.match(text):
        return "json"
    return "libsvm" if _LIBSVM_START.match(text) else "csv"
