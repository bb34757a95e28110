"""Bytes in any common encoding, with any line ends, to blocks of text."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from app.formats.errors import ReadError, option
from app.formats.rows import Reading

BLOCK_BYTES = 2**20
LONGEST_RECORD = 2**26
"""Characters. It keeps memory bounded where a line, a quote or a bracket never ends."""

_BOM = "\N{ZERO WIDTH NO-BREAK SPACE}"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# What Western text does not look like in cp1252: runs of accented letters, rare signs, signs inside words.
_NOT_WESTERN = re.compile(
    rb"[\xa1-\xff]{4}|[\x81-\x83\x86-\x90\x98\x9b\x9d\x9f\xa4\xa6\xa8\xac\xaf\xb6\xb8]"
    rb"|[A-Za-z][\x84\xa1-\xa3\xa5\xa7\xa9\xb1-\xb3\xb9\xbc-\xbf][a-z\xe0-\xff]|[\xa3\xa5\xb3\xb9][a-z\xe0-\xff]"
)


def text_pieces(stream: BinaryIO, reading: Reading) -> Iterator[str]:
    """The text in pieces that end anywhere. Every line end is a line feed."""
    if pipe := reading.pipe:
        decoder = _Decoder(data := pipe.arrived(BLOCK_BYTES), reading)
        while data:
            yield decoder.decode(data, final=False).rstrip("\x1a")
            data = pipe.arrived(BLOCK_BYTES)
        yield decoder.decode(b"", final=True)
        return
    data = stream.read(BLOCK_BYTES)
    decoder = _Decoder(data, reading)
    while data:
        following = stream.read(BLOCK_BYTES)
        text = decoder.decode(data, final=not following)
        # DOS programs end a file with Ctrl-Z.
        yield text if following else text.rstrip("\x1a")
        data = following


def line_blocks(pieces: Iterator[str]) -> Iterator[str]:
    """The text in blocks of whole lines, each with its line feed."""
    rest = ""
    for piece in pieces:
        end = piece.rfind("\n") + 1
        if end:
            yield rest + piece[:end]
            rest = piece[end:]
        elif len(rest := rest + piece) > LONGEST_RECORD:
            raise ReadError(f"a line is longer than {LONGEST_RECORD} characters")
    if rest:
        yield rest + "\n"


def numbered_lines(stream: BinaryIO, reading: Reading) -> Iterator[dict[int, str]]:
    """The lines that are not blank, by number, a block at a time."""
    first = 1
    for block in line_blocks(text_pieces(stream, reading)):
        lines = block.split("\n")
        yield {number: line for number, line in enumerate(lines, first) if line and not line.isspace()}
        first += len(lines) - 1


class _Decoder:
    """A byte-order mark decides, then the option. Otherwise UTF-8, and cp1252 if the text reads well so."""

    def __init__(self, start: bytes, reading: Reading) -> None:
        self._reading = reading
        marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
        given = reading.options.encoding
        if given in ("utf-16", "utf-32"):
            given = _wide_encoding(start) or f"{given}-le"
        known = marked or given or _wide_encoding(start)
        self._use(known or "utf-8")
        self._may_be_legacy = known is None
        self._line_ends = io.IncrementalNewlineDecoder(None, translate=True)
        self._line = 1

    def decode(self, data: bytes, final: bool) -> str:
        pending = self._decoder.getstate()[0]
        try:
            text = self._decoder.decode(data, final)
        except UnicodeDecodeError as error:
            text = self._decode_legacy(pending + data, error.start)
        else:
            self._may_be_legacy &= text.isascii()
        # Files that were joined have a mark at the start of each part.
        text = self._line_ends.decode(text.replace(_BOM, ""), final)
        if "\0" in text:
            raise ReadError(
                f"the input holds a NUL character, so it is not {self._name} text; check its format, or name "
                f"its encoding with {option('encoding', 'NAME')}",
                line=self._line + text.count("\n", 0, text.index("\0")),
            )
        self._line += _count_lines(text)
        return text

    def _use(self, name: str) -> None:
        self._name = self._reading.layout["encoding"] = name
        self._decoder = codecs.getincrementaldecoder(name)()

    def _decode_legacy(self, data: bytes, position: int) -> str:
        before = data[:position].decode(self._name, "replace")
        line = self._line + len(re.findall("\r\n?|\n", before))
        valid = data.decode("utf-8", "ignore")
        mostly_utf8 = len(valid.encode()) - len(valid) > len(data) - len(valid.encode())
        if self._may_be_legacy and valid.isascii() and not _NOT_WESTERN.search(data):
            self._use("cp1252")
            example = data[max(position - 12, 0) : position + 12].decode("cp1252")
            self._reading.warn(
                f"line {line} is not UTF-8, so the text was read as cp1252 (Western European), giving "
                f"{example!r}; if that is wrong, name the encoding with {option('encoding', 'NAME')}"
            )
            return self._decoder.decode(data)
        guess = _suggestion(data, position) if self._may_be_legacy and not mostly_utf8 else ""
        raise ReadError(
            f"the bytes {data[position : position + 4].hex(' ')} are not {self._name} text; save the file as "
            f"UTF-8, or name its encoding with {option('encoding', 'NAME')}{guess}",
            line=line,
        )


def _count_lines(text: str) -> int:
    """Several times as fast as `str.count`."""
    return int(np.count_nonzero(np.frombuffer(text.encode(errors="replace"), np.uint8) == ord("\n")))


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 and UTF-32 without a mark show by the zero bytes of their ASCII characters."""
    start = start[:256]
    zeros = tuple(start[offset::4].count(0) > len(start) / 8 for offset in range(4))
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get(zeros)  # type: ignore[arg-type]


def _suggestion(data: bytes, position: int) -> str:
    from charset_normalizer import from_bytes

    start = data.rfind(b"\n", 0, position) + 1
    excerpt = data[start : start + 8192]
    matches = [match.encoding for match in from_bytes(excerpt[: excerpt.rfind(b"\n") + 1] or excerpt)]
    return f"; it may be {' or '.join(matches[:3])}" if matches else ""
