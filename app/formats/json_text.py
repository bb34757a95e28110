"""JSON and NDJSON of any size: a sample a line, an array, `{"samples": [...]}`, or indented samples."""

import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any, BinaryIO

import msgspec

from app.formats.errors import ReadError
from app.formats.rows import Reading, Runs
from app.formats.samples import SampleReader, too_deep
from app.formats.text import LONGEST_RECORD, line_blocks, text_pieces
from app.formats.uniform import uniform_samples
from learners.errors import InputError, quoted

EMPTY_BODY = 'the body is empty; send rows, or a sample such as {"x": {"age": 39}, "y": "churn"}'

_ENVELOPE = re.compile(r'\s*(\{\s*"samples"\s*:\s*)?\[')
_NO_VALUE = re.compile(r"[\s,\]}]*+\Z")
_SPACE = re.compile(r"\s*")
_DECODER = msgspec.json.Decoder()


def read_json(stream: BinaryIO, reading: Reading) -> Runs:
    pieces = text_pieces(stream, reading)
    start = next(pieces, "")
    opening = _ENVELOPE.match(start)
    reader = SampleReader(reading, records_allowed=not (opening and opening[1]))
    if not opening and _has_a_value_a_line(start):
        yield from _read_lines(chain([start], pieces), reader, reading)
        return
    cursor = _Cursor(start, pieces, reading)
    values = cursor.arrays() if opening else cursor.sequence()
    run: list[tuple[object, int]] = []
    pieces_read = cursor.pieces_read
    for value in values:
        run.append(value)
        if cursor.pieces_read > pieces_read or cursor.is_drained():
            yield from reader.run(*zip(*run, strict=True))
            run, pieces_read = [], cursor.pieces_read
    if run:
        yield from reader.run(*zip(*run, strict=True))


def read_lone_value(stream: BinaryIO, reading: Reading) -> tuple[object] | None:
    """The document, if it is one value and not a list of samples."""
    pieces = text_pieces(stream, reading)
    start = next(pieces, "")
    if _ENVELOPE.match(start):
        return None
    values = list(islice(_Cursor(start, pieces, reading).sequence(), 2))
    if not values:
        raise ReadError(EMPTY_BODY)
    if len(values) > 1:
        return None
    if isinstance(error := values[0][0], InputError):
        error.row = 0
        raise error
    return (values[0][0],)


def _has_a_value_a_line(start: str) -> bool:
    lines = [line.strip() for line in start.lstrip().split("\n", 3)[:3]]
    return any(line.startswith("{") and line.endswith("}") for line in lines) and lines[0] != "{"


def _read_lines(pieces: Iterator[str], reader: SampleReader, reading: Reading) -> Runs:
    line = 1
    for block in line_blocks(pieces):
        every = block.split("\n")
        filled = {number: text for number, text in enumerate(every, line) if text and not text.isspace()}
        texts, lines = list(filled.values()), list(filled)
        if (uniform := uniform_samples(texts, lines, reading)) is not None:
            yield uniform
        else:
            yield from reader.run([_decode_line(text, reading) for text in texts], lines)
        line += len(every) - 1


def _decode_line(text: str, reading: Reading) -> object:
    try:
        return _DECODER.decode(text)
    except (msgspec.DecodeError, RecursionError):
        pass
    try:
        value, end = _decode_carefully(text := text.strip(), 0, reading)
    except json.JSONDecodeError as error:
        return InputError(_syntax_error(error))
    if end < len(text):
        return InputError(f"{quoted(text[end:])} follows the sample; write one JSON object a line")
    return value


def _syntax_error(error: json.JSONDecodeError) -> str:
    found = error.doc[error.pos : error.pos + 30].partition("\n")[0]
    return (
        f"not valid JSON at {quoted(found) if found else 'its end'}: {error.msg.removesuffix(' at').lower()}"
    )


class _Constant(str):
    """NaN or Infinity, which Python writes and JSON does not have."""


def _decode_carefully(text: str, position: int, reading: Reading) -> tuple[object, int]:
    """The value at `position`, or the error that spoils it, and its end. Slower, but it can tell where."""
    try:
        value, end = _CAREFUL_DECODER.raw_decode(text, position)
        if text.find("NaN", position, end) >= 0 or text.find("Infinity", position, end) >= 0:
            value = _constant_in(value, None) or value
    except RecursionError:
        raise too_deep(reading.limits) from None
    except json.JSONDecodeError:
        raise
    except ValueError:
        raise json.JSONDecodeError("a number has too many digits", text, position) from None
    return value, end


_CAREFUL_DECODER = json.JSONDecoder(parse_constant=_Constant)


def _constant_in(value: Any, field: str | None) -> InputError | None:
    if isinstance(value, _Constant):
        return InputError(f"{value} is not valid JSON; send null for an unknown value", field=field)
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if error := _constant_in(item, str(key)):
                return error
    return None


class _Cursor:
    """Walks a text value by value, holding little more of it than the value at hand."""

    def __init__(self, start: str, pieces: Iterator[str], reading: Reading) -> None:
        self._text, self._pieces, self._reading = start, pieces, reading
        self._position, self._line = 0, 1
        self.pieces_read = 1

    def sequence(self) -> Iterator[tuple[object, int]]:
        """Values one after another, with the line on which each starts."""
        while self._next_character():
            yield self._value()

    def arrays(self) -> Iterator[tuple[object, int]]:
        """The items of an array, bare or under `samples`, and of any more that follow it."""
        while self._next_character():
            wrapped = self._skip("{")
            if wrapped and (self._value()[0] != "samples" or not self._skip(":")):
                raise self._expected('"samples":')
            if not self._skip("["):
                raise self._expected("an array of samples")
            if not self._skip("]"):
                yield self._value()
                while self._skip(","):
                    yield self._value()
                if not self._skip("]"):
                    raise self._expected("a comma or the end of the array")
            if wrapped and not self._skip("}"):
                raise self._expected("the closing brace after `samples`")

    def is_drained(self) -> bool:
        """Whether a pipe has given nothing of the next value, which may then be long in coming."""
        return self._reading.pipe is not None and bool(_NO_VALUE.match(self._text, self._position))

    def _value(self) -> tuple[object, int]:
        self._next_character()
        line = self._line
        while True:
            try:
                value, end = _decode_carefully(self._text, self._position, self._reading)
            except json.JSONDecodeError as error:
                cut_short = len(self._text) - error.pos < 20 or error.msg.startswith("Unterminated string")
                if not (cut_short and self._read_more()):
                    line += error.doc.count("\n", self._position, error.pos)
                    raise ReadError(_syntax_error(error), line=line) from None
            else:
                self._advance(end)
                return value, line

    def _skip(self, character: str) -> bool:
        found = self._next_character() == character
        self._position += found
        return found

    def _next_character(self) -> str:
        while True:
            space = _SPACE.match(self._text, self._position)
            self._advance(space.end() if space else self._position)
            if self._position < len(self._text) or not self._read_more():
                return self._text[self._position : self._position + 1]

    def _advance(self, position: int) -> None:
        self._line += self._text.count("\n", self._position, position)
        self._position = position

    def _read_more(self) -> bool:
        held = len(self._text) - self._position
        if held > LONGEST_RECORD:
            raise ReadError(f"a sample is longer than {LONGEST_RECORD} characters", line=self._line)
        # Doubling what is held keeps the retries on a very long value linear in its length.
        more = list(islice(self._pieces, 1 + held // 2**20))
        if more:
            self.pieces_read += len(more)
            self._text, self._position = "".join([self._text[self._position :], *more]), 0
        return bool(more)

    def _expected(self, what: str) -> ReadError:
        found = self._text[self._position : self._position + 30]
        return ReadError(
            f"expected {what}, but found {quoted(found) if found else 'the end'}", line=self._line
        )
