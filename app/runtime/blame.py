"""An error while a model is loaded or learns is the machine's, until it is shown to be an update's."""

import asyncio
from collections import Counter
from typing import NamedTuple

from app.runtime.entries import Update, place_of
from app.store.errors import Diverged
from app.store.log import Position
from learners.warmup import warm_up

_STRIKES = 3
_MACHINE_ERRORS = (MemoryError, OSError, ImportError, SystemError)
_MACHINE_WORDS = ("thread", "shutdown", "alloc", "memory")


class Suspect(NamedTuple):
    """The update that the learner was given, by itself, when it failed."""

    position: Position
    number: int
    update: Update
    challenger: str = ""
    """The one that failed, if it was not the champion."""

    @property
    def place(self) -> str:
        return place_of(self.position.id, self.number, self.challenger)


class Crashed(Diverged):
    """An error may have left the state half changed, so the mirror must be loaded again."""

    def __init__(self, cause: Exception, suspect: Suspect | None = None) -> None:
        super().__init__(f"{type(cause).__name__}: {cause}")
        self.cause = cause
        self.suspect = suspect


class Blame:
    """What one process knows of the entries that failed, across its attempts to get past them."""

    def __init__(self) -> None:
        self.doubted: set[str] = set()
        """Entries whose updates are applied one at a time, to find the one at fault."""
        self._strikes: Counter[str] = Counter()

    def acquit(self, entry_id: str, index: int) -> None:
        self._strikes.pop(place_of(entry_id, index), None)

    async def convicts(self, crash: Crashed, learner: str) -> bool:
        """Whether the same update failed on several rebuilds running, while other samples can be learned."""
        if crash.suspect is None or _is_of_the_machine(crash.cause):
            return False
        self._strikes[crash.suspect.place] += 1
        if self._strikes[crash.suspect.place] < _STRIKES:
            return False
        try:
            await asyncio.to_thread(warm_up, [learner])
        except Exception:
            self._strikes.clear()
            return False
        return True


def _is_of_the_machine(error: BaseException | None) -> bool:
    while error is not None:
        if isinstance(error, _MACHINE_ERRORS) or (
            isinstance(error, RuntimeError) and any(word in str(error).lower() for word in _MACHINE_WORDS)
        ):
            return True
        error = error.__cause__
    return False
