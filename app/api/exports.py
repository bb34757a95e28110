"""A model in a form that predicts elsewhere: JSON, SQL or ONNX."""

import asyncio
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response

from app.api.dependencies import ModelName, RuntimeDep
from app.api.replies import JsonReply
from app.runtime.state import ModelState
from learners.errors import InputError
from learners.serve.onnx import to_onnx
from learners.serve.portable import portable
from learners.serve.sql import DEFAULT_TABLE, to_sql
from learners.serve.sql_dialects import DIALECTS, DialectName

router = APIRouter(prefix="/v1/models/{name}", tags=["inspection"])

_CONTENT = {
    "application/json": {"schema": {"type": "object"}},
    "text/plain": {"schema": {"type": "string"}},
    "application/octet-stream": {"schema": {"type": "string", "format": "binary"}},
}


@router.get("/export", summary="The model as JSON, SQL or ONNX", responses={200: {"content": _CONTENT}})
async def export(
    runtime: RuntimeDep,
    name: ModelName,
    format: Literal["json", "sql", "onnx"] = "json",
    dialect: Annotated[DialectName | None, Query(description="Needed for SQL.")] = None,
    table: Annotated[
        str | None, Query(description=f"What the SQL reads; by default {DEFAULT_TABLE}.")
    ] = None,
    schema: Annotated[str | None, Query(description="The schema that holds the table.")] = None,
    keep: Annotated[tuple[str, ...], Query(description="Columns to give beside the predictions.")] = (),
) -> Response:
    """What predicts without sparsestream. The header `Model-Version` has the version that was exported."""
    if format != "sql" and (keep or (dialect, table, schema) != (None, None, None)):
        raise InputError("dialect, table, schema and keep are only for the format sql")
    if format == "json":
        return await runtime.read(name, _as_json)
    if format == "sql" and dialect is None:
        raise InputError(f"the format sql needs a dialect: {', '.join(DIALECTS)}")
    # The rest is done on a copy, so that learning need not wait for it.
    source, headers = await runtime.read(name, lambda state: (portable(state.engine), _version(state)))
    if dialect is None:
        return Response(await asyncio.to_thread(to_onnx, source), 200, headers, "application/octet-stream")
    table = DEFAULT_TABLE if table is None else table
    query = await asyncio.to_thread(to_sql, source, dialect, table, schema, keep)
    return Response(query, 200, {**headers, "X-Content-Type-Options": "nosniff"}, "text/plain")


def _as_json(state: ModelState) -> Response:
    return JsonReply({"version": state.version, **state.engine.export()}, headers=_version(state))


def _version(state: ModelState) -> dict[str, str]:
    return {"Model-Version": str(state.version)}
