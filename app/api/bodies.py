"""Receives request bodies, within a limit for each and a limit for all that the process holds."""

import asyncio
import gc
from collections.abc import Callable
from types import TracebackType
from typing import Self

from starlette.exceptions import HTTPException
from starlette.types import Message, Receive

from app.formats import TooLarge
from app.runtime.errors import Overloaded

# What a request costs besides its body, so that the limit bounds the number of requests too.
_OVERHEAD_BYTES = 16 * 1024
_WORTH_COLLECTING_BYTES = 2**18

STALL_SECONDS = 58
"""A client that stalls gets its answer within a minute."""

ARRIVED = "sparsestream.arrived"
"""A key of the scope, once the whole request is here. Its body is then one message, and needs no timer."""


class Bodies:
    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.held = 0

    def share(self) -> "Share":
        return Share(self)


class Share:
    """One request's part of the limit, given back when its `with` block ends."""

    __slots__ = ("_bodies", "_held", "_received")

    def __init__(self, bodies: Bodies) -> None:
        self._bodies = bodies
        self._held = self._received = 0

    def __enter__(self) -> Self:
        self.add(_OVERHEAD_BYTES)
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._bodies.held -= self._held
        if error is not None and self._held > _WORTH_COLLECTING_BYTES:
            # An error and the frames of its traceback form a cycle, which holds the body.
            asyncio.get_running_loop().call_soon(gc.collect, 1)

    def add(self, n_bytes: int) -> None:
        """A request that is alone always fits, or trying again could never help."""
        bodies = self._bodies
        if bodies.held + n_bytes > bodies.limit and bodies.held > self._held:
            raise Overloaded(
                f"requests in progress fill the max_queued_bytes limit of {bodies.limit}; try again shortly"
            )
        bodies.held += n_bytes
        self._held += n_bytes

    async def read(
        self,
        receive: Receive,
        declared: str | bytes | None,
        limit: int,
        limit_name: str,
        *,
        arrived: bool = False,
    ) -> bytes:
        """`declared` is the Content-Length header, which lets a body be refused before it is sent."""
        if arrived:
            return self._take(await receive(), limit, limit_name)
        chunks: list[bytes] = []
        await self._receive(chunks.append, receive, declared, limit, limit_name)
        return b"".join(chunks)

    async def read_large(
        self, receive: Receive, declared: str | bytes | None, limit: int, limit_name: str
    ) -> bytearray:
        """As `read`, but the body grows in place and so is never held twice."""
        body = bytearray()
        await self._receive(body.extend, receive, declared, limit, limit_name)
        return body

    def _take(self, message: Message, limit: int, limit_name: str) -> bytes:
        """The piece of a body that this message holds."""
        if message["type"] == "http.disconnect":
            raise HTTPException(400, "the connection closed before the body was complete")
        chunk: bytes = message.get("body", b"")
        self._received += len(chunk)
        if self._received > limit:
            raise _too_large(limit, limit_name)
        self.add(len(chunk))
        return chunk

    async def _receive(
        self,
        keep: Callable[[bytes], None],
        receive: Receive,
        declared: str | bytes | None,
        limit: int,
        limit_name: str,
    ) -> None:
        if int(declared or 0) > limit:
            raise _too_large(limit, limit_name)
        while True:
            message = await _in_time(receive)
            keep(self._take(message, limit, limit_name))
            if not message.get("more_body"):
                return


def _too_large(limit: int, limit_name: str) -> TooLarge:
    return TooLarge(f"the body is larger than the {limit_name} limit of {limit}; send less at once")


async def _in_time(receive: Receive) -> Message:
    try:
        async with asyncio.timeout(STALL_SECONDS):
            return await receive()
    except TimeoutError:
        detail = f"no more of the body came for {STALL_SECONDS} seconds"
        raise HTTPException(408, detail, {"Connection": "close"}) from None
