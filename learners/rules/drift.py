"""Noticing that the stream has changed, from a rise in the losses of the latest rows."""

import math

import numpy as np

from learners.core.arrays import Floats
from learners.core.jit import kernel
from learners.core.snapshot import State, StateReader

_ROWS, _FEWEST = 8192, 30
_ALARM = 4.0


class Watch:
    def __init__(self) -> None:
        self._losses: Floats = np.zeros(_ROWS)
        self._n_seen = self._since = 0

    def add(self, losses: Floats) -> None:
        self._n_seen += len(losses)
        latest = losses[-_ROWS:]
        self._losses[np.arange(self._n_seen - len(latest), self._n_seen) % _ROWS] = latest

    def alarm(self) -> int | None:
        """The number of the row from which losses are clearly higher than before. It is given once."""
        change = _rise(self._losses, max(self._since, self._n_seen - _ROWS), self._n_seen)
        if change < 0:
            return None
        self._since = change
        return change

    def dump(self) -> State:
        return {"losses": self._losses[: self._n_seen], "since": self._since}

    def restore(self, state: StateReader, n_seen: int) -> None:
        self._losses[:n_seen] = state.array("losses", np.float64, (min(n_seen, _ROWS),), 0, 1e110)
        self._n_seen, self._since = n_seen, state.count("since", high=n_seen)


@kernel
def _rise(ring: Floats, first: int, last: int) -> int:
    """The likeliest row for a step up in the mean, if Welch's test finds that step real; else -1.

    With one variance for both sides, a few costly rows of a rare class would pass for a change.
    """
    total = squares = 0.0
    for row in range(first, last):
        total += ring[row % _ROWS]
        squares += ring[row % _ROWS] ** 2
    early = early_squares = highest = evidence = 0.0
    change = -1
    for row in range(first, last - _FEWEST):
        before, after = row - first, last - row
        if before >= 2 * _FEWEST and row % 4 == 0:
            old, new = early / before, (total - early) / after
            if new > old and (new - old) ** 2 * before * after > highest:
                highest, change = (new - old) ** 2 * before * after, row
                noise = (early_squares / before - old**2) / before + (
                    (squares - early_squares) / after - new**2
                ) / after
                evidence = (new - old) / math.sqrt(max(noise, 1e-300))
        early += ring[row % _ROWS]
        early_squares += ring[row % _ROWS] ** 2
    return change if evidence > _ALARM else -1
