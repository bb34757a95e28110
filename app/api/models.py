"""Creating, listing and deleting models, and moving them as snapshots."""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated, Any, Self

import msgspec
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse
from starlette.types import Message

from app.api.bodies import Bodies
from app.api.dependencies import BodiesDep, ModelName, RuntimeDep, checked_key
from app.api.parameters import refuse_unknown
from app.api.replies import SCHEMA_PATH, JsonReply, documented
from app.runtime.mirror import sized_work
from app.runtime.state import ModelState
from learners.assessment import ModelInfo
from learners.core import snapshot
from learners.errors import InputError, SnapshotError, SpecError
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

Limit = Annotated[int | None, Query(ge=1, le=10**9, description="Models on a page. By default all.")]
After = Annotated[str, Query(description="Start after this name.")]

router = APIRouter(prefix="/v1/models", tags=["models"])


class ModelList(msgspec.Struct, omit_defaults=True):
    """`unreadable` names any models that are damaged, or were written by a newer release.

    If more models follow, `next` is what to pass as `after`.
    """

    models: list[ModelInfo]
    unreadable: list[str] = []
    next: str | None = None


class Restored(ModelInfo, kw_only=True):
    """`undo` is a restore point of the model just before, or null if there was no room for one."""

    undo: str | None

    @classmethod
    def of(cls, info: ModelInfo, undo: str | None) -> Self:
        return cls(**msgspec.structs.asdict(info), undo=undo)


@router.get("", summary="List the models", responses=documented(ModelList))
async def list_models(runtime: RuntimeDep, limit: Limit = None, after: After = "") -> Response:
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
    document, body = await read_object(request, bodies, "spec")
    info, created = await runtime.create(name, await sized_work(len(body), lambda: Spec.parse(document)))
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
    summary="Restore a snapshot",
    status_code=201,
    responses=documented(ModelInfo, 201, "Restored.") | documented(Restored, 200, "Replaced."),
    openapi_extra={"requestBody": {"required": True, "content": _SNAPSHOT_BODY}},
)
async def put_snapshot(
    runtime: RuntimeDep,
    name: ModelName,
    request: Request,
    replace: Annotated[bool, Query(description="Take the place of a model in use.")] = False,
    if_version: Annotated[
        int | None, Query(ge=0, lt=2**63, description="With `replace`: only if the model has this version.")
    ] = None,
) -> Response:
    """The body is what GET /snapshot or `learners.Model.save` gave."""
    key = checked_key(dict(request.scope["headers"]).get(b"idempotency-key")) if replace else None
    if replace:
        await refuse_unknown(request)
    elif if_version is not None:
        raise InputError("if_version needs replace=true")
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
        if not replace:
            return JsonReply(await runtime.restore(name, body), 201)
        is_new, undo = await runtime.replace(name, body, key, if_version)
    info = await runtime.describe(name)
    return JsonReply(info, 201) if is_new else JsonReply(Restored.of(info, undo))


@router.post(
    "/{name}/recover", summary="Recover a model whose log is damaged", responses=documented(ModelInfo)
)
async def recover_model(runtime: RuntimeDep, name: ModelName) -> Response:
    """It keeps every entry that can be read, and lists the others in `skipped`. A sound model stays."""
    return JsonReply(await runtime.recover(name))


async def read_object(request: Request, bodies: Bodies, what: str) -> tuple[dict[str, Any], bytes]:
    """The JSON object in a body, and the body. An empty one stands for `{}`."""
    with bodies.share() as share:
        length, limit = (
            request.headers.get("content-length"),
            request.app.state.runtime.settings.max_body_bytes,
        )
        body = await share.read(request.receive, length, limit, "max_body_bytes")
        return await sized_work(len(body), lambda: _decode_object(body, what)), body


def _decode_object(body: bytes, what: str) -> dict[str, Any]:
    refusal, hint = (SpecError, "; {} is a complete spec") if what == "spec" else (InputError, "")
    try:
        document = msgspec.json.decode(body.removeprefix(b"\xef\xbb\xbf").strip() or b"{}")
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise refusal(f"the {what} is not valid JSON ({error}){hint}") from None
    if not isinstance(document, dict):
        raise refusal(f"a {what} is a JSON object{hint}")
    return document
