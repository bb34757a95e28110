"""How far a replica is behind, by its own clock alone."""

from collections import deque

_SIGHTINGS = 256


class Lag:
    """Its figure is a bound: what is served reflects every update that was stored longer ago."""

    def __init__(self) -> None:
        self.head = 0
        self._current_at = float("-inf")
        self._sightings: deque[tuple[int, float]] = deque(maxlen=_SIGHTINGS)
        """Ends of the log that are not served yet, each with the last time that the log was no longer."""

    def seconds(self, now: float) -> float:
        return max(now - self._current_at, 0.0)

    def saw(self, head: int, time: float) -> None:
        # The log is shorter only after a failover.
        while self._sightings and self._sightings[-1][0] >= head:
            self._sightings.pop()
        self._sightings.append((head, time))
        self.head = head

    def serves(self, number: int) -> None:
        while self._sightings and self._sightings[0][0] <= number:
            self.was_current(self._sightings.popleft()[1])

    def was_current(self, time: float) -> None:
        self._current_at = max(self._current_at, time)
