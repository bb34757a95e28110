"""Online standardisation that keeps sparse rows sparse.

Only features that a good share of rows have are centred, so writing them into every row multiplies the work
by seven at the very most.
Indicators pass unchanged. A row is scaled by what came before it, exactly as a prediction would be.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from learners.core.arrays import Counts, Flags, Floats, Slots, with_room
from learners.core.jit import CACHED_FLOATS, hot_loop, kernel, prefetch, unsigned
from learners.core.records import Records, as_table
from learners.core.snapshot import State, StateReader
from learners.features import moments
from learners.features.moments import Moments
from learners.features.pool import Pool, join, read_pool, share_scale

CLIP = 6.0
"""Scaled values are cut at this magnitude."""
FROZEN = -1
"""In place of a sample count: scale without learning anything."""

Rows = tuple[Counts, Slots, Floats]

_WIDTH = Moments.width()
_NEVER = 1e100
_ABSENCES_BEFORE_FIRST = 3


class Scaler:
    def __init__(self, enabled: bool) -> None:
        self.enabled = enabled
        self.table = Moments.zeros(0)
        self._pool = Pool.zeros()
        self._centred: Slots = np.zeros(0, np.int32)
        self._n_features = 0

    @property
    def n_centred(self) -> int:
        return len(self._centred)

    def add_features(self, indicators: Flags) -> None:
        first = self._n_features
        self._n_features += len(indicators)
        self.table = with_room(self.table, self._n_features)
        self.table["factor"][first : self._n_features] = indicators
        self.table["left"][first : self._n_features] = np.where(indicators, _NEVER, 1)

    def scale(
        self, indptr: Counts, slots: Slots, values: Floats, now: int = FROZEN
    ) -> tuple[Counts, Slots, Floats]:
        """Scale arranged rows, and learn from them if `now` counts the rows learned before."""
        indptr, slots, values, centred = _scale_rows(
            self.table, self._pool, self._centred, indptr, slots, values, now, self.enabled
        )
        if now != FROZEN:
            self._centred = centred
        return indptr, slots, values

    def fit(self, indptr: Counts, slots: Slots, values: Floats) -> None:
        """Take the exact moments of a whole data set."""
        table = self.table[: self._n_features]
        _fit_moments(table, self._pool, indptr, slots, values)
        self._find_centred()

    def subset(self, slots: Slots) -> "Scaler":
        subset = Scaler(self.enabled)
        subset.table, subset._n_features = self.table[slots], len(slots)
        subset._pool = self._pool.copy()
        subset._find_centred()
        return subset

    @classmethod
    def fixed(cls, enabled: bool, centres: Floats, factors: Floats, means: Floats) -> "Scaler":
        """One that only predicts, from what `affine` and `means` gave."""
        scaler = cls(enabled)
        table = scaler.table = Moments.zeros(len(centres))
        table["centre"], table["factor"], table["mean"] = centres, factors, means
        table["count"] = table["rows"] = 1
        scaler._n_features = len(centres)
        scaler._find_centred()
        return scaler

    def last_seen(self) -> Floats:
        return self.table["last_seen"][: self._n_features]

    def affine(self, slots: Slots) -> tuple[Floats, Floats]:
        """The centres and factors of `scaled = (raw - centre) * factor`."""
        if not self.enabled:
            return np.zeros(len(slots)), np.ones(len(slots))
        return self.table["centre"][slots], self.table["factor"][slots]

    def means(self, slots: Slots) -> Floats:
        """What stands in for each feature's unknown values."""
        rows = self.table[slots]
        means: Floats = rows["mean"] * rows["count"] / np.maximum(rows["rows"], 1)
        return means

    def spreads(self, slots: Slots, now: int) -> Floats:
        """Each feature's standard deviation over all rows, in the units that the learner sees."""
        rows = self.table[slots]
        indicator = rows["left"] == _NEVER
        count = np.where(indicator, rows["block_count"], rows["count"])
        present = np.minimum(count / np.maximum(np.where(indicator, now, rows["rows"]), 1), 1)
        mean = np.where(indicator, 1, rows["mean"])
        variance = present * (rows["variance"] + (1 - present) * mean**2)
        spreads: Floats = np.sqrt(variance) * self.affine(slots)[1]
        return spreads

    def dump(self) -> State:
        return {"moments": as_table(self.table[: self._n_features]), "pool": as_table(self._pool)[0]}

    def restore(self, state: StateReader, n_features: int) -> None:
        self.table, self._n_features = read_moments(state, n_features), n_features
        self._pool = read_pool(state)
        self._find_centred()

    def _find_centred(self) -> None:
        centred = (self.table["centre"][: self._n_features] != 0) & self.enabled
        self._centred = np.flatnonzero(centred).astype(np.int32)


def read_moments(state: StateReader, n_rows: int) -> Records:
    table = Moments.of_table(state.array("moments", np.float64, (n_rows, _WIDTH), -1e110, 1e110))
    never_negative = ("factor", "left", "block_count", "count", "rows", "variance")
    state.require(all((table[name] >= 0).all() for name in never_negative), "moments")
    return table


@kernel
def _scale_rows(
    table: Records,
    pool: Records,
    centred: Slots,
    indptr: Counts,
    slots: Slots,
    values: Floats,
    now: int,
    enabled: bool,
) -> tuple[Counts, Slots, Floats, Slots]:
    n_rows = len(indptr) - 1
    out_indptr = np.zeros(n_rows + 1, np.int64)
    out_slots = np.empty(len(slots) + 2 * len(centred), np.int32)
    out_values = np.empty(len(out_slots))
    row = 0
    while True:
        row, changed = _scale_while_steady(
            table,
            pool,
            centred,
            (indptr, slots, values),
            (out_indptr, out_slots, out_values),
            row,
            now,
            enabled,
        )
        size = out_indptr[row]
        if changed:
            centred = _centred_among(table, out_slots[out_indptr[row - 1] : size])
        elif row < n_rows:
            room = 2 * (size + len(centred)) + len(slots) - indptr[row]
            out_slots, out_values = _longer(out_slots, size, room), _longer(out_values, size, room)
        else:
            return out_indptr, out_slots[:size], out_values[:size], centred


@hot_loop
def _scale_while_steady(
    table: Records, pool: Records, centred: Slots, rows: Rows, out: Rows, start: int, now: int, enabled: bool
) -> tuple[int, bool]:
    """Go on until the end, a lack of room, or a change of the centred set. Returns the next row."""
    (indptr, slots, values), (out_indptr, out_slots, out_values) = rows, out
    for row in range(start, len(indptr) - 1):
        first, last, size = indptr[row], indptr[row + 1], out_indptr[row]
        if size + last - first + len(centred) > len(out_slots):
            return row, False
        ahead = slots[last : 2 * last - first if len(table) * _WIDTH > CACHED_FLOATS else last]
        end = size + _merge(
            slots[first:last], values[first:last], centred, out_slots[size:], out_values[size:]
        )
        out_indptr[row + 1] = end
        row_slots, row_values = out_slots[size:end], out_values[size:end]
        if now != FROZEN and _learn_row(table, pool, row_slots, row_values, ahead, now + row, enabled):
            return row + 1, True
        for i in range(len(row_slots) if now == FROZEN else 0):
            value = (
                moments.expected_value(table[row_slots[i]]) if math.isnan(row_values[i]) else row_values[i]
            )
            row_values[i] = _scaled(table[row_slots[i]], value) if enabled else value
    return len(indptr) - 1, False


@hot_loop
def _learn_row(
    table: Records, pool: Records, slots: Slots, values: Floats, ahead: Slots, now: int, enabled: bool
) -> bool:
    """Scale in place and learn. Returns whether the set of centred features has changed."""
    changed = False
    for i in range(len(slots)):
        if i < len(ahead):
            prefetch(table, ahead[i] * table.itemsize)
            prefetch(table, (ahead[i] + 1) * table.itemsize - 1)
        row, value = table[unsigned(slots[i])], values[i]
        if math.isnan(value):
            value = moments.expected_value(row)
            values[i] = _scaled(row, value) if enabled else value
            row.block_start += 1
            continue
        scaled = _scaled(row, value)
        if value != 0:
            moments.add_to_block(row, scaled)
            row.last_seen = now
        row.left -= 1
        if row.left <= 0:
            was_centred, is_new = row.centre != 0, row.factor == 0
            if is_new:
                row.block_start = max(now - _ABSENCES_BEFORE_FIRST, 0)
                if now and value:
                    join(pool[0], value)
            moments.end_block(row, value, now, CLIP, False)
            share_scale(pool[0], row)
            if is_new:
                # Nothing came before this value, and no weight multiplies it yet.
                scaled = _scaled(row, value)
            changed |= was_centred != (row.centre != 0)
        values[i] = scaled if enabled else value
    return changed and enabled


@hot_loop
def _scaled(row: Moments, value: float) -> float:
    return float(min(max((value - row.centre) * row.factor, -CLIP), CLIP))


@hot_loop
def _merge(slots: Slots, values: Floats, centred: Slots, out_slots: Slots, out_values: Floats) -> int:
    """The row with a zero for each centred feature that it lacks."""
    if len(centred) == 0 or _same(slots, centred):
        for i in range(len(slots)):
            out_slots[i], out_values[i] = slots[i], values[i]
        return len(slots)
    i = count = 0
    for slot in centred:
        while i < len(slots) and slots[i] < slot:
            out_slots[count], out_values[count] = slots[i], values[i]
            i, count = i + 1, count + 1
        present = i < len(slots) and slots[i] == slot
        out_slots[count], out_values[count] = slot, values[i] if present else 0.0
        i, count = i + present, count + 1
    while i < len(slots):
        out_slots[count], out_values[count] = slots[i], values[i]
        i, count = i + 1, count + 1
    return count


@hot_loop
def _same(first: Slots, second: Slots) -> bool:
    if len(first) != len(second):
        return False
    differences = 0
    for i in range(len(first)):
        differences += first[i] != second[i]
    return differences == 0


@kernel
def _centred_among(table: Records, slots: Slots) -> Slots:
    centred, count = np.empty_like(slots), 0
    for slot in slots:
        centred[count] = slot
        count += table[slot].centre != 0
    return centred[:count]


@kernel
def _longer(array: NDArray[Any], size: int, room: int) -> NDArray[Any]:
    longer = np.empty(room, array.dtype)
    for i in range(size):
        longer[i] = array[i]
    return longer


@kernel
def _fit_moments(table: Records, pool: Records, indptr: Counts, slots: Slots, values: Floats) -> None:
    n_rows = len(indptr) - 1
    for entry in range(len(slots)):
        row = table[slots[entry]]
        if math.isnan(values[entry]):
            row.rows -= 1
        elif row.left == _NEVER:
            moments.add_to_block(row, 1.0)
        else:
            if entry >= indptr[1] and not row.count and values[entry]:
                join(pool[0], values[entry])
            moments.merge(row, 1.0, values[entry], 0.0)
    for row in table:
        if row.left != _NEVER:
            row.rows += n_rows
            row.block_start = n_rows
            moments.set_scaling(row, False)
            share_scale(pool[0], row)
