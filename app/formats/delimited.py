"""CSV and its relatives. pyarrow parses regular blocks; any other block is split line by line."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from app.formats.cells import NO_DELIMITER, Record, Splitter, cell_label, cell_value, is_blank
from app.formats.codes import lines_with_leading_zeros, note_codes
from app.formats.errors import ReadError
from app.formats.layout import Layout, find_layout
from app.formats.rows import Reading, Runs, placed
from app.formats.table import Table, respelled
from app.formats.text import BLOCK_BYTES, line_blocks, text_pieces
from learners.core.arrays import Counts, Floats
from learners.features.encoder import Coded, Column
from learners.features.values import NUMBER, UNKNOWN_STRINGS

_UNKNOWN = sorted(UNKNOWN_STRINGS)
_PLAIN_CELLS = re.compile(rf"(?:(?:{NUMBER.pattern}|{'|'.join(map(re.escape, _UNKNOWN))})\n)*+")
_ENOUGH_LINES = re.compile(r"\s*+(?:.*+\n){100}")
_LONGEST_BLOCK = 8 * BLOCK_BYTES
_LINES_BEFORE_REFUSAL = _LONGEST_OPEN_QUOTE = 8
_ARFF = re.compile(r"(?:\s*+%.*+)*+\s*+@relation\s", re.IGNORECASE)


def read_delimited(stream: BinaryIO, reading: Reading) -> Runs:
    blocks = _tall_blocks(line_blocks(text_pieces(stream, reading)), reading)
    start = next(blocks, "")
    while reading.pipe and not _shows_layout(start, reading) and (more := next(blocks, "")):
        start += more
    if _ARFF.match(start):
        raise ReadError("the text is ARFF; give `--format arff` (over HTTP, `Content-Type: text/x-arff`)")
    if (layout := find_layout(start, reading)) is None:
        return
    if reading.labelled:
        _note_codes(start[layout.start :], layout, reading)
    reader = _BlockReader(layout, 1 + start.count("\n", 0, layout.start), reading)
    for block in chain([start[layout.start :]], blocks):
        yield from reader.read(block, final=False)
    yield from reader.read("", final=True)


def _note_codes(text: str, layout: Layout, reading: Reading) -> None:
    # If none can be declared, the model warns of long numbers itself.
    rows = list(layout.first_rows) if reading.declare else []
    if lines := lines_with_leading_zeros(f"\n{text}", layout.delimiter):
        padded = Splitter(layout.delimiter).records(lines, final=True)
        rows += [record.cells for record in padded if len(record.cells) == layout.n_cells]
    columns, roles = list(zip(*layout.first_rows, *rows, strict=False)) if rows else [], layout.roles
    note_codes({roles.names[at]: columns[at] for at in roles.fields if at < len(columns)}, reading)


def _shows_layout(text: str, reading: Reading) -> bool:
    """Whether enough of a slow pipe has come: a row under whatever stands above it, or a reason to refuse."""
    trial = Reading(reading.spec, reading.options, reading.labelled, learned=reading.learned)
    try:
        layout = find_layout(text, trial)
    except ReadError:
        return text.count("\n") >= _LINES_BEFORE_REFUSAL
    return layout is not None and bool(text[layout.start :].strip())


def _tall_blocks(blocks: Iterator[str], reading: Reading) -> Iterator[str]:
    """Joins the blocks of a very wide table, where the cost of a block is that of its many columns."""
    text = ""
    for block in blocks:
        text += block
        if reading.pipe or _ENOUGH_LINES.match(text) or (len(text) > _LONGEST_BLOCK and not text.isspace()):
            yield text
            text = ""
    if text:
        yield text


class _BlockReader:
    def __init__(self, layout: Layout, line: int, reading: Reading) -> None:
        self._layout, self._roles, self._line, self._reading = layout, layout.roles, line, reading
        self._splitter = Splitter(layout.delimiter)
        self._unfinished, self._lulls = "", 0
        names = (re.escape(name.replace('"', '""')) for name in (layout.header or ())[:3])
        padding = '"?+' if layout.delimiter == " " else '[ "]*+'
        between = padding + re.escape(layout.delimiter) + padding
        # Files that were joined have a header each.
        header = f"|{padding}{between.join(names)}" if layout.header else ""
        self._not_a_row = re.compile(f'\n(?:[{re.escape(layout.delimiter)} \t"]+\n{header})')
        initials = f'{layout.delimiter} \t"{layout.header[0][:1] if layout.header else ""}'
        self._odd_initials = np.isin(np.arange(256), list(initials.encode()))
        if layout.delimiter == ";":
            reading.spelling.usual_mark = "comma"
        self._numeric: set[int] = set()
        """The columns that have held plain numbers only."""
        for position, cells in enumerate(zip(*layout.first_rows, strict=True)):
            if position < len(self._roles.names) and self._roles.are_numbers_wanted(position, reading):
                if _PLAIN_CELLS.fullmatch("\n".join((*cells, ""))):
                    self._numeric.add(position)
                    reading.spelling.observe_plain(self._roles.names[position], cells)
                else:
                    reading.spelling.observe(self._roles.names[position], cells)

    def read(self, block: str, *, final: bool) -> Runs:
        # A stray quote must not hold up a pipe, whose writer does not pause time and again inside one cell.
        pipe = self._reading.pipe
        self._lulls = self._lulls + 1 if self._unfinished and pipe and pipe.lulled else 0
        final |= self._lulls >= _LONGEST_OPEN_QUOTE
        text, self._unfinished = self._unfinished + block, ""
        if not text:
            return
        if (table := self._parse_regular(text)) is None:
            yield from self._split(text, final or len(text) > _LONGEST_BLOCK)
        else:
            yield table

    def _parse_regular(self, text: str) -> Table | None:
        layout, names = self._layout, self._roles.names
        if layout.delimiter == NO_DELIMITER or not self._splitter.is_regular(text):
            return None
        data = text.encode()
        codes = np.frombuffer(data, np.uint8)
        ends = np.flatnonzero(codes == ord("\n"))
        # Searching the text takes a tenth as long as parsing it, and the lines' first bytes often spare that.
        if self._odd_initials[codes[np.append(0, ends[:-1] + 1)]].any() and self._not_a_row.search(
            f"\n{text}"
        ):
            return None
        numeric = {p for p in self._numeric if self._reading.spelling.reads_points(names[p])}
        types = {str(p): pa.float64() if p in numeric else pa.string() for p in self._roles.used}
        types |= {str(position): pa.null() for position in range(len(names), layout.n_cells)}
        try:
            table = csv.read_csv(
                pa.BufferReader(data),
                csv.ReadOptions(
                    use_threads=False,
                    block_size=len(data) + 1,
                    column_names=list(map(str, range(layout.n_cells))),
                ),
                csv.ParseOptions(delimiter=layout.delimiter),
                csv.ConvertOptions(column_types=types, include_columns=list(types), null_values=_UNKNOWN),
            )
        except pa.ArrowInvalid:
            return None
        columns: dict[int, Any] = {}
        for position, chunks in zip(self._roles.used, table.columns, strict=False):
            column = chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()
            columns[position] = _as_numbers(column) if position in numeric else column
            if columns[position] is None:
                return None
        lines = self._line + np.flatnonzero(np.diff(ends, prepend=-1) > 1)
        self._line += len(ends)
        return self._table(columns, self._reading.place(lines))

    def _split(self, text: str, final: bool) -> Runs:
        records, end = [], 0
        for record in self._splitter.records(text, final=final):
            if not is_blank(record.cells) and not self._is_header(record.cells):
                records.append(self._fitted(record, text[end : record.end - 1]))
            end = record.end
        places = self._reading.place([self._line + record.line for record in records])
        self._line += text.count("\n", 0, end)
        self._unfinished, self._lulls = text[end:], 0 if end else self._lulls
        width = len(self._roles.names)
        sound = np.array([len(record.cells) == width for record in records], bool)
        for row in np.flatnonzero(~sound).tolist():
            yield placed(_wrong_width(len(records[row].cells), width), places[row])
        if records:
            rows = [record.cells for record in records if len(record.cells) == width]
            cells = list(zip(*rows, strict=True)) or [()] * width
            yield self._table({p: pa.array(cells[p], pa.string()) for p in self._roles.used}, places[sound])

    def _is_header(self, cells: list[str]) -> bool:
        header = self._layout.header
        return header is not None and cells[0].strip() == header[0] and list(map(str.strip, cells)) == header

    def _fitted(self, record: Record, text: str) -> Record:
        """The record with as many cells as there are columns, if only its spacing is in the way."""
        width, cells = len(self._roles.names), record.cells
        if len(cells) > width and is_blank(cells[width:]):
            return record._replace(cells=cells[:width])
        if self._layout.delimiter == " " and len(cells) < width == text.count(" ") + 1 and '"' not in text:
            # Single spaces, and some cells empty.
            return record._replace(cells=text.split(" "))
        if text.count("\n") > 1 and self._splitter.look_like_rows(text.split("\n"), width):
            self._reading.warn(
                "a quoted cell spans lines that look like rows of their own, first on line "
                f"{self._line + record.line}; if its quotes are stray ones, remove them"
            )
        return record

    def _table(self, cells: dict[int, Any], places: Counts) -> Table:
        columns: dict[int, Column] = {}
        for position, column in cells.items():
            columns[position] = column if isinstance(column, np.ndarray) else self._column(position, column)
        return respelled(self._roles, columns, places, self._reading)

    def _column(self, position: int, strings: Any) -> Column:
        numbers_wanted = self._roles.are_numbers_wanted(position, self._reading)
        plain = numbers_wanted and self._reading.spelling.reads_points(self._roles.names[position])
        if plain and (numbers := _cast(strings)) is not None:
            return numbers
        self._numeric.discard(position)
        coded = strings.dictionary_encode()
        read = cell_label if position == self._roles.label and not numbers_wanted else cell_value
        return Coded(coded.indices.to_numpy(), list(map(read, coded.dictionary.to_pylist())))


def _cast(strings: Any) -> Floats | None:
    trimmed = pc.utf8_trim_whitespace(strings)
    known = pc.if_else(pc.is_in(trimmed, pa.array(_UNKNOWN)), None, trimmed)
    try:
        return _as_numbers(known.cast(pa.float64()))
    except pa.ArrowInvalid:
        return None


def _as_numbers(column: Any) -> Floats | None:
    """None if pyarrow took for NaN a word, such as the name Nan, that the library takes for a category."""
    numbers: Floats = column.to_numpy(zero_copy_only=False)
    return numbers if np.count_nonzero(np.isnan(numbers)) == column.null_count else None


def _wrong_width(found: int, wanted: int) -> ReadError:
    hint = "quote cells that hold the delimiter" if found > wanted else "leave an unknown value's cell empty"
    return ReadError(f"the row has {found} cell{'s' * (found != 1)} and the table {wanted} columns; {hint}")
