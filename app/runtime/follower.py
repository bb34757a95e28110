"""Keeps a replica in step with the store: loads it, replays the log, and writes checkpoints."""

import asyncio
import logging
from functools import partial
from time import monotonic

from app.runtime import kernels
from app.runtime.entries import Entry
from app.runtime.replica import Crashed, Replica, sized_work
from app.runtime.state import ModelState
from app.store.catalog import ModelStore
from app.store.errors import Damaged, Diverged, Gone, StoreError, StoreUnavailable
from app.store.log import Head, Position
from learners.core import snapshot
from learners.errors import SnapshotError
from learners.features.encoder import Encoder
from learners.spec import Limits, Spec

_log = logging.getLogger("sparsestream.runtime")
_REPLAY_SECONDS = 1.0
_LOAD_ATTEMPTS = 8


class Follower:
    """It follows one generation of a model, and raises `Gone` once that has been deleted.

    Call `catch_up` first. It and `replay` must not run twice at once.
    """

    replica: Replica
    spec: Spec
    limits: Limits
    encoder: Encoder

    def __init__(self, name: str, store: ModelStore, checkpoint_bytes: int) -> None:
        self.name = name
        self.generation = ""
        self.loaded = False
        self._store = store
        self._faulty: dict[str, set[int]] = {}
        self._least_tail_bytes = checkpoint_bytes
        self._state_bytes = 0
        self._checkpoint_seconds = 0.0
        self._checkpointed = 0
        self._tail_start = 0
        self._needs_repair = False
        self._checkpointing: asyncio.Task[None] | None = None

    async def catch_up(self) -> None:
        """Apply all that the log holds now, loading the model afresh where the log does not continue."""
        head = await self._head()
        if self.loaded and not self.replica.broken:
            try:
                return await self.replay(self.replica, head.position)
            except Diverged:
                _log.info("model %s left its log; loading it again", self.name, extra={"model": self.name})
        attempts = 0
        while attempts < _LOAD_ATTEMPTS:
            try:
                # Newer checkpoints explain a few misses. More mean that the latest is not on the log.
                return await self._load(trust_latest=attempts < _LOAD_ATTEMPTS // 2)
            except Diverged as cause:
                attempts += not isinstance(cause, Crashed)
        raise StoreUnavailable(f"the log of model {self.name} does not continue from its checkpoint")

    async def replay(self, replica: Replica, target: Position) -> None:
        while replica.position.number < target.number:
            for position, body in await self._store.log.read(replica.position, target.number):
                await replica.apply(position, await sized_work(len(body), partial(Entry.decode, body)))
        if replica.position != target:
            raise Diverged

    def note_checkpoint(self, number: int) -> None:
        """The store's latest checkpoint, which any process may have written, covers this entry."""
        self._checkpointed = number
        if self.loaded and number > self._tail_start:
            self._start_tail(number)

    def checkpoint_if_due(self) -> None:
        """Checkpoint in the background once the log has outgrown the state or would replay too slowly."""
        if self._checkpointing is None and (
            self._needs_repair
            or self.replica.tail_bytes > max(self._least_tail_bytes, self._state_bytes)
            or self.replica.tail_seconds > max(_REPLAY_SECONDS, 10 * self._checkpoint_seconds)
        ):
            self._checkpointing = asyncio.create_task(self._checkpoint())

    async def checkpoint_tail(self) -> None:
        """Leave nothing to replay."""
        if self._checkpointing:
            await asyncio.shield(self._checkpointing)
        if self.loaded and self.replica.position.number > self._checkpointed:
            self._checkpointing = self._checkpointing or asyncio.create_task(self._checkpoint())
            await asyncio.shield(self._checkpointing)

    async def _head(self) -> Head:
        head = await self._store.log.head()
        self.generation = self.generation or head.generation
        if head.generation != self.generation:
            raise Gone
        self.note_checkpoint(head.checkpoint)
        return head

    async def _load(self, *, trust_latest: bool) -> None:
        try:
            if not trust_latest:
                raise Damaged("the log does not continue from it")
            position, state = await self._restore(previous=False)
        except (Damaged, SnapshotError) as error:
            await self._head()
            position, state = await self._restore_previous(error)
        head = await self._head()
        engine, state.generation = state.engine, self.generation
        await kernels.prepare(engine.spec.learner)
        replica = Replica(state, position, self._faulty)
        await self.replay(replica, head.position)
        self.spec, self.limits, self.encoder = engine.spec, engine.limits, engine.encoder
        self.replica, self._tail_start = replica, position.number
        self.loaded = replica.serving = True
        self.checkpoint_if_due()

    async def _restore_previous(self, cause: Exception) -> tuple[Position, ModelState]:
        try:
            restored = await self._restore(previous=True)
        except (Damaged, SnapshotError):
            await self._head()
            raise Damaged(
                f"neither checkpoint of model {self.name} can be read ({cause}); delete the model and "
                "restore a backup"
            ) from None
        _log.warning(
            "the latest checkpoint of model %s cannot be read (%s); using the one before it",
            *(self.name, cause),
            extra={"model": self.name},
        )
        await self._store.checkpoints.condemn_latest()
        self._needs_repair = True
        return restored

    async def _restore(self, *, previous: bool) -> tuple[Position, ModelState]:
        position, data = await self._store.checkpoints.read(previous=previous)
        self._state_bytes = len(data)
        return position, await asyncio.to_thread(lambda: ModelState.restore(snapshot.unpack(data)))

    async def _checkpoint(self) -> None:
        replica = self.replica

        def pack(state: ModelState) -> tuple[Position, bytes, bytes]:
            started = monotonic()
            data, summary = state.checkpoint(self.name)
            self._state_bytes, self._checkpoint_seconds = len(data), monotonic() - started
            # After a failure too, the next attempt waits until as much has been learned again.
            self._start_tail(replica.position.number)
            return replica.position, data, summary

        try:
            self._needs_repair = False
            position, data, summary = await replica.read(pack)
            if await self._store.checkpoints.write(position, data, summary):
                self._checkpointed = position.number
        except Exception as error:
            # The log still holds everything, so one model's trouble must not stop a shutdown or the sweep.
            _log.warning(
                "model %s was not checkpointed: %s",
                *(self.name, error),
                exc_info=not isinstance(error, StoreError),
                extra={"model": self.name},
            )
        finally:
            self._checkpointing = None

    def _start_tail(self, number: int) -> None:
        self._tail_start, self.replica.tail_bytes, self.replica.tail_seconds = number, 0, 0.0
