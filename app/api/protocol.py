"""uvicorn's HTTP protocol, with small writes joined and stalled connections closed.

uvicorn writes a reply's head and body apart, in the middle of handling requests. Joining them halves the
system calls, and making those after a whole turn's requests keeps the processor's caches warm for both.

uvicorn times only the silence after a reply, and any byte stops that clock. So a client that sends nothing at
all, half a head, or part of a body that was refused would keep its connection for ever.
"""

import asyncio
from typing import Any, cast

from starlette.exceptions import HTTPException
from starlette.types import Scope
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from app.api import bodies
from app.api.problems import MEDIA_TYPE, problem_reply

QUICK_REPLY = "sparsestream.quick_reply"
"""A key of the scope. Its function takes the scope and JSON, and replies 200 at a fraction of ASGI's cost.

Where more than a write is needed, it does nothing and returns False. Otherwise it sets the key `REPLIED`.
"""
REPLIED = "sparsestream.replied"

_OK = b"HTTP/1.1 200 OK\r\n%bcontent-type: application/json\r\ncontent-length: %d\r\n\r\n%b"
_MOST_HELD = 16 * 1024
# A connection is looked at this often within the limit, which spares each request a timer.
_LOOKS = 12


class JoiningProtocol(HttpToolsProtocol):
    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.transport = cast(asyncio.Transport, _JoiningTransport(transport, self.loop))
        self._look(None, 0)

    def connection_lost(self, exc: Exception | None) -> None:
        self._next_look.cancel()
        cast(dict[str, Any], self.scope or {}).pop(QUICK_REPLY, None)
        super().connection_lost(exc)

    def on_message_complete(self) -> None:
        scope = cast(dict[str, Any], self.scope)
        scope[bodies.ARRIVED], scope[QUICK_REPLY] = True, self._reply_quickly
        HttpToolsProtocol.on_message_complete(self)

    def _reply_quickly(self, scope: Scope, body: bytes) -> bool:
        cycle = self.cycle
        is_plain = cycle.scope is cast(object, scope) and cycle.keep_alive and not self.access_log
        if not is_plain or cycle.disconnected or self.flow.write_paused or len(body) > _MOST_HELD:
            return False
        headers = b"".join([b"%b: %b\r\n" % header for header in cycle.default_headers])
        cycle.response_started = cycle.response_complete = scope[REPLIED] = True
        self.transport.write(_OK % (headers, len(body), body))
        self.on_response_complete()
        return True

    def _look(self, last_request: object, looks_in_vain: int) -> None:
        has_half_a_head = self.scope is not (self.cycle and self.cycle.scope)
        is_unwatched = (self.cycle is None or self.cycle.response_complete) and (
            has_half_a_head or self.timeout_keep_alive_task is None
        )
        looks_in_vain = looks_in_vain + 1 if is_unwatched and self.cycle is last_request else 0
        if looks_in_vain < _LOOKS:
            seconds = bodies.STALL_SECONDS / (_LOOKS + 1)
            self._next_look = self.loop.call_later(seconds, self._look, self.cycle, looks_in_vain)
            return
        if has_half_a_head:
            body = problem_reply(HTTPException(408, "the request's headers did not all come in time")).body
            self.transport.write(
                b"HTTP/1.1 408 Request Timeout\r\nconnection: close\r\ncontent-type: %b\r\n"
                b"content-length: %d\r\n\r\n%b" % (MEDIA_TYPE.encode(), len(body), bytes(body))
            )
        self.transport.close()


class _JoiningTransport:
    def __init__(self, transport: asyncio.Transport, loop: asyncio.AbstractEventLoop) -> None:
        self._transport = transport
        self._loop = loop
        self._held = b""
        self.is_closing = transport.is_closing

    def write(self, data: bytes) -> None:
        if len(self._held) + len(data) > _MOST_HELD:
            self._flush()
            self._transport.write(data)
            return
        if not self._held:
            self._loop.call_soon(self._flush)
        self._held += data

    def close(self) -> None:
        self._flush()
        self._transport.close()

    def _flush(self) -> None:
        held, self._held = self._held, b""
        if held and not self.is_closing():
            self._transport.write(held)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)
