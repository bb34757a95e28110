"""Background work that a process does for its models, whether it learns or only predicts."""

import asyncio
import heapq
from collections.abc import Awaitable, Callable, Mapping, Sequence
from time import monotonic
from typing import Protocol, TypeVar

SWEEP_SECONDS = 0.2
_CHECKS_PER_SWEEP = 8


class _Followed(Protocol):
    checked_at: float

    @property
    def busy(self) -> bool: ...

    def refresh(self) -> object: ...


_Model = TypeVar("_Model", bound=_Followed)


async def sweep(
    models: Mapping[str, _Model],
    is_needless: Callable[[_Model, float], bool],
    let_go: Callable[[_Model], Awaitable[None]],
) -> None:
    """Follow a few of the models that no request has kept fresh, and let go of those needless by now."""
    while True:
        await asyncio.sleep(SWEEP_SECONDS)
        now = monotonic()
        quiet = [model for model in models.values() if not model.busy]
        for model in heapq.nsmallest(_CHECKS_PER_SWEEP, quiet, key=lambda model: model.checked_at):
            if is_needless(model, now):
                await let_go(model)
            elif now - model.checked_at > SWEEP_SECONDS / 2:
                model.refresh()


async def cancel(chores: Sequence[asyncio.Task[None]]) -> None:
    # The Redis client can swallow a cancellation that comes just as it has sent a command.
    while running := [chore for chore in chores if chore.cancel()]:
        await asyncio.wait(running, timeout=SWEEP_SECONDS)
