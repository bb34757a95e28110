"""Tells a mirror that it differs from the latest checkpoint, which is then taken as the truth."""

import math
from collections import deque
from time import monotonic
from typing import NamedTuple

import msgspec

from app.runtime.state import ModelState

_PULSE_SAMPLES = 256
_REMEMBERED_ENTRIES = 8192
_FIRST_PATIENCE_SECONDS = 60


class Digest(NamedTuple):
    """All but `pulse` is equal on every processor.

    `pulse` is the sum of the intercepts, which every weight in use feeds into. Some learners take time to
    give it, so it is taken only every few hundred samples, and is None until then.
    """

    origin: str
    version: int
    samples_seen: int
    n_skipped: int
    pulse: float | None


class Trail:
    """A mirror's digests after its latest entries, as a checkpoint is heard of only once it is passed."""

    def __init__(self, state: ModelState, number: int) -> None:
        self._digests: deque[tuple[str, int, int, int, float | None]] = deque(maxlen=_REMEMBERED_ENTRIES)
        self._pulse: float | None = None
        self._beat = state.engine.samples_seen // _PULSE_SAMPLES
        self.add(state, number)

    def add(self, state: ModelState, number: int) -> None:
        seen = state.engine.samples_seen
        if seen // _PULSE_SAMPLES != self._beat:
            self._beat, self._pulse = seen // _PULSE_SAMPLES, float(state.engine.learner.intercept.sum())
        self._digests.append((state.origin, state.version, seen, state.n_skipped, self._pulse))
        self._last = number

    def latest(self) -> bytes:
        return msgspec.json.encode(self._digests[-1])

    def take(self, number: int) -> Digest | None:
        """The digest after this entry, if it is remembered. Earlier ones are forgotten."""
        while len(self._digests) > max(self._last - number + 1, 1):
            self._digests.popleft()
        return Digest(*self._digests[0]) if self._last - len(self._digests) + 1 == number else None


class Judge:
    """Processors differ in their last digits, and learning can magnify that for ever.

    So a difference in the pulse alone counts at once the first time, and then ever more rarely.
    """

    def __init__(self) -> None:
        self._patient_until = 0.0
        self._patience = _FIRST_PATIENCE_SECONDS

    def differ(self, own: Digest | None, stored: bytes) -> bool:
        try:
            other = msgspec.json.decode(stored, type=Digest)
        except msgspec.DecodeError:
            return False
        if own is None:
            return False
        if own[:-1] != other[:-1]:
            return True
        if own.pulse is None or other.pulse is None or monotonic() < self._patient_until:
            return False
        if math.isclose(own.pulse, other.pulse, rel_tol=1e-9, abs_tol=1e-12):
            return False
        self._patient_until, self._patience = monotonic() + self._patience, 4 * self._patience
        return True
