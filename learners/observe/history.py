"""How the active set has changed, from scans at fixed sample counts. Its size is bounded."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from learners.core.active import is_active
from learners.core.arrays import Counts, Floats, Slots, with_room
from learners.core.jit import typed_kernel
from learners.core.snapshot import State, StateReader
from learners.features.names import display_name
from learners.results import SelectionEvent, SeriesPoint

MAX_EVENTS = 1000
MAX_NAMES = 20_000
MAX_NAMES_PER_LIST = 1000
MAX_POINTS = 400

_SINCE, _SHARE = range(2)
_SCANS_REMEMBERED = 32


class History:
    """Shares and stability are exponential means over about the last 32 scans."""

    def __init__(self) -> None:
        self.events: deque[SelectionEvent] = deque()
        self.series: list[SeriesPoint] = []
        self.stability: float | None = None
        """The mean overlap (Jaccard index) of the active sets of consecutive scans."""
        self._table: Floats = np.zeros((0, 2))
        """Per feature: the sample count since which it has been active (0 if it is not), and its share."""
        self._n_features = 0
        self._scans = 0
        self._names = 0

    def add_features(self, n_features: int) -> None:
        self._table, self._n_features = with_room(self._table, n_features), n_features

    def keep_features(self, slots: Slots, keys: Sequence[str], samples_seen: int, time: float | None) -> None:
        dropped = self._table[: self._n_features, _SINCE] > 0
        dropped[slots] = False
        self._note(keys, np.flatnonzero(dropped)[:0], np.flatnonzero(dropped), samples_seen, time)
        self._table, self._n_features = self._table[slots], len(slots)

    def scan(self, weights: Floats, keys: Sequence[str], point: SeriesPoint) -> None:
        """Compare the active set with the last scan's, and add `point`, with its size, to the series."""
        self._scans += 1
        rate = 1 / min(self._scans, _SCANS_REMEMBERED)
        entered, left, point.n_active = _compare(weights, self._table, point.samples_seen, rate)
        self._note(keys, entered, left, point.samples_seen, point.time)
        either = point.n_active + len(left)
        overlap = (point.n_active - len(entered)) / either if either else 1.0
        if self._scans > 1:
            previous = overlap if self.stability is None else self.stability
            self.stability = previous + rate * (overlap - previous)
        self.series.append(point)
        if len(self.series) > MAX_POINTS:
            self._thin_series()

    def standing(self, slots: Slots, samples_seen: int) -> tuple[Counts, Floats]:
        """Since when these active features have been so, and the share of recent scans that found them so."""
        since, share = self._table[slots].T
        return np.where(since > 0, since, samples_seen).astype(np.int64), share

    def dump(self) -> State:
        return {
            "features": self._table[: self._n_features],
            "events": list(self.events),
            "series": self.series,
            "stability": self.stability,
            "scans": self._scans,
        }

    def restore(self, state: StateReader, n_features: int) -> None:
        self._table, self._n_features = (
            state.array("features", np.float64, (n_features, 2), 0, 2**53),
            n_features,
        )
        self.events = deque(state.value("events", list[SelectionEvent]))
        self.series = state.value("series", list[SeriesPoint])
        self.stability = state.value("stability", float | None)  # type: ignore[arg-type]
        self._scans = state.count("scans")
        self._names = sum(len(event.entered) + len(event.left) for event in self.events)
        state.require(len(self.events) <= MAX_EVENTS and self._names <= MAX_NAMES, "events")
        counts = [point.samples_seen for point in self.series] + [event.samples_seen for event in self.events]
        state.require(len(self.series) <= MAX_POINTS and all(0 <= n <= 2**53 for n in counts), "series")

    def _note(
        self, keys: Sequence[str], entered: Counts, left: Counts, samples_seen: int, time: float | None
    ) -> None:
        if not len(entered) + len(left):
            return
        came, went = (
            [display_name(keys[slot]) for slot in slots[:MAX_NAMES_PER_LIST].tolist()]
            for slots in (entered, left)
        )
        self.events.append(SelectionEvent(samples_seen, time, came, went, len(entered), len(left)))
        self._names += len(came) + len(went)
        while len(self.events) > MAX_EVENTS or self._names > MAX_NAMES:
            oldest = self.events.popleft()
            self._names -= len(oldest.entered) + len(oldest.left)

    def _thin_series(self) -> None:
        """Keep the latest quarter whole, and at most half the room's worth of evenly spaced older points."""
        older, latest = self.series[: -MAX_POINTS // 4], self.series[-MAX_POINTS // 4 :]
        span = latest[0].samples_seen // (MAX_POINTS // 2) + 1
        spaced = {point.samples_seen // span: point for point in older}
        self.series = [*spaced.values(), *latest][-MAX_POINTS:]


@typed_kernel("(float64[:, :], float64[:, ::1], int64, float64)")
def _compare(weights: Floats, table: Floats, samples_seen: int, rate: float) -> tuple[Counts, Counts, int]:
    changes = np.empty((2, len(weights)), np.int64)
    n_entered = n_left = n_active = 0
    for slot in range(len(weights)):
        active = is_active(weights, slot)
        if not (active or table[slot, _SHARE] or table[slot, _SINCE]):
            continue
        n_active += active
        if active and not table[slot, _SINCE]:
            table[slot, _SINCE], changes[0, n_entered] = samples_seen, slot
            n_entered += 1
        elif table[slot, _SINCE] and not active:
            table[slot, _SINCE], changes[1, n_left] = 0, slot
            n_left += 1
        share = table[slot, _SHARE] + rate * (active - table[slot, _SHARE])
        # Left to decay for ever, a share would reach the subnormal numbers, which are slow.
        table[slot, _SHARE] = share if share > 1e-9 else 0.0
    return changes[0, :n_entered], changes[1, :n_left], n_active
