"""A model's history and metrics as server-sent events.

There is no queue. A stream remembers only its place in the history that the model keeps anyway, and reads on
from there once its listener has taken what was sent, so learning never waits for a listener.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from functools import partial
from operator import attrgetter
from typing import Annotated, NamedTuple

import msgspec
from fastapi import APIRouter, Header, Query, Request
from fastapi.responses import StreamingResponse

from app.api.dependencies import ModelName, RuntimeDep
from app.api.inspection import metrics_of
from app.runtime.errors import UnknownModel
from app.runtime.runtime import Runtime
from app.runtime.state import ModelState
from app.store.errors import StoreError
from learners.observe.history import MAX_EVENTS
from learners.results import SelectionEvent, SeriesPoint

_SHORTEST_GAP_SECONDS = 0.25
_HEARTBEAT_SECONDS = 5.0
_RETRY = b"retry: 1000\n\n"

router = APIRouter(tags=["monitoring"])


class _Place(NamedTuple):
    """All up to `samples_seen` has been sent; of the changes at that very count, the first `changes`."""

    generation: str | None
    samples_seen: int
    changes: int

    def __str__(self) -> str:
        return f"{self.generation}-{self.samples_seen}-{self.changes}"


class _News(NamedTuple):
    text: bytes
    place: _Place
    version: int


@router.get(
    "/v1/models/{name}/events",
    summary="Follow the active set and the metrics",
    response_class=StreamingResponse,
    responses={200: {"description": "An endless stream.", "content": {"text/event-stream": {}}}},
)
async def events(
    request: Request,
    runtime: RuntimeDep,
    name: ModelName,
    since: Annotated[
        int | None, Query(ge=0, description="First send the history after this sample count.")
    ] = None,
    last_event_id: Annotated[
        str | None, Header(description="Resume after the event with this id. It overrides `since`.")
    ] = None,
) -> StreamingResponse:
    """Server-sent events: `selection` and `point` (the `events` and `series` of /sparsity/history),
    `metrics` (at once, then up to four times a second), `reset` (the model was made again, promoted,
    rolled back or replaced, so the history starts again), `deleted`, and `unavailable` (the stream ends,
    and can be resumed)."""
    start = (
        _place_of(last_event_id)
        if last_event_id
        else _Place(None, 2**63 if since is None else since, MAX_EVENTS)
    )
    # Read before the reply starts, so that a refusal is an ordinary problem document.
    try:
        stream = _stream(runtime, name, await runtime.read(name, partial(_news, start)))
    except StoreError as error:
        # An EventSource gives up for good at any status but 200, and comes back after a stream that ends.
        if not (last_event_id or "text/event-stream" in request.headers.get("accept", "")):
            raise
        stream = _unavailable(error, start if last_event_id else None)
    return StreamingResponse(
        stream,
        media_type="text/event-stream",
        headers={"Cache-Control": "no-store", "X-Accel-Buffering": "no"},
    )


async def _stream(runtime: Runtime, name: str, news: _News) -> AsyncIterator[bytes]:
    yield _RETRY + news.text
    # Without the store the stream just ends; the listener comes back and is told why.
    with suppress(StoreError):
        try:
            while not runtime.draining:
                await asyncio.sleep(_SHORTEST_GAP_SECONDS)
                await runtime.wait_for_change(name, news.version, _HEARTBEAT_SECONDS - _SHORTEST_GAP_SECONDS)
                previous, news = news, await runtime.read(name, partial(_news, news.place))
                unchanged = (news.place, news.version) == (previous.place, previous.version)
                yield b": nothing new\n\n" if unchanged else news.text
        except UnknownModel:
            yield _event("deleted", news.place, {})


async def _unavailable(error: StoreError, place: _Place | None) -> AsyncIterator[bytes]:
    yield _RETRY + _event("unavailable", place, {"detail": str(error)})


def _place_of(event_id: str) -> _Place:
    """An id that this server cannot have sent is of no generation, and so leads to a reset."""
    try:
        generation, samples_seen, changes = event_id.rsplit("-", 2)
        return _Place(generation, int(samples_seen), int(changes))
    except ValueError:
        return _Place("", 0, 0)


def _news(sent: _Place, state: ModelState) -> _News:
    engine, generation, parts = state.engine, state.lineage, []
    # A model can also go back, when a failover of Redis loses the end of its log.
    if sent.generation is not None and (
        sent.generation != generation or sent.samples_seen > engine.samples_seen
    ):
        sent = _Place(generation, 0, 0)
        parts.append(_event("reset", sent, {}))

    start = min(sent.samples_seen, engine.samples_seen)
    points = (point for point in engine.history.series if point.samples_seen > start)
    changes = (change for change in engine.history.events if change.samples_seen >= start)
    place = _Place(generation, start, 0)
    items: list[SeriesPoint | SelectionEvent] = [*points, *changes]
    for item in sorted(items, key=attrgetter("samples_seen")):
        is_change = isinstance(item, SelectionEvent)
        earlier = place.changes if item.samples_seen == place.samples_seen else 0
        place = _Place(generation, item.samples_seen, earlier + is_change)
        if place.samples_seen > start or place.changes > sent.changes:
            parts.append(_event("selection" if is_change else "point", place, item))

    if place.samples_seen < engine.samples_seen:
        place = _Place(generation, engine.samples_seen, 0)
    metrics = {
        **metrics_of(state),
        "n_features": len(engine.vocabulary),
        "n_active": engine.n_active,
        "stability": engine.history.stability,
    }
    parts.append(_event("metrics", place, metrics))
    return _News(b"".join(parts), place, state.version)


def _event(kind: str, place: _Place | None, data: object) -> bytes:
    id_line = f"id: {place}\n" if place else ""
    return f"event: {kind}\n{id_line}data: ".encode() + msgspec.json.encode(data) + b"\n\n"
