"""Trying other learners beside a live model, and promoting one."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Depends, Path, Request, Response

from app.api.dependencies import NAME_PATTERN, BodiesDep, KeyDep, ModelName, RuntimeDep
from app.api.models import read_object
from app.api.parameters import refuse_unknown
from app.api.replies import JsonReply, documented
from app.runtime import steering
from app.runtime.steering import Stamp
from learners.assessment import ChallengerInfo, Challengers, ModelInfo
from learners.engine.challenger import OWN_KEYS

ChallengerName = Annotated[str, Path(pattern=NAME_PATTERN, description="Its name.", examples=["trial"])]

_BODY = {
    "schema": {"type": "object", "description": f"Any of {', '.join(OWN_KEYS)}, as in a spec."},
    "examples": {"rules": {"summary": "Rules beside a linear model", "value": {"learner": "rules"}}},
}

router = APIRouter(
    prefix="/v1/models/{name}/challengers", tags=["challengers"], dependencies=[Depends(refuse_unknown)]
)


@router.get("", summary="Compare the challengers with the model", responses=documented(Challengers))
async def list_challengers(runtime: RuntimeDep, name: ModelName) -> Response:
    return JsonReply(await runtime.read(name, steering.describe_all))


@router.put(
    "/{challenger}",
    summary="Start a challenger",
    status_code=201,
    responses=documented(ChallengerInfo, 201, "Started.")
    | documented(ChallengerInfo, 200, "It exists with this spec."),
    openapi_extra={"requestBody": {"content": {"application/json": _BODY}}},
)
async def start_challenger(
    runtime: RuntimeDep,
    bodies: BodiesDep,
    name: ModelName,
    challenger: ChallengerName,
    key: KeyDep,
    request: Request,
) -> Response:
    """Its spec is the model's, with the body's keys on top. It learns from every later update."""
    changes, body = await read_object(request, bodies, "spec")
    stamp = Stamp.of(key, b"start", challenger.encode(), body)
    is_new = await runtime.use(name, lambda model: steering.start(model, challenger, changes, stamp))
    return JsonReply(await runtime.read(name, partial(steering.describe, challenger)), 201 if is_new else 200)


@router.get("/{challenger}", summary="Compare one challenger", responses=documented(ChallengerInfo))
async def get_challenger(runtime: RuntimeDep, name: ModelName, challenger: ChallengerName) -> Response:
    return JsonReply(await runtime.read(name, partial(steering.describe, challenger)))


@router.delete("/{challenger}", summary="Delete a challenger", status_code=204)
async def delete_challenger(
    runtime: RuntimeDep, name: ModelName, challenger: ChallengerName, key: KeyDep
) -> None:
    stamp = Stamp.of(key, b"stop", challenger.encode())
    await runtime.use(name, lambda model: steering.stop(model, challenger, stamp))


@router.post("/{challenger}/promote", summary="Let a challenger serve", responses=documented(ModelInfo))
async def promote_challenger(
    runtime: RuntimeDep, name: ModelName, challenger: ChallengerName, key: KeyDep
) -> Response:
    """The model that it replaces learns on as the challenger `previous`."""
    stamp = Stamp.of(key, b"promote", challenger.encode())
    await runtime.use(name, lambda model: steering.promote(model, challenger, stamp))
    return JsonReply(await runtime.describe(name))
