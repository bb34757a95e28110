"""This process's copy of a model, and the rule for sharing it between the event loop and threads.

Quick updates are applied on the loop, between predictions. Slow ones run in a thread, while predictions use a
frozen copy. So a prediction never waits for long work and never sees a half-written model.
"""

import asyncio
import logging
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from time import perf_counter
from typing import NamedTuple, TypeVar

from app.runtime.entries import Entry, Update
from app.runtime.state import ModelState, Outcome
from app.store.errors import Damaged, Diverged
from app.store.log import Position
from learners.errors import SnapshotError
from learners.features.batch import Batch
from learners.serve.predictor import Predictor

QUICK_BYTES = 64 * 1024
"""Data up to this size is handled on the event loop; a thread would cost more than the work."""

_QUICK_SECONDS = 0.002
_QUICK_NAMES = 1000
_LONGEST_RUN = 32
_log = logging.getLogger("sparsestream.runtime")
_T = TypeVar("_T")


class View(NamedTuple):
    predictor: Predictor
    version: int


class Crashed(Diverged):
    """An update met a bug, and the replica must be loaded again. `index` is its place, if that is known."""

    def __init__(self, index: int | None) -> None:
        super().__init__(index)
        self.index = index


class Replica:
    """`faulty` lists the entries that crashed the learner, by id.

    Their updates are applied one at a time, and those found to be the cause, by index, are passed over.
    """

    def __init__(self, state: ModelState, position: Position, faulty: dict[str, set[int]]) -> None:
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
        self._rested = 0.0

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
        passed_over = self._faulty.get(position.id)
        async with self._lock:
            started = self._rested = perf_counter()
            try:
                for run in _runs(entry.updates, _LONGEST_RUN if passed_over is None else 1):
                    updates = entry.updates[run]
                    if passed_over and run.start in passed_over:
                        outcomes.append(None)
                    else:
                        held = batches[run] if batches else [await _decoded(update) for update in updates]
                        outcomes += await self._apply_run(updates, held, entry.time)
            except (Damaged, MemoryError, asyncio.CancelledError):
                self.broken = True
                raise
            except Exception as error:
                # A bug, met alike by every process. Rebuilding without the update keeps the model alive.
                _log.exception("an update in log entry %d crashed the learner", position.number)
                self.broken = True
                culprits = self._faulty.setdefault(position.id, set())
                if len(updates) > 1:
                    raise Crashed(None) from error
                culprits.add(run.start)
                raise Crashed(run.start) from error
            self.position = position
            self.tail_seconds += perf_counter() - started
        return outcomes

    async def _apply_run(
        self, updates: list[Update], batches: Sequence[Batch | None], time: float
    ) -> list[Outcome]:
        """Together where possible: calling the learner costs more than a row does."""
        n_bytes = sum(len(update.batch or b"") for update in updates)
        self.tail_bytes += n_bytes + 64 * len(updates)
        whole = [batch for batch in batches if batch is not None]
        if len(whole) == len(updates) > 1 and self._is_quick(n_bytes, joined := Batch.concatenate(whole)):
            together = partial(self._state.apply_together, updates, whole, joined, time)
            await self._give_way()
            if outcomes := self._timed(together):
                return outcomes
        return [
            await self._apply_one(update, batch, time) for update, batch in zip(updates, batches, strict=True)
        ]

    async def _apply_one(self, update: Update, batch: Batch | None, time: float) -> Outcome:
        apply = partial(self._state.apply, update, batch, time)
        await self._give_way()
        if batch is None or self._is_quick(len(update.batch or b""), batch):
            return self._timed(apply)
        if self.serving:
            await asyncio.to_thread(self._freeze, self._state)
        self._in_thread = True
        outcome = await asyncio.to_thread(self._timed, apply)
        self._in_thread = False
        return outcome

    async def _give_way(self) -> None:
        if perf_counter() - self._rested > _QUICK_SECONDS:
            await asyncio.sleep(0)
            self._rested = perf_counter()

    def _is_quick(self, n_bytes: int, batch: Batch) -> bool:
        engine, n_rows = self._state.engine, len(batch)
        return not (
            n_rows * self._seconds_per_row > _QUICK_SECONDS
            or n_bytes > QUICK_BYTES
            or len(batch.names) > _QUICK_NAMES
            or (engine.learner.slow_reviews and n_rows >= engine.rows_until_review)
            or self._may_evict(batch)
        )

    def _may_evict(self, batch: Batch) -> bool:
        engine = self._state.engine
        room = engine.capacity() - len(engine.vocabulary)
        return len(batch.names) > room and int((engine.vocabulary.lookup(batch.names) < 0).sum()) > room

    def _timed(self, apply: Callable[[], _T]) -> _T:
        engine = self._state.engine
        started, seen = perf_counter(), engine.samples_seen
        result = apply()
        if n_rows := engine.samples_seen - seen:
            # One slow update, such as a review, moves the estimate only so far.
            self._seconds_per_row = min((perf_counter() - started) / n_rows, 2 * self._seconds_per_row)
        return result

    def _freeze(self, state: ModelState) -> View:
        if self._frozen is None or self._frozen.version != state.version:
            self._frozen = View(state.engine.predictor.frozen(), state.version)
        return self._frozen


async def sized_work(n_bytes: int, work: Callable[[], _T]) -> _T:
    """Do work on this much data where it belongs: on the loop, or in a thread."""
    return work() if n_bytes <= QUICK_BYTES else await asyncio.to_thread(work)


def _runs(updates: Sequence[Update], longest: int) -> Iterator[slice]:
    """Neighbours that are small enough together to be handled on the loop. A large update is alone."""
    start, n_bytes = 0, 0
    for index, update in enumerate(updates):
        size = len(update.batch or b"")
        if index > start and (n_bytes + size > QUICK_BYTES or index - start == longest):
            yield slice(start, index)
            start, n_bytes = index, 0
        n_bytes += size
    yield slice(start, len(updates))


async def _decoded(update: Update) -> Batch | None:
    if (data := update.batch) is None:
        return None
    try:
        return await sized_work(len(data), lambda: Batch.from_bytes(data))
    except SnapshotError as error:
        raise Damaged(str(error)) from None
