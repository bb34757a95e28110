"""Giving a model an order: it goes through the log, as an update does."""

from hashlib import sha256
from typing import Any, NamedTuple

import msgspec

from app.runtime import kernels
from app.runtime.entries import Promote, Start, Stop
from app.runtime.errors import UnknownChallenger
from app.runtime.live import LiveModel
from app.runtime.state import ModelState, Outcome
from learners.assessment import ChallengerInfo, Challengers
from learners.engine.challenger import challenger_spec


class Stamp(NamedTuple):
    """Hashes of a request's Idempotency-Key and of what it asks for. Both are empty without a key."""

    key: bytes = b""
    digest: bytes = b""

    @classmethod
    def of(cls, key: bytes | None, *request: bytes | bytearray) -> "Stamp":
        if key is None:
            return cls()
        digest = sha256(b"".join(sha256(part).digest() for part in request))
        return cls(sha256(key).digest()[:16], digest.digest()[:8])


async def start(model: LiveModel, name: str, changes: dict[str, Any], stamp: Stamp) -> bool:
    """Whether the challenger is new."""
    await model.synchronise()
    spec = challenger_spec(model.spec, changes)
    await kernels.prepare(spec.learner, compared=True)
    return (
        succeeded(await model.order(Start(*stamp, name, msgspec.json.encode(spec.model_dump())))) is not None
    )


async def stop(model: LiveModel, name: str, stamp: Stamp) -> None:
    succeeded(await model.order(Stop(*stamp, name)))


async def promote(model: LiveModel, name: str, stamp: Stamp) -> None:
    succeeded(await model.order(Promote(*stamp, name)))


def succeeded(outcome: Outcome) -> Outcome:
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def describe_all(state: ModelState) -> Challengers:
    return Challengers(state.describe_challengers(), state.changes)


def describe(name: str, state: ModelState) -> ChallengerInfo:
    if name not in state.challengers:
        raise UnknownChallenger(name, list(state.challengers))
    return state.challengers[name].describe(name)
