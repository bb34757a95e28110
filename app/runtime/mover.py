"""Moves due predictions from label queues into their logs. Every process does; there is no leader."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from time import monotonic

from app.runtime import queued
from app.runtime.entries import Update
from app.runtime.errors import UnknownModel
from app.runtime.live import LiveModel
from app.runtime.mirror import sized_work
from app.runtime.serving import Served
from app.store.catalog import Catalog
from app.store.errors import Gone, NotWaiting, StoreError
from learners.features.batch import Batch
from learners.features.encoder import Encoder

_log = logging.getLogger("sparsestream.runtime")
_DISCOVER_SECONDS = 1.0
# What falls due meanwhile shares an entry.
_GATHER_SECONDS = 0.1
# A process that has the model in memory gets this long to move it, before another loads it.
_DEFER_SECONDS = 2.0
_LONGEST_SLEEP_SECONDS = 30.0
_RETRY_SECONDS = 2.0
# After an outage, clients get this long to repeat a prediction and to send the labels that they could not.
_GRACE_SECONDS = 3.0
_AT_ONCE = 4

Use = Callable[[str, Callable[[LiveModel], Awaitable[bool]]], Awaitable[bool]]


class Mover:
    def __init__(self, catalog: Catalog, models: Mapping[str, LiveModel], use: Use) -> None:
        self._catalog = catalog
        self._models = models
        self._use = use
        self._tenders: dict[tuple[str, float], asyncio.Task[None]] = {}
        self._turns = asyncio.Semaphore(_AT_ONCE)

    async def run(self) -> None:
        is_first = True
        try:
            while True:
                with suppress(StoreError):
                    queues = (await self._catalog.queues()).items()
                    for queue in self._tenders.keys() - queues:
                        self._tenders.pop(queue).cancel()
                    for queue in queues:
                        self._start(queue, after_outage=is_first)
                    is_first = False
                await asyncio.sleep(_DISCOVER_SECONDS)
        finally:
            while self._tenders:
                self._tenders.popitem()[1].cancel()

    async def announce(self, model: Served) -> None:
        if (wait_seconds := await announce_queue(self._catalog, model)) is not None:
            self._start((model.name, wait_seconds), after_outage=False)

    def _start(self, queue: tuple[str, float], *, after_outage: bool) -> None:
        if queue not in self._tenders:
            self._tenders[queue] = asyncio.create_task(self._tend(*queue, after_outage))

    async def _tend(self, name: str, wait_seconds: float, after_outage: bool) -> None:
        """Nothing that joins a queue is due before its first, so it is looked at only then."""
        queue, complaint = self._catalog.model(name).queue, ""
        while self._tenders.get((name, wait_seconds)) is asyncio.current_task():
            try:
                model = self._models.get(name)
                deferral = 0.0 if model and model.loaded else _DEFER_SECONDS
                pause = wait_seconds - await queue.oldest_seconds()
                if pause + deferral <= 0 and not self._catalog.connection.trouble():
                    if after_outage:
                        # Loading comes first: until the kernels are ready, no client is served either.
                        async with self._turns:
                            await self._use(name, lambda _: asyncio.sleep(0, False))
                        await asyncio.sleep(_GRACE_SECONDS)
                        after_outage = False
                    async with self._turns:
                        if await self._use(name, move_slice):
                            continue
                pause, complaint = max(pause, 0) + _GATHER_SECONDS, ""
            except (Gone, UnknownModel):
                with suppress(StoreError):
                    await self._catalog.forget_queue(name)
                pause = _DISCOVER_SECONDS
            except Exception as error:
                if complaint != (complaint := str(error)):
                    _log.warning(
                        "due predictions of model %s must wait: %s", name, error, extra={"model": name}
                    )
                pause, after_outage = _RETRY_SECONDS, True
            await asyncio.sleep(min(pause, _LONGEST_SLEEP_SECONDS))


async def announce_queue(catalog: Catalog, model: Served) -> float | None:
    """Call it before queueing. It is repeated now and then, as a failover may have lost it.

    Returns the queue's wait if it was announced just now.
    """
    if (wait_seconds := model.spec.label_wait_seconds) is None or monotonic() <= model.announced_until:
        return None
    await catalog.announce_queue(model.name, wait_seconds)
    model.announced_until = monotonic() + _LONGEST_SLEEP_SECONDS
    return wait_seconds


async def move_slice(model: LiveModel) -> bool:
    """Learn the oldest due predictions. Returns whether more may be due already."""
    if model.spec.label_wait_seconds is None:
        return False
    due = await model.store.queue.due(model.generation, model.spec.label_wait_seconds)
    if due is None:
        return False

    def prepare() -> tuple[Update, Batch | None, int]:
        encoder = Encoder(model.spec, model.limits)
        batch, n_damaged = queued.due_rows(due.records, due.labels, model.spec.default_label, encoder)
        return Update(None if batch is None else batch.to_bytes(), due=True), batch, n_damaged

    update, batch, n_damaged = await sized_work(4 * sum(map(len, due.records)), prepare)
    outcome = await model.submit(update, batch, due.claim)
    if isinstance(outcome, NotWaiting):
        return False
    if isinstance(outcome, Exception):
        raise outcome
    if n_damaged:
        _log.error("model %s lost %d damaged predictions", model.name, n_damaged, extra={"model": model.name})
    return due.is_full
