"""All the models of one process: loaded on first use, kept in step, and unloaded when idle."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from time import monotonic
from typing import TypeVar

from app.runtime import kernels
from app.runtime.chores import SWEEP_SECONDS, cancel, sweep
from app.runtime.errors import Conflict, UnknownModel, UnknownPoint
from app.runtime.listing import Lister, Listing, Status, each, page_of
from app.runtime.live import LiveModel
from app.runtime.mover import Mover
from app.runtime.publisher import Publisher, answer_asks
from app.runtime.receipts import Receipt, Receipts
from app.runtime.relief import relieve
from app.runtime.serving import Served
from app.runtime.state import ModelState
from app.runtime.steering import Stamp
from app.runtime.undo import Undo, points_of
from app.settings import Settings
from app.store import disk
from app.store.catalog import Catalog
from app.store.checkpoints import Checkpoint
from app.store.connection import Connection
from app.store.errors import Damaged, Diverged, Gone, StoreError, StoreUnavailable
from app.store.log import Position
from learners.assessment import ModelInfo, RestorePoint
from learners.core import snapshot
from learners.engine import Engine
from learners.errors import InputError, LimitError, SpecError
from learners.serve.signature import Signature
from learners.spec import Limits, Spec

_log = logging.getLogger("sparsestream.runtime")
_ATTEMPTS = 4
_T = TypeVar("_T")


class Runtime:
    def __init__(self, settings: Settings, redis_url: str) -> None:
        self.settings = settings
        self.draining = False
        """Set when the process has been asked to stop; whatever would run for ever should end."""
        trouble = (lambda: None) if settings.redis_url else partial(disk.trouble, settings.data_dir)
        connection = Connection(redis_url, settings.redis_timeout_seconds, settings.wait_replicas, trouble)
        self._catalog = Catalog(connection, settings.key_prefix)
        self._models: dict[str, LiveModel] = {}
        self._lister = Lister(self._catalog, settings, self._models)
        self.undo = Undo(settings)
        self.mover = Mover(self._catalog, self._models, self.use)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        work = (
            self._inspect_store(),
            sweep(self._models, self._is_needless, partial(self._unload, with_point=True)),
            self.mover.run(),
            self.undo.keep_making(self._models),
            self._lister.summarise_orphans(),
            answer_asks(
                self._catalog, self._models.__contains__, partial(self.use, action=LiveModel.publish)
            ),
            relieve(self._catalog, self._compact),
        )
        chores = [asyncio.create_task(chore) for chore in work]
        try:
            yield
        finally:
            await cancel(chores)
            await each(LiveModel.finish, list(self._models.values()))
            await self._catalog.connection.close()

    async def check(self) -> None:
        """Raise `StoreUnavailable` unless updates can be stored."""
        await self._catalog.check_writable()

    async def use(self, name: str, action: Callable[[LiveModel], Awaitable[_T]], *, load: bool = True) -> _T:
        """Run `action` on the model, and from the start again if the model was replaced meanwhile."""
        for _ in range(_ATTEMPTS):
            model = self._models.get(name)
            if model is None or model.gone:
                store = self._catalog.model(name)
                model = self._models[name] = LiveModel(name, store, self.settings.checkpoint_bytes)
            model.used_at = monotonic()
            try:
                if load and not model.loaded:
                    await self._load(model)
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

    async def _load(self, model: LiveModel) -> None:
        try:
            await model.synchronise()
        finally:
            self._lister.note(model)

    async def read(self, name: str, reader: Callable[[ModelState], _T]) -> _T:
        """Run `reader` in a thread, on a state that reflects every acknowledged update."""

        async def caught_up(model: LiveModel) -> _T:
            await model.synchronise()
            return await model.mirror.read(reader)

        return await self.use(name, caught_up)

    async def read_signature(self, name: str, reader: Callable[[Signature], _T]) -> _T:
        def of_champion(state: ModelState) -> _T:
            engine, known = state.engine, state.engine.vocabulary
            return reader(Signature(engine.spec, known.keys, known.positional_width(), engine.classes.labels))

        return await self.read(name, of_champion)

    async def prepare_keeping(self, model: Served) -> None:
        await self.mover.announce(model)

    async def describe(self, name: str) -> ModelInfo:
        async def described(model: LiveModel) -> ModelInfo:
            # Read first: a prediction that moves on meanwhile is then counted twice, and never missed.
            notice = await model.store.notices.read()
            await model.synchronise()
            return self._lister.complete(await model.mirror.read(lambda state: state.summary(name)), notice)

        return await self.use(name, described)

    async def wait_for_change(self, name: str, version: int, seconds: float) -> None:
        """Return once the model's version differs or it is gone, after `seconds`, or at shutdown."""
        deadline = monotonic() + seconds
        model = self._models.get(name)
        while (
            model and model.loaded and not (model.gone or self.draining) and model.mirror.version == version
        ):
            model.used_at = now = monotonic()
            if now >= deadline:
                return
            if now - model.checked_at > SWEEP_SECONDS:
                model.refresh()
            await model.next_change(min(deadline - now, SWEEP_SECONDS))

    async def create(self, name: str, spec: Spec) -> tuple[ModelInfo, bool]:
        """The model, and whether it is new. One that exists must have this spec, or have had it first."""
        created = False
        if not await self._catalog.exists(name):
            await kernels.prepare(spec.learner)
            engine = Engine(spec, self.settings.model_limits())
            created = await self._store(name, ModelState(engine, Receipts(self.settings.idempotency_window)))
        info = await self.describe(name)
        differing = Spec.stored(info.spec).differences(spec)
        if differing and not await self.read(name, partial(_was_made_with, spec)):
            raise Conflict(
                f"model {name} exists with another spec, which differs in {', '.join(differing)}; delete it "
                "first, or choose another name"
            )
        return info, created

    async def restore(self, name: str, data: bytearray) -> ModelInfo:
        """Make a model from a snapshot, which is not trusted. `data` is emptied, to free its memory."""
        state = await asyncio.to_thread(self._admit, data)
        with suppress(BufferError):
            data.clear()
        if await self._catalog.exists(name) or not await self._store(name, state):
            raise Conflict(
                f"model {name} exists; pass replace=true, delete it first, or restore under another name"
            )
        return await asyncio.to_thread(lambda: state.summary(name).info)

    async def replace(
        self, name: str, data: bytearray, key: bytes | None, if_version: int | None = None
    ) -> tuple[bool, str | None]:
        """Like `restore`, also for a model in use. Whether it is new, and the point that undoes this."""
        stamp = await asyncio.to_thread(Stamp.of, key, b"replace", data)
        state = await asyncio.to_thread(self._admit, data)
        with suppress(BufferError):
            data.clear()
        if if_version is None and not await self._catalog.exists(name):
            if stamp.key:
                state.receipts.add(stamp.key, Receipt(stamp.digest, 0, 0, state.version, ()))
            if await self._store(name, state):
                return True, None
        packed = await asyncio.to_thread(state.as_point().pack)
        del state
        return False, await self.use(name, lambda model: self.undo.replace(model, packed, stamp, if_version))

    async def restore_points(self, name: str) -> list[RestorePoint]:
        """It does not load the model."""
        await self._generation(name)
        return await points_of(self._catalog.model(name))

    async def delete_restore_point(self, name: str, point_id: str) -> None:
        with suppress(Gone):
            if await self._catalog.model(name).points.drop(await self._generation(name), [point_id]):
                return
        raise UnknownPoint(point_id)

    async def _generation(self, name: str) -> str:
        try:
            return (await self._catalog.model(name).log.head()).generation
        except Gone:
            raise UnknownModel(name) from None

    async def delete(self, name: str) -> None:
        existed = await self._catalog.delete(name)
        if model := self._models.pop(name, None):
            model.gone = True
            model.saver.stop_publishing()
        if not existed:
            raise UnknownModel(name)

    async def recover(self, name: str) -> ModelInfo:
        """Keep all of a model that can be read. A model that can be read whole is left as it is."""
        with suppress(Damaged):
            return await self.describe(name)
        await self.use(name, LiveModel.recover, load=False)
        return await self.describe(name)

    async def statuses(self, *, catch_up: bool = False) -> list[Status]:
        """Every model that has a summary, by name."""
        return (await self.listing(catch_up=catch_up))[0].statuses

    async def listing(
        self, after: str = "", limit: int | None = None, *, catch_up: bool = True
    ) -> tuple[Listing, str | None]:
        """A page of the models, by name, and the name that the next page comes after. None is loaded."""
        page, following = page_of(await self._catalog.names(), after, limit)
        return await self._lister.listing(page, catch_up=catch_up), following

    def unreadable_here(self) -> list[str]:
        """The models in memory whose updates this process can no longer follow."""
        return sorted(name for name, model in self._models.items() if model.unreadable)

    async def _compact(self, name: str) -> bool:
        was_loaded = name in self._models
        is_done = await self.use(name, LiveModel.compact)
        if not was_loaded and (model := self._models.get(name)):
            await self._unload(model)
        return is_done

    def _admit(self, data: bytearray) -> ModelState:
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
        checkpoint = Checkpoint(*await asyncio.to_thread(state.checkpoint, name))
        if not await self._catalog.reserve(name, self.settings.max_models):
            raise LimitError(
                f"another model would pass the max_models limit of {self.settings.max_models}; delete one"
            )
        if generation := await self._catalog.create(name, checkpoint):
            engine = state.engine
            publication = await asyncio.to_thread(lambda: Publisher(name).make(engine, engine.find_active()))
            # The model is stored, and a replica asks for a publication that is missing.
            with suppress(StoreError):
                start = Position(0, generation)
                await self._catalog.model(name).notices.publish(
                    generation, start, checkpoint.summary, publication
                )
        return generation is not None

    async def _inspect_store(self) -> None:
        """Warn of a Redis that would lose data, as soon as it can be asked."""
        while True:
            with suppress(StoreUnavailable):
                for risk in await self._catalog.connection.risks():
                    _log.warning("%s", risk)
                return
            await asyncio.sleep(2)

    def _is_needless(self, model: LiveModel, now: float) -> bool:
        return model.gone or (now - model.used_at > self.settings.idle_seconds and not model.failing)

    async def _unload(self, model: LiveModel, *, with_point: bool = False) -> None:
        used_at = model.used_at
        if with_point:
            # Nobody would look at it again before its next update, which may be the bad one.
            await self.undo.make_automatic(model, least_age=0)
        await model.finish()
        if self._models.get(model.name) is model and (model.gone or model.used_at == used_at):
            del self._models[model.name]


def _was_made_with(spec: Spec, state: ModelState) -> bool:
    try:
        return state.first_spec is not None and not Spec.stored(state.first_spec).differences(spec)
    except SpecError:
        return False
