"""The buffer's rows as one refit sees them: by column, and in bins."""

import math
from functools import reduce
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from learners.core.arrays import Counts, Flags, Floats, Slots
from learners.core.jit import kernel
from learners.core.learner import Features, Samples
from learners.core.records import Record, Records
from learners.core.terms import BEYOND, CLOCK, HOUR, MONTH, WEEKDAY, WHOLE, Condition, Line, Rule, date_parts
from learners.features.names import SEPARATOR
from learners.features.values import Kind
from learners.rules.edges import UNKNOWN, Codes, encode, round_edges
from learners.rules.lines import lines_of

_FEWEST_ROWS = 3
_MOST_NUMBERS, _MOST_INDICATORS, _MOST_CELLS = 512, 2048, 2**20
_VALUES_KEPT, _FLAGS_KEPT = 2**20, 2**23
_PARTS: dict[int, tuple[int, ...]] = {Kind.DATE: (WHOLE, HOUR, WEEKDAY, MONTH), Kind.TIME: (WHOLE, CLOCK)}


class Number(NamedTuple):
    """A column that is cut at thresholds."""

    slot: int
    part: int
    edges: Floats
    roundness: Floats
    cuts: Counts
    """Which of the edges lie between its coarse bins."""
    has_unknowns: bool


class Span(Record):
    """A column's bins in a histogram. The last is for unknown values."""

    first: int
    last: int
    fullest: int
    """Rows do not list this bin: it is what the others leave of the total."""


class Table:
    """Columns are the numbers, then the indicators. Those of one categorical field lie side by side."""

    def __init__(
        self, rows: Samples, features: Features, favoured: Counts, n_outputs: int, random: np.random.Generator
    ) -> None:
        self.n_rows = len(rows.targets)
        self._starts, self._rows, self._values = _by_column(*rows[:3], len(features.keys))
        self._columns: dict[tuple[tuple[int, ...], int], Floats] = {}
        self._masks: dict[Condition, Flags] = {}
        numbers, indicators = self._choose(features, favoured, n_outputs, random)
        self.numbers: list[Number] = []
        self.lines: dict[int, list[Line]] = {}
        """The ways in which each number can be a linear term."""
        kinds = [features.moments.get(features.keys[slot], Kind.PLAIN) for slot in numbers]
        wanted = [
            (slot, part)
            for slot, kind in zip(numbers, kinds, strict=True)
            for part in _PARTS.get(kind, (WHOLE,))
        ]
        self.codes: Codes = np.empty((len(wanted), self.n_rows), np.uint8)
        bin_of = np.zeros((len(wanted), 256), np.uint8)
        spans: list[tuple[int, int, int]] = []
        for slot, part in wanted:
            self._add_number(slot, part, bin_of, spans)
        self.indicators = indicators
        first = spans[-1][1] + 1 if spans else 0
        spans += [(start, start + 2, start) for start in range(first, first + 3 * len(indicators), 3)]
        self.spans: Records = np.array(spans, Span.dtype)
        self.n_bins = first + 3 * len(indicators)
        self.column_of = {(number.slot, number.part): place for place, number in enumerate(self.numbers)}
        self.column_of |= {(slot, WHOLE): place for place, slot in enumerate(indicators, len(self.numbers))}
        self.fields = self._category_fields(features)
        """The first and past-the-last column of each field with several categories."""
        bin_of_slot = np.full(len(features.keys), -1, np.int32)
        bin_of_slot[indicators] = self.spans["first"][len(self.numbers) :] + 1
        self.indptr, self.bins = _binned_rows(
            self.codes[: len(self.numbers)], bin_of, self.spans, rows.indptr, rows.slots, bin_of_slot
        )

    def column(self, slots: tuple[int, ...], part: int = WHOLE) -> Floats:
        """The answer is shared, and must not be changed."""
        if (values := self._columns.get((slots, part))) is None:
            first, last = self._starts[slots[0] : slots[0] + 2].tolist()
            if len(slots) == 1 and last - first == self.n_rows:
                values = self._values[first:last]
            else:
                values = _summed(self._starts, self._rows, self._values, np.array(slots), self.n_rows)
            if len(self._columns) * self.n_rows > _VALUES_KEPT:
                self._columns.clear()
            self._columns[slots, part] = values = values if part == WHOLE else date_parts(values, part)
        return values

    def holds(self, condition: Condition) -> Flags:
        """The answer is shared, and must not be changed."""
        if (mask := self._masks.get(condition)) is None:
            values = self.column(condition.slots, condition.part)
            if condition.or_unknown:
                mask = ~(values > condition.threshold if condition.at_most else values <= condition.threshold)
            else:
                mask = values <= condition.threshold if condition.at_most else values > condition.threshold
            if len(self._masks) * self.n_rows > _FLAGS_KEPT:
                self._masks.clear()
            self._masks[condition] = mask
        return mask

    def covered(self, rule: Rule) -> Slots:
        """The rows for which it holds."""
        masks = [self.holds(condition) for condition in rule.conditions]
        return _places(reduce(np.logical_and, masks) if masks else np.ones(self.n_rows, np.bool_))

    def line_values(self, line: Line) -> Floats:
        values = self.column((line.slot,))
        return _line_values(values, line.low, line.high, line.centre, line.factor, line.unknown)

    def sides(self, column: int, cut: int, unknown_left: bool) -> tuple[Condition, Condition]:
        """The conditions of a split after a coarse bin."""
        if column >= len(self.numbers):
            return membership((self.indicators[column - len(self.numbers)],))
        number = self.numbers[column]
        threshold = float(number.edges[number.cuts[cut]]) if cut < len(number.cuts) else BEYOND
        return (
            Condition((number.slot,), number.part, True, threshold, number.has_unknowns and unknown_left),
            Condition(
                (number.slot,), number.part, False, threshold, number.has_unknowns and not unknown_left
            ),
        )

    def categories(self, first: int, members: Flags) -> tuple[int, ...]:
        """The slots of these of a field's columns."""
        return tuple(sorted(compress(self.indicators[first - len(self.numbers) :], members.tolist())))

    def field_around(self, column: int) -> tuple[int, int] | None:
        return next(((first, last) for first, last in self.fields if first <= column < last), None)

    def _choose(
        self, features: Features, favoured: Counts, n_outputs: int, random: np.random.Generator
    ) -> tuple[list[int], list[int]]:
        """The commonest features, if all are too many. Chance gives the others a turn at later refits."""
        counts = np.diff(self._starts)
        present = np.flatnonzero(counts >= _FEWEST_ROWS)
        priorities = (
            counts[present] * (1 + random.random(len(present))) * (1 + 9 * np.isin(present, favoured))
        )
        share = min(_MOST_CELLS / n_outputs / (40 * _MOST_NUMBERS + 3 * _MOST_INDICATORS), 1.0)
        ranked = present[np.argsort(-priorities, kind="stable")[: 8 * _MOST_INDICATORS]].tolist()
        keys = features.keys
        numbers = [slot for slot in ranked if SEPARATOR not in keys[slot]]
        indicators = [slot for slot in ranked if SEPARATOR in keys[slot]]
        return (
            sorted(numbers[: math.ceil(share * _MOST_NUMBERS)]),
            sorted(indicators[: math.ceil(share * _MOST_INDICATORS)], key=keys.__getitem__),
        )

    def _add_number(self, slot: int, part: int, bin_of: Codes, spans: list[tuple[int, int, int]]) -> None:
        values, place = self.column((slot,), part), len(self.numbers)
        ordered = np.sort(values)
        known = ordered[: np.searchsorted(ordered, np.nan)]
        edges, roundness = round_edges(known)
        if not len(edges) and len(known) in (0, self.n_rows):
            return
        cuts, fullest = encode(values, edges, self.codes[place], bin_of[place])
        self.numbers.append(Number(slot, part, edges, roundness, cuts, len(known) < self.n_rows))
        first = spans[-1][1] + 1 if spans else 0
        spans.append((first, first + int(bin_of[place, UNKNOWN]), first + fullest))
        if part == WHOLE and (lines := lines_of(slot, known)):
            self.lines[slot] = lines

    def _category_fields(self, features: Features) -> list[tuple[int, int]]:
        fields: dict[str, list[int]] = {}
        for column, slot in enumerate(self.indicators, len(self.numbers)):
            field, _, token = features.keys[slot].partition(SEPARATOR)
            if token.startswith("="):
                fields.setdefault(field, []).append(column)
        return [(columns[0], columns[-1] + 1) for columns in fields.values() if len(columns) > 2]


def is_table(rows: Samples, features: Features) -> bool:
    """Unlike a text, whose features are mostly rare words or rare numbers. Categories belong to tables."""
    rare = np.flatnonzero(4 * np.bincount(rows.slots, minlength=len(features.keys)) < len(rows.targets))
    n_scattered = sum(SEPARATOR + "=" not in features.keys[slot] for slot in rare.tolist())
    return 2 * n_scattered < len(features.keys)


def membership(slots: tuple[int, ...]) -> tuple[Condition, Condition]:
    """Having none of these categories or words, and having any."""
    return Condition(slots, WHOLE, True, 0.0), Condition(slots, WHOLE, False, 0.0)


@kernel
def _by_column(indptr: Counts, slots: Slots, values: Floats, n_features: int) -> tuple[Counts, Slots, Floats]:
    starts = np.zeros(n_features + 2, np.int64)
    for slot in slots:
        starts[slot + 2] += 1
    for slot in range(n_features):
        starts[slot + 2] += starts[slot + 1]
    rows, ordered = np.empty(len(slots), np.int32), np.empty(len(slots))
    for row in range(len(indptr) - 1):
        for entry in range(indptr[row], indptr[row + 1]):
            place = starts[slots[entry] + 1]
            rows[place], ordered[place] = row, values[entry]
            starts[slots[entry] + 1] += 1
    return starts[:-1], rows, ordered


@kernel
def _summed(starts: Counts, rows: Slots, values: Floats, slots: Counts, n_rows: int) -> Floats:
    sums = np.zeros(n_rows)
    for slot in slots:
        for entry in range(starts[slot], starts[slot + 1]):
            sums[np.uint32(rows[entry])] += values[entry]
    return sums


@kernel
def _places(mask: Flags) -> Slots:
    places, count = np.empty(len(mask) + 1, np.int32), np.uint64(0)
    for row in range(len(mask)):
        places[count] = row
        count += np.uint64(mask[row])
    return places[:count].copy()


@kernel
def _line_values(
    values: Floats, low: float, high: float, centre: float, factor: float, unknown: float
) -> Floats:
    out = np.empty(len(values))
    for row in range(len(values)):
        out[row] = (
            min(max(unknown if math.isnan(values[row]) else values[row], low), high) - centre
        ) * factor
    return out


@kernel
def _binned_rows(
    codes: Codes, bin_of: Codes, spans: Records, indptr: Counts, slots: Slots, bin_of_slot: Slots
) -> tuple[Counts, NDArray[np.uint32]]:
    n_rows, size = len(indptr) - 1, len(slots) + 1
    for column in range(len(codes)):
        for row in range(n_rows):
            size += spans[column].first + bin_of[column, codes[column, row]] != spans[column].fullest
    starts, bins, size = np.zeros(n_rows + 1, np.int64), np.empty(size, np.uint32), 0
    for row in range(n_rows):
        for column in range(len(codes)):
            bins[size] = spans[column].first + bin_of[column, codes[column, row]]
            size += bins[size] != spans[column].fullest
        for entry in range(indptr[row], indptr[row + 1]):
            bins[size] = bin_of_slot[slots[entry]]
            size += bin_of_slot[slots[entry]] >= 0
        starts[row + 1] = size
    return starts, bins[:size]
