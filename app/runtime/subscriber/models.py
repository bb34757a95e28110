"""All the models of a predict-only replica."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from copy import deepcopy
from time import monotonic
from typing import TypeVar

from app.runtime.chores import cancel, sweep
from app.runtime.errors import UnknownModel
from app.runtime.listing import Lister, each, page_of
from app.runtime.mover import announce_queue
from app.runtime.serving import Served
from app.runtime.subscriber.subscription import PublishedModel, Subscription
from app.settings import Settings
from app.store.catalog import Catalog
from app.store.connection import Connection
from app.store.errors import Diverged, Gone, StoreError, StoreUnavailable
from learners.assessment import Concern, ModelInfo
from learners.errors import InputError
from learners.serve.signature import Signature

ALWAYS_HELD = 32
"""A store with no more models than this is held whole, so that an outage finds none of them missing."""

_DISCOVER_SECONDS = 1.0
_NOTICE_SECONDS = 0.5
_ATTEMPTS = 4
_T = TypeVar("_T")


class Subscriber:
    def __init__(self, settings: Settings, redis_url: str) -> None:
        self.settings = settings
        self.draining = False
        self.store_failure: StoreError | None = StoreUnavailable("Redis has not answered yet")
        """Why Redis could not be read when it was last asked for the models' names."""
        connection = Connection(redis_url, settings.redis_timeout_seconds, settings.wait_replicas)
        self._catalog = Catalog(connection, settings.key_prefix)
        self._lister = Lister(self._catalog, settings, {})
        self._subscriptions: dict[str, Subscription] = {}
        self._always_held: frozenset[str] = frozenset()
        self._has_started = False

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        work = (self._keep_discovering(), sweep(self._subscriptions, self._is_needless, self._drop))
        chores = [asyncio.create_task(chore) for chore in work]
        try:
            yield
        finally:
            chores += filter(None, map(Subscription.stop, self._subscriptions.values()))
            await cancel(chores)
            await self._catalog.connection.close()

    async def check(self) -> None:
        """A replica is ready once it has read Redis, and stays so: it then has something to serve."""
        if not self._has_started:
            await self._discover()

    def unreadable_here(self) -> list[str]:
        return sorted(name for name, held in self._subscriptions.items() if held.unreadable)

    def held(self) -> list[PublishedModel]:
        """The models that it serves from memory, by name."""
        return [held.model for _, held in sorted(self._subscriptions.items()) if held.model]

    async def use(self, name: str, action: Callable[[PublishedModel], Awaitable[_T]]) -> _T:
        """Run `action` on the model, and from the start again if the model was replaced meanwhile."""
        for _ in range(_ATTEMPTS):
            held = self._subscriptions.get(name) or self._subscribe(name)
            held.used_at, model = monotonic(), held.model
            try:
                if model is None or not held.is_opened:
                    model = await held.open()
                return await action(model)
            except Gone:
                if model is None or held.gone:
                    raise UnknownModel(name) from None
                await asyncio.shield(held.refresh())
            except Diverged:
                continue
            except InputError:
                # The input may be right for a model that has replaced this one.
                await held.check()
                if held.model is model:
                    raise
            finally:
                if held.model is None and (held.gone or held.failure):
                    await self._drop(held)
        raise StoreUnavailable(f"model {name} keeps being replaced")

    async def read_signature(self, name: str, reader: Callable[[Signature], _T]) -> _T:
        async def read(model: PublishedModel) -> _T:
            await model.freshen()
            return await asyncio.to_thread(reader, model.mirror.content.signature)

        return await self.use(name, read)

    async def prepare_keeping(self, model: Served) -> None:
        if (held := self._subscriptions.get(model.name)) and held.failure:
            raise StoreUnavailable(f"{held.failure}, so only predictions without an `id` can be served")
        await announce_queue(self._catalog, model)

    async def describe(self, name: str) -> ModelInfo:
        """The model as it is served here."""

        async def described(model: PublishedModel) -> ModelInfo:
            held = model.subscription
            await held.check()
            await model.freshen()
            summary = deepcopy(model.mirror.summary)
            info = summary.info
            info.lag, info.lag_seconds = held.lag_entries, round(held.lag_seconds, 3)
            if trouble := held.trouble:
                info.health.append(Concern("replica_behind", trouble))
            if not held.failure:
                with suppress(StoreError, TimeoutError):
                    async with asyncio.timeout(_NOTICE_SECONDS):
                        self._lister.complete(summary, await model.store.notices.read())
            return info

        return await self.use(name, described)

    async def descriptions(
        self, after: str, limit: int | None
    ) -> tuple[list[ModelInfo], list[str], str | None]:
        """A page of the store's summaries, its unreadable models, and where the next page starts."""
        page, following = page_of(await self._catalog.names(), after, limit)
        statuses, unreadable = await self._lister.listing(page, catch_up=False)
        return [status.info for status in statuses], unreadable, following

    def _subscribe(self, name: str) -> Subscription:
        held = Subscription(name, self._catalog, self.settings.redis_timeout_seconds)
        self._subscriptions[name] = held
        return held

    async def _drop(self, held: Subscription) -> None:
        if self._subscriptions.get(held.name) is held:
            del self._subscriptions[held.name]

    async def _discover(self) -> None:
        try:
            names = await self._catalog.names(at_most=ALWAYS_HELD)
            self._always_held = frozenset(names)
            new = [self._subscribe(name) for name in names if name not in self._subscriptions]
            unread = new if self._has_started else list(self._subscriptions.values())
            await each(lambda held: asyncio.shield(held.refresh()), unread)
        except StoreError as error:
            self.store_failure = error
            raise
        self.store_failure, self._has_started = None, True

    async def _keep_discovering(self) -> None:
        while True:
            with suppress(StoreError):
                await self._discover()
            await asyncio.sleep(_DISCOVER_SECONDS)

    def _is_needless(self, held: Subscription, now: float) -> bool:
        is_idle = now - held.used_at > self.settings.idle_seconds and not held.failure
        return held.gone or (is_idle and held.name not in self._always_held)
