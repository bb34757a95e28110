"""Loads a learner's compiled kernels in a thread, before any request needs them on the event loop."""

import asyncio

from learners.warmup import warm_up

_ready: set[str] = set()


async def prepare(learner: str) -> None:
    if learner not in _ready:
        await asyncio.to_thread(warm_up, [learner])
        _ready.add(learner)
