"""Terms: what a model that is not linear adds up. Each is a clamped number or a rule, read from raw rows."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import msgspec
import numpy as np

from learners.core.arrays import Counts, Floats, Slots
from learners.core.jit import hot_loop, kernel
from learners.core.limits import MAX_MAGNITUDE
from learners.core.records import Record, Records

WHOLE, HOUR, WEEKDAY, MONTH, CLOCK = range(5)
"""What a condition reads: the value, a part of a date in UTC (Monday and January are 1), or a time's hour."""
BEYOND = 1e60
"""Above every value. As a threshold, it leaves only the question whether the value is known."""
LARGEST_LINE = 1e6

_FIRST_DAY, _LAST_DAY = -719_162, 2_932_897
"""The years 1 to 9999."""


class Condition(msgspec.Struct, frozen=True, order=True, array_like=True, cache_hash=True):
    """`value <= threshold` if `at_most`, else `value > threshold`; for an unknown value, `or_unknown`.

    The value is the sum of the features in `slots`, so several categories make a set.
    """

    slots: tuple[int, ...]
    part: int
    at_most: bool
    threshold: float
    or_unknown: bool = False


class Rule(msgspec.Struct, frozen=True, array_like=True, tag="rule", cache_hash=True):
    """1 where all its conditions hold, else 0."""

    conditions: tuple[Condition, ...]


class Line(msgspec.Struct, frozen=True, array_like=True, tag="line"):
    """`(clamp(value, low, high) - centre) * factor`, with `unknown` in place of an unknown value."""

    slot: int
    low: float
    high: float
    centre: float
    factor: float
    unknown: float


Term = Rule | Line


def slots_of(term: Term) -> list[int]:
    if isinstance(term, Line):
        return [term.slot]
    return [slot for condition in term.conditions for slot in condition.slots]


def renumbered(term: Term, slots: Mapping[int, int]) -> Term:
    if isinstance(term, Line):
        return msgspec.structs.replace(term, slot=slots[term.slot])
    return Rule(
        tuple(
            msgspec.structs.replace(condition, slots=tuple(slots[slot] for slot in condition.slots))
            for condition in term.conditions
        )
    )


def is_sound(term: Term, n_features: int) -> bool:
    if not all(0 <= slot < n_features for slot in slots_of(term)):
        return False
    if isinstance(term, Rule):
        return bool(term.conditions) and all(
            test.slots and 0 <= test.part <= CLOCK and abs(test.threshold) <= BEYOND
            for test in term.conditions
        )
    return _is_bounded(term)


def _is_bounded(line: Line) -> bool:
    reach = max(abs(line.low - line.centre), abs(line.high - line.centre)) * line.factor
    return line.factor > 0 and -10 * MAX_MAGNITUDE <= line.low <= line.high and reach <= LARGEST_LINE


class Terms:
    """A fixed list of terms, compiled for kernels.

    `means` and `spreads` are each term's mean (a rule's coverage) and standard deviation over recent rows.
    """

    def __init__(
        self, items: Iterable[Term] = (), means: Floats | None = None, spreads: Floats | None = None
    ) -> None:
        self.items = tuple(items)
        self.means = np.zeros(len(self.items)) if means is None else means
        self.spreads = np.zeros(len(self.items)) if spreads is None else spreads

    def __len__(self) -> int:
        return len(self.items)

    @cached_property
    def slots(self) -> Slots:
        """The features that any term reads, ascending."""
        return np.array(sorted({slot for term in self.items for slot in slots_of(term)}), np.int32)

    @cached_property
    def compact(self) -> "Terms":
        """The same terms, for a model that knows only `slots`."""
        places = {slot: place for place, slot in enumerate(self.slots.tolist())}
        return Terms((renumbered(term, places) for term in self.items), self.means, self.spreads)

    @cached_property
    def affine(self) -> tuple[Floats, Floats]:
        """Each line's centre and factor; 0 and 1 for a rule."""
        return self._program.steps["centre"], self._program.steps["factor"]

    def read(self, indptr: Counts, slots: Slots, values: Floats) -> tuple[Counts, Slots, Floats]:
        """From raw rows, sparse rows of the terms' values."""
        return _read(*self._program, indptr, slots, values)

    @cached_property
    def _program(self) -> "_Program":
        inputs: dict[tuple[tuple[int, ...], int], int] = {}
        tests: list[tuple[int, float, float, bool]] = []
        steps = []
        for term in self.items:
            if isinstance(term, Line):
                place = inputs.setdefault(((term.slot,), WHOLE), len(inputs))
                steps.append((len(tests), place, term.low, term.high, term.centre, term.factor, term.unknown))
                continue
            for test in term.conditions:
                bounds = (-math.inf, test.threshold) if test.at_most else (test.threshold, math.inf)
                tests.append(
                    (inputs.setdefault((test.slots, test.part), len(inputs)), *bounds, test.or_unknown)
                )
            steps.append((len(tests), -1, 0.0, 0.0, 0.0, 1.0, 0.0))
        feeds = sorted((slot, place) for (slots, _), place in inputs.items() for slot in slots)
        return _Program(
            np.array(feeds, _Feed.dtype),
            np.array([part for _, part in inputs], np.int64),
            np.array(tests, _Test.dtype),
            np.array(steps, _Step.dtype),
        )


class _Feed(Record):
    slot: int
    input: int


class _Test(Record):
    input: int
    low: float
    high: float
    or_unknown: int


class _Step(Record):
    tests_end: int
    input: int
    """That of a line; -1 for a rule."""
    low: float
    high: float
    centre: float
    factor: float
    unknown: float


class _Program(NamedTuple):
    """Features feed inputs, each of which is one part of a sum of features. Tests and lines read inputs."""

    feeds: Records
    parts: Counts
    tests: Records
    steps: Records


@kernel
def _read(
    feeds: Records,
    parts: Counts,
    tests: Records,
    steps: Records,
    indptr: Counts,
    slots: Slots,
    values: Floats,
) -> tuple[Counts, Slots, Floats]:
    n_rows, inputs, size = len(indptr) - 1, np.empty(len(parts)), np.uint64(0)
    starts, terms = np.zeros(n_rows + 1, np.int64), np.empty(n_rows * len(steps), np.int32)
    out = np.empty(len(terms))
    for row in range(n_rows):
        for place in range(len(inputs)):
            inputs[place] = 0.0
        feed = 0
        for entry in range(indptr[row], indptr[row + 1]):
            feed = _first_feed(feeds, feed, slots[entry])
            while feed < len(feeds) and feeds[feed].slot == slots[entry]:
                inputs[feeds[feed].input] += values[entry]
                feed += 1
        for place in range(len(inputs)):
            if parts[place] != WHOLE:
                inputs[place] = _date_part(inputs[place], parts[place])
        first = 0
        for term in range(len(steps)):
            step, terms[size] = steps[term], term
            if step.input >= 0:
                value = step.unknown if math.isnan(inputs[step.input]) else inputs[step.input]
                out[size] = (min(max(value, step.low), step.high) - step.centre) * step.factor
                size += np.uint64(out[size] != 0)
                continue
            holds = True
            for place in range(first, step.tests_end):
                test = tests[np.uint64(place)]
                value = inputs[np.uint64(test.input)]
                holds &= ((test.low < value) & (value <= test.high)) | (
                    math.isnan(value) & (test.or_unknown != 0)
                )
            out[size], first = 1.0, step.tests_end
            size += np.uint64(holds)
        starts[row + 1] = size
    return starts, terms[:size], out[:size]


@hot_loop
def _first_feed(feeds: Records, low: int, slot: int) -> int:
    """The first feed from `low` on whose slot is at least this. In a dense row that is `low` itself."""
    high = low if low < len(feeds) and feeds[low].slot >= slot else len(feeds)
    while low < high:
        middle = (low + high) // 2
        if feeds[middle].slot < slot:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def date_parts(days: Floats, part: int) -> Floats:
    parts = np.empty(len(days))
    for row in range(len(days)):
        parts[row] = _date_part(days[row], part)
    return parts


@hot_loop
def _date_part(days: float, part: int) -> float:
    """A row without the field has the value 0, which must not pass for a Thursday in January."""
    if (days == 0 and part != CLOCK) or not _FIRST_DAY <= days < _LAST_DAY:
        return math.nan
    # Days are inexact, so 05:00 sharp could otherwise fall in the hour before.
    hours = math.floor(days * 86_400_000 + 0.5) // 3_600_000
    if part in (HOUR, CLOCK):
        return float(hours % 24)
    if part == WEEKDAY:
        return float((hours // 24 + 3) % 7 + 1)
    # Counted from a 1 March, leap days end a year, and the calendar repeats after 146,097 days.
    day = (hours // 24 + 719_468) % 146_097
    year = (day - day // 1460 + day // 36_524 - day // 146_096) // 365
    since_march = (5 * (day - (365 * year + year // 4 - year // 100)) + 2) // 153
    return float((since_march + 2) % 12 + 1)
