"""What one value of one field means. Every input format ends here, so they all agree."""

import math
import re
import unicodedata
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from enum import IntEnum
from numbers import Real

import numpy as np

from learners.core.limits import MAX_MAGNITUDE
from learners.errors import InputError, quoted
from learners.features.names import category_key, word_key
from learners.features.words import FIRST_WORD, words

UNKNOWN_STRINGS = frozenset({"", "NA", "N/A", "NaN", "nan", "?"})
NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:.*)?")
ISO_TIME = re.compile(r"[0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]+)?)?(?:Z|[+-][0-9]{2}(?::?[0-9]{2})?)?")
BOOLEANS = {spell(str(truth)): truth for truth in (True, False) for spell in (str, str.lower, str.upper)}
LONGEST_EXACT = 2**53
"""From here on, a float cannot tell whole numbers apart."""

_INFINITY = re.compile(r"[+-]?inf(?:inity)?", re.IGNORECASE)
_ZERO_FRACTION = re.compile(r"(-?[0-9]+)\.0+")
_NUMBERS = (float, int)
_DAY = timedelta(days=1)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

Features = list[tuple[str, float]]
"""Feature keys with their values; NaN is an unknown value."""


class Kind(IntEnum):
    """How a number was written. Stored logs hold these values."""

    PLAIN = 0
    DATE = 1
    """Days since 1970-01-01, in UTC."""
    TIME = 2
    """A time of day, as a fraction of the day."""
    CODE = 3
    """Digits with leading zeros, which the number does not keep."""


class Marked(float):
    """A feature's value that is not of the plain kind."""

    __slots__ = ("kind",)
    kind: Kind


def plain_features(field: str, value: object, reading: int) -> Features:
    """The features of a field that the spec does not list as text or categorical."""
    if isinstance(value, _NUMBERS) and abs(value) <= MAX_MAGNITUDE:
        return [(field, float(value))]
    if isinstance(value, str):
        text = clean(value)
        number = _spelled_number(text, reading)
        return [(category_key(field, text), 1.0)] if number is None else [(field, number)]
    if value is None:
        return [(field, math.nan)]
    if isinstance(value, list | tuple):
        return categorical_features(field, value)
    if isinstance(value, date | time | timedelta | np.datetime64):
        return [(field, _days(value, reading))]
    return [(field, read_number(value))]


def categorical_features(field: str, value: object) -> Features:
    return [(category_key(field, category), 1.0) for category in dict.fromkeys(_strings(value))]


def text_features(field: str, value: object, word_length: int, reading: int) -> Features:
    text = " ".join(_strings(value))
    if text in UNKNOWN_STRINGS:
        return []
    found = words(text) if reading > 1 else FIRST_WORD.findall(text.lower())
    return [(word_key(field, word), 1.0) for word in dict.fromkeys(word[:word_length] for word in found)]


def has_leading_zeros(text: str) -> bool:
    return text[:1] == "0" and len(text) > 1 and text.isdigit()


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
        raise InputError(
            f"a {type(value).__name__} is not a value; send a number, a string, a date, a list, an object "
            "or null"
        )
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


def _days(value: date | time | timedelta | np.datetime64, reading: int) -> float:
    if isinstance(value, np.datetime64):
        days = float((value - np.datetime64(0, "s")) / np.timedelta64(1, "s")) / 86400
        return _marked(days, Kind.DATE, reading)
    if isinstance(value, date):
        return _marked(days_since_epoch(value), Kind.DATE, reading)
    if isinstance(value, time):
        moment = datetime.combine(_EPOCH, value, value.tzinfo or UTC)
        return _marked((moment - _EPOCH) % _DAY / _DAY, Kind.TIME, reading)
    return value / _DAY


def _marked(number: float, kind: Kind, reading: int) -> float:
    # A retried update is known by its bytes, so those of the first reading stay as they were.
    if reading == 1:
        return number
    marked = Marked(number)
    marked.kind = kind
    return marked


def _spelled_number(text: str, reading: int) -> float | None:
    if text in UNKNOWN_STRINGS:
        return math.nan
    if NUMBER.fullmatch(text) or _INFINITY.fullmatch(text):
        number = float(text)
        if abs(number) > MAX_MAGNITUDE:
            raise InputError(
                f"{quoted(text)} is infinite or too large (the limit is {MAX_MAGNITUDE:g}); "
                "send null for an unknown value, or list the field under `categorical`"
            )
        return _marked(number, Kind.CODE, reading) if has_leading_zeros(text) else number
    try:
        if ISO_DATE.fullmatch(text):
            return _marked(days_since_epoch(datetime.fromisoformat(text)), Kind.DATE, reading)
        if reading > 1 and text[2:3] == ":" and ISO_TIME.fullmatch(text):
            return _days(time.fromisoformat(text), reading)
    except ValueError:
        return None
    return float(BOOLEANS[text]) if text in BOOLEANS and reading > 1 else None


def _strings(value: object) -> list[str]:
    """A value as categories, spelled alike whether it came as a number or as a string."""
    if isinstance(value, str):
        text = clean(value)
        whole = _ZERO_FRACTION.fullmatch(text)
        return [whole[1] if whole else text.lower() if text in BOOLEANS else text]
    if value is None:
        return []
    if isinstance(value, list | tuple):
        return [
            text for item in value for text in ([clean(item)] if isinstance(item, str) else _strings(item))
        ]
    if isinstance(value, bool | np.bool_):
        return ["true" if value else "false"]
    if isinstance(value, date | time):
        return [value.isoformat()]
    number = read_number(value)
    if math.isnan(number):
        return []
    if isinstance(value, int | np.integer):
        return [str(value)]
    return [str(int(number)) if number.is_integer() else repr(number)]
