"""Dates as people write them, brought to the ISO 8601 form that the library reads."""

import re
from datetime import datetime

from app.formats.options import DateOrder

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, 9)
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"\s?(?:(?P<half>[ap])\.?m\.?)? ?(?:Z|UTC|GMT)?(?P<offset>[+-]\d\d(?::?\d\d)?)?"
)
_TIME = rf"(?:(?:T|,? +(?:at )?){_CLOCK})?"
_LONE_TIME = re.compile(_CLOCK, re.IGNORECASE | re.ASCII)
_DURATION = re.compile(r"([0-9]{2,5}):([0-5][0-9]):([0-5][0-9](?:\.[0-9]+)?)|(24):(00)()")
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_MONTH = r"(?P<month>[a-z]{3,9})\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"


def _pattern(date: str) -> re.Pattern[str]:
    return re.compile(_WEEKDAY + date + _TIME, re.IGNORECASE | re.ASCII)


_UNAMBIGUOUS = (
    _pattern(r"(?P<year>[12]\d{3})(?P<gap>[-/.]) ?(?P<month>\d\d?|[a-z]{3})(?P=gap) ?(?P<day>\d\d?)"),
    _pattern(r"(?P<year>\d{4})年(?P<month>\d\d?)月(?P<day>\d\d?)日"),
    _pattern(rf"{_DAY}[-/ ]?{_MONTH},?[-/ ]?{_YEAR}"),
    _pattern(rf"{_MONTH}[-/ ]{_DAY}(?:, ?|[-/ ]){_YEAR}"),
)
_NUMERIC = _pattern(r"(?P<a>\d\d?)(?P<gap>[-/]|\. ?)(?P<b>\d\d?)(?P=gap)(?P<c>[12]\d{3}|\d\d)")
_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")


def date_readings(text: str, given: DateOrder | None) -> dict[DateOrder, str]:
    """The ISO form of `text` under each order that makes a date of it.

    A two-digit year comes first, and a month before a dot, only where that order is `given`.
    """
    text = text.replace("\N{NARROW NO-BREAK SPACE}", " ").replace("\N{NO-BREAK SPACE}", " ")
    for pattern in _UNAMBIGUOUS:
        if parts := pattern.fullmatch(text):
            moment = _iso(parts["year"], parts["month"], parts["day"], parts)
            return dict.fromkeys(_ORDERS, moment) if moment else {}
    if not (parts := _NUMERIC.fullmatch(text)):
        return {}
    a, b, c = parts["a"], parts["b"], parts["c"]
    dotted = parts["gap"].startswith(".")
    if dotted and len(a + b + c) < 6:
        return {}  # More likely a version, such as 1.2.10.
    readings: dict[DateOrder, str | None] = {"dmy": _iso(c, b, a, parts)}
    if not dotted or given == "mdy":
        readings["mdy"] = _iso(c, a, b, parts)
    if given == "ymd" and len(a) == len(c) == 2:
        readings["ymd"] = _iso(a, b, c, parts)
    return {order: moment for order, moment in readings.items() if moment}


def time_reading(text: str) -> str | float | None:
    """The ISO form of a time of day. Hours past 23 make a duration, which is in days as times are."""
    if ":" not in text[:6]:
        return None
    text = text.replace("\N{NARROW NO-BREAK SPACE}", " ").replace("\N{NO-BREAK SPACE}", " ")
    if (parts := _LONE_TIME.fullmatch(text)) and (moment := _iso("1970", "1", "1", parts)):
        return moment.partition("T")[2]
    if parts := _DURATION.fullmatch(text):
        hours, minutes, seconds = (float(part or 0) for part in parts.groups() if part is not None)
        return (3600 * hours + 60 * minutes + seconds) / 86400
    return None


def _iso(year: str, month: str, day: str, time: re.Match[str]) -> str | None:
    # Two-digit years turn at 1969, as in POSIX.
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    hour = int(time["hour"] or 0)
    if time["half"]:
        hour = hour % 12 + (12 if time["half"] in "pP" else 0)
    try:
        moment = datetime(
            century + int(year),
            int(month) if month.isdigit() else _MONTHS.get(month.lower(), 0),
            int(day),
            hour,
            int(time["minute"] or 0),
            int(time["second"] or 0),
            int((time["fraction"] or "")[:6].ljust(6, "0")),
        )
    except ValueError:
        return None
    return moment.isoformat() + (time["offset"] or "")
