"""Whether the process lives, and whether it can take updates."""

import msgspec
from fastapi import APIRouter, Response

from app.api.dependencies import HostDep
from app.api.replies import JsonReply, documented

router = APIRouter(tags=["monitoring"])


class Health(msgspec.Struct, omit_defaults=True):
    """`unreadable` names models in memory whose updates this process cannot follow. The others still work."""

    status: str
    unreadable: list[str] = []


@router.get("/healthz", summary="Whether the process answers", responses=documented(Health))
async def healthz() -> Response:
    return JsonReply(Health("ok"))


@router.get("/readyz", summary="Whether updates can be stored", responses=documented(Health))
async def readyz(runtime: HostDep) -> Response:
    """503, with the cause, while Redis is down, full or read-only. Loaded models still predict then.

    A predict-only replica is ready once it has read Redis, and stays so through an outage.
    """
    await runtime.check()
    return JsonReply(Health("ok", runtime.unreadable_here()))
