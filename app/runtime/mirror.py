"""This process's copy of a model, and the rule for sharing it between the event loop and threads.

Quick updates are applied on the loop, between predictions. Slow ones run in a thread, while predictions use a
frozen copy. So a prediction never waits for long work and never sees a half-written model.
"""

import asyncio
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from itertools import accumulate
from time import perf_counter
from typing import TypeVar

from app.formats import Learned
from app.runtime.blame import Blame, Crashed, Suspect
from app.runtime.digests import Trail
from app.runtime.entries import Entry, Order, Raise, Skip, Update, place_of
from app.runtime.orders import obey
from app.runtime.serving import View
from app.runtime.state import ModelState, Outcome
from app.store.errors import Damaged, Diverged, Gone
from app.store.log import Position
from learners.assessment import Skipped
from learners.engine import Engine
from learners.engine.challenger import ChallengerCrashed
from learners.errors import SnapshotError
from learners.features.batch import Batch
from learners.observe.thresholds import Cutoff

QUICK_BYTES = 64 * 1024
"""Data up to this size is handled on the event loop; a thread would cost more than the work."""
ROW_BYTES = 256
"""Roughly what a row costs to answer, in the bytes of values that cost as much."""

_QUICK_SECONDS = 0.002
_QUICK_NAMES = 1000
_LONGEST_RUN = 32
_FIRST_SECONDS_PER_ROW = 5e-5
_T = TypeVar("_T")


class Mirror:
    """`skips` has the places of the updates that every process leaves out.

    If an entry's id is a key of `awaited`, what became of its updates is put there for its writer.
    """

    def __init__(
        self,
        state: ModelState,
        position: Position,
        blame: Blame,
        skips: Collection[str] = (),
        awaited: dict[str, list[Outcome] | None] | None = None,
    ) -> None:
        self.trail = Trail(state, position.number)
        self.position = position
        self.serving = False
        """Whether predictions read it; a mirror that is still loading needs no frozen copies."""
        self.broken = False
        """Whether a crash left the state half changed."""
        self.on_order: Callable[[], Callable[[ModelState], None] | None] = lambda: None
        """A weak reference to what is told of each order, so that an unloaded model is freed at once."""
        self.tail_bytes = 0
        self.tail_seconds = 0.0
        """The size of the entries since the last checkpoint, and the time it took to apply them."""
        self._state = state
        self._base = position.number
        self._blame = blame
        self._skips = skips
        self._with_skips = {place.rpartition("/")[0] for place in skips}
        self._awaited = {} if awaited is None else awaited
        self._learner_failed = False
        self._lock = asyncio.Lock()
        self._frozen: View | None = None
        self._in_thread = False
        self._seconds_per_row = _FIRST_SECONDS_PER_ROW
        self._rested = 0.0

    @property
    def version(self) -> int:
        return self._frozen.version if self._in_thread and self._frozen else self._state.version

    @property
    def engine(self) -> Engine:
        """The champion, for what learning does not change: its spec, limits and encoder."""
        return self._state.engine

    def cutoff(self) -> Cutoff:
        return Cutoff.of(self._state.engine.metrics)

    def learned(self) -> Learned:
        """Safe in any thread."""
        engine = self._state.engine
        return Learned(engine.vocabulary.positional_width(), list(engine.classes.labels))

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
        self,
        position: Position,
        entry: Entry,
        batches: Sequence[Batch | None] | None = None,
        restored: ModelState | None = None,
    ) -> list[Outcome]:
        """Apply the next entry. Its writer passes the `batches` it has, and is spared decoding them.

        `restored` is the state that a `Restore` names.
        """
        # Damage is found before anything changes, so that predictions can go on.
        held = batches or [await _decoded(update) for update in entry.updates]
        is_doubted = position.id in self._blame.doubted
        one_by_one = is_doubted or position.id in self._with_skips
        outcomes: list[Outcome] = []
        async with self._lock:
            started = self._rested = perf_counter()
            if isinstance(entry.command, Skip):
                self._check_skipped(entry.command)
            try:
                if entry.epoch != self._state.epoch and not isinstance(entry.command, Raise | Skip):
                    # They were read for a model that has been replaced. Their writer reads them again.
                    outcomes, held = [Gone() for _ in range(len(held) or 1)], []
                elif isinstance(entry.command, Order):
                    outcomes.append(obey(self._state, entry.command, entry.time, restored))
                    self._seconds_per_row = _FIRST_SECONDS_PER_ROW
                    if tell := self.on_order():
                        tell(self._state)
                for run in _runs(entry.updates, 1 if one_by_one else _LONGEST_RUN) if held else ():
                    if one_by_one and place_of(position.id, run.start) in self._skips:
                        outcomes.append(self._skip(held[run.start], entry.time))
                        continue
                    if one_by_one:
                        self._stop_crashing(position, run.start, entry.time)
                    outcomes += await self._apply_run(entry.updates[run], held[run], entry)
                    if is_doubted:
                        self._blame.acquit(position.id, run.start)
                self.trail.add(self._state, position.number)
            except asyncio.CancelledError:
                self.broken = True
                raise
            except Exception as error:
                self.broken = True
                self._blame.doubted.add(position.id)
                index = len(outcomes)
                is_alone = (one_by_one or len(held) == 1) and index < len(held) and self._learner_failed
                culprit = error.name if isinstance(error, ChallengerCrashed) else ""
                raise Crashed(
                    error, Suspect(position, index, entry.updates[index], culprit) if is_alone else None
                ) from error
            self.position = position
            self.tail_seconds += perf_counter() - started
        if position.id in self._awaited:
            self._awaited[position.id] = outcomes
        return outcomes

    def pass_over(self, number: int) -> None:
        """Count an entry that cannot be read as lost."""
        self._state.note_skipped(Skipped(None, None, f"log entry {number} could not be read"))
        self.trail.add(self._state, number)

    def _check_skipped(self, skip: Skip) -> None:
        # This mirror did learn the update. One loaded from a checkpoint past it keeps what that has.
        if skip.place not in self._skips and skip.number > self._base:
            raise Diverged

    def _stop_crashing(self, position: Position, index: int, time: float) -> None:
        for name in list(self._state.challengers):
            if place_of(position.id, index, name) in self._skips:
                self._state.stop(name, time, "an update crashed its learner")

    def _skip(self, batch: Batch | None, time: float) -> Outcome:
        n_rows = 0 if batch is None else len(batch)
        self._state.note_skipped(Skipped(time, n_rows, "the update crashed the learner"))
        return RuntimeError("the update crashed the learner, and was skipped")

    async def _apply_run(
        self, updates: list[Update], batches: Sequence[Batch | None], entry: Entry, is_part: bool = False
    ) -> list[Outcome]:
        """Together where possible: calling the learner costs more than a row does."""
        n_bytes = sum(len(update.batch or b"") for update in updates)
        self.tail_bytes += 0 if is_part else n_bytes + 64 * len(updates)
        whole = [batch for batch in batches if batch is not None]
        if len(whole) == len(updates) > 1 and self._is_quick(n_bytes, joined := Batch.concatenate(whole)):
            together = partial(self._state.apply_together, updates, whole, joined, entry.time, entry.revision)
            await self._give_way()
            if outcomes := self._timed(together):
                return outcomes
        if len(whole) == len(updates) > 2:
            # Only the update that brings on a review must go alone.
            until_review = min(engine.rows_until_review for engine in self._state.engines)
            if (at := bisect_left(list(accumulate(map(len, whole))), until_review)) < len(whole):
                outcomes = []
                for part in (slice(at), slice(at, at + 1), slice(at + 1, None)):
                    outcomes += await self._apply_run(updates[part], batches[part], entry, is_part=True)
                return outcomes
        return [
            await self._apply_one(update, batch, entry)
            for update, batch in zip(updates, batches, strict=True)
        ]

    async def _apply_one(self, update: Update, batch: Batch | None, entry: Entry) -> Outcome:
        apply = partial(self._state.apply, update, batch, entry.time, entry.revision)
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
        state = self._state
        return not (
            len(batch) * self._seconds_per_row > _QUICK_SECONDS
            or n_bytes > QUICK_BYTES
            or len(batch.names) > _QUICK_NAMES
            or _may_be_slow(state.engine, batch)
            or (state.challengers and any(_may_be_slow(engine, batch) for engine in state.engines[1:]))
        )

    def _timed(self, apply: Callable[[], _T]) -> _T:
        engine = self._state.engine
        started, seen = perf_counter(), engine.samples_seen
        try:
            result = apply()
        except Exception:
            self._learner_failed = True
            raise
        if n_rows := engine.samples_seen - seen:
            # One slow update, such as a review, moves the estimate only so far.
            self._seconds_per_row = min((perf_counter() - started) / n_rows, 2 * self._seconds_per_row)
        return result

    def _freeze(self, state: ModelState) -> View:
        if self._frozen is None or self._frozen.version != state.version:
            self._frozen = View(state.engine.predictor.frozen(), state.version)
        return self._frozen


def _may_be_slow(engine: Engine, batch: Batch) -> bool:
    """Whether the batch brings on a slow review, or makes the model forget features."""
    if engine.learner.slow_reviews and len(batch) >= engine.rows_until_review:
        return True
    room = engine.capacity() - len(engine.vocabulary)
    return len(batch.names) > room and int((engine.vocabulary.lookup(batch.names) < 0).sum()) > room


def weight_of(batch: Batch) -> int:
    """How much work a batch is, for `sized_work`."""
    return batch.values.nbytes + ROW_BYTES * len(batch)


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
    except Exception as error:
        raise Crashed(error) from error
