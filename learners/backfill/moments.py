"""Merging the moments that scale features and targets. It reads and writes what a scaler dumps."""

import numpy as np

from learners.core.arrays import Counts, Flags, Floats, with_room
from learners.core.records import Record, Records
from learners.features.moments import Moments

_INDICATOR_LEFT = 1e99
"""An indicator's block never ends."""
_PLENTY = 20_000
"""Not long after so many values, a feature's oldest begin to fade."""
_BLOCK = ("block_count", "block_sum", "block_squares")


class _Totals(Record):
    """Of one feature, over the workers that saw it."""

    workers: float
    learned: float
    """All their rows."""
    forgetful: float
    """How many of them restarted the moments."""
    rows: float
    count: float
    mean: float
    variance: float
    most_count: float
    centre: float
    scale: float
    last_seen: float
    block_count: float
    block_sum: float
    block_squares: float


def closed(table: Floats, now: int) -> Records:
    """A copy of these moments, with each open block folded in."""
    moments = Moments.of_table(np.array(table, np.float64))
    rows = moments[numeric := _is_numeric(moments)]
    count, scale = np.maximum(rows["block_count"], 1), _scale(rows)
    mean = rows["block_sum"] / count
    variance = np.maximum(rows["block_squares"] / count - mean**2, 0) * scale**2
    _pool(rows, rows["block_count"], rows["centre"] + mean * scale, variance)
    rows["rows"] += np.maximum(now - rows["block_start"], 0)
    rows["block_start"] = now
    for name in _BLOCK:
        rows[name] = 0
    moments[numeric] = rows
    return moments


class MomentMerge:
    """Each worker's moments hold those of the start and its own rows. Merged, they hold the start's once."""

    def __init__(self, table: Floats, now: int) -> None:
        self._start, self._now = closed(table, now), now
        self._totals = _Totals.zeros(0)

    def add(self, slots: Counts, ends: Records, n_rows: int) -> None:
        """`ends` are a worker's `closed` moments of the features in `slots`."""
        size = int(slots.max(initial=-1)) + 1
        self._totals, self._start = with_room(self._totals, size), with_room(self._start, size)
        totals, start = self._totals[slots], self._start[slots]
        totals["workers"] += 1
        totals["learned"] += n_rows
        totals["forgetful"] += ends["count"] < start["count"]
        totals["rows"] += ends["rows"]
        _pool(totals, ends["count"], ends["mean"], ends["variance"])
        totals["most_count"] = np.maximum(totals["most_count"], ends["count"])
        totals["centre"] += ends["centre"]
        totals["scale"] += _scale(ends)
        totals["last_seen"] = np.maximum(totals["last_seen"], ends["last_seen"])
        for name in _BLOCK:
            totals[name] += ends[name] - start[name]
        self._totals[slots] = totals

    def merged(self, table: Floats, n_rows: int) -> Records:
        """`table` is the start's, with a row added for each new feature."""
        moments = Moments.of_table(np.array(table, np.float64))
        slots = np.flatnonzero(self._totals["workers"])
        rows, totals, start = moments[slots], self._totals[slots], self._start[slots]
        numeric = _is_numeric(rows)
        rows["last_seen"] = totals["last_seen"]
        for name in _BLOCK:
            rows[name] = np.where(numeric, 0, rows[name] + totals[name])
        rows[numeric] = self._numbers(rows[numeric], totals[numeric], start[numeric], n_rows)
        moments[slots] = rows
        return moments

    def _numbers(self, rows: Records, totals: Records, start: Records, n_rows: int) -> Records:
        # Where old values fade, the start is no longer a part that can be taken out: average instead.
        adds = (totals["forgetful"] == 0) & (totals["most_count"] < _PLENTY)
        surplus = np.where(adds, totals["workers"] - 1, 0)
        _pool(totals, -surplus * start["count"], start["mean"], start["variance"])
        known = totals["rows"] - surplus * start["rows"] + n_rows - totals["learned"]
        kept = np.where(adds, 1, totals["most_count"] / np.maximum(totals["count"], 1))
        rows["count"], rows["rows"] = kept * totals["count"], kept * np.maximum(known, totals["count"])
        rows["mean"], rows["variance"] = totals["mean"], totals["variance"]
        # The weights were learned under the workers' scaling. The next value refreshes it from the moments.
        rows["centre"] = totals["centre"] / totals["workers"]
        rows["factor"] = totals["workers"] / totals["scale"]
        rows["left"], rows["block_start"] = 1, self._now + n_rows
        return rows


def _is_numeric(moments: Records) -> Flags:
    return np.asarray(moments["left"] < _INDICATOR_LEFT)


def _scale(moments: Records) -> Floats:
    return np.asarray(1 / np.where(moments["factor"] > 0, moments["factor"], 1))


def _pool(rows: Records, count: Floats, mean: Floats, variance: Floats) -> None:
    """Add values with these moments. A negative count takes them out."""
    rows["count"] += count
    share, gap = count / np.maximum(rows["count"], 1), mean - rows["mean"]
    rows["mean"] += share * gap
    rows["variance"] = np.maximum((1 - share) * (rows["variance"] + share * gap * gap) + share * variance, 0)
