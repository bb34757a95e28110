"""Keeping a model's state, and going back to it."""

from typing import Annotated, Any, TypeVar

import msgspec
from fastapi import APIRouter, Depends, Path, Request, Response
from starlette.exceptions import HTTPException

from app.api.dependencies import BodiesDep, KeyDep, ModelName, RuntimeDep
from app.api.models import Restored, read_object
from app.api.parameters import refuse_unknown
from app.api.replies import JsonReply, documented, reference
from app.runtime.steering import Stamp
from learners.assessment import RestorePoint, RestorePoints

_T = TypeVar("_T")


class NewPoint(msgspec.Struct, forbid_unknown_fields=True):
    note: Annotated[str, msgspec.Meta(max_length=1000)] | None = None


class Rollback(msgspec.Struct, forbid_unknown_fields=True):
    """`to` is a restore point's `id`."""

    to: str | int


def _body(kind: type) -> dict[str, Any]:
    return {"requestBody": {"content": {"application/json": {"schema": reference(kind)}}}}


router = APIRouter(prefix="/v1/models/{name}", tags=["undo"], dependencies=[Depends(refuse_unknown)])


@router.get("/restore-points", summary="List the restore points", responses=documented(RestorePoints))
async def list_restore_points(runtime: RuntimeDep, name: ModelName) -> Response:
    return JsonReply(RestorePoints(await runtime.restore_points(name)))


@router.post(
    "/restore-points",
    summary="Make a restore point",
    status_code=201,
    responses=documented(RestorePoint, 201, "Made."),
    openapi_extra=_body(NewPoint),
)
async def make_restore_point(
    runtime: RuntimeDep, bodies: BodiesDep, name: ModelName, key: KeyDep, request: Request
) -> Response:
    """It holds the model and its challengers, with every update that was acknowledged."""
    document, body = await read_object(request, bodies, "body")
    note = _convert(document, NewPoint, '{} or {"note": "..."}').note
    stamp = Stamp.of(key, b"point", body)
    return JsonReply(await runtime.use(name, lambda model: runtime.undo.make(model, note, stamp)), 201)


@router.delete("/restore-points/{id}", summary="Delete a restore point", status_code=204)
async def delete_restore_point(
    runtime: RuntimeDep, name: ModelName, point_id: Annotated[str, Path(alias="id")]
) -> None:
    await runtime.delete_restore_point(name, point_id)


@router.post(
    "/rollback",
    summary="Go back to a restore point",
    responses=documented(Restored),
    openapi_extra=_body(Rollback),
)
async def roll_back(
    runtime: RuntimeDep, bodies: BodiesDep, name: ModelName, key: KeyDep, request: Request
) -> Response:
    """The model and its challengers are as they were then. Waiting predictions and idempotency keys stay."""
    document, _ = await read_object(request, bodies, "body")
    point_id = str(_convert(document, Rollback, '{"to": ID}, with an `id` from GET /restore-points').to)
    stamp = Stamp.of(key, b"rollback", point_id.encode())
    undo = await runtime.use(name, lambda model: runtime.undo.roll_back(model, point_id, stamp))
    return JsonReply(Restored.of(await runtime.describe(name), undo))


def _convert(document: dict[str, Any], kind: type[_T], example: str) -> _T:
    try:
        return msgspec.convert(document, kind)
    except msgspec.ValidationError as error:
        raise HTTPException(422, f"{str(error)[:200]}; send {example}") from None
