"""Which character separates a table's cells."""

from collections import Counter
from typing import NamedTuple

from app.formats.cells import NO_DELIMITER, Record, Splitter, is_blank, is_value
from app.formats.currencies import plainly
from app.formats.errors import ReadError, option
from app.formats.numbers import number_readings
from app.formats.options import DELIMITERS
from app.formats.rows import Reading
from learners.features.doubts import unit_evidence

_NAMES = {delimiter: name for name, delimiter in DELIMITERS.items()}


class Split(NamedTuple):
    """The start of a text under one delimiter. `width` is the usual number of cells in its records."""

    delimiter: str
    records: list[Record]
    width: int

    @property
    def name(self) -> str:
        return "none" if self.delimiter == NO_DELIMITER else _NAMES.get(self.delimiter, self.delimiter)

    @property
    def regularity(self) -> float:
        return sum(len(record.cells) == self.width for record in self.records) / len(self.records)


def split_start(text: str, reading: Reading, declared: str | None) -> Split:
    """Split the first lines of a table by the delimiter that is given, or else by the one that fits."""
    if given := reading.options.delimiter or declared:
        return _split(text, given)
    whole = _split(text, NO_DELIMITER)
    splits = [_split(text, delimiter) for delimiter in DELIMITERS.values() if delimiter in text]
    splits = [split for split in splits if split.width > 1]
    if len(splits) > 1 and splits[0].delimiter == "," and _has_a_header_throughout(splits[0]):
        splits = [split for split in splits if split.delimiter != " " or split.regularity == 1]
    if any(split.delimiter != "," and _has_only_decimal_commas(split) for split in splits):
        splits = [split for split in splits if split.delimiter != ","]
    scores = [_score(split, reading) for split in splits]
    best = [split for split, score in zip(splits, scores, strict=True) if score == max(scores)]
    if not best or (not reading.labelled and _is_one_column(whole, best[0], reading)):
        return whole
    # Tabs are hardly ever part of a cell, and spaces often are.
    best = [split for split in best if split.delimiter == "\t"] or best
    best = [split for split in best if split.delimiter != " "] or best
    if len(best) > 1:
        names = [split.name for split in best]
        raise ReadError(
            f"the cells may be separated by {' or by '.join(names)}; say which with "
            + option("delimiter", *names),
            line=best[0].records[0].line + 1,
        )
    return best[0]


def _split(text: str, delimiter: str) -> Split:
    splitter = Splitter(delimiter)
    records = list(splitter.records(text, final=False))
    if len(records) < 3:
        records = list(splitter.records(text, final=True))
    records = [record for record in records if not is_blank(record.cells)]
    # Counted from the end, so that in a tie the rows win over what stands above them.
    widths = Counter(len(record.cells) for record in reversed(records) if len(record.cells) > 1)
    return Split(delimiter, records, max(widths, key=widths.__getitem__, default=1))


def _score(split: Split, reading: Reading) -> tuple[bool, float]:
    label = (reading.options.label or "label").casefold()
    names_label = label not in ("first", "last") and any(
        abs(len(record.cells) - split.width) <= 1 and label in (c.strip().casefold() for c in record.cells)
        for record in split.records[:20]
        if len(record.cells) > 1
    )
    return names_label, split.regularity / (2 if split.delimiter == " " else 1)


def _has_a_header_throughout(split: Split) -> bool:
    """Whether the first line has names, as many as every row has cells."""
    return split.regularity == 1 and not any(is_value(name.strip()) for name in split.records[0].cells)


def _has_only_decimal_commas(split: Split) -> bool:
    rows = [record.cells for record in split.records if len(record.cells) == split.width]
    if 2 * len(rows) <= len(split.records):
        return False
    return all(number_readings(plainly(cell.strip()).text) for row in rows for cell in row if "," in cell)


def _are_lone_values(lines: list[Record]) -> bool:
    """Such as `12.5 %`, `1 250,5`, `3 kg` or a date with its time."""
    texts = [line.cells[0].strip() for line in lines]
    return 2 * sum(bool(is_value(text) or unit_evidence(text)) for text in texts) > len(texts)


def _is_one_column(whole: Split, best: Split, reading: Reading) -> bool:
    """Whether what looks like a title and rows is a column's name and values with commas or spaces."""
    if not whole.records or reading.nesting.use(whole.records[0].cells[0].strip()):
        return True
    if best.delimiter not in ", ":
        return False
    if len(best.records[0].cells) != best.width and _are_lone_values(whole.records[1:]):
        return True
    cells = [cell for record in best.records[1:] if len(record.cells) == best.width for cell in record.cells]
    if best.delimiter == " " and not any(number_readings(cell) for cell in cells[: 2 * best.width]):
        return True
    untitled = len(best.records[0].cells) > 1
    if not untitled and best.width == 2 and all(cell.lstrip("-").isdigit() for cell in cells):
        return True
    return not untitled and best.regularity < 0.5
