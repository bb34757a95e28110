"""All the models of one process: loaded on first use, kept in step, and unloaded when idle."""

import asyncio
import heapq
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from time import monotonic
from typing import NamedTuple, TypeVar

import msgspec

from app.runtime import kernels
from app.runtime.errors import Conflict, UnknownModel
from app.runtime.live import LiveModel
from app.runtime.receipts import Receipts
from app.runtime.state import ModelInfo, ModelState, Summary
from app.settings import Settings
from app.store.catalog import Catalog
from app.store.errors import Damaged, Diverged, Gone, StoreUnavailable
from learners.core import snapshot
from learners.engine import Engine
from learners.errors import InputError, LimitError
from learners.spec import Limits, Spec

_log = logging.getLogger("sparsestream.runtime")
_SWEEP_SECONDS = 0.2
_CHECKS_PER_SWEEP = 8
_AT_ONCE = 16
_ATTEMPTS = 4
_T = TypeVar("_T")


class Status(NamedTuple):
    """A model as this process has it if it is `loaded`, else as of its checkpoint.

    `lag` counts the log entries that `info` does not reflect, and `log_entries` those since the checkpoint.
    """

    info: ModelInfo
    metrics: dict[str, dict[str, float | None]]
    stability: float | None
    loaded: bool
    lag: int
    log_entries: int
    checkpoint_time: float


class Runtime:
    def __init__(self, settings: Settings, redis_url: str) -> None:
        self.settings = settings
        self.draining = False
        """Set when the process has been asked to stop; whatever would run for ever should end."""
        self._catalog = Catalog(
            redis_url,
            prefix=settings.key_prefix,
            timeout=settings.redis_timeout_seconds,
            replicas=settings.wait_replicas,
        )
        self._models: dict[str, LiveModel] = {}

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        chores = [asyncio.create_task(chore) for chore in (self._inspect_store(), self._sweep())]
        try:
            yield
        finally:
            for chore in chores:
                chore.cancel()
            await asyncio.wait(chores)
            await _each(LiveModel.finish, list(self._models.values()))
            await self._catalog.connection.close()

    async def check(self) -> None:
        """Raise `StoreUnavailable` unless updates can be stored."""
        await self._catalog.check_writable()

    async def use(self, name: str, action: Callable[[LiveModel], Awaitable[_T]]) -> _T:
        """Run `action` on the model, and from the start again if the model was replaced meanwhile."""
        for _ in range(_ATTEMPTS):
            model = self._models.get(name)
            if model is None or model.gone:
                store = self._catalog.model(name)
                model = self._models[name] = LiveModel(name, store, self.settings.checkpoint_bytes)
            model.used_at = monotonic()
            try:
                if not model.loaded:
                    await model.synchronise()
                return await action(model)
            except Gone:
                model.gone = True
                if not model.generation:
                    raise UnknownModel(name) from None
            except Diverged:
                continue
            except InputError:
                # The input may be right for a model that has replaced this one.
                if not await model.turns_out_gone():
                    raise
            finally:
                if (model.gone or not (model.loaded or model.busy)) and self._models.get(name) is model:
                    del self._models[name]
        raise StoreUnavailable(f"model {name} keeps being replaced")

    async def read(self, name: str, reader: Callable[[ModelState], _T]) -> _T:
        """Run `reader` in a thread, on a state that reflects every acknowledged update."""

        async def caught_up(model: LiveModel) -> _T:
            await model.synchronise()
            return await model.replica.read(reader)

        return await self.use(name, caught_up)

    async def describe(self, name: str) -> ModelInfo:
        return await self.read(name, lambda state: state.summary(name).info)

    async def wait_for_change(self, name: str, version: int, seconds: float) -> None:
        """Return once the model's version differs or it is gone, after `seconds`, or at shutdown."""
        deadline = monotonic() + seconds
        model = self._models.get(name)
        while (
            model and model.loaded and not (model.gone or self.draining) and model.replica.version == version
        ):
            model.used_at = now = monotonic()
            if now >= deadline:
                return
            if now - model.checked_at > _SWEEP_SECONDS:
                model.refresh()
            await model.next_change(min(deadline - now, _SWEEP_SECONDS))

    async def create(self, name: str, spec: Spec) -> tuple[ModelInfo, bool]:
        """The model, and whether it is new. One that exists must have this spec."""
        created = False
        if not await self._catalog.exists(name):
            await kernels.prepare(spec.learner)
            engine = Engine(spec, self.settings.model_limits())
            created = await self._store(name, ModelState(engine, Receipts(self.settings.idempotency_window)))
        info = await self.describe(name)
        if differing := Spec.stored(info.spec).differences(spec):
            raise Conflict(
                f"model {name} exists with another spec, which differs in {', '.join(differing)}; delete it "
                "first, or choose another name"
            )
        return info, created

    async def restore(self, name: str, data: bytes) -> ModelInfo:
        """Make a model from a snapshot, which is not trusted."""
        state = await asyncio.to_thread(self._admit, data)
        if await self._catalog.exists(name) or not await self._store(name, state):
            raise Conflict(f"model {name} exists; delete it first, or restore under another name")
        return await self.describe(name)

    async def delete(self, name: str) -> None:
        existed = await self._catalog.delete(name)
        if model := self._models.pop(name, None):
            model.gone = True
        if not existed:
            raise UnknownModel(name)

    async def statuses(self) -> list[Status]:
        """Every readable model, by name. None is loaded for this."""
        found = await _each(self._status, await self._catalog.names())
        return [status for status in found if isinstance(status, Status)]

    async def listing(self) -> tuple[list[ModelInfo], list[str]]:
        """Every model, by name and up to date, and the names of those too damaged to describe.

        Only those with a log to replay are loaded.
        """

        async def current(status: Status) -> ModelInfo | None:
            try:
                return await self.describe(status.info.name) if status.lag else status.info
            except UnknownModel:
                return None
            except Damaged:
                return status.info

        names = await self._catalog.names()
        found = await _each(self._status, names)
        infos = await _each(current, [status for status in found if isinstance(status, Status)])
        unreadable = [name for name, status in zip(names, found, strict=True) if isinstance(status, Damaged)]
        return [info for info in infos if info], unreadable

    async def _status(self, name: str) -> Status | Damaged | None:
        store, model = self._catalog.model(name), self._models.get(name)
        try:
            head, checkpoint = await store.log.head(), await store.checkpoints.describe()
            if model and model.loaded and model.generation == head.generation:
                replica, loaded = model.replica, True
                position, summary = await replica.read(lambda state: (replica.position, state.summary(name)))
            else:
                position, loaded = checkpoint.position, False
                summary = msgspec.json.decode(checkpoint.summary, type=Summary)
        except Gone:
            return None
        except (Damaged, Diverged, msgspec.DecodeError):
            return await self._status_by_loading(name)
        lag = max(head.position.number - position.number, int(head.position != position))
        n_entries = head.position.number - head.checkpoint
        return Status(
            summary.info, summary.metrics, summary.stability, loaded, lag, n_entries, checkpoint.time
        )

    async def _status_by_loading(self, name: str) -> Status | Damaged | None:
        """For a model whose stored summary is damaged. Loading it also repairs that, if anything can."""
        try:
            summary = await self.read(name, lambda state: state.summary(name))
        except UnknownModel:
            return None
        except Damaged as error:
            _log.error("model %s cannot be read: %s", name, error, extra={"model": name})
            return error
        return Status(summary.info, summary.metrics, summary.stability, True, 0, 0, 0.0)

    def _admit(self, data: bytes) -> ModelState:
        stored = snapshot.unpack(data)
        limits, allowed = stored.value("limits", dict), self.settings.model_limits()
        for name in Limits.model_fields:
            asked, most = limits.get(name, Limits.model_fields[name].default), getattr(allowed, name)
            if not isinstance(asked, int) or asked > most:
                raise LimitError(f"the snapshot's {name} limit is above this server's max_{name} of {most}")
        state = ModelState.restore(stored)
        state.receipts.resize(self.settings.idempotency_window)
        return state

    async def _store(self, name: str, state: ModelState) -> bool:
        data, summary = await asyncio.to_thread(state.checkpoint, name)
        if not await self._catalog.reserve(name, self.settings.max_models):
            raise LimitError(
                f"another model would pass the max_models limit of {self.settings.max_models}; delete one"
            )
        return await self._catalog.create(name, data, summary)

    async def _inspect_store(self) -> None:
        """Warn of a Redis that would lose data, as soon as it can be asked."""
        while True:
            with suppress(StoreUnavailable):
                for risk in await self._catalog.connection.risks():
                    _log.warning("%s", risk)
                return
            await asyncio.sleep(2)

    async def _sweep(self) -> None:
        """Follow a few of the models that no request has kept fresh, and unload an idle one."""
        while True:
            await asyncio.sleep(_SWEEP_SECONDS)
            now = monotonic()
            quiet = [model for model in self._models.values() if not model.busy]
            for model in heapq.nsmallest(_CHECKS_PER_SWEEP, quiet, key=lambda model: model.checked_at):
                is_idle = now - model.used_at > self.settings.idle_seconds and not model.failing
                if model.gone or is_idle:
                    await self._unload(model)
                elif now - model.checked_at > _SWEEP_SECONDS / 2:
                    model.refresh()

    async def _unload(self, model: LiveModel) -> None:
        used_at = model.used_at
        await model.finish()
        if self._models.get(model.name) is model and (model.gone or model.used_at == used_at):
            del self._models[model.name]


_Item = TypeVar("_Item")


async def _each(action: Callable[[_Item], Awaitable[_T]], items: list[_Item]) -> list[_T]:
    """A few at a time, so that a thousand models do not crowd out requests."""
    results: list[_T] = []
    for start in range(0, len(items), _AT_ONCE):
        results += await asyncio.gather(*map(action, items[start : start + _AT_ONCE]))
    return results
