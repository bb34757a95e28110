"""The latest rows of a stream, kept sparse and bounded in rows and in bytes.

Rows lie in order of arrival in flat arrays. Dropping one only moves a mark; the live rows slide to the
front when the arrays run out, so the arrays are about half as large again as the rows they hold.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from learners.core.arrays import Counts, Floats, Slots
from learners.core.jit import inline, kernel
from learners.core.learner import Samples
from learners.core.limits import MAX_MAGNITUDE, MAX_WEIGHT
from learners.core.snapshot import State, StateReader

_ENTRY_BYTES, _ROW_BYTES, _NOTE_BYTES = 12, 24, 8
# An unknown value becomes a running mean, which rounding can take just past the largest input.
_LARGEST = 100 * MAX_MAGNITUDE
_LEAST_WEIGHT = 5e-324
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class Ring(NamedTuple):
    """A `Replay` as kernels see it. Rows `span[0]` up to `span[1]` are live, oldest first.

    A row's position depends on when the arrays last slid, so state may depend only on its age.
    """

    span: Counts
    indptr: Counts
    slots: Slots
    values: Floats
    targets: Floats
    weights: Floats
    notes: Floats
    max_rows: int
    max_bytes: int


class Replay:
    """Each row carries `n_notes` numbers of the owner's, such as its last residual. Values may be NaN."""

    def __init__(self, max_rows: int, max_bytes: int, n_notes: int = 0) -> None:
        self._max_rows, self._max_bytes = max_rows, max_bytes
        empty = Samples(np.zeros(1, np.int64), np.zeros(0, np.int32), np.zeros(0), np.zeros(0), np.zeros(0))
        self._hold(empty, np.zeros((0, n_notes)))

    def __len__(self) -> int:
        return int(self.ring.span[1] - self.ring.span[0])

    @property
    def samples(self) -> Samples:
        """The live rows, oldest first, as views that are valid until the next change."""
        ring, (first, last) = self.ring, self.ring.span.tolist()
        entries = slice(ring.indptr[first], ring.indptr[last])
        return Samples(
            ring.indptr[first : last + 1] - ring.indptr[first],
            ring.slots[entries],
            ring.values[entries],
            ring.targets[first:last],
            ring.weights[first:last],
        )

    @property
    def notes(self) -> Floats:
        return self.ring.notes[self.ring.span[0] : self.ring.span[1]]

    def extend(self, samples: Samples) -> None:
        """Add the rows that have a weight, with notes of zero, and drop the oldest beyond the bounds."""
        if np.count_nonzero(samples.weights) < len(samples.weights):
            samples = samples.take(np.flatnonzero(samples.weights))
        if len(samples.targets) > self._max_rows:
            samples = samples.take(np.arange(len(samples.targets) - self._max_rows, len(samples.targets)))
        _extend(self.reserve(samples), samples)
        if len(self.ring.slots) * _ENTRY_BYTES > 2 * self._max_bytes:
            self._hold(self.samples, self.notes)

    def reserve(self, samples: Samples) -> Ring:
        """The ring, with room for a kernel to `push` each of these rows."""
        ring, last = self.ring, self.ring.span[1]
        rows, entries = len(samples.targets), len(samples.slots)
        if last + rows > len(ring.targets) or ring.indptr[last] + entries > len(ring.slots):
            live = self.samples
            self._hold(live, self.notes, rows + len(self) // 2, entries + len(live.slots) // 2)
        return self.ring

    def reweigh(self, label: int, ratio: float) -> None:
        """Make a class count `ratio` times as much: by dropping rows of it, or by lightening the others."""
        live = self.samples
        if ratio > 1:
            live.weights[live.targets != label] /= ratio
            np.maximum(live.weights, _LEAST_WEIGHT, out=live.weights)
            return
        # By age, so that two windows on one stream drop the same rows, and the newest stays.
        spread = np.arange(len(self))[::-1] * _GOLDEN_RATIO % 1
        kept = np.flatnonzero((live.targets != label) | (spread < ratio))
        self._hold(live.take(kept), self.notes[kept])

    def set_notes(self, notes: Floats) -> None:
        """Replace the live rows' notes with ones of any width. Wider notes can cost the oldest rows."""
        self._hold(self.samples, notes)
        _trim(self.ring)

    def keep_features(self, slots: Slots) -> None:
        """Forget all features but these (ascending), which become slots 0, 1, and so on."""
        live = self.samples
        kept = np.isin(live.slots, slots)
        indptr = np.concatenate([[0], np.cumsum(kept)])[live.indptr]
        renumbered = np.searchsorted(slots, live.slots[kept]).astype(np.int32)
        self._hold(Samples(indptr, renumbered, live.values[kept], live.targets, live.weights), self.notes)

    def dump(self) -> State:
        return {**self.samples._asdict(), "notes": self.notes}

    def restore(self, state: StateReader, n_features: int, n_classes: int | None, n_notes: int = 0) -> None:
        """Take up a dump. Targets are class numbers below `n_classes`, or any numbers if that is None."""
        slots = state.array("slots", np.int32, (None,), 0, n_features - 1)
        values = state.array("values", np.float64, slots.shape, -_LARGEST, _LARGEST, allow_nan=True)
        low, high = (-_LARGEST, _LARGEST) if n_classes is None else (0, n_classes - 1)
        targets = state.array("targets", np.float64, (None,), low, high)
        state.require(n_classes is None or not (targets % 1).any(), "targets")
        weights = state.array("weights", np.float64, targets.shape, _LEAST_WEIGHT, MAX_WEIGHT)
        notes = state.array("notes", np.float64, (len(targets), n_notes), -_LARGEST, _LARGEST)
        indptr = state.array("indptr", np.int64, (len(targets) + 1,), 0, len(slots))
        state.require(indptr[0] == 0 and indptr[-1] == len(slots) and (np.diff(indptr) >= 0).all(), "indptr")
        falls = np.flatnonzero(np.diff(slots) <= 0) + 1
        state.require(np.isin(falls, indptr).all(), "slots", "are not ascending within a row")
        self._hold(Samples(indptr, slots, values, targets, weights), notes)
        state.require(not is_overfull(self.ring), "targets", "holds more rows than its bounds allow")

    def _hold(self, rows: Samples, notes: Floats, spare_rows: int = 0, spare_entries: int = 0) -> None:
        self.ring = Ring(
            np.array([0, len(rows.targets)]),
            _padded(rows.indptr, spare_rows),
            _padded(rows.slots, spare_entries),
            _padded(rows.values, spare_entries),
            _padded(rows.targets, spare_rows),
            _padded(rows.weights, spare_rows),
            _padded(notes, spare_rows),
            self._max_rows,
            self._max_bytes,
        )


def _padded(array: NDArray[Any], spare: int) -> NDArray[Any]:
    padded = np.zeros((len(array) + spare, *array.shape[1:]), array.dtype)
    padded[: len(array)] = array
    return padded


@inline
def push(ring: Ring, samples: Samples, row: int) -> int:
    """Append a row that `reserve` made room for, and return its position. Then drop while overfull."""
    position = ring.span[1]
    start, source = ring.indptr[position], samples.indptr[row]
    length = samples.indptr[row + 1] - source
    for i in range(length):
        ring.slots[start + i] = samples.slots[source + i]
        ring.values[start + i] = samples.values[source + i]
    ring.indptr[position + 1] = start + length
    ring.targets[position], ring.weights[position] = samples.targets[row], samples.weights[row]
    ring.span[1] += 1
    return int(position)


@inline
def is_overfull(ring: Ring) -> bool:
    """Whether the oldest row must go. The newest stays, whatever its size."""
    n_rows = ring.span[1] - ring.span[0]
    n_entries = ring.indptr[ring.span[1]] - ring.indptr[ring.span[0]]
    size = n_entries * _ENTRY_BYTES + n_rows * (_ROW_BYTES + ring.notes.shape[1] * _NOTE_BYTES)
    return bool(n_rows > 1 and (n_rows > ring.max_rows or size > ring.max_bytes))


@inline
def drop_oldest(ring: Ring) -> int:
    """Drop a row and return its position, where it can still be read until the kernel returns."""
    ring.span[0] += 1
    return int(ring.span[0] - 1)


@kernel
def _trim(ring: Ring) -> None:
    while is_overfull(ring):
        drop_oldest(ring)


@kernel
def _extend(ring: Ring, samples: Samples) -> None:
    for row in range(len(samples.targets)):
        push(ring, samples, row)
    _trim(ring)
