"""Where a table starts in a text, whether it has a header, and what its columns are called."""

import re
from dataclasses import dataclass

from app.formats.cells import Record, is_value
from app.formats.delimiter import split_start
from app.formats.errors import ReadError, option
from app.formats.rows import Reading, find_column
from app.formats.table import Roles, check_columns
from app.formats.width import check_width
from learners.errors import quoted
from learners.features.values import NUMBER, UNKNOWN_STRINGS, clean

_SAMPLE = re.compile(r"(?:\s*[^\n]*\n){1,100}")
_DECLARED_DELIMITER = re.compile(r'"?sep=([,;|\t])"?[,;|\t]*\n', re.IGNORECASE)
_ROWS_COMPARED = 20
_LONGEST_TITLE = 10


@dataclass(frozen=True)
class Layout:
    """Rows start at `start` in the text and usually have `n_cells` cells, of which the last may be empty."""

    delimiter: str
    start: int
    n_cells: int
    header: list[str] | None
    roles: Roles
    first_rows: list[list[str]]


def find_layout(text: str, reading: Reading) -> Layout | None:
    """The layout of the table that `text` begins, or None if it is blank."""
    declared = _DECLARED_DELIMITER.match(text)
    if declared:
        # Spaces keep the positions and the line numbers of all that follows.
        text = " " * (declared.end() - 1) + text[declared.end() - 1 :]
    sample = _SAMPLE.match(text)
    split = split_start(sample[0] if sample else "", reading, declared[1] if declared else None)
    check_columns(split.width)
    records = [record._replace(cells=[cell.strip() for cell in record.cells]) for record in split.records]
    if not records:
        return None
    first, has_header = _find_start(records, split.width, reading)
    if first:
        reading.warn(
            f"the text above line {records[first].line + 1} was skipped as a title: "
            + quoted(split.delimiter.join(records[0].cells).strip(split.delimiter))
        )
    before = first + has_header
    if has_header and _are_units([record.cells for record in records[before : before + _ROWS_COMPARED]]):
        reading.warn(f"line {records[before].line + 1} was skipped as the columns' units or second names")
        before += 1
    rows = [record.cells for record in records[before:] if len(record.cells) == split.width]
    reading.layout |= {"delimiter": split.name, "header": has_header}
    if has_header:
        roles = _named_columns(records[first], rows, reading)
    else:
        roles = _numbered_columns(records[first], rows, reading)
    start = records[before - 1].end if before else declared.end() if declared else 0
    header = records[first].cells if has_header else None
    n_cells = max(split.width, len(roles.names))
    return Layout(split.delimiter, start, n_cells, header, roles, rows[:_ROWS_COMPARED])


def _find_start(records: list[Record], width: int, reading: Reading) -> tuple[int, bool]:
    """The index of the table's first record, and whether that is a header."""
    given = reading.options.header
    if given is not False and (named := _header_naming_label(records, width, reading)) is not None:
        return named, True
    first = next((i for i, record in enumerate(records) if not _is_title(record.cells, width)), 0)
    rows = [record.cells for record in records[first + 1 :] if len(record.cells) == width]
    verdict = _looks_like_header(records[first].cells, rows, reading)
    if given is not False and not verdict and first:
        above = records[first - 1].cells
        if _extent(above) > max(1, width // 2):
            if not any(map(is_value, above)):
                return first - 1, True
            raise ReadError(
                f"the line has {len(above)} cells and the rows below have {width}; mend it, or skip it as a "
                f"title with {option('header', 'false')}",
                line=records[first - 1].line + 1,
            )
    if given is None and verdict is None:
        raise ReadError(
            f"{quoted(records[first].cells, 120)} may be the columns' names or a row; say which with "
            + option("header", "true", "false"),
            line=records[first].line + 1,
        )
    return first, bool(verdict if given is None else given)


def _header_naming_label(records: list[Record], width: int, reading: Reading) -> int | None:
    label = reading.options.label or "label"
    if label in ("first", "last") or NUMBER.fullmatch(label):
        return None
    for index, (_, cells, _) in enumerate(records):
        position = find_column(label, _uncommented(cells))
        if position is None or (width > 1 and _extent(cells) < 2):
            continue
        # A value can be spelled like the label's name too. It recurs, or stands in a row among rows.
        later = (record.cells for record in records[index + 1 :] if record.cells != cells)
        recurs = any(cells[position] in row[position : position + 1] for row in later)
        rows_above = sum(not _is_title(record.cells, width) for record in records[:index])
        among_rows = rows_above > (0 if width == 1 or any(map(is_value, cells)) else _LONGEST_TITLE)
        return None if recurs or among_rows else index
    return None


def _is_title(cells: list[str], width: int) -> bool:
    if len(cells) != width:
        return len(cells) < width or _extent(cells) > width
    # A spreadsheet pads a title with empty cells.
    return width > 1 and _extent(cells) == 1 and not is_value(cells[0])


def _looks_like_header(first: list[str], rows: list[list[str]], reading: Reading) -> bool | None:
    """None if the first row could as well be a header as not."""
    if reading.nesting.covers_any(cell for cell in first if not cell.isdigit()):
        return True
    numbering = [cell for cell in first if cell.isdigit()]
    if len(numbering) > max(2, len(first) - 3) and numbering == [str(n) for n in range(len(numbering))]:
        # pandas names columns 0, 1, 2 and so on.
        return True if len(numbering) > 4 else None
    if not rows:
        return not any(map(is_value, first))
    names = values = recurring = unique = 0
    for cell, column in zip(first, zip(*rows, strict=True), strict=False):
        known = [value for value in column[:_ROWS_COMPARED] if value not in UNKNOWN_STRINGS]
        if cell in UNKNOWN_STRINGS or not known:
            continue
        if 2 * sum(map(is_value, known)) > len(known):
            values += is_value(cell)
            names += not is_value(cell)
        elif cell in column:
            recurring += 1
        else:
            unique += len(set(column)) * 5 <= len(column)
    if names:
        return True if names > values + recurring else None
    if recurring:
        return False
    if values:
        # Years can be names too: then the only sign is a label that no other row has.
        return None if unique and _has_lone_label(first, rows, reading) else False
    return True if unique or not reading.labelled else None


_WORDS_FOR_NOTHING = ("null", "none", "nil", "missing", "unknown")


def _are_units(rows: list[list[str]]) -> bool:
    """Whether the first row has words above all columns of numbers, and nothing that a later row has."""
    if len(rows) < 3 or any(is_value(cell) or cell.lower() in _WORDS_FOR_NOTHING for cell in rows[0]):
        return False
    columns = [column for column in zip(*rows, strict=False) if column[0] not in UNKNOWN_STRINGS]
    if any(column[0] in column[1:] for column in columns):
        return False
    return sum(all(is_value(c) or c in UNKNOWN_STRINGS for c in column[1:]) for column in columns) > 1


def _has_lone_label(first: list[str], rows: list[list[str]], reading: Reading) -> bool:
    position = 0 if reading.options.label == "first" else len(rows[0]) - 1
    labels = {row[position] for row in rows}
    return first[position] not in labels and len(labels) * 5 <= len(rows)


def _named_columns(header: Record, rows: list[list[str]], reading: Reading) -> Roles:
    names = [clean(name) for name in _uncommented(header.cells)]
    width = max(map(_extent, rows), default=0)
    if width == len(names) + 1 and (reading.options.label == "first" or _are_row_numbers(rows)):
        # R writes a table so: the first column has no name.
        names.insert(0, "")
    elif rows and not (width <= len(names) and _extent(names) <= len(rows[0])):
        hint = f"; if the first column is the label, give {option('label', 'first')}"
        raise ReadError(
            f"the header has {len(names)} names but the rows have {len(rows[0])} cells; give each column a "
            f"name{hint if width == len(names) + 1 else ''}",
            line=header.line + 1,
        )
    del names[max(width, _extent(names)) :]
    try:
        label, weight = reading.target_columns(names)
        roles = Roles.assign(names, label, weight, reading)
    except ReadError as error:
        error.line = header.line + 1
        raise
    for position, name in enumerate(names):
        if not name and position != label and any(row[position] for row in rows):
            reading.warn(f"column {position + 1} has no name in the header, so it was left out")
    return roles


def _numbered_columns(first: Record, rows: list[list[str]], reading: Reading) -> Roles:
    """The fields are "0", "1" and so on, not counting the label, so that a file without one lines up."""
    options = reading.options
    rows = rows or [first.cells]
    width = len(rows[0])
    if not any(row[-1] for row in rows) and (reading.labelled or options.label != "last"):
        width -= 1
    positions = [str(position) for position in range(width)]
    label, weight = (find_column(name or "", positions) for name in (options.label, options.weight))
    if reading.labelled and (label is None or (options.weight and weight in (None, label))):
        role = "label" if label is None else "weight"
        raise ReadError(
            f"the table seems to have no header, as it starts with {quoted(first.cells)}; say which column "
            f"is the {role} with {option(role, 'last', 'first')}",
            line=first.line + 1,
        )
    columns = list(zip(*rows, strict=True))[:width]
    fields = [column for position, column in enumerate(columns) if position not in (label, weight)]
    check_width(fields, label is not None, first.line + 1, reading)
    if label is None:
        reading.warn(
            f"the table has no header, so all its {width} columns were read as fields; if one is the label, "
            f"say which with {option('label', 'first', 'last')}"
        )
    numbers = iter(positions)
    names = ["label" if i == label else "weight" if i == weight else next(numbers) for i in range(width)]
    return Roles.assign(names, label, weight, reading)


def _uncommented(names: list[str]) -> list[str]:
    """NumPy writes a header as a comment."""
    return [names[0].removeprefix("# "), *names[1:]]


def _are_row_numbers(rows: list[list[str]]) -> bool:
    return all(row[0] == str(number) for number, row in enumerate(rows, 1))


def _extent(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    extent = len(cells)
    while extent and not cells[extent - 1]:
        extent -= 1
    return extent
