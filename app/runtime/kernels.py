"""Loads a learner's compiled kernels before any request needs them on the event loop."""

import asyncio
from collections.abc import Iterable

import numpy as np

from app.runtime.state import ModelState
from app.settings import Settings
from learners.engine import publication
from learners.observe.verdict import Duel
from learners.warmup import warm_up

_COMPARISON = ""
_PREDICTING = "predicting"
_ready: set[str] = set()


def first_needed(settings: Settings) -> tuple[str, ...]:
    """What to `load` before the service is ready."""
    return (_PREDICTING,) if settings.predict_only else settings.preload


def load(learners: Iterable[str]) -> None:
    missing = set(learners) - _ready
    if _PREDICTING in missing:
        publication.warm_up()
    warm_up(sorted(missing - {_PREDICTING}))
    _ready.update(missing)


async def prepare(learner: str, *, compared: bool = False) -> None:
    if learner not in _ready:
        await asyncio.to_thread(load, [learner])
    if compared and _COMPARISON not in _ready:
        await asyncio.to_thread(Duel("error").record, np.zeros((1, 1)), np.zeros((1, 1)), np.zeros(1))
        _ready.add(_COMPARISON)


async def prepare_state(state: ModelState) -> None:
    for engine in state.engines:
        await prepare(engine.spec.learner, compared=engine is not state.engine)
