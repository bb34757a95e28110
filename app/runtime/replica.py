"""This process's copy of a model, and the rule for sharing it between the event loop and threads.

Quick updates are applied on the loop, between predictions. Slow ones run in a thread, while predictions use a
frozen copy. So a prediction never waits for long work and never sees a half-written model.
"""

import asyncio
import logging
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import NamedTuple, TypeVar

from app.runtime.entries import Entry, Update
from app.runtime.state import ModelState, Outcome
from app.store.errors import Damaged, Diverged
from app.store.log import Position
from learners.batch import Batch
from learners.errors import SnapshotError
from learners.predictor import Predictor

QUICK_BYTES = 64 * 1024
"""Data up to this size is handled on the event loop; a thread would cost more than the work."""

_QUICK_SECONDS = 0.002
_QUICK_NAMES = 1000
_log = logging.getLogger("sparsestream.runtime")
_T = TypeVar("_T")


class View(NamedTuple):
    predictor: Predictor
    version: int


class Crashed(Diverged):
    """The update at `index` of an entry met a bug, and the replica must be loaded again."""

    def __init__(self, index: int) -> None:
        super().__init__(index)
        self.index = index


class Replica:
    """`faulty` names the updates (entry id, index) that crashed the learner. They are passed over."""

    def __init__(self, state: ModelState, position: Position, faulty: set[tuple[str, int]]) -> None:
        self.position = position
        self.serving = False
        """Whether predictions read it; a replica that is still loading needs no frozen copies."""
        self.broken = False
        """Whether a crash left the state half changed."""
        self.tail_bytes = 0
        self.tail_seconds = 0.0
        """The size of the entries since the last checkpoint, and the time it took to apply them."""
        self._state = state
        self._faulty = faulty
        self._lock = asyncio.Lock()
        self._frozen: View | None = None
        self._in_thread = False
        self._seconds_per_row = 5e-5

    @property
    def version(self) -> int:
        return self._frozen.version if self._in_thread and self._frozen else self._state.version

    def view(self) -> View:
        """For predicting at once: it is valid until the caller next awaits."""
        if self._in_thread and self._frozen:
            return self._frozen
        return View(self._state.engine.predictor, self._state.version)

    async def frozen_view(self) -> View:
        """For predicting in a thread: it never changes."""
        if self._frozen and self._frozen.version == self.version:
            return self._frozen
        return await self.read(self._freeze)

    async def read(self, reader: Callable[[ModelState], _T]) -> _T:
        """Run `reader` in a thread, between two entries. Learning waits; predictions go on."""

        async def exclusively() -> _T:
            async with self._lock:
                if self.broken:
                    raise Diverged
                return await asyncio.to_thread(reader, self._state)

        # A caller that is cancelled must not free the lock while its thread still reads.
        return await asyncio.shield(exclusively())

    async def apply(
        self, position: Position, entry: Entry, batches: Sequence[Batch | None] | None = None
    ) -> list[Outcome]:
        """Apply the next entry. Its writer passes the `batches` it has, and is spared decoding them."""
        outcomes: list[Outcome] = []
        async with self._lock:
            started = rested = perf_counter()
            try:
                for index, update in enumerate(entry.updates):
                    if (position.id, index) in self._faulty:
                        outcomes.append(None)
                        continue
                    batch = await _decoded(update) if batches is None else batches[index]
                    if batch is None or self._is_quick(update, batch):
                        outcomes.append(self._timed_apply(update, batch, entry.time))
                    else:
                        outcomes.append(await self._apply_in_thread(update, batch, entry.time))
                    self.tail_bytes += len(update.batch or b"") + 64
                    if perf_counter() - rested > _QUICK_SECONDS:
                        await asyncio.sleep(0)
                        rested = perf_counter()
            except (Damaged, MemoryError, asyncio.CancelledError):
                self.broken = True
                raise
            except Exception as error:
                # A bug, met alike by every process. Rebuilding without the update keeps the model alive.
                _log.exception("log entry %d crashed the learner, and is passed over", position.number)
                self.broken = True
                self._faulty.add((position.id, len(outcomes)))
                raise Crashed(len(outcomes)) from error
            self.position = position
            self.tail_seconds += perf_counter() - started
        return outcomes

    def _is_quick(self, update: Update, batch: Batch) -> bool:
        engine, n_rows = self._state.engine, len(batch)
        return not (
            n_rows * self._seconds_per_row > _QUICK_SECONDS
            or len(update.batch or b"") > QUICK_BYTES
            or len(batch.names) > _QUICK_NAMES
            or (engine.learner.slow_reviews and n_rows >= engine.rows_until_review)
            or self._may_evict(batch)
        )

    def _may_evict(self, batch: Batch) -> bool:
        engine = self._state.engine
        room = engine.capacity() - len(engine.vocabulary)
        return len(batch.names) > room and int((engine.vocabulary.lookup(batch.names) < 0).sum()) > room

    def _timed_apply(self, update: Update, batch: Batch | None, time: float) -> Outcome:
        started = perf_counter()
        outcome = self._state.apply(update, batch, time)
        if batch:
            # One slow update, such as a review, moves the estimate only so far.
            measured = (perf_counter() - started) / len(batch)
            self._seconds_per_row = min(measured, 2 * self._seconds_per_row)
        return outcome

    async def _apply_in_thread(self, update: Update, batch: Batch, time: float) -> Outcome:
        if self.serving:
            await asyncio.to_thread(self._freeze, self._state)
        self._in_thread = True
        outcome = await asyncio.to_thread(self._timed_apply, update, batch, time)
        self._in_thread = False
        return outcome

    def _freeze(self, state: ModelState) -> View:
        if self._frozen is None or self._frozen.version != state.version:
            self._frozen = View(state.engine.predictor.frozen(), state.version)
        return self._frozen


async def sized_work(n_bytes: int, work: Callable[[], _T]) -> _T:
    """Do work on this much data where it belongs: on the loop, or in a thread."""
    return work() if n_bytes <= QUICK_BYTES else await asyncio.to_thread(work)


async def _decoded(update: Update) -> Batch | None:
    if (data := update.batch) is None:
        return None
    try:
        return await sized_work(len(data), lambda: Batch.from_bytes(data))
    except SnapshotError as error:
        raise Damaged(str(error)) from None
