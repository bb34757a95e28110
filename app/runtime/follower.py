"""Keeps a mirror in step with the store: loads it, replays the log, and loads it again when in doubt."""

import asyncio
import logging
import time
import weakref
from contextlib import suppress

import msgspec

from app.runtime import kernels, loading
from app.runtime.blame import Blame, Crashed, Suspect
from app.runtime.digests import Judge
from app.runtime.entries import Entry, Raise, Skip
from app.runtime.mirror import Mirror
from app.runtime.saver import Saver
from app.runtime.state import ModelState, Outcome
from app.store.catalog import ModelStore
from app.store.errors import Damaged, Diverged, Gone, StoreError, StoreUnavailable, Unreadable
from app.store.log import Head, Position
from learners.core.snapshot import REVISION
from learners.features.encoder import Encoder
from learners.spec import Limits, Spec

_log = logging.getLogger("sparsestream.runtime")
_LOAD_ATTEMPTS = 8
_RETRY_UNREADABLE_SECONDS = 5.0
# Time for the writer of an entry to show that it could learn it.
_DOUBT_SECONDS = 1.0


class Follower:
    """It follows one generation of a model, and raises `Gone` once that has been deleted.

    Call `catch_up` first. It and `replay` must not run twice at once.
    """

    mirror: Mirror
    spec: Spec
    limits: Limits
    encoder: Encoder

    def __init__(self, name: str, store: ModelStore, checkpoint_bytes: int) -> None:
        self.name = name
        self.store = store
        self.generation = ""
        self.revision = REVISION
        """That of the stored model. Only a write raises it, so reading leaves the way back open."""
        self.epoch = 0
        """The state's when it was first loaded. Requests are read, and entries written, under that one."""
        self.gone = False
        """Whether the model was deleted, or replaced by one that reads requests in another way."""
        self.loaded = False
        self.unreadable: Unreadable | None = None
        """Why the mirror cannot follow its log any further."""
        self.wants_salvage = False
        """Whether the next `catch_up` loads afresh, without what cannot be read or learned."""
        self._salvaging = False
        self.saver = Saver(name, store, checkpoint_bytes)
        self._awaited: dict[str, list[Outcome] | None] = {}
        self._blame = Blame()
        self._judge = Judge()
        self._compared: tuple[int, bytes | None] = (0, None)
        self._stuck_at = (0, 0.0)
        self._reached = 0
        self._learner = ""

    async def catch_up(self) -> None:
        """Apply all that the log holds now, loading the model afresh where the log does not continue."""
        self._salvaging, self.wants_salvage = self.wants_salvage, False
        try:
            head = await self._head()
            checkpoint, since = self._stuck_at
            is_recent = head.checkpoint == checkpoint and time.monotonic() - since < _RETRY_UNREADABLE_SECONDS
            if self.unreadable and is_recent and not self._salvaging:
                raise self.unreadable.with_traceback(None)
            self._stuck_at = head.checkpoint, time.monotonic()
            if not await self._follow(head):
                await self._rebuild(head)
        except Unreadable as error:
            await self._report(error)
            raise
        self.unreadable = None
        if head.unreadable and self.revision == REVISION:
            # This process has what another could not read.
            self.saver.save_soon(self.generation, self.mirror)

    async def replay(self, target: Position) -> None:
        await loading.replay(self.name, self.store, self.mirror, target)

    async def raise_revision(self) -> None:
        """Before the first write: from here on an older release can neither append nor checkpoint."""
        if self.revision < REVISION:
            await self.store.log.raise_revision(self.generation, Entry(time.time(), [], Raise()).encode())
            _log.info("model %s is now of revision %d", self.name, REVISION, extra={"model": self.name})
            self.revision, self.saver.is_owed = REVISION, True

    async def _head(self) -> Head:
        head = await self.store.log.head()
        self.generation = self.generation or head.generation
        if head.generation != self.generation:
            raise Gone
        self.revision = head.revision
        if self.loaded:
            self.saver.note(self.mirror, head.checkpoint)
        return head

    async def _follow(self, head: Head) -> bool:
        """Whether the mirror in hand could be brought up to date, and agrees with the latest checkpoint."""
        if not self.loaded or self.mirror.broken or self._salvaging:
            return False
        try:
            await self.replay(head.position)
        except Damaged as error:
            if error.number > head.checkpoint:
                raise
            return False
        except Diverged as cause:
            self._say_reloading(cause if isinstance(cause, Crashed) else "it left its log")
            return False
        if head.digest and self._compared != (head.checkpoint, head.digest):
            if self._judge.differ(self.mirror.trail.take(head.checkpoint), head.digest):
                self._say_reloading("it differs from the checkpoint of another process")
                return False
            self._compared = head.checkpoint, head.digest
        return True

    async def _rebuild(self, head: Head) -> None:
        misses = crashes = 0
        while misses < _LOAD_ATTEMPTS:
            try:
                # Newer checkpoints explain a few misses. More mean that the latest is not on the log.
                return await self._load(trust_latest=misses < _LOAD_ATTEMPTS // 2)
            except Diverged as error:
                if not isinstance(error, Crashed):
                    misses += 1
                    continue
                crash = error
            except StoreError:
                raise
            except Exception as error:
                crash = Crashed(error)
            self._say_reloading(crash)
            crashes += 1
            if crash.suspect and await self._blame.convicts(crash, self._learner):
                await self._skip(crash, crash.suspect)
                crashes = 0
            elif crashes == _LOAD_ATTEMPTS:
                raise StoreUnavailable(f"this process could not load model {self.name} ({crash})")
            # Its traceback holds the state that failed, whose memory the next attempt needs.
            del crash
            await asyncio.sleep(0.002 * 2**crashes)
        if (await self._head()).checkpoint == head.checkpoint:
            raise loading.damaged_entry(self.name, self._reached + 1, "it is missing or out of order")
        raise StoreUnavailable(f"the log of model {self.name} does not continue from its checkpoint")

    async def _load(self, *, trust_latest: bool) -> None:
        position, state, n_bytes, is_spare = await loading.restore(
            self.name, self.store, trust_latest=trust_latest
        )
        head = await self._head()
        state.generation, self._learner = self.generation, state.engine.spec.learner
        await kernels.prepare_state(state)
        mirror = Mirror(state, position, self._blame, await self.store.log.skipped(), self._awaited)
        try:
            if self._salvaging:
                await loading.salvage(self.store, mirror, head.position)
            else:
                await loading.replay(self.name, self.store, mirror, head.position)
        finally:
            self._reached = mirror.position.number
        if not self.loaded:
            self.epoch = state.epoch
        self.mirror, mirror.on_order = mirror, weakref.WeakMethod(self._adopt)
        self._adopt(state)
        self.loaded = mirror.serving = True
        if is_spare:
            self._compared = head.checkpoint, head.digest
        self.saver.start(position.number, n_bytes, is_owed=is_spare or self._salvaging)
        if self.revision == REVISION and not self._salvaging:
            self.saver.save_if_due(self.generation, mirror)

    def _adopt(self, state: ModelState) -> None:
        self.spec, self.limits, self.encoder = state.engine.spec, state.engine.limits, state.engine.encoder
        self.gone |= state.epoch != self.epoch

    async def _skip(self, crash: Crashed, suspect: Suspect) -> None:
        """Have every process leave the update out, unless one has learned it: then it was acknowledged."""
        number = suspect.position.number
        if suspect.position.id not in self._awaited and not self._salvaging:
            await asyncio.sleep(_DOUBT_SECONDS)
        await self.raise_revision()
        entry = Entry(time.time(), [], Skip(number, suspect.place))
        update, doubt_from = msgspec.msgpack.encode(suspect.update), 2**53 if self._salvaging else number
        if not await self.store.log.skip(self.generation, entry.encode(), suspect.place, update, doubt_from):
            raise loading.damaged_entry(self.name, number, f"another process learned it, but here: {crash}")
        _log.error(
            "an update in entry %d of model %s crashes %s",
            *(number, self.name),
            f"challenger {name}, which is stopped"
            if (name := suspect.challenger)
            else "the learner, and is skipped",
            exc_info=crash.cause,
            extra={"model": self.name},
        )

    async def _report(self, error: Unreadable) -> None:
        if error is self.unreadable:
            return
        if str(error) != str(self.unreadable):
            _log.error("model %s cannot be read: %s", self.name, error, extra={"model": self.name})
        self.unreadable = error
        if isinstance(error, Damaged) and self.generation:
            with suppress(StoreError):
                await self.store.notices.flag_unreadable(self.generation, error.number)

    def _say_reloading(self, cause: object) -> None:
        level = logging.WARNING if isinstance(cause, Crashed) else logging.INFO
        _log.log(level, "loading model %s again: %s", self.name, str(cause), extra={"model": self.name})
