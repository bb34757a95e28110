"""When labels have come, so that a silence can be told from a night or a weekend."""

import math

import msgspec

_MEMORY_SECONDS = 60 * 86_400


class Pace(msgspec.Struct):
    """Times are those of the log's entries. A model of the library has none."""

    first: float | None = None
    latest: float | None = None
    longest_gap: float = 0.0
    """It fades over months, so that one outage does not excuse every later one."""

    def note(self, time: float) -> None:
        if self.latest is None:
            self.first = self.latest = time
        elif (gap := time - self.latest) > 0:
            self.longest_gap = max(gap, self.longest_gap * math.exp(-gap / _MEMORY_SECONDS))
            self.latest = time
