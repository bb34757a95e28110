"""The rows that rules are found in: a weighted sample of the stream that favours recent and telling rows.

When it is nearly full it is thinned. A row stays with a chance that grows with the loss it caused and the
rarity of its class, and its weight is divided by that chance. So sums over the sample stay unbiased, and a
rare class is kept almost whole.
"""

import math

import numpy as np

from learners.core.arrays import Counts, Floats, Slots
from learners.core.learner import Samples
from learners.core.replay import Replay
from learners.core.snapshot import Section, State, StateReader

_NUMBER, _LOSS, _PACE = range(3)
_MOST_BYTES, _MOST_SCORES = 2**24, 500_000
_FULL, _THINNED = 0.9, 0.75
_MEMORY_IN_BUFFERS = 2.0
_EASY, _LEAST_CHANCE, _ROWS_OF_A_CLASS = 0.15, 0.15, 700
_LEAST_WEIGHT = 1e-9
_GOLDEN = (math.sqrt(5) - 1) / 2


class Buffer:
    def __init__(self, max_rows: int, max_bytes: int, regression: bool) -> None:
        self._max_rows, self._max_bytes = max_rows, min(max_bytes, _MOST_BYTES)
        self._replay = Replay(self._max_rows, self._max_bytes, 3)
        self._regression = regression
        self.n_seen = 0

    def __len__(self) -> int:
        return len(self._replay)

    def rows(self, since: int = 0) -> Samples:
        """Oldest first, from the row of the stream with this number on."""
        rows, first = self._replay.samples, self._place_of(since)
        start = rows.indptr[first]
        return Samples(
            rows.indptr[first:] - start,
            rows.slots[start:],
            rows.values[start:],
            rows.targets[first:],
            rows.weights[first:],
        )

    def telling(self, since: int) -> Samples:
        """The same, with only a sample of the rows that were easy, which would slow a refit for little."""
        rows = self.rows(since)
        if self._regression:
            return rows
        classes, losses = rows.targets.astype(np.intp), self._replay.notes[self._place_of(since) :, _LOSS]
        least = np.maximum(_ROWS_OF_A_CLASS / np.bincount(classes)[classes], _LEAST_CHANCE)
        chances = np.minimum(np.maximum(rows.weights * losses / _EASY, least), 1.0)
        kept = self._drawn(chances)
        return rows.take(kept)._replace(weights=rows.weights[kept] / chances[kept])

    def count(self, since: int) -> int:
        return len(self) - self._place_of(since)

    def add(self, rows: Samples, losses: Floats, paces: Floats) -> None:
        self._replay.extend(rows)
        self.n_seen += len(losses)
        kept = min(len(losses), len(self))
        notes = self._replay.notes[len(self) - kept :]
        notes[:, _NUMBER] = np.arange(self.n_seen - kept, self.n_seen)
        notes[:, _LOSS], notes[:, _PACE] = losses[len(losses) - kept :], paces[len(losses) - kept :]

    def forget(self, before: int) -> None:
        first = self._place_of(before)
        self._keep(np.arange(first, len(self)), self._replay.samples.weights[first:])

    def thin(self, n_outputs: int) -> None:
        """If it is time to."""
        ring, n_rows = self._replay.ring, len(self)
        n_entries = int(ring.indptr[ring.span[1]] - ring.indptr[ring.span[0]])
        fits = min(
            self._max_rows,
            _MOST_SCORES // n_outputs,
            self._max_bytes * n_rows / (12 * n_entries + 48 * n_rows + 1),
        )
        if n_rows <= max(_FULL * fits, 8):
            return
        rows, notes = self._replay.samples, self._replay.notes
        # The rows since the last thinning age all others by their paces, which are then spent.
        memory, paces = _MEMORY_IN_BUFFERS * fits, notes[:, _PACE]
        weights = rows.weights / (1 + (paces.sum() - np.cumsum(paces)) / memory)
        notes[:, _PACE] = 0
        chances = _chances(weights * self._interest(rows, notes[:, _LOSS]), max(_THINNED * fits, 4))
        kept = self._drawn(chances)
        self._keep(kept, np.clip(weights[kept] / chances[kept], _LEAST_WEIGHT, 1 / _LEAST_WEIGHT))

    def keep_features(self, slots: Slots) -> None:
        self._replay.keep_features(slots)

    def dump(self) -> State:
        return {"n_seen": self.n_seen, "rows": Section(self._replay.dump())}

    def restore(self, state: StateReader, n_features: int, n_classes: int | None) -> None:
        self.n_seen = state.count("n_seen")
        self._replay.restore(state.section("rows"), n_features, n_classes, 3)
        notes = self._replay.notes
        state.require(
            (notes >= 0).all() and (np.diff(notes[:, _NUMBER], append=self.n_seen) > 0).all(), "rows"
        )
        state.require((self._replay.samples.weights >= _LEAST_WEIGHT).all(), "rows")

    def _place_of(self, number: int) -> int:
        return int(np.searchsorted(self._replay.notes[:, _NUMBER], number))

    def _drawn(self, chances: Floats) -> Counts:
        """Systematic sampling, which spreads the draws evenly in time."""
        offset = self.n_seen * _GOLDEN % 1
        return np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + offset), prepend=0.0))

    def _interest(self, rows: Samples, losses: Floats) -> Floats:
        if self._regression:
            return np.ones(len(losses))
        classes = rows.targets.astype(np.intp)
        totals = np.bincount(classes, rows.weights)
        rarity: Floats = np.sqrt(totals.max() / totals[classes])
        return (
            np.sqrt(np.minimum(losses, 1.0)) + math.sqrt(np.average(losses, weights=rows.weights)) + 0.01
        ) * rarity

    def _keep(self, places: Counts, weights: Floats) -> None:
        rows, notes = self._replay.samples.take(places)._replace(weights=weights), self._replay.notes[places]
        self._replay = Replay(self._max_rows, self._max_bytes, 3)
        self._replay.extend(rows)
        self._replay.notes[:] = notes[len(notes) - len(self) :]


def _chances(sizes: Floats, wanted: float) -> Floats:
    """In proportion to the sizes, but at most 1, and summing to `wanted`."""
    ordered = np.sort(sizes)
    sure = np.arange(len(sizes))[::-1]
    with np.errstate(divide="ignore"):
        bars = np.where(sure < wanted, np.cumsum(ordered) / np.maximum(wanted - sure, 1e-9), np.inf)
    chances: Floats = np.minimum(sizes / bars.min(), 1.0)
    return chances
