"""What one value of one field means. Every input format ends here, so they all agree."""

import math
import re
import unicodedata
from datetime import UTC, date, datetime
from decimal import Decimal
from numbers import Real

import numpy as np

from learners.core.limits import MAX_MAGNITUDE
from learners.errors import InputError, quoted
from learners.features.names import category_key, word_key

UNKNOWN_STRINGS = frozenset({"", "NA", "N/A", "NaN", "nan", "?"})
NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:.*)?")
WORD = re.compile(r"\w+")

_INFINITY = re.compile(r"[+-]?inf(?:inity)?", re.IGNORECASE)
_ZERO_FRACTION = re.compile(r"(-?[0-9]+)\.0+")
_BOOLEANS = ("True", "TRUE", "False", "FALSE")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

Features = list[tuple[str, float]]
"""Feature keys with their values; NaN is an unknown value."""


def plain_features(field: str, value: object) -> Features:
    """The features of a field that the spec does not list as text or categorical."""
    if isinstance(value, str):
        text = clean(value)
        number = _spelled_number(text)
        return [(category_key(field, text), 1.0)] if number is None else [(field, number)]
    if value is None:
        return [(field, math.nan)]
    if isinstance(value, date):
        return [(field, days_since_epoch(value))]
    if isinstance(value, list | tuple):
        return categorical_features(field, value)
    return [(field, read_number(value))]


def categorical_features(field: str, value: object) -> Features:
    return [(category_key(field, category), 1.0) for category in dict.fromkeys(_strings(value))]


def text_features(field: str, value: object, word_length: int) -> Features:
    text = " ".join(_strings(value))
    words = [] if text in UNKNOWN_STRINGS else WORD.findall(text.lower())
    return [(word_key(field, word), 1.0) for word in dict.fromkeys(word[:word_length] for word in words)]


def clean(text: str) -> str:
    """Without surrounding spaces, and with accents composed the one usual way."""
    return unicodedata.normalize("NFC", require_unicode(text).strip())


def require_unicode(text: str) -> str:
    if not text.isascii():
        try:
            text.encode()
        except UnicodeEncodeError:
            raise InputError(f"{quoted(text)} is not valid Unicode") from None
    return text


def read_number(value: object) -> float:
    """A float within range, or NaN."""
    if not isinstance(value, float | int | Real | Decimal | np.bool_):
        kind = "a nested object" if isinstance(value, dict) else f"a {type(value).__name__}"
        raise InputError(f"{kind} is not a value; send a number, a string, a list of strings or null")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if abs(number) > MAX_MAGNITUDE:
        raise InputError(
            f"{quoted(value)} is infinite or too large (the limit is {MAX_MAGNITUDE:g}); "
            "send null for an unknown value"
        )
    return number


def days_since_epoch(moment: date) -> float:
    """The meaning of a date: days since 1970-01-01, taking a time without a zone as UTC."""
    if not isinstance(moment, datetime):
        moment = datetime(moment.year, moment.month, moment.day)
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    return (moment - _EPOCH).total_seconds() / 86400


def _spelled_number(text: str) -> float | None:
    if text in UNKNOWN_STRINGS:
        return math.nan
    if NUMBER.fullmatch(text) or _INFINITY.fullmatch(text):
        number = float(text)
        if abs(number) > MAX_MAGNITUDE:
            raise InputError(
                f"{quoted(text)} is infinite or too large (the limit is {MAX_MAGNITUDE:g}); "
                "send null for an unknown value, or list the field under `categorical`"
            )
        return number
    if ISO_DATE.fullmatch(text):
        try:
            return days_since_epoch(datetime.fromisoformat(text))
        except ValueError:
            return None
    return None


def _strings(value: object) -> list[str]:
    """A value as categories, spelled alike whether it came as a number or as a string."""
    if isinstance(value, str):
        text = clean(value)
        whole = _ZERO_FRACTION.fullmatch(text)
        return [whole[1] if whole else text.lower() if text in _BOOLEANS else text]
    if value is None:
        return []
    if isinstance(value, list | tuple):
        if not all(isinstance(item, str) for item in value):
            raise InputError("a list may hold only strings; send numbers as fields of their own")
        return [clean(item) for item in value]
    if isinstance(value, bool | np.bool_):
        return ["true" if value else "false"]
    if isinstance(value, date):
        return [value.isoformat()]
    number = read_number(value)
    if math.isnan(number):
        return []
    if isinstance(value, int | np.integer):
        return [str(value)]
    return [str(int(number)) if number.is_integer() else repr(number)]
