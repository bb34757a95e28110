"""A model in use. One task talks to its log, so concurrent requests share a round trip and an fsync."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from app.runtime.entries import Entry, Order, Update
from app.runtime.follower import Follower
from app.runtime.mirror import QUICK_BYTES, sized_work
from app.runtime.state import ModelState, Outcome
from app.store.catalog import ModelStore
from app.store.connection import SAFE_BYTES
from app.store.errors import Damaged, Diverged, Gone, NotWaiting, StoreUnavailable, TooNew
from app.store.log import Appended, Claim, Position
from learners.core.snapshot import REVISION
from learners.features.batch import Batch

FOLLOW_SECONDS = 0.05
"""How often a model that is being asked for predictions looks for other processes' updates."""

_STALE_SECONDS = 0.5
_BRIEF_SECONDS = 2.0
_UPDATE_BYTES = 128
_APPEND_ATTEMPTS = 3


@dataclass(slots=True)
class _Request:
    update: Update
    batch: Batch | None
    claim: Claim | None
    outcome: asyncio.Future[Outcome]
    order: Order | None = None
    restored: ModelState | None = None

    @property
    def ids(self) -> Iterable[str]:
        return self.claim.items if self.claim else ()

    def answer(self, outcome: Outcome) -> None:
        if not self.outcome.done():
            self.outcome.set_result(outcome)


class _Written(NamedTuple):
    group: list[_Request]
    entry: Entry
    n_bytes: int
    appended: Appended


_Append = Callable[[memoryview, Claim | None], Awaitable[Appended]]


class LiveModel(Follower):
    def __init__(self, name: str, store: ModelStore, checkpoint_bytes: int) -> None:
        super().__init__(name, store, checkpoint_bytes)
        self.announced_until = 0.0
        self.point_due = 0.0
        self.point_version = 0
        """When to think of an automatic restore point again, and the last version that needs none."""
        self.failing = False
        self.made_at = self.used_at = time.monotonic()
        self.checked_at = 0.0
        self._loop = asyncio.get_running_loop()
        self._requests: deque[_Request] = deque()
        self._taken: list[_Request] = []
        """Those that have left the queue, and may still need an answer."""
        self._woken: asyncio.Future[None] | None = None
        self._next_round: asyncio.Future[Exception | None] | None = None
        self._round_ended: asyncio.Future[None] | None = None
        self._worker: asyncio.Task[None] | None = None

    @property
    def busy(self) -> bool:
        return self._worker is not None

    @property
    def caveat(self) -> str | None:
        cause = self.unreadable
        return None if cause is None else f"this process cannot follow the model's updates: {cause}"

    def submit(
        self, update: Update, batch: Batch | None, claim: Claim | None = None
    ) -> asyncio.Future[Outcome]:
        """The outcome comes once the update is in Redis and applied. Failures come as outcomes too."""
        request = _Request(update, batch, claim, self._loop.create_future())
        self._requests.append(request)
        self._wake()
        return request.outcome

    def order(
        self, order: Order, claim: Claim | None = None, restored: ModelState | None = None
    ) -> asyncio.Future[Outcome]:
        """Like `submit`. `restored` is the state that a `Restore` names, which the mirror takes over."""
        request = _Request(Update(None), None, claim, self._loop.create_future(), order, restored)
        self._requests.append(request)
        self._wake()
        return request.outcome

    def refresh(self) -> asyncio.Future[Exception | None]:
        """Start catching up with all that is acknowledged by now. The result is the failure, if any."""
        if self._next_round is None:
            self._next_round = self._loop.create_future()
            self._wake()
        return self._next_round

    async def synchronise(self) -> None:
        if failure := await asyncio.shield(self.refresh()):
            raise failure

    async def reach(self, version: int) -> None:
        """Even a version that is high enough is checked, as it may be that of a model since replaced."""
        if self.mirror.version < version:
            await self.synchronise()
        elif not self.failing:
            with suppress(StoreUnavailable):
                await self.synchronise()

    async def freshen(self) -> None:
        """Keep predictions recent without depending on Redis: only after a lull is there a brief wait."""
        age = time.monotonic() - self.checked_at
        if self.mirror.broken:
            await self.synchronise()
        elif age > FOLLOW_SECONDS and not self.busy:
            refreshed = self.refresh()
            if age > _STALE_SECONDS and not self.failing:
                await asyncio.wait([refreshed], timeout=FOLLOW_SECONDS)
        if self.gone:
            raise Gone

    async def turns_out_gone(self) -> bool:
        """Ask the store, but do not wait long for it."""
        if not self.failing:
            await asyncio.wait([self.refresh()], timeout=_BRIEF_SECONDS)
        return self.gone

    async def next_change(self, seconds: float) -> None:
        """Wait until the model may have changed."""
        self._round_ended = self._round_ended or self._loop.create_future()
        await asyncio.wait([self._round_ended], timeout=seconds)

    async def finish(self) -> None:
        """Answer the requests in hand, and checkpoint."""
        if self._worker:
            await asyncio.shield(self._worker)
        if self.loaded and self.revision == REVISION and not (self.gone or self.failing):
            await self.saver.save(self.generation, self.mirror)
            await self.saver.publish_last(self.generation, self.mirror)
        self.saver.stop_publishing()

    async def publish(self) -> None:
        await self.synchronise()
        self.saver.publish_soon(self.generation, self.mirror)

    async def compact(self) -> bool:
        """Replace the log and both checkpoints by one checkpoint. Whether that was done."""
        await self.raise_revision()
        await self.synchronise()
        return await self.saver.save(self.generation, self.mirror, alone=True)

    async def recover(self) -> None:
        """Load the model without what cannot be read or learned, and store that."""
        self.wants_salvage = True
        await self.synchronise()
        if not await self.compact() and (await self.store.log.head()).unreadable:
            raise StoreUnavailable("the recovered model could not be stored")

    def _wake(self) -> None:
        if self._worker is None:
            self._worker = self._loop.create_task(self._work())
        elif self._woken:
            self._woken.set_result(None)
            self._woken = None

    async def _work(self) -> None:
        while self._requests or self._next_round:
            readers, self._next_round = self._next_round, None
            group, failure, now = self._take_group(), None, time.monotonic()
            try:
                # Before an append, this keeps short the stretch of log that must still be there after it.
                if readers or self.failing or now - self.checked_at > FOLLOW_SECONDS:
                    await self.catch_up()
                self.checked_at = now
                if readers:
                    readers.set_result(None)
                await self._commit(group)
            except Exception as error:
                failure = error
                self.gone |= isinstance(error, Gone)
                # Those in the queue would meet the same trouble, each after a time-out of its own.
                for request in (*self._taken, *self._requests):
                    request.answer(error)
                self._requests.clear()
                self.checked_at = time.monotonic()
            self.failing = failure is not None
            if readers and not readers.done():
                readers.set_result(failure)
            self._taken = []
            self._end_round()
        self._worker = None

    def _take_group(self) -> list[_Request]:
        """Requests that fit one entry, and whose claims one script can make."""
        group: list[_Request] = []
        claimed: set[str] = set()
        script, size = None, 0
        while self._requests:
            request = self._requests[0]
            size += len(request.update.batch or b"") + len(request.update.unknown) + _UPDATE_BYTES
            if claim := request.claim:
                size += claim.n_bytes
                if script and (claim.script is not script or claimed & claim.items.keys()):
                    break
                script = claim.script
                claimed.update(claim.items)
            # An order goes alone. So does what a full Redis lets through for a queue's sake.
            is_lone = request.update.due or request.order is not None
            if group and (size > SAFE_BYTES or is_lone):
                break
            group.append(self._requests.popleft())
            if is_lone:
                break
        self._taken = [request for request in self._taken if not request.outcome.done()] + group
        return group

    async def _commit(self, group: list[_Request]) -> None:
        """While a thread learns a large entry, the next is appended. Each is stored before it is applied."""
        written = await self._write(group, self._append)
        while written:
            following = None
            try:
                if written.n_bytes <= QUICK_BYTES:
                    await self._apply(written)
                    return
                applying = self._loop.create_task(self._apply(written))
                following = await self._write_during(applying, written.appended.position)
                await applying
            except (Diverged, Damaged) as cause:
                await self._reload(cause, [written, following] if following else [written])
                return
            written = following

    async def _write_during(self, applying: asyncio.Task[None], known: Position) -> _Written | None:
        """Append the requests that come in time. If there is catching up to do, they wait for that."""
        if not (self._requests or self._next_round):
            self._woken = self._loop.create_future()
            await asyncio.wait([applying, self._woken], return_when=asyncio.FIRST_COMPLETED)
        if applying.done() or self._next_round or time.monotonic() - self.checked_at > _BRIEF_SECONDS:
            return None
        group = self._take_group()
        try:
            return await self._write(group, partial(self.store.log.append, self.generation, known))
        except (Diverged, TooNew):
            self._requests.extendleft(request for request in reversed(group) if not request.outcome.done())
        except Exception as error:
            for request in group:
                request.answer(error)
        return None

    async def _write(self, group: list[_Request], append: _Append) -> _Written | None:
        """Store all but those whose predictions another request took first."""
        while group:
            updates = [request.update for request in group if not request.order]
            entry = Entry(time.time(), updates, group[0].order, REVISION, self.epoch)
            size = sum(len(update.batch or b"") for update in updates)
            # Encoding is only copying, so it stays on the loop for longer than other work.
            body = await sized_work(size // 16, entry.encode)
            claim = None
            if claims := [request.claim for request in group if request.claim]:
                claim = Claim(
                    claims[0].script, {name: value for one in claims for name, value in one.items.items()}
                )
            try:
                return _Written(group, entry, size, await append(body, claim))
            except NotWaiting as refusal:
                missing = set(refusal.ids)
                for request in group:
                    if unclaimed := [sample_id for sample_id in request.ids if sample_id in missing]:
                        request.answer(NotWaiting(unclaimed))
                group = [request for request in group if missing.isdisjoint(request.ids)]
        return None

    async def _append(self, body: memoryview, claim: Claim | None) -> Appended:
        for _ in range(_APPEND_ATTEMPTS):
            if self.revision < REVISION:
                await self.raise_revision()
            # Catching up finds a newer revision too, and says so.
            with suppress(Diverged, TooNew):
                return await self.store.log.append(self.generation, self.mirror.position, body, claim)
            await self.catch_up()
        raise StoreUnavailable("the model's log keeps changing under this process")

    async def _apply(self, written: _Written) -> None:
        group, entry, _, appended = written
        if appended.after != self.mirror.position:
            await self.replay(appended.after)
        self.saver.note(self.mirror, appended.checkpoint)
        batches = [request.batch for request in group if not request.order]
        self._answer(group, await self.mirror.apply(appended.position, entry, batches, group[0].restored))

    async def _reload(self, cause: Exception, stored: list[_Written]) -> None:
        """These entries are stored, so their requests get the answers that a fresh mirror gives them."""
        self._say_reloading(cause)
        ids = [written.appended.position.id for written in stored]
        self._awaited.update(dict.fromkeys(ids))
        try:
            await self.catch_up()
        finally:
            found = [self._awaited.pop(entry_id) for entry_id in ids]
        for written, outcomes in zip(stored, found, strict=True):
            if outcomes is not None:
                self._answer(written.group, outcomes)
        if None in found:
            raise StoreUnavailable("the model had to be loaded again while the update was written")

    def _answer(self, group: list[_Request], outcomes: list[Outcome]) -> None:
        for request, outcome in zip(group, outcomes, strict=True):
            request.answer(outcome)
        # Replaying a `Restore` would mean loading two states.
        self.saver.is_owed |= group[0].restored is not None
        self.saver.save_if_due(self.generation, self.mirror)
        self.saver.publish_soon(self.generation, self.mirror)
        self._end_round()

    def _end_round(self) -> None:
        if self._round_ended:
            self._round_ended.set_result(None)
            self._round_ended = None
