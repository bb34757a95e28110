"""Follows one name's publications, through deletions and outages, and keeps the last that it could read."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from time import monotonic, thread_time

from app.runtime.mirror import sized_work
from app.runtime.subscriber.edition import Edition
from app.runtime.subscriber.lag import Lag
from app.store.catalog import Catalog
from app.store.errors import Damaged, Diverged, Gone, StoreError, StoreUnavailable, Unreadable
from app.store.published import Offer, Polled
from learners.features.encoder import Encoder

LATE_SECONDS = 10.0
"""From this lag on, predictions carry a warning."""

_log = logging.getLogger("sparsestream.runtime")
_FOLLOW_SECONDS = 0.1
_STALE_SECONDS = 0.5
_BRIEF_SECONDS = 0.05
_CHECK_SECONDS = 0.5
_LOADING_SHARE = 0.05
_LEASE_SECONDS = 60.0
# A process that lives, and knows that the model is wanted, has published by then.
_OVERDUE_SECONDS = 1.0
_FIRST_WAIT_SECONDS = 2.0


class Subscription:
    """`model` is None until a publication has been read."""

    def __init__(self, name: str, catalog: Catalog, patience_seconds: float) -> None:
        self.name = name
        self.store = catalog.model(name)
        self.model: PublishedModel | None = None
        self.gone = False
        self.failure: StoreError | None = None
        """Why the last poll failed."""
        self.unreadable: Unreadable | None = None
        """Why the latest publication cannot be used."""
        self.used_at = monotonic()
        self.checked_at = 0.0
        self.n_loaded = 0
        self.is_opened = False
        self._catalog = catalog
        self._patience_seconds = patience_seconds
        self._lag = Lag()
        self._generation, self._stamp = "", b""
        self._next_load = self._next_lease = self._next_ask = 0.0
        self._is_overdue = self._is_loading = False
        self._n_waiting = self._n_asks = 0
        self._next_round: asyncio.Future[None] | None = None
        self._worker: asyncio.Task[None] | None = None

    @property
    def busy(self) -> bool:
        return self._worker is not None

    @property
    def lag_seconds(self) -> float:
        return self._lag.seconds(monotonic())

    @property
    def lag_entries(self) -> int:
        """As of the last poll that was answered."""
        return max(self._lag.head - self.model.mirror.number, 0) if self.model else self._lag.head

    @property
    def trouble(self) -> str | None:
        """Why the model is out of date, if it is by much."""
        if self.unreadable:
            return f"this replica cannot follow the model: {self.unreadable}"
        if self.lag_seconds < LATE_SECONDS:
            return None
        cause = self.failure or "no learning process has published its latest updates"
        return f"this replica may be more than {LATE_SECONDS:g} seconds behind the model: {cause}"

    def refresh(self) -> asyncio.Future[None]:
        """Done after a poll that starts from now on. Callers share it."""
        if self._next_round is None:
            self._next_round = asyncio.get_running_loop().create_future()
            self._worker = self._worker or asyncio.create_task(self._work())
        return self._next_round

    async def check(self) -> None:
        """Ask the store, but do not wait long for it."""
        if not self.failure:
            await asyncio.wait([self.refresh()], timeout=_CHECK_SECONDS)

    async def open(self) -> "PublishedModel":
        """For the first request. An overdue publication is served only if no newer one comes soon."""
        if self.model is None:
            await asyncio.shield(self.refresh())
        if not self._is_too_new:
            await self._wait(lambda: self.model is not None, self._patience_seconds)
        if self.model and not self.is_opened:
            await self._wait(lambda: not self._is_overdue, _FIRST_WAIT_SECONDS)
        if self.gone:
            raise Gone
        if self.model is None:
            raise self._why_not(
                "no learning process has published the model yet; one of this release must run on the same "
                "Redis, without --predict-only"
            )
        self.is_opened = True
        return self.model

    async def freshen(self) -> None:
        """Keep predictions recent without depending on Redis: only after a lull is there a brief wait."""
        age = monotonic() - self.checked_at
        if age > _FOLLOW_SECONDS and not self.busy:
            refreshed = self.refresh()
            if age > _STALE_SECONDS and not self.failure:
                await asyncio.wait([refreshed], timeout=_BRIEF_SECONDS)

    async def reach(self, version: int) -> None:
        """Wait for this version, or for all that is acknowledged by now if that is less."""

        def has_version() -> bool:
            return self.model is not None and self.model.mirror.version >= version

        if has_version():
            # It may be that of a model since deleted.
            await self.check()
        if has_version():
            return
        if not self.failure:
            await asyncio.shield(self.refresh())
        head, generation = self._lag.head, self._generation

        def is_there() -> bool:
            has_all = self.model is not None and self.model.mirror.number >= head and not self.failure
            return has_version() or has_all or self.gone or self._generation != generation

        if not self._is_too_new:
            await self._wait(is_there, self._patience_seconds)
        if not is_there():
            raise self._why_not("no learning process has published the model's latest updates yet")

    def stop(self) -> asyncio.Task[None] | None:
        """The task that is ending, if any."""
        self._next_round = None
        if self._worker:
            self._worker.cancel()
        return self._worker

    @property
    def _is_too_new(self) -> bool:
        return self.unreadable is not None and not isinstance(self.unreadable, Damaged)

    def _why_not(self, otherwise: str) -> StoreError:
        if self.unreadable:
            return Unreadable(f"this replica cannot follow the model: {self.unreadable}")
        if self.failure:
            return self.failure.with_traceback(None)
        return StoreUnavailable("this replica is still loading the model" if self._is_loading else otherwise)

    async def _wait(self, is_done: Callable[[], bool], seconds: float) -> None:
        deadline = monotonic() + seconds
        self._n_waiting += 1
        try:
            while not (is_done() or self.gone or self.failure) and (left := deadline - monotonic()) > 0:
                if self.busy or monotonic() - self.checked_at < _BRIEF_SECONDS:
                    await asyncio.sleep(_BRIEF_SECONDS / 2)
                else:
                    await asyncio.wait([self.refresh()], timeout=left)
        finally:
            self._n_waiting -= 1

    async def _work(self) -> None:
        while done := self._next_round:
            self._next_round, failure = None, None
            try:
                await self._poll()
            except Gone:
                self.gone, self.model = True, None
            except StoreError as error:
                # A failover may lose the lease.
                failure, self._next_lease = error, 0.0
            except Exception:
                _log.exception("model %s was not followed", self.name, extra={"model": self.name})
                failure = StoreUnavailable("the replica met a fault of its own; its log has the details")
            self.failure, self.checked_at = failure, monotonic()
            done.set_result(None)
        self._worker = None

    async def _poll(self) -> None:
        started = monotonic()
        fetch = started >= self._next_load or self._n_waiting > 0
        polled = await self.store.published.poll(self._stamp, fetch=fetch)
        if polled.generation != self._generation:
            self.model = self.unreadable = None
            self._generation, self._lag = polled.generation, Lag()
            self._next_load = self._next_lease = self._next_ask = 0.0
        self.gone = False
        self._lag.saw(polled.head, started)
        if (offer := polled.offer) and offer.data is not None:
            await self._load(offer, started)
        if self.model:
            self._lag.serves(self.model.mirror.number)
        # A Redis that takes no writes can still be followed.
        with suppress(StoreUnavailable):
            await self._make_known(polled, started)

    async def _load(self, offer: Offer, polled_at: float) -> None:
        model = self.model

        def read() -> Edition:
            started = thread_time()
            edition = Edition.read(offer, model.mirror if model else None)
            self._next_load = polled_at + (thread_time() - started) / _LOADING_SHARE
            return edition

        self._is_loading = True
        try:
            edition = await sized_work(len(offer.data or b""), read)
        except Unreadable as error:
            if str(error) != str(self.unreadable):
                _log.error("model %s cannot be followed: %s", self.name, error, extra={"model": self.name})
            self.unreadable, self._stamp = error, offer.stamp
            return
        finally:
            self._is_loading = False
        if model is None:
            # The log was not watched before, so only the publication's age is known.
            self._lag.was_current(polled_at - offer.age_seconds)
        if model and (model.spec, model.limits) == (edition.content.spec, edition.content.limits):
            model.mirror = edition
        else:
            self.model = PublishedModel(self, self._generation, edition)
        self.unreadable, self._stamp = None, offer.stamp
        self.n_loaded += 1
        self._next_ask, self._n_asks = 0.0, 0

    async def _make_known(self, polled: Polled, now: float) -> None:
        """Tell learning processes that the model is followed, and ask for a publication that is missing."""
        offer, is_damaged = polled.offer, isinstance(self.unreadable, Damaged)
        # After a lull the publication is old too, but then the lag has only just begun.
        self._is_overdue = (
            offer is None
            or is_damaged
            or (offer.number < polled.head and min(offer.age_seconds, self.lag_seconds) > _OVERDUE_SECONDS)
        )
        if now >= self._next_lease:
            self._next_lease = now + _LEASE_SECONDS / 3
            await self.store.published.want(_LEASE_SECONDS)
        if self._is_overdue and now >= self._next_ask:
            # An ask stays until it is taken. One for a model that nobody can load must not come often.
            self._next_ask = now + min(2 * 2**self._n_asks, _LEASE_SECONDS)
            self._n_asks = min(self._n_asks + 1, 8)
            await self._catalog.ask(self.name)


class PublishedModel:
    """A subscription's model for as long as its spec stays. A request that outlives that starts again."""

    def __init__(self, subscription: Subscription, generation: str, edition: Edition) -> None:
        self.name, self.store, self.generation = subscription.name, subscription.store, generation
        self.mirror = edition
        self.spec, self.limits = edition.content.spec, edition.content.limits
        self.encoder = Encoder(self.spec, self.limits)
        self.announced_until = 0.0
        self.subscription = subscription

    @property
    def caveat(self) -> str | None:
        return self.subscription.trouble

    async def freshen(self) -> None:
        await self.subscription.freshen()
        self._require_current()

    async def synchronise(self) -> None:
        await self.reach(2**63)

    async def reach(self, version: int) -> None:
        await self.subscription.reach(version)
        self._require_current()

    def _require_current(self) -> None:
        if self.subscription.model is not self:
            raise Diverged
