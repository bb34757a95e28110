"""Loads a learner's compiled kernels before any request needs them on the event loop."""

import asyncio
from collections.abc import Iterable

from learners.warmup import warm_up

_ready: set[str] = set()


def load(learners: Iterable[str]) -> None:
    missing = set(learners) - _ready
    warm_up(sorted(missing))
    _ready.update(missing)


async def prepare(learner: str) -> None:
    if learner not in _ready:
        await asyncio.to_thread(load, [learner])
