"""What routes ask for in their signatures."""

from typing import Annotated

from fastapi import Depends, Header, Path, Request

from app.api.bodies import Bodies
from app.runtime.runtime import Runtime
from app.runtime.serving import Host
from app.runtime.state import NAME_PATTERN as NAME_PATTERN
from learners.errors import InputError

MAX_KEY_LENGTH = 255


async def _runtime(request: Request) -> Runtime:
    runtime: Runtime = request.app.state.runtime
    return runtime


async def _host(request: Request) -> Host:
    host: Host = request.app.state.runtime
    return host


async def _bodies(request: Request) -> Bodies:
    bodies: Bodies = request.app.state.bodies
    return bodies


def checked_key(key: bytes | None) -> bytes | None:
    if key is not None and not 0 < len(key) <= MAX_KEY_LENGTH:
        raise InputError(f"an Idempotency-Key has 1 to {MAX_KEY_LENGTH} characters")
    return key


async def _key(
    idempotency_key: Annotated[str | None, Header(description="Sent again, it changes nothing.")] = None,
) -> bytes | None:
    return checked_key(None if idempotency_key is None else idempotency_key.encode("latin-1"))


KeyDep = Annotated[bytes | None, Depends(_key)]
RuntimeDep = Annotated[Runtime, Depends(_runtime)]
HostDep = Annotated[Host, Depends(_host)]
BodiesDep = Annotated[Bodies, Depends(_bodies)]
ModelName = Annotated[str, Path(pattern=NAME_PATTERN, description="The model's name.", examples=["churn"])]
