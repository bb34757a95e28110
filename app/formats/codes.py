"""Columns of digits that are names, not quantities: postcodes, account numbers, long identifiers."""

import re
from collections.abc import Iterable, Mapping
from itertools import islice

import numpy as np

from app.formats.rows import Reading
from learners.errors import quoted
from learners.features import doubts
from learners.features.values import NUMBER, has_leading_zeros

_MOST_VALUES = 2000
_MOST_LINES = 50
_MOST_WARNINGS = 5


def note_codes(columns: Mapping[str, Iterable[object]], reading: Reading) -> bool:
    """Look at the first values of these fields. Returns whether the spec has changed."""
    reasons = {
        field: reason
        for field, values in columns.items()
        if values
        and not reading.nesting.use(field)
        and (reason := _reason(field, list(islice(values, _MOST_VALUES))))
    }
    if reading.declare_categorical(reasons):
        return True
    for field in islice(reasons, _MOST_WARNINGS):
        reading.warn(doubts.code(field))
    return False


def lines_with_leading_zeros(text: str, delimiter: str) -> str:
    """Some of the lines in which a cell has them. It costs little where there is none."""
    data = text.encode()
    codes = np.frombuffer(data, np.uint8)
    starts_cell = (codes[:-2] <= ord(",")) | (codes[:-2] == ord(delimiter))
    found = np.flatnonzero(starts_cell & (codes[1:-1] == ord("0")) & (codes[2:] - ord("0") < 10))
    between = re.escape(delimiter.encode())
    cell = re.compile(rb'(?:[\n%b]|(?<=[\n%b])[" ])0[0-9]+"? *[\n%b]' % (between, between, between))
    places = islice((at + 1 for at in found[:_MOST_VALUES].tolist() if cell.match(data, at)), _MOST_LINES)
    lines = (data[data.rfind(b"\n", 0, at) + 1 : data.find(b"\n", at) + 1] for at in places)
    return b"".join(lines).decode()


def _reason(field: str, values: list[object]) -> str | None:
    texts = [str(value).strip() for value in values if type(value) in (str, int)]
    odd = [text for text in texts if text[:1] == "0" or len(text) > 15]
    zeros = next(filter(has_leading_zeros, odd), None)
    long = next((text for text in odd if _is_long_id(field, text)), None)
    if not (zeros or long) or any(type(value) is float and value % 1 for value in values):
        return None
    # Among fractions, or beside -05, the zeros only fill a width.
    if any(
        NUMBER.fullmatch(text) and not text.isdigit() and not _is_long_id(field, text)
        for text in texts
        if zeros or "." in text
    ):
        return None
    return f"has leading zeros, as in {quoted(zeros)}" if zeros else f"has long identifiers, such as {long}"


def _is_long_id(field: str, text: str) -> bool:
    digits = text.removeprefix("-")
    return (
        15 < len(digits) < 50 and digits.isdecimal() and doubts.may_be_long_id(field, float(text), whole=True)
    )
