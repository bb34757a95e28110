"""Creating, listing and deleting models, and moving them as snapshots."""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated

import msgspec
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse
from starlette.types import Message

from app.api.dependencies import BodiesDep, ModelName, RuntimeDep
from app.api.replies import SCHEMA_PATH, JsonReply, documented
from app.runtime.replica import sized_work
from app.runtime.state import ModelInfo, ModelState
from learners.core import snapshot
from learners.errors import SnapshotError, SpecError
from learners.spec import Spec

_PIECE_BYTES = 2**20
_SPEC_EXAMPLES = {
    "defaults": {"summary": "A classifier that tunes itself", "value": {}},
    "text": {
        "summary": "Words of a message, at most 200",
        "value": {"text": ["message"], "max_features": 200},
    },
    "regression": {"summary": "Regression", "value": {"learner": "reweighted-rda", "task": "regression"}},
}
_SPEC_BODY = {"application/json": {"schema": {"$ref": SCHEMA_PATH + "Spec"}, "examples": _SPEC_EXAMPLES}}
_SNAPSHOT_TYPE = "application/octet-stream"
_SNAPSHOT_BODY = {_SNAPSHOT_TYPE: {"schema": {"type": "string", "format": "binary"}}}

router = APIRouter(prefix="/v1/models", tags=["models"])


class ModelList(msgspec.Struct, omit_defaults=True):
    """`unreadable` names any models that are damaged, or were written by a newer release.

    If more models follow, `next` is what to pass as `after`.
    """

    models: list[ModelInfo]
    unreadable: list[str] = []
    next: str | None = None


@router.get("", summary="List the models", responses=documented(ModelList))
async def list_models(
    runtime: RuntimeDep,
    limit: Annotated[
        int | None, Query(ge=1, le=10**9, description="Models on a page. By default all.")
    ] = None,
    after: Annotated[str, Query(description="Start after this name.")] = "",
) -> Response:
    """In the order of their names. It loads no model."""
    (statuses, unreadable), following = await runtime.listing(after, limit)
    page = ModelList([status.info for status in statuses], unreadable, following)
    return await sized_work(2048 * len(statuses), lambda: JsonReply(page))


@router.put(
    "/{name}",
    summary="Create a model",
    status_code=201,
    responses=documented(ModelInfo, 201, "Created.")
    | documented(ModelInfo, 200, "It exists with this spec."),
    openapi_extra={"requestBody": {"content": _SPEC_BODY}},
)
async def create_model(runtime: RuntimeDep, bodies: BodiesDep, name: ModelName, request: Request) -> Response:
    """`{}` is a complete spec. A model that exists with another spec gets 409."""
    with bodies.share() as share:
        length, limit = request.headers.get("content-length"), runtime.settings.max_body_bytes
        body = await share.read(request.receive, length, limit, "max_body_bytes")
        info, created = await runtime.create(name, await sized_work(len(body), lambda: _read_spec(body)))
    return JsonReply(info, 201 if created else 200)


@router.get("/{name}", summary="Describe a model", responses=documented(ModelInfo))
async def get_model(runtime: RuntimeDep, name: ModelName) -> Response:
    return JsonReply(await runtime.describe(name))


@router.delete("/{name}", summary="Delete a model", status_code=204)
async def delete_model(runtime: RuntimeDep, name: ModelName) -> None:
    await runtime.delete(name)


@router.get(
    "/{name}/snapshot",
    summary="Download the whole state",
    response_class=Response,
    responses={200: {"description": "The snapshot.", "content": _SNAPSHOT_BODY}},
)
async def get_snapshot(runtime: RuntimeDep, name: ModelName) -> Response:
    """`learners.Model.load` opens it too. It needs the API key, as it can hold raw samples."""
    data = await runtime.read(name, ModelState.pack)
    headers = {
        "Content-Disposition": f'attachment; filename="{name}.snapshot"',
        "Content-Length": str(len(data)),
    }

    async def pieces() -> AsyncIterator[bytes]:
        # Written whole, a large snapshot would hold up the event loop.
        for start in range(0, len(data), _PIECE_BYTES):
            yield data[start : start + _PIECE_BYTES]
            await asyncio.sleep(0)

    return StreamingResponse(pieces(), media_type=_SNAPSHOT_TYPE, headers=headers)


@router.put(
    "/{name}/snapshot",
    summary="Restore a snapshot under a name not in use",
    status_code=201,
    responses=documented(ModelInfo, 201, "Restored."),
    openapi_extra={"requestBody": {"required": True, "content": _SNAPSHOT_BODY}},
)
async def put_snapshot(runtime: RuntimeDep, name: ModelName, request: Request) -> Response:
    """The body is what GET /snapshot or `learners.Model.save` gave."""
    start = bytearray()

    async def receive() -> Message:
        message = await request.receive()
        start.extend(message.get("body", b"")[: 8 - len(start)])
        if not snapshot.could_start(start):
            raise SnapshotError("this is not a sparsestream snapshot")
        return message

    # Snapshots have a queue of their own: a large one would fill that of the samples, or never fit it.
    with request.app.state.snapshots.share() as share:
        length, limit = request.headers.get("content-length"), runtime.settings.snapshot_limit()
        body = await share.read_large(receive, length, limit, "max_snapshot_bytes")
        return JsonReply(await runtime.restore(name, body), 201)


@router.post(
    "/{name}/recover", summary="Recover a model whose log is damaged", responses=documented(ModelInfo)
)
async def recover_model(runtime: RuntimeDep, name: ModelName) -> Response:
    """It keeps every entry that can be read, and lists the others in `skipped`. A sound model stays."""
    return JsonReply(await runtime.recover(name))


def _read_spec(body: bytes) -> Spec:
    try:
        document = msgspec.json.decode(body.removeprefix(b"\xef\xbb\xbf").strip() or b"{}")
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise SpecError(f"the spec is not valid JSON ({error}); {{}} is a complete spec") from None
    if not isinstance(document, dict):
        raise SpecError("a spec is a JSON object; {} is a complete one")
    return Spec.parse(document)
