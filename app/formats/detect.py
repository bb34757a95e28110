"""Which format an input is in, by its signature, its name and its first lines."""

import re
from pathlib import PurePosixPath

from app.formats.options import Format, ReadOptions

START_BYTES = 2**14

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
    ".arff": "arff",
    ".vw": "vw",
}
_JSON_START = re.compile(rb'\s*(?:\{\s*["}]|\[\s*[{\[\]])')
# Atomic, as before Python 3.11.5 a possessive group keeps what its failed repeat has read.
_LIBSVM_START = re.compile(
    rb"(?>(?:\s*+(?:#.*|[-+.\d]++ *+\r?)\n)*)\s*+"  # Comments, and rows with only a label.
    rb"(?:[-+.\w]++[ \t]++)?(?:qid:\d+ +)?\d+:[-+.\deE]+(?:[ \t]+\d+:|[ \t]*(?:[\r\n#]|$))"
)
_ARFF_START = re.compile(
    rb"(?:\s*+%[^\r\n]*+)*+\s*+(?:@relation|@attribute)\s|(?:\s*+%[^\r\n]*+){3,}+\s*+\Z", re.IGNORECASE
)
_VW_LINE = re.compile(rb"(?:[-+.\deE:,]++[ \t]++){0,3}(?:'?[^\s|,;]++[ \t]*+)?\|.*[^|\s]")
# A table between pipes has spaces on both sides of them or on neither, and no `name:number`.
_VW_SIGN = re.compile(
    rb"(?:^|[ \t])\|[^\s|]|^\| [^|]*$|\|(?:.*[ \t])?[^\s|:]*[^\s|:\d]\d*:[-+]?\.?\d[-+.\deE]*(?:\s|$)"
)
_VW_WORDS = re.compile(rb"[-+.\d]++ [^|]*+\| [^|]*+")


def format_of(start: bytes, name: str, options: ReadOptions) -> Format:
    for signature, format in _SIGNATURES.items():
        if start.startswith(signature):
            return format
    if named := _SUFFIXES.get(PurePosixPath(name.lower().removesuffix(".gz")).suffix):
        return named
    # What is left of the common encodings without their marks and zero bytes is ASCII.
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    if _JSON_START.match(text):
        return "json"
    if _ARFF_START.match(text):
        return "arff"
    if _LIBSVM_START.match(text):
        return "libsvm"
    is_said_to_be_a_table = options.delimiter or options.header is not None or options.label is not None
    return "vw" if not is_said_to_be_a_table and _is_vw(text) else "csv"


def _is_vw(text: bytes) -> bool:
    lines = [line.strip()[:500] for line in text.splitlines()[:20] if line.strip()]
    lines = lines[:-1] or lines  # The last may be cut short.
    if not lines or not _VW_LINE.match(lines[0]) or not all(b"|" in line for line in lines):
        return False
    return bool(_VW_SIGN.search(lines[0])) or all(map(_VW_WORDS.fullmatch, lines))
