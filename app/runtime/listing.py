"""Describes models from the summaries that their writers publish, so that none is loaded to be listed."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from time import monotonic
from typing import NamedTuple, TypeVar

import msgspec

from app.runtime.follower import Follower
from app.runtime.label_health import label_concerns
from app.runtime.live import LiveModel
from app.runtime.state import Summary
from app.settings import Settings
from app.store.catalog import Catalog
from app.store.errors import Damaged, Diverged, Gone, Unreadable
from app.store.notices import Notice
from learners.assessment import ModelInfo

_AT_ONCE = 16
_PATIENCE_SECONDS = 2.5
_POLL_SECONDS = 0.05
# A writer that lives has published its summary by then.
_ORPHAN_SECONDS = 1.5
_Item = TypeVar("_Item")
_T = TypeVar("_T")


class Status(NamedTuple):
    """A model as this process has it if it is `loaded`, else as of its stored summary.

    `lag` counts the log entries that had not been reflected when the status was asked for, and `log_entries`
    those since the checkpoint.
    """

    summary: Summary
    loaded: bool
    lag: int
    log_entries: int
    checkpoint_time: float

    @property
    def info(self) -> ModelInfo:
        return self.summary.info

    @property
    def metrics(self) -> dict[str, dict[str, float | None]]:
        return self.summary.metrics

    @property
    def stability(self) -> float | None:
        return self.summary.stability


class Listing(NamedTuple):
    """A model that is `unreadable` also has a status, as of its last summary, if it has one."""

    statuses: list[Status]
    unreadable: list[str]


class Lister:
    def __init__(self, catalog: Catalog, settings: Settings, models: Mapping[str, LiveModel]) -> None:
        self._too_new: dict[str, str] = {}
        self._catalog = catalog
        self._settings = settings
        self._models = models
        self._orphans: dict[str, None] = {}
        self._has_orphans = asyncio.Event()

    async def listing(self, names: list[str], *, catch_up: bool) -> Listing:
        """With `catch_up`, it waits briefly for summaries that reflect every acknowledged update."""
        deadline = monotonic() + _PATIENCE_SECONDS * catch_up
        found = await each(lambda name: self._status(name, deadline), names)
        unreadable = [name for name, (_, is_readable) in zip(names, found, strict=True) if not is_readable]
        return Listing([status for status, _ in found if status], unreadable)

    def complete(self, summary: Summary, notice: Notice) -> ModelInfo:
        """Add what only the store knows."""
        summary.info.waiting = notice.waiting
        summary.info.health += label_concerns(summary, notice, self._settings)
        return summary.info

    def note(self, follower: Follower) -> None:
        """Remember whether it could load its model: what is too new must not be marked in the store."""
        if follower.unreadable and not isinstance(follower.unreadable, Damaged):
            self._too_new[follower.name] = follower.generation
        else:
            self._too_new.pop(follower.name, None)

    async def summarise_orphans(self) -> None:
        """Make up, one model at a time, for the summaries that a killed or older process did not publish."""
        while await self._has_orphans.wait():
            name = next(iter(self._orphans))
            follower = Follower(name, self._catalog.model(name), self._settings.checkpoint_bytes)
            with suppress(Exception):
                await follower.catch_up()
                await follower.saver.publish(follower.generation, follower.mirror)
            self.note(follower)
            del self._orphans[name], follower
            if not self._orphans:
                self._has_orphans.clear()

    async def _status(self, name: str, deadline: float) -> tuple[Status | None, bool]:
        """The status, and whether the model can be read."""
        notices = self._catalog.model(name).notices
        try:
            notice = first = await notices.read()
            number, summary, model = await self._summary(name, notice)
            lag = max(first.head.position.number - number, 0)
            while summary is None or number < first.head.position.number:
                if not self._is_readable(name, notice, model):
                    break
                if model is None and notice.quiet_seconds > _ORPHAN_SECONDS:
                    self._orphans[name] = None
                    self._has_orphans.set()
                if monotonic() > deadline:
                    break
                if model and not model.failing:
                    await asyncio.wait([model.refresh()], timeout=deadline - monotonic())
                else:
                    await asyncio.sleep(_POLL_SECONDS)
                notice = await notices.read()
                number, summary, model = await self._summary(name, notice)
        except Gone:
            return None, True
        except Unreadable:
            return None, False
        if summary is None:
            return None, False
        self.complete(summary, notice).lag = max(first.head.position.number - number, 0)
        n_entries = notice.head.position.number - notice.head.checkpoint
        status = Status(summary, model is not None, lag, n_entries, notice.checkpoint_time)
        return status, self._is_readable(name, notice, model)

    async def _summary(self, name: str, notice: Notice) -> tuple[int, Summary | None, LiveModel | None]:
        """The latest summary at hand, the last entry that it reflects, and the model if it is loaded."""
        model = self._models.get(name)
        if model and model.loaded and model.generation == notice.head.generation:
            mirror = model.mirror
            with suppress(Diverged):
                return await mirror.read(lambda state: (mirror.position.number, state.summary(name), model))
        try:
            return notice.summarised, msgspec.json.decode(notice.summary, type=Summary), None
        except msgspec.DecodeError:
            return 0, None, None

    def _is_readable(self, name: str, notice: Notice, model: LiveModel | None) -> bool:
        failed_here = model.unreadable if model else self._too_new.get(name) == notice.head.generation
        return not (failed_here or notice.head.unreadable)


def page_of(names: list[str], after: str, limit: int | None) -> tuple[list[str], str | None]:
    """Of sorted names: a page, and the name that the next one comes after."""
    rest = [name for name in names if name > after]
    page = rest[:limit]
    return page, page[-1] if len(page) < len(rest) else None


async def each(action: Callable[[_Item], Awaitable[_T]], items: list[_Item]) -> list[_T]:
    """A few at a time, so that a thousand models do not crowd out requests."""
    results: list[_T] = []
    for start in range(0, len(items), _AT_ONCE):
        results += await asyncio.gather(*map(action, items[start : start + _AT_ONCE]))
    return results
