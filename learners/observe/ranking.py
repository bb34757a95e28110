"""How two classes were ranked: over all samples, and over a window that holds enough of the rarer one.

Samples are summed up in stretches, each closed once it holds a fifth of a window. The window is the fewest
latest stretches that are enough, so its length follows the rarer class and its memory does not.
"""

import math
from collections.abc import Iterable
from functools import reduce
from operator import add
from typing import NamedTuple, Self

import numpy as np

from learners.core.arrays import Floats
from learners.core.jit import kernel
from learners.core.records import Records, as_table
from learners.core.snapshot import Section, State, StateReader
from learners.observe import digest

WINDOW_RARE = 200
"""How many samples of each class the window reaches back for."""
LARGEST_SCORE = 1e30

_MOST_CLOSED = 5
_MOST_CENTROIDS = 4096


class Counts(NamedTuple):
    """`changes` counts the samples whose class is not that of the sample before."""

    first_hits: float = 0.0
    first_misses: float = 0.0
    second_hits: float = 0.0
    second_misses: float = 0.0
    losses: float = 0.0
    loss_sum: float = 0.0
    changes: float = 0.0

    def plus(self, other: "Counts") -> "Counts":
        return Counts._make(map(add, self, other))

    @property
    def by_class(self) -> tuple[float, float]:
        return self.first_hits + self.first_misses, self.second_hits + self.second_misses

    @property
    def rarer(self) -> float:
        return min(self.by_class)


class Stretch(NamedTuple):
    """Consecutive samples, with a digest for each class."""

    counts: Counts = Counts()
    digests: tuple[Records, Records] = (digest.EMPTY, digest.EMPTY)

    @classmethod
    def of(cls, scored: Records) -> Self:
        """Of `Scored` rows, exactly."""
        counts, first, second = _split(scored)
        # NumPy sorts ten times as fast as numba does.
        first.sort()
        second.sort()
        return cls(Counts._make(counts), (digest.exact(first), digest.exact(second)))

    def joined(self, other: "Stretch") -> "Stretch":
        """To be read."""
        if not any(self.counts):
            return other
        first, second = map(digest.joined, self.digests, other.digests)
        return Stretch(self.counts.plus(other.counts), (first, second))

    def merged(self, other: "Stretch") -> "Stretch":
        """To be kept."""
        first, second = map(digest.merged, self.digests, other.digests)
        return Stretch(self.counts.plus(other.counts), (first, second))

    def auc_and_average_precision(self, positive: int) -> tuple[float | None, float | None]:
        if not self.counts.rarer:
            return None, None
        return digest.auc_and_average_precision(self.digests[positive], self.digests[1 - positive])

    def dump(self) -> State:
        first, second = map(as_table, self.digests)
        return Section(counts=np.array(self.counts), first=first, second=second)

    @classmethod
    def restore(cls, state: StateReader) -> Self:
        counts = Counts._make(state.array("counts", np.float64, (len(Counts._fields),), 0, 2**59).tolist())
        digests = []
        for name, n in zip(("first", "second"), counts.by_class, strict=True):
            table = state.array(name, np.float64, (None, 2), -2 * LARGEST_SCORE, 2 * LARGEST_SCORE)
            digests.append(centroids := digest.Centroid.of_table(table))
            sizes = centroids["count"]
            state.require(len(sizes) <= _MOST_CENTROIDS and (sizes >= 1).all() and sizes.sum() == n, name)
        return cls(counts, (digests[0], digests[1]))


class Ranking:
    """Takes samples a ring at a time. Readers pass the `latest`, which it has not been given yet."""

    def __init__(self) -> None:
        self._older = Stretch()
        self._closed: list[Stretch] = []
        """Newest first."""
        self._open = Stretch()
        self._joined: dict[int, Stretch] = {}
        """The first so many closed stretches as one. A rare class closes few, and reviews read them often."""

    def add(self, stretch: Stretch) -> None:
        # Half a window or more is soon merged with the older ones, so it is not worth compressing before.
        is_brief = 2 * stretch.counts.rarer >= WINDOW_RARE and not any(self._open.counts)
        self._open = stretch if is_brief else self._open.merged(stretch)
        if self._open.counts.rarer * _MOST_CLOSED >= WINDOW_RARE:
            self._closed.insert(0, self._open)
            self._open, self._joined = Stretch(), {}
            while len(self._closed) > self._reach(Counts()):
                self._older = self._older.merged(self._closed.pop())

    def cumulative(self, latest: Stretch) -> Stretch:
        return _joined([latest, self._open, *self._closed, self._older])

    def window(self, latest: Stretch) -> Stretch:
        newest = latest.joined(self._open)
        return newest.joined(self._behind(newest.counts))

    def window_counts(self) -> Counts:
        return self._open.counts.plus(self._behind(self._open.counts).counts)

    def dump(self) -> State:
        closed = {f"closed_{age}": stretch.dump() for age, stretch in enumerate(self._closed)}
        return Section(older=self._older.dump(), open=self._open.dump(), n_closed=len(closed), **closed)

    def restore(self, state: StateReader) -> None:
        self._older, self._open = (Stretch.restore(state.section(name)) for name in ("older", "open"))
        ages = range(state.count("n_closed", high=_MOST_CLOSED))
        self._closed = [Stretch.restore(state.section(f"closed_{age}")) for age in ages]
        big_enough = (stretch.counts.rarer * _MOST_CLOSED >= WINDOW_RARE for stretch in self._closed)
        state.require(all(big_enough), "n_closed")

    def _behind(self, counts: Counts) -> Stretch:
        """The rest of the window that starts with these counts."""
        if (reach := self._reach(counts)) not in self._joined:
            self._joined = {reach: _joined([Stretch(), *self._closed[:reach]])}
        return self._joined[reach]

    def _reach(self, counts: Counts) -> int:
        """How many closed stretches must join these counts to make a window."""
        first, second = counts.by_class
        for reach, stretch in enumerate(self._closed):
            if first >= WINDOW_RARE and second >= WINDOW_RARE:
                return reach
            more_first, more_second = stretch.counts.by_class
            first, second = first + more_first, second + more_second
        return len(self._closed)


def _joined(stretches: Iterable[Stretch]) -> Stretch:
    return reduce(Stretch.joined, stretches)


@kernel
def _split(scored: Records) -> tuple[tuple[float, ...], Floats, Floats]:
    """The `Counts`, and each class's margins. Rows from before scores were kept are left out."""
    margins, sizes, hits = np.empty((2, len(scored))), np.zeros(2, np.int64), np.zeros(2)
    losses = loss_sum = changes = 0.0
    for i in range(len(scored)):
        row = scored[i]
        if math.isnan(row.score):
            continue
        margins[row.target, sizes[row.target]] = (2 * row.target - 1) * row.score + 0.0
        sizes[row.target] += 1
        hits[row.target] += row.predicted == row.target
        losses += row.loss >= 0
        loss_sum += max(row.loss, 0.0)
        changes += i > 0 and row.target != scored[i - 1].target
    counts = hits[0], sizes[0] - hits[0], hits[1], sizes[1] - hits[1], losses, loss_sum, changes
    return counts, margins[0, : sizes[0]], margins[1, : sizes[1]]
