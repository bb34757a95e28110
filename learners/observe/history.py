"""How the active set has changed, from scans at fixed sample counts. Its size is bounded."""

from collections import deque
from collections.abc import Sequence

import numpy as np
from numba import float64, from_dtype, int64

from learners.core.active import is_active
from learners.core.arrays import Counts, Floats, Slots, with_room
from learners.core.jit import typed_kernel
from learners.core.records import Record, Records, as_table
from learners.core.snapshot import State, StateReader
from learners.features.names import display_name
from learners.results import SelectionEvent, SeriesPoint

MAX_EVENTS = 1000
MAX_NAMES = 20_000
MAX_NAMES_PER_LIST = 1000
MAX_POINTS = 400

_SCANS_REMEMBERED = 32
_MOST_RULES = 2048


class Standing(Record):
    since: float
    """The sample count since which it has been active, or 0 if it is not."""
    share: float


class History:
    """Shares and stability are exponential means over about the last 32 scans."""

    def __init__(self) -> None:
        self.events: deque[SelectionEvent] = deque()
        self.series: list[SeriesPoint] = []
        self.stability: float | None = None
        """The mean overlap (Jaccard index) of the active sets of consecutive scans."""
        self._table = Standing.zeros(0)
        """By slot."""
        self._rules: dict[str, int] = {}
        self._rule_table = Standing.zeros(0)
        """A rule is known by its name, which `_rules` leads to a row."""
        self._n_features = 0
        self._scans = 0
        self._names = 0

    def add_features(self, n_features: int) -> None:
        self._table, self._n_features = with_room(self._table, n_features), n_features

    def keep_features(self, slots: Slots, keys: Sequence[str], samples_seen: int, time: float | None) -> None:
        dropped = self._table["since"][: self._n_features] > 0
        dropped[slots] = False
        gone = np.flatnonzero(dropped)
        self._note(SelectionEvent(samples_seen, time, [], _names(keys, gone), 0, len(gone)))
        self._table, self._n_features = self._table[slots], len(slots)

    def scan(
        self, weights: Floats, keys: Sequence[str], point: SeriesPoint, rules: Sequence[str] = ()
    ) -> None:
        """Compare the active set with the last scan's, and add `point`, with its size, to the series."""
        self._scans += 1
        rate = 1 / min(self._scans, _SCANS_REMEMBERED)
        entered, left, point.n_active = _compare(weights, self._table, point.samples_seen, rate)
        came, went = _names(keys, entered), _names(keys, left)
        event = SelectionEvent(point.samples_seen, point.time, came, went, len(entered), len(left))
        if rules or self._rules:
            self._scan_rules(rules, point, rate, event)
        self._note(event)
        either = point.n_active + event.n_left
        overlap = (point.n_active - event.n_entered) / either if either else 1.0
        if self._scans > 1:
            previous = overlap if self.stability is None else self.stability
            self.stability = previous + rate * (overlap - previous)
        self.series.append(point)
        if len(self.series) > MAX_POINTS:
            self._thin_series()

    def standing(self, slots: Slots, samples_seen: int) -> tuple[Counts, Floats]:
        """Since when these active features have been so, and the share of recent scans that found them so."""
        since, share = as_table(self._table[slots]).T
        return np.where(since > 0, since, samples_seen).astype(np.int64), share

    def standing_of_rule(self, name: str, samples_seen: int) -> tuple[int, float]:
        since, share = self._rule_table[self._rules[name]].tolist() if name in self._rules else (0, 0.0)
        return int(since) or samples_seen, share

    def dump(self) -> State:
        return {
            "features": as_table(self._table[: self._n_features]),
            "rule_names": list(self._rules),
            "rules": as_table(self._rule_table),
            "events": list(self.events),
            "series": self.series,
            "stability": self.stability,
            "scans": self._scans,
        }

    def restore(self, state: StateReader, n_features: int) -> None:
        self._table, self._n_features = _read_standings(state, "features", n_features), n_features
        if state.version > 1:
            self._rules = _numbered(state.value("rule_names", list[str]))
            self._rule_table = _read_standings(state, "rules", len(self._rules))
            state.require(all(row < len(self._rules) for row in self._rules.values()), "rule_names")
        self.events = deque(state.value("events", list[SelectionEvent]))
        self.series = state.value("series", list[SeriesPoint])
        self.stability = state.value("stability", float | None)  # type: ignore[arg-type]
        self._scans = state.count("scans")
        self._names = sum(len(event.entered) + len(event.left) for event in self.events)
        state.require(len(self.events) <= MAX_EVENTS and self._names <= MAX_NAMES, "events")
        counts = [point.samples_seen for point in self.series] + [event.samples_seen for event in self.events]
        state.require(len(self.series) <= MAX_POINTS and all(0 <= n <= 2**53 for n in counts), "series")

    def _scan_rules(
        self, active: Sequence[str], point: SeriesPoint, rate: float, event: SelectionEvent
    ) -> None:
        """Add the rules' part to the point and the event. Rules that left long ago are forgotten."""
        names = list(dict.fromkeys([*self._rules, *active]))
        table = np.concatenate([self._rule_table, Standing.zeros(len(names) - len(self._rules))])
        marks = np.fromiter(map(set(active).__contains__, names), np.float64, len(names))[:, None]
        entered, left, _ = _compare(marks, table, point.samples_seen, rate)
        point.n_active += len(active)
        event.entered += [names[row] for row in entered.tolist()]
        event.left += [names[row] for row in left.tolist()]
        event.n_entered, event.n_left = event.n_entered + len(entered), event.n_left + len(left)
        strength = table["share"] + marks[:, 0]
        kept = np.sort(np.argsort(-strength, kind="stable")[: min((strength > 0.01).sum(), _MOST_RULES)])
        self._rules, self._rule_table = _numbered([names[row] for row in kept.tolist()]), table[kept]

    def _note(self, event: SelectionEvent) -> None:
        if not event.n_entered + event.n_left:
            return
        del event.entered[MAX_NAMES_PER_LIST:], event.left[MAX_NAMES_PER_LIST:]
        self.events.append(event)
        self._names += len(event.entered) + len(event.left)
        while len(self.events) > MAX_EVENTS or self._names > MAX_NAMES:
            oldest = self.events.popleft()
            self._names -= len(oldest.entered) + len(oldest.left)

    def _thin_series(self) -> None:
        """Keep the latest quarter whole, and at most half the room's worth of evenly spaced older points."""
        older, latest = self.series[: -MAX_POINTS // 4], self.series[-MAX_POINTS // 4 :]
        span = latest[0].samples_seen // (MAX_POINTS // 2) + 1
        spaced = {point.samples_seen // span: point for point in older}
        self.series = [*spaced.values(), *latest][-MAX_POINTS:]


def _names(keys: Sequence[str], slots: Counts) -> list[str]:
    return [display_name(keys[slot]) for slot in slots[:MAX_NAMES_PER_LIST].tolist()]


def _numbered(names: list[str]) -> dict[str, int]:
    return {name: row for row, name in enumerate(names)}


def _read_standings(state: StateReader, name: str, n_rows: int) -> Records:
    return Standing.of_table(state.array(name, np.float64, (n_rows, Standing.width()), 0, 2**53))


@typed_kernel((float64[:, :], from_dtype(Standing.dtype)[::1], int64, float64))
def _compare(weights: Floats, table: Records, samples_seen: int, rate: float) -> tuple[Counts, Counts, int]:
    changes = np.empty((2, len(weights)), np.int64)
    n_entered = n_left = n_active = 0
    for slot in range(len(weights)):
        active, standing = is_active(weights, slot), table[slot]
        if not (active or standing.share or standing.since):
            continue
        n_active += active
        if active and not standing.since:
            standing.since, changes[0, n_entered] = samples_seen, slot
            n_entered += 1
        elif standing.since and not active:
            standing.since, changes[1, n_left] = 0, slot
            n_left += 1
        share = standing.share + rate * (active - standing.share)
        # Left to decay for ever, a share would reach the subnormal numbers, which are slow.
        standing.share = share if share > 1e-9 else 0.0
    return changes[0, :n_entered], changes[1, :n_left], n_active
