"""Frees a full Redis of automatic restore points, and of logs that a smaller checkpoint could replace."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress

from app.runtime.errors import UnknownModel
from app.runtime.listing import each
from app.runtime.undo import shed
from app.store.catalog import Catalog
from app.store.errors import StoreError

_log = logging.getLogger("sparsestream.runtime")
_REST_SECONDS = 2.0


async def relieve(catalog: Catalog, compact: Callable[[str], Awaitable[bool]]) -> None:
    """Runs for ever, and acts whenever Redis has refused a write for want of memory."""

    async def gain(name: str) -> tuple[int, str]:
        log, checkpoint = await catalog.model(name).checkpoints.sizes()
        return log - checkpoint, name

    async def shed_points(name: str) -> int:
        with suppress(StoreError):
            return await shed(catalog.model(name))
        return 0

    loop = asyncio.get_running_loop()
    while await catalog.connection.found_full.wait():
        started, compacted, n_shed = loop.time(), 0, 0
        with suppress(StoreError):
            n_shed = sum(await each(shed_points, await catalog.names()))
            for bytes_gained, name in sorted(await each(gain, await catalog.names()), reverse=True):
                # One model's trouble must not keep the others' logs in place.
                with suppress(StoreError, UnknownModel, MemoryError, RuntimeError):
                    compacted += bytes_gained > 0 and await compact(name)
        if n_shed:
            _log.warning("Redis was full, so %d automatic restore points were dropped", n_shed)
        if compacted:
            _log.warning("Redis was full, so the logs of %d models were replaced by checkpoints", compacted)
        catalog.connection.found_full.clear()
        await asyncio.sleep(0 if compacted else max(_REST_SECONDS, 10 * (loop.time() - started)))
