"""Delimited text to cells, and what a cell stands for.

Quoting is that of RFC 4180, and spaces may surround a quoted cell. A quote that does not open a well-formed
quoted cell is an ordinary character, as in a message that starts with a quotation.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from app.formats.currencies import plainly
from app.formats.dates import date_readings, time_reading
from app.formats.numbers import number_readings
from learners.features.values import BOOLEANS, NUMBER

NO_DELIMITER = "\0"
"""The delimiter of a single column: text never holds it."""

_WHOLE = re.compile(r"[+-]?(?:0|[1-9][0-9]{0,17})")
_WHOLE_WITH_ZEROS = re.compile(r"[+-]?(?:0|[1-9][0-9]{0,14})[.,]0{1,2}")
_DIGIT = re.compile(r"\d")
_OPEN_QUOTE = re.compile(r' *"(?:[^"]++|"")*+\Z')


class Record(NamedTuple):
    """`line` counts from 0 in the text that was split; `end` is where the next record starts."""

    line: int
    cells: list[str]
    end: int


class Splitter:
    """A space as the delimiter stands for any run of spaces and tabs."""

    def __init__(self, delimiter: str) -> None:
        self.delimiter = delimiter
        between = " \t" if delimiter == " " else re.escape(delimiter)
        padding = "" if delimiter == " " else " *"
        self._cell = re.compile(
            rf'(?:{padding}"((?:[^"]++|"")*+)"{padding}|([^{between}\n]*+))'
            + (r"(?:[ \t]*(\n)|[ \t]+)" if delimiter == " " else rf"(?:(\n)|{between})")
        )
        # Before Python 3.11.5 a possessive group keeps what its failed repeat has read, unless an empty
        # alternative fails last. An atomic group would take memory for every cell.
        self._plain_quoting = re.compile(
            rf'(?:[^"]*+(?<![^{between}\n])"(?:[^"\n]++|"")*+"(?![^{between}\n])|(?!))*+[^"]*+'
        )
        self._blank_lines = re.compile(rf"[{between} \t\n]*\n")

    def is_regular(self, text: str) -> bool:
        """Whether each line is empty or one row, quoted in a way on which all CSV readers agree."""
        if self.delimiter == " " and ("  " in text or "\t" in text or "\n " in f"\n{text}"):
            return False
        return '"' not in text or bool(self._plain_quoting.fullmatch(text))

    def records(self, text: str, *, final: bool) -> Iterator[Record]:
        """The records of whole lines, blank ones too. Unless `final`, it stops at a quote left open."""
        position = line = 0
        while position < len(text):
            if blank := self._blank_lines.match(text, position):
                yield Record(line, [], blank.end())
                line, position = line + blank[0].count("\n"), blank.end()
                continue
            end = text.index("\n", position) + 1
            if text.find('"', position, end) < 0:
                yield Record(line, self._split(text[position : end - 1]), end)
                line, position = line + 1, end
                continue
            found = self._quoted_record(text, position, final)
            if found is None:
                return
            lines = text[position : found[1] - 1].split("\n")
            # Tab-separated text is often not quoted at all: there, two stray quotes must not swallow rows.
            if self.delimiter == "\t" and len(lines) > 1 and self.look_like_rows(lines, len(found[0])):
                found, lines = (self._split(lines[0]), end), lines[:1]
            yield Record(line, *found)
            line, position = line + len(lines), found[1]

    def look_like_rows(self, lines: list[str], width: int) -> bool:
        return all(len(self._split(line)) == width for line in lines if line)

    def _split(self, line: str) -> list[str]:
        return line.split() if self.delimiter == " " else line.split(self.delimiter)

    def _quoted_record(self, text: str, position: int, final: bool) -> tuple[list[str], int] | None:
        cells = []
        while self.delimiter == " " and text[position] in " \t":
            position += 1
        while cell := self._cell.match(text, position):
            if not final and cell[1] is None and _OPEN_QUOTE.match(text, position):
                break
            cells.append(cell[2] if cell[1] is None else cell[1].replace('""', '"'))
            position = cell.end()
            if cell[3]:
                return cells, position
        return None


def is_blank(cells: list[str]) -> bool:
    return not any(map(str.strip, cells))


def cell_value(cell: str) -> object:
    """What JSON would hold in a cell's place, but for numbers, which the library reads from strings."""
    text = cell.strip()
    return BOOLEANS.get(text, text or None)


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a boolean, a date or a time, which names seldom are."""
    if NUMBER.fullmatch(cell) or cell in BOOLEANS:
        return True
    if len(cell) >= 60 or not _DIGIT.search(cell):
        return False
    text = plainly(cell).text
    return bool(number_readings(text) or date_readings(text, None) or time_reading(text))


def cell_label(cell: str) -> object:
    """A class as it will be returned: 1 as a number and true as a boolean, but 007 as it is written."""
    text = cell.strip()
    if _WHOLE.fullmatch(text):
        return int(text)
    if _WHOLE_WITH_ZEROS.fullmatch(text) or (NUMBER.fullmatch(text) and "." in text and len(text) < 16):
        return float(text.replace(",", "."))
    return cell_value(text)
