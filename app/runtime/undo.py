"""Restore points: making them, by hand and by themselves, and going back to one or to a snapshot."""

import asyncio
import logging
import secrets
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from hashlib import sha256
from typing import NamedTuple

import msgspec

from app.runtime import loading, retention
from app.runtime.entries import Restore
from app.runtime.errors import Conflict, UnknownPoint
from app.runtime.live import LiveModel
from app.runtime.orders import reading_of
from app.runtime.state import Displaced, ModelState
from app.runtime.steering import Stamp, succeeded
from app.settings import Settings
from app.store.catalog import ModelStore
from app.store.errors import Damaged, NotWaiting, StoreError
from learners.assessment import PointKind, RestorePoint
from learners.core.snapshot import REVISION
from learners.errors import LimitError

_log = logging.getLogger("sparsestream.runtime")
_FIRST_POINT_SECONDS = 60.0
_LOOK_SECONDS = 5.0


class _Stored(NamedTuple):
    point: RestorePoint
    token: str


class _Packed(NamedTuple):
    point: RestorePoint
    data: bytes


async def points_of(store: ModelStore) -> list[RestorePoint]:
    """Oldest first."""
    return [stored.point for stored in await _stored(store)]


async def shed(store: ModelStore) -> int:
    """Drop the older half of the automatic points, for a Redis that is full. Returns how many."""
    ids = [point.id for point in await points_of(store) if point.kind == "automatic"]
    return await store.points.drop((await store.log.head()).generation, ids[: (len(ids) + 1) // 2])


class Undo:
    def __init__(self, settings: Settings) -> None:
        self._interval = settings.restore_point_seconds
        self._most_bytes = settings.restore_point_bytes

    async def make(self, model: LiveModel, note: str | None, stamp: Stamp) -> RestorePoint:
        point_id = _new_id(stamp)
        if earlier := await _find(model.store, point_id):
            return earlier.point
        await model.raise_revision()
        await model.synchronise()
        packed = await model.mirror.read(partial(_pack, point_id, "manual", note))
        point = packed.point
        if not await self._keep(model, packed):
            raise LimitError(
                f"the model takes {point.bytes} bytes, past the restore_point_bytes limit of "
                f"{self._most_bytes}; raise that, or download a snapshot"
            )
        await self._thin(model, point)
        return point

    async def roll_back(self, model: LiveModel, point_id: str, stamp: Stamp) -> str | None:
        """Returns the id of the point that undoes this."""
        if await _is_repeat(model, stamp):
            return await _undo_id(model, stamp)
        if (target := await _find(model.store, point_id)) is None:
            raise UnknownPoint(point_id)
        try:
            # An entry that nobody could follow must not reach the log.
            restored = await loading.stored_state(model.store, target.token)
        except Damaged as error:
            if await _find(model.store, point_id) is None:
                raise UnknownPoint(point_id) from None
            raise Conflict(f"restore point {point_id} cannot be used ({error}); choose another") from None
        order = Restore(*stamp, target.token, point_id)
        return await self._restore(model, order, restored, f"before the rollback to {point_id}")

    async def replace(
        self, model: LiveModel, data: bytes, stamp: Stamp, if_version: int | None
    ) -> str | None:
        """`data` is a state that was checked and packed here. Returns as `roll_back` does."""
        if await _is_repeat(model, stamp):
            return await _undo_id(model, stamp)
        await model.raise_revision()
        after = None if if_version is None else await _entry_at(model, if_version)
        restored = await loading.open_state(data)
        async with model.store.points.uploaded(model.generation, data) as token:
            order = Restore(*stamp, token, "")
            return await self._restore(model, order, restored, "before a snapshot replaced the model", after)

    async def keep_making(self, models: Mapping[str, LiveModel]) -> None:
        """Runs for ever, and makes the automatic points of the models in memory, one at a time."""
        while self._interval:
            await asyncio.sleep(min(_LOOK_SECONDS, self._interval / 4))
            for model in list(models.values()):
                is_settled = time.monotonic() - model.made_at > min(_FIRST_POINT_SECONDS, self._interval)
                if is_settled and time.time() >= model.point_due:
                    await self.make_automatic(model, self._interval)

    async def make_automatic(self, model: LiveModel, least_age: float) -> None:
        """If the model has changed since its latest point, and that is so old."""
        # A model that an older release still writes is left as it is.
        if (
            not (self._interval and model.loaded and model.revision == REVISION)
            or model.gone
            or model.failing
        ):
            return
        if (version := model.mirror.version) == model.point_version:
            return
        model.point_due = time.time() + self._interval

        async def is_due() -> bool:
            for latest in (await points_of(model.store))[-1:]:
                if latest.version >= version:
                    model.point_version = version
                elif time.time() >= latest.time + least_age:
                    break
                model.point_due = latest.time + self._interval
                return False
            return True

        try:
            if not await is_due():
                return
            packed = await model.mirror.read(partial(_pack, _new_id(Stamp()), "automatic", None))
            # Another process may have been quicker.
            if not await is_due():
                return
            point = packed.point
            if await self._keep(model, packed):
                await self._thin(model, point)
            else:
                _warn(model, f"its {point.bytes} bytes do not fit in restore_point_bytes")
            model.point_version = point.version
        except Exception as error:
            model.point_due = time.time() + self._interval / 12
            _warn(model, str(error) or type(error).__name__)

    async def _restore(
        self, model: LiveModel, order: Restore, restored: ModelState, note: str, after: int | None = None
    ) -> str | None:
        pack: Callable[[ModelState], _Packed] = partial(
            _pack, _new_id(Stamp(order.key, order.digest)), "undo", note
        )
        before = await model.mirror.read(pack)
        # A second try that races with the first must not put a later state in the first one's point.
        earlier = await _find(model.store, before.point.id)
        undo = earlier.point if earlier else before.point if await self._keep(model, before) else None
        is_alike = reading_of(model.mirror.engine) == reading_of(restored.engine)
        del before
        claim = model.store.points.restoring(order.token, forget_waiting=not is_alike, after=after)
        outcome = await model.order(order, claim, restored)
        if isinstance(outcome, NotWaiting):
            await model.store.points.drop(model.generation, [undo.id] if undo else [])
            raise UnknownPoint(order.point) if after is None else _changed(model)
        succeeded(outcome)
        if undo is None:
            return None
        with suppress(StoreError):
            # Updates that came between the point and the order belong in it too.
            if isinstance(outcome, Displaced) and outcome.state.version > undo.version:
                exact = await asyncio.to_thread(pack, outcome.state)
                undo = exact.point if await self._keep(model, exact) else undo
            await self._thin(model, undo)
        return undo.id

    async def _keep(self, model: LiveModel, packed: _Packed) -> bool:
        """Store the point, unless there can be no room for it."""
        point, points = packed.point, model.store.points
        if point.id in await self._surplus(model, point):
            return False
        async with points.uploaded(model.generation, packed.data) as token:
            await points.name(model.generation, point.id, token, msgspec.json.encode(point))
        return True

    async def _thin(self, model: LiveModel, new: RestorePoint) -> None:
        await model.store.points.drop(model.generation, await self._surplus(model, new))

    async def _surplus(self, model: LiveModel, new: RestorePoint) -> list[str]:
        return retention.surplus(await points_of(model.store), new, self._interval, self._most_bytes)


def _pack(point_id: str, kind: PointKind, note: str | None, state: ModelState) -> _Packed:
    data, engine = state.as_point().pack(), state.engine
    point = RestorePoint(
        *(point_id, time.time(), state.version, engine.samples_seen, note, kind),
        *(engine.spec.learner, engine.n_active, len(data), engine.metrics.recent().figures),
    )
    return _Packed(point, data)


def _new_id(stamp: Stamp) -> str:
    """A request that is sent again names the same point."""
    return sha256(stamp.key + stamp.digest).hexdigest()[:12] if stamp.key else secrets.token_hex(6)


async def _stored(store: ModelStore) -> list[_Stored]:
    found = []
    for token, text in await store.points.all():
        with suppress(msgspec.DecodeError):
            found.append(_Stored(msgspec.json.decode(text, type=RestorePoint), token))
    return sorted(found, key=lambda stored: (stored.point.version, stored.point.time))


async def _find(store: ModelStore, point_id: str) -> _Stored | None:
    return next((stored for stored in await _stored(store) if stored.point.id == point_id), None)


async def _is_repeat(model: LiveModel, stamp: Stamp) -> bool:
    """The fold has the last word, but a repeat should cost nothing, and its target may be gone by now."""
    await model.synchronise()
    return bool(stamp.key and succeeded(await model.mirror.read(lambda state: state.earlier(*stamp))))


async def _entry_at(model: LiveModel, version: int) -> int:
    """The number of the log's last entry, if the model has this version there."""
    await model.synchronise()
    number = model.mirror.position.number
    if await model.mirror.read(lambda state: state.version) != version:
        raise _changed(model)
    return number


def _changed(model: LiveModel) -> Conflict:
    return Conflict(f"model {model.name} has changed since that version, so it was left as it is")


async def _undo_id(model: LiveModel, stamp: Stamp) -> str | None:
    return _new_id(stamp) if await _find(model.store, _new_id(stamp)) else None


def _warn(model: LiveModel, reason: str) -> None:
    _log.warning("model %s got no restore point: %s", model.name, reason, extra={"model": model.name})
