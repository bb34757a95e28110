"""Brings local spellings of numbers and dates to the plain ones, and refuses those that stay ambiguous."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from itertools import takewhile
from typing import Generic, TypeVar

from app.formats.currencies import ascii_digits, plainly
from app.formats.dates import date_readings, time_reading
from app.formats.errors import option
from app.formats.numbers import number_readings
from app.formats.options import DateOrder, Mark, ReadOptions
from learners.errors import InputError, quoted
from learners.features.values import NUMBER

_CANDIDATE = re.compile(r"(?=.{1,60}$)\D{0,24}\d")
_DOTTED_THOUSANDS = re.compile(r"[0-9]+(?:\.[0-9]+){2,}")

_Convention = TypeVar("_Convention", bound=str)


class _Evidence(Generic[_Convention]):
    """The conventions that values have proved, by field."""

    def __init__(self, given: _Convention | None) -> None:
        self._given = given
        self._anywhere: set[_Convention] = set()
        self.by_field: defaultdict[str, set[_Convention]] = defaultdict(set)

    def note(self, field: str, readings: Mapping[_Convention, object]) -> None:
        if len(readings) == 1:
            self.by_field[field].update(readings)
            self._anywhere.update(readings)

    def own(self, field: str) -> set[_Convention]:
        """What was given, or else what the field shows."""
        return {self._given} if self._given else self.by_field.get(field, set())

    def of(self, field: str) -> set[_Convention]:
        """The same, or else what the other fields show."""
        return self.own(field) or self._anywhere


class Spelling:
    """A value that can be read in one way only is read so. It also settles its ambiguous neighbours.

    Show a run's values to `observe` before asking `respell` for any of them.
    """

    def __init__(self, options: ReadOptions, reading: int, warn: Callable[[str], None]) -> None:
        self.usual_mark: Mark = "point"
        """The mark that the kind of file suggests. It settles 1.234 or 1,234, but never as thousands."""
        self.date_fields: set[str] = set()
        self._given_order = options.date_order
        self._is_first_reading, self._warn = reading == 1, warn
        """The first reading took currencies' names, other scripts' digits and times for categories."""
        self._currencies: dict[str, str] = {}
        self._observed: dict[str, dict[DateOrder, str]] = {}
        self._marks = _Evidence[Mark](options.decimal)
        self._orders = _Evidence[DateOrder](options.date_order)

    def observe(self, field: str, values: Iterable[object]) -> None:
        for value in values:
            if not isinstance(value, str) or not _CANDIDATE.match(text := value.strip()) or text.isdigit():
                continue
            if not NUMBER.fullmatch(text) and (dates := self._dates(text)):
                self._orders.note(field, dates)
                self._observed[text] = dates
            elif field not in self._marks.by_field and not _DOTTED_THOUSANDS.fullmatch(text):
                self._marks.note(field, self._numbers(field, text))

    def observe_plain(self, field: str, numbers: Iterable[str]) -> None:
        """As `observe`, for plain numbers: they tell nothing more once the field's decimal mark is known."""
        self.observe(field, takewhile(lambda _: field not in self._marks.by_field, numbers))

    def reads_points(self, field: str) -> bool:
        """Whether a plain number in this field means what it says."""
        return (self._marks.of(field) or {self.usual_mark}) == {"point"}

    def respell(self, field: str, value: object) -> object:
        """A float, or an ISO date or time, for a string that spells one; any other value as it is."""
        if not isinstance(value, str) or not _CANDIDATE.match(text := value.strip()):
            return value
        if NUMBER.fullmatch(text) and self.reads_points(field):
            return value
        if dates := self._dates(text):
            self.date_fields.add(field)
            return self._date(field, text, dates)
        if not self._is_first_reading and (time := time_reading(ascii_digits(text))) is not None:
            self.date_fields.add(field)
            return time
        numbers = self._numbers(field, text)
        if not numbers or (_DOTTED_THOUSANDS.fullmatch(text) and self.reads_points(field)):
            return value
        return self._number(field, text, numbers)

    def _dates(self, text: str) -> dict[DateOrder, str]:
        # Each value is asked about twice: when it is observed, and when it is respelled.
        if (dates := self._observed.pop(text, None)) is None:
            dates = date_readings(text if self._is_first_reading else ascii_digits(text), self._given_order)
        return dates

    def _numbers(self, field: str, text: str) -> dict[Mark, float]:
        if (numbers := number_readings(text)) or self._is_first_reading:
            return numbers
        plain, currency = plainly(text)
        numbers = number_readings(plain) if plain != text else {}
        if numbers and currency and self._currencies.setdefault(field, currency) not in (currency, ""):
            self._warn(
                f"field {quoted(field)} has amounts in {self._currencies[field]} and in {currency}, which "
                "are read as bare numbers; convert them to one currency"
            )
            self._currencies[field] = ""
        return numbers

    def _number(self, field: str, text: str, readings: dict[Mark, float]) -> float:
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        written: Mark = "comma" if "," in text else "point"
        marks = self._marks.of(field) or {self.usual_mark} & {written}
        # Another field's comma is too little to multiply a plain number by a thousand.
        overruled = (
            written == self.usual_mark == "point" and not self._marks.own(field) and marks == {"comma"}
        )
        if len(marks) != 1 or overruled:
            raise InputError(
                f"{quoted(text)} may be {readings['point']:g} or {readings['comma']:g}; give the decimal "
                f"mark with {option('decimal', 'point', 'comma')}, or list the field under `categorical`",
                field=field,
            )
        return readings[next(iter(marks))]

    def _date(self, field: str, text: str, readings: dict[DateOrder, str]) -> str:
        if len(readings) == 3 and len(set(readings.values())) == 1:
            return readings["ymd"]
        orders = self._orders.of(field)
        if len(orders) == 1 and (order := next(iter(orders))) in readings:
            return readings[order]
        if not orders and len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        if self._given_order:
            problem = f"{quoted(text)} is not a date in the order {self._given_order}"
        elif len(self._orders.by_field.get(field, ())) > 1:
            problem = f"{quoted(text)} is among dates of which some have the day first and some the month"
        else:
            problem = f"{quoted(text)} may have the day or the month first"
        raise InputError(
            f"{problem}; give the order with {option('date_order', 'dmy', 'mdy')}, write dates as "
            "2024-12-31, or list the field under `categorical`",
            field=field,
        )
