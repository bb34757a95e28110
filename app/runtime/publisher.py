"""Publishes what predict-only replicas serve, at a pace that costs the learning process next to nothing."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from time import monotonic, thread_time

from app.runtime.errors import Refusal
from app.store.catalog import Catalog
from app.store.errors import StoreError
from learners.core.arrays import Slots
from learners.engine import Engine, publication
from learners.serve.outline import Outline

_log = logging.getLogger("sparsestream.runtime")
# The shares of a core, and the bytes a second, that one model may take while a replica follows it, and else.
_WANTED_SHARE, _WANTED_BYTES = 0.03, 2**24
_UNWANTED_SHARE, _UNWANTED_BYTES = 0.005, 2**18
_ASKS_SECONDS = 0.5
# A process that has the model in memory gets this long to answer, before another loads it.
_DEFER_SECONDS = 0.75


class Publisher:
    """Of one model. A small one is always worth publishing, so that a new replica finds it at once."""

    def __init__(self, name: str) -> None:
        self.is_wanted = False
        """Whether a replica follows the model."""
        self._name = name
        self._outline = Outline()
        self._made_at = self._seconds = 0.0
        self._n_bytes = 0
        self._has_failed = False

    @property
    def pause(self) -> float:
        """How long after the last publication the next is affordable."""
        share, rate = (_WANTED_SHARE, _WANTED_BYTES) if self.is_wanted else (_UNWANTED_SHARE, _UNWANTED_BYTES)
        return max(self._seconds / share, self._n_bytes / rate)

    def is_due(self, least_pause: float) -> bool:
        return self.pause <= least_pause or monotonic() - self._made_at >= self.pause

    def make(self, engine: Engine, active: Slots) -> bytes:
        """Empty after a failure, which must cost the model nothing else."""
        try:
            # This is not paced: it is paid once for each feature, like learning its name.
            self._outline.follow(engine.vocabulary)
            started = thread_time()
            data = publication.pack(engine, self._outline, active)
        except Exception:
            if not self._has_failed:
                _log.exception("model %s cannot be published", self._name, extra={"model": self._name})
            self._has_failed = True
            return b""
        self._seconds, self._n_bytes, self._made_at = thread_time() - started, len(data), monotonic()
        return data


async def answer_asks(
    catalog: Catalog, is_loaded: Callable[[str], bool], publish: Callable[[str], Awaitable[None]]
) -> None:
    """Publish what replicas miss: the writer was killed, is of an older release, or saw no need."""
    noticed: dict[str, float] = {}
    while True:
        await asyncio.sleep(_ASKS_SECONDS)
        with suppress(StoreError):
            now = monotonic()
            noticed = {name: noticed.get(name, now) for name in await catalog.asks()}
            for name in sorted(noticed, key=is_loaded, reverse=True):
                if (is_loaded(name) or now - noticed[name] > _DEFER_SECONDS) and await catalog.take_ask(name):
                    del noticed[name]
                    try:
                        await publish(name)
                    except (StoreError, Refusal):
                        continue  # The replica reports its lag, and asks again.
                    except Exception:
                        _log.exception("model %s was not published", name, extra={"model": name})
