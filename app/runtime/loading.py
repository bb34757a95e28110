"""Makes a replica from a model's checkpoints and log."""

import asyncio
import logging
from functools import partial
from typing import NamedTuple

from app.runtime.blame import Crashed
from app.runtime.entries import Entry
from app.runtime.replica import Replica, sized_work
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


async def replay(name: str, store: ModelStore, replica: Replica, target: Position) -> None:
    while replica.position.number < target.number:
        for stored in await store.log.read(replica.position, target.number):
            try:
                await _apply(replica, stored)
            except Damaged as error:
                raise damaged_entry(name, stored.position.number, str(error)) from None
    if replica.position != target:
        raise Diverged


async def salvage(store: ModelStore, replica: Replica, target: Position) -> None:
    """Like `replay`, but an entry that is damaged or missing is passed over, and listed in the model."""
    for number in range(replica.position.number + 1, target.number + 1):
        stored = await store.log.read_any(number)
        try:
            if stored is None:
                raise Damaged("it is missing")
            await _apply(replica, stored)
        except Damaged:
            # It may only have been trimmed, under a newer checkpoint.
            if (await store.log.head()).checkpoint >= number and stored is None:
                raise Diverged from None
            replica.pass_over(number)
    replica.position = target


async def _apply(replica: Replica, stored: Stored) -> None:
    try:
        entry = await sized_work(len(stored.body), partial(Entry.decode, stored.body))
    except StoreError:
        raise
    except Exception as error:
        raise Crashed(error) from error
    await replica.apply(stored.position, entry)


def damaged_entry(name: str, number: int, reason: str) -> Damaged:
    return Damaged(
        f"entry {number} of the log of model {name} cannot be read ({reason}); `sparsestream recover {name}` "
        "keeps all else",
        number,
    )
