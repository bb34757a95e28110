"""A model's event stream, followed across broken connections and restarts."""

import asyncio
import time
from collections.abc import AsyncGenerator, Generator, Iterator
from contextlib import aclosing, closing
from typing import Any

import httpx
import msgspec

from sparsestream._client.errors import ServiceError, UnavailableError, library_error
from sparsestream._client.link import Link, Patience
from sparsestream._client.replies import Event

# The service sends something at least every 5 seconds.
_LONGEST_SILENCE = 20.0

_Break = httpx.Response | httpx.RequestError | None
"""A refusal, a broken connection, or None for a stream that ended."""


class Cursor:
    """A listener's place in the stream, and what to do when that breaks."""

    def __init__(self, link: Link, path: str, since: int | None, after: str | None, patience: float) -> None:
        self._link, self._path, self._retry_seconds = link, path, patience
        self._query = {} if since is None else {"since": since}
        self._last_id = after
        self._unfinished = b""
        self._patience: Patience | None = None
        self._n_tries = 0
        self._cause = "the stream of events ended"
        self.is_over = False

    def request(self) -> httpx.Request:
        self._unfinished = b""
        self._n_tries += 1
        headers = {"Last-Event-ID": self._last_id} if self._last_id else {}
        return self._link.http.build_request(
            "GET", self._path, params=self._query, headers=headers, timeout=_LONGEST_SILENCE
        )

    def accepts(self, response: httpx.Response) -> bool:
        self._link.has_answered = True
        if response.is_success and not response.headers.get("Content-Type", "").startswith("text/event-"):
            raise self._link.stranger(response)
        return response.is_success

    def read(self, data: bytes) -> Iterator[Event]:
        *blocks, self._unfinished = (self._unfinished + data).split(b"\n\n")
        for block in blocks:
            # Not splitlines: a feature's name may hold U+2028 and the like.
            fields = dict(line.partition(": ")[::2] for line in block.decode().split("\n"))
            if "data" not in fields:
                continue
            event = Event(fields["event"], msgspec.json.decode(fields["data"]), fields.get("id"))
            if event.kind == "unavailable":
                self._cause = event.data["detail"]
                continue
            self._last_id, self._patience = event.id or self._last_id, None
            self._cause = "the stream of events ended"
            self.is_over = event.kind == "deleted"
            yield event

    def broke(self, outcome: _Break) -> tuple[list[Event], float]:
        """The `lost` to yield, once for each break, and the pause before the next try. Or it raises."""
        failure: ServiceError = UnavailableError(self._cause)
        at_least: float | None = 0
        if outcome is not None:
            failure, at_least = self._link.judge(outcome, self._n_tries)
        news = [] if self._patience else [Event("lost", {"detail": str(failure)}, self._last_id)]
        self._patience = self._patience or Patience(self._retry_seconds)
        if at_least is None or (pause := self._patience.pause(at_least)) is None:
            raise library_error(failure)
        return news, pause


def follow(http: httpx.Client, cursor: Cursor) -> Generator[Event, None, None]:
    while True:
        outcome: _Break = None
        try:
            with closing(http.send(cursor.request(), stream=True)) as response:
                if cursor.accepts(response):
                    for data in response.iter_bytes():
                        yield from cursor.read(data)
                else:
                    response.read()
                    outcome = response
        except httpx.RequestError as error:
            outcome = error
        if cursor.is_over:
            return
        news, pause = cursor.broke(outcome)
        yield from news
        time.sleep(pause)


async def follow_async(http: httpx.AsyncClient, cursor: Cursor) -> AsyncGenerator[Event, None]:
    while True:
        outcome: _Break = None
        try:
            async with aclosing(await http.send(cursor.request(), stream=True)) as response:
                if cursor.accepts(response):
                    pieces: Any = response.aiter_bytes()
                    async with aclosing(pieces):
                        async for data in pieces:
                            for event in cursor.read(data):
                                yield event
                else:
                    await response.aread()
                    outcome = response
        except httpx.RequestError as error:
            outcome = error
        if cursor.is_over:
            return
        news, pause = cursor.broke(outcome)
        for event in news:
            yield event
        await asyncio.sleep(pause)
