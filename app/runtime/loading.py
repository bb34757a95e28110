"""Makes a mirror from a model's checkpoints and log."""

import asyncio
import logging
from functools import partial
from typing import NamedTuple

from app.runtime import kernels
from app.runtime.blame import Crashed
from app.runtime.entries import Entry, Restore, Start
from app.runtime.mirror import Mirror, sized_work
from app.runtime.orders import spec_of
from app.runtime.state import ModelState
from app.store.catalog import ModelStore
from app.store.errors import Damaged, Diverged, StoreError, Unreadable
from app.store.log import Position, Stored
from learners.core import snapshot
from learners.errors import SnapshotError, TooNewError

_log = logging.getLogger("sparsestream.runtime")


class Restored(NamedTuple):
    """`is_spare` tells that the latest checkpoint could not be used."""

    position: Position
    state: ModelState
    n_bytes: int
    is_spare: bool


class NewerState(Unreadable):
    """The library's `TooNewError`, for a model in the store."""


async def restore(name: str, store: ModelStore, *, trust_latest: bool) -> Restored:
    cause: Exception = Damaged("the log does not continue from it")
    try:
        if trust_latest:
            return await _read(store, previous=False)
    except (Damaged, SnapshotError) as error:
        cause = error
    # A model that was deleted, or that a newer release took over meanwhile, is not damaged.
    await store.log.head()
    try:
        restored = await _read(store, previous=True)
    except (Damaged, SnapshotError):
        await store.log.head()
        raise Damaged(
            f"neither checkpoint of model {name} can be read ({cause}); delete the model and restore a backup"
        ) from None
    _log.warning(
        "the latest checkpoint of model %s cannot be read (%s); using the one before it",
        *(name, cause),
        extra={"model": name},
    )
    await store.checkpoints.condemn_latest()
    return restored


async def _read(store: ModelStore, *, previous: bool) -> Restored:
    position, data = await store.checkpoints.read(previous=previous)

    def unpack() -> ModelState:
        stored = snapshot.unpack(data)
        state = ModelState.restore(stored)
        if stored.revision < snapshot.REVISION:
            state.origin = position.id
        return state

    try:
        return Restored(position, await asyncio.to_thread(unpack), len(data), previous)
    except TooNewError as error:
        raise NewerState(str(error)) from None


async def replay(name: str, store: ModelStore, mirror: Mirror, target: Position) -> None:
    while mirror.position.number < target.number:
        for stored in await store.log.read(mirror.position, target.number):
            try:
                await _apply(store, mirror, stored)
            except Damaged as error:
                raise damaged_entry(name, stored.position.number, str(error)) from None
    if mirror.position != target:
        raise Diverged


async def salvage(store: ModelStore, mirror: Mirror, target: Position) -> None:
    """Like `replay`, but an entry that is damaged or missing is passed over, and listed in the model."""
    for number in range(mirror.position.number + 1, target.number + 1):
        stored = await store.log.read_any(number)
        try:
            if stored is None:
                raise Damaged("it is missing")
            await _apply(store, mirror, stored)
        except Damaged:
            # It may only have been trimmed, under a newer checkpoint.
            if (await store.log.head()).checkpoint >= number and stored is None:
                raise Diverged from None
            mirror.pass_over(number)
    mirror.position = target


async def stored_state(store: ModelStore, token: str) -> ModelState:
    try:
        return await open_state(await store.points.read(token))
    except TooNewError as error:
        raise NewerState(str(error)) from None
    except SnapshotError as error:
        raise Damaged(str(error)) from None


async def open_state(data: bytes | bytearray) -> ModelState:
    state = await asyncio.to_thread(lambda: ModelState.restore(snapshot.unpack(data)))
    await kernels.prepare_state(state)
    return state


async def _prepare(store: ModelStore, number: int, entry: Entry) -> ModelState | None:
    """Load what an order needs, before the mirror is held up. Returns the state that it restores."""
    if isinstance(entry.command, Start):
        await kernels.prepare(spec_of(entry.command).learner, compared=True)
    if not isinstance(entry.command, Restore):
        return None
    try:
        return await stored_state(store, entry.command.token)
    except Damaged:
        # The state stays only for as long as its entry does.
        if await store.log.read_any(number) is None:
            raise Diverged from None
        raise


async def _apply(store: ModelStore, mirror: Mirror, stored: Stored) -> None:
    try:
        entry = await sized_work(len(stored.body), partial(Entry.decode, stored.body))
        restored = await _prepare(store, stored.position.number, entry) if entry.command else None
    except StoreError:
        raise
    except Exception as error:
        raise Crashed(error) from error
    await mirror.apply(stored.position, entry, restored=restored)


def damaged_entry(name: str, number: int, reason: str) -> Damaged:
    return Damaged(
        f"entry {number} of the log of model {name} cannot be read ({reason}); `sparsestream recover {name}` "
        "keeps all else",
        number,
    )
