"""Writes what a mirror knows back to the store, in the background: checkpoints, and publications between."""

import asyncio
import logging
from contextlib import suppress
from time import monotonic, thread_time

import msgspec

from app.runtime.mirror import Mirror
from app.runtime.publisher import Publisher
from app.runtime.state import ModelState
from app.store.catalog import ModelStore
from app.store.checkpoints import Checkpoint
from app.store.connection import SAFE_BYTES
from app.store.errors import StoreError, StoreUnavailable
from app.store.log import Position

_log = logging.getLogger("sparsestream.runtime")
_REPLAY_SECONDS = 1.0
_SUMMARY_SECONDS = 0.25


class Saver:
    def __init__(self, name: str, store: ModelStore, checkpoint_bytes: int) -> None:
        self.is_owed = False
        """Whether a checkpoint is due however short the log is."""
        self._name = name
        self._store = store
        self._least_tail_bytes = checkpoint_bytes
        self._state_bytes = 0
        self._seconds = 0.0
        self._checkpointed = 0
        self._tail_start = 0
        self._saving: asyncio.Task[bool] | None = None
        self._publishing: asyncio.Task[None] | None = None
        self._unpublished: tuple[str, Mirror] | None = None
        self._publisher = Publisher(name)
        self._committed = self._published = 0

    def start(self, number: int, n_bytes: int, *, is_owed: bool) -> None:
        """A new mirror was loaded from a checkpoint of this size, which covers this entry."""
        self._checkpointed = self._tail_start = number
        self._state_bytes = n_bytes
        self.is_owed |= is_owed

    def note(self, mirror: Mirror, number: int) -> None:
        """The store's latest checkpoint, which any process may have written, covers this entry."""
        self._checkpointed = number
        if number > self._tail_start:
            self._start_tail(mirror, number)

    def save_if_due(self, generation: str, mirror: Mirror) -> None:
        """Once the log has outgrown the state or would replay too slowly."""
        if (
            self.is_owed
            or mirror.tail_bytes > max(self._least_tail_bytes, self._state_bytes)
            or mirror.tail_seconds > max(_REPLAY_SECONDS, 10 * self._seconds)
        ):
            self.save_soon(generation, mirror)

    def save_soon(self, generation: str, mirror: Mirror, *, alone: bool = False) -> asyncio.Task[bool]:
        if self._saving is None:
            self._saving = asyncio.create_task(self._save(generation, mirror, alone))
        return self._saving

    async def save(self, generation: str, mirror: Mirror, *, alone: bool = False) -> bool:
        """Leave nothing to replay, and with `alone` nothing of the log at all. Whether it wrote."""
        while self._saving:
            await asyncio.shield(self._saving)
        if alone or self.is_owed or mirror.position.number > self._checkpointed:
            return await asyncio.shield(self.save_soon(generation, mirror, alone=alone))
        return False

    def publish_soon(self, generation: str, mirror: Mirror) -> None:
        """Keep the stored summary recent: at once after a lull, and otherwise a few times a second."""
        self._unpublished, self._committed = (generation, mirror), mirror.position.number
        if self._publishing is None:
            self._publishing = asyncio.create_task(self._keep_publishing())

    async def publish(self, generation: str, mirror: Mirror, *, paced: bool = False) -> float:
        """Store the summary and the publication; if `paced`, the second only when it is due.

        Returns how long the summary kept the model from learning.
        """
        publisher, notices = self._publisher, self._store.notices
        is_due = not paced or publisher.is_due(_SUMMARY_SECONDS)

        def summarise(state: ModelState) -> tuple[Position, bytes, float, bytes]:
            started, active = thread_time(), state.engine.find_active()
            summary = msgspec.json.encode(state.summary(self._name, len(active)))
            seconds = thread_time() - started
            return mirror.position, summary, seconds, publisher.make(state.engine, active) if is_due else b""

        position, summary, seconds, publication = await mirror.read(summarise)
        try:
            publisher.is_wanted = await notices.publish(generation, position, summary, publication)
        except StoreUnavailable:
            if len(publication) > SAFE_BYTES:
                # Its size may be what Redis refused.
                await notices.publish(generation, position, summary, b"")
            raise
        if is_due:
            self._published = position.number
        elif publisher.is_wanted:
            self._unpublished = generation, mirror
        return seconds

    async def publish_last(self, generation: str, mirror: Mirror) -> None:
        """Leave nothing that this process committed unpublished: none may be there to ask later."""
        if self._published < self._committed:
            with suppress(Exception):
                await self.publish(generation, mirror)

    def stop_publishing(self) -> None:
        if self._publishing:
            self._publishing.cancel()
            self._publishing = None

    async def _keep_publishing(self) -> None:
        while self._unpublished:
            latest, self._unpublished, seconds = self._unpublished, None, 0.0
            # Whoever lists the model makes up for a summary that is missing.
            with suppress(Exception):
                seconds = await self.publish(*latest, paced=True)
            pause = _SUMMARY_SECONDS + 100 * seconds
            if self._publisher.is_wanted:
                pause = max(_SUMMARY_SECONDS, self._publisher.pause + 25 * seconds)
            await asyncio.sleep(min(pause, 4 * _SUMMARY_SECONDS))
        self._publishing = None

    async def _save(self, generation: str, mirror: Mirror, alone: bool) -> bool:
        def pack(state: ModelState) -> tuple[Position, Checkpoint]:
            started = monotonic()
            data, summary = state.checkpoint(self._name)
            self._state_bytes, self._seconds = len(data), monotonic() - started
            # After a failure too, the next attempt waits until as much has been learned again.
            self._start_tail(mirror, mirror.position.number)
            return mirror.position, Checkpoint(data, summary, mirror.trail.latest())

        try:
            self.is_owed = False
            position, checkpoint = await mirror.read(pack)
            if written := await self._store.checkpoints.write(generation, position, checkpoint, alone=alone):
                self._checkpointed = position.number
            return written
        except Exception as error:
            # The log still holds everything, so one model's trouble must not stop a shutdown or the sweep.
            _log.warning(
                "model %s was not checkpointed: %s",
                *(self._name, str(error) or type(error).__name__),
                exc_info=not isinstance(error, StoreError),
                extra={"model": self._name},
            )
            return False
        finally:
            self._saving = None

    def _start_tail(self, mirror: Mirror, number: int) -> None:
        self._tail_start, mirror.tail_bytes, mirror.tail_seconds = number, 0, 0.0
