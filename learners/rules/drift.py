"""Noticing that the stream has changed, from a rise in the losses of the latest rows."""

import numpy as np

from learners.core.arrays import Floats
from learners.core.snapshot import State, StateReader

_ROWS, _FEWEST = 8192, 30
_ALARM = 4.5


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
        first = max(self._since, self._n_seen - _ROWS)
        losses = self._losses[np.arange(first, self._n_seen) % _ROWS]
        if len(losses) < 4 * _FEWEST or not (spread := losses.std()):
            return None
        before = np.arange(2 * _FEWEST, len(losses) - _FEWEST)
        shortfalls = np.cumsum(losses.mean() - losses)[before - 1]
        evidence = shortfalls / spread / np.sqrt(before * (1 - before / len(losses)))
        if evidence.max() < _ALARM:
            return None
        self._since = first + int(before[evidence.argmax()])
        return self._since

    def dump(self) -> State:
        return {"losses": self._losses[: self._n_seen], "since": self._since}

    def restore(self, state: StateReader, n_seen: int) -> None:
        self._losses[:n_seen] = state.array("losses", np.float64, (min(n_seen, _ROWS),), 0, 1e100)
        self._n_seen, self._since = n_seen, state.count("since", high=n_seen)
