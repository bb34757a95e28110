"""The app factory."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp

from app import dashboard
from app.api import (
    challengers,
    events,
    exports,
    health,
    inspection,
    models,
    openapi,
    problems,
    prometheus,
    restore_points,
)
from app.api.bodies import Bodies
from app.api.gateway import Gateway
from app.api.parameters import warning_of_unknown
from app.api.request_counts import CountRequests, RequestCounts
from app.runtime.errors import Refusal
from app.runtime.runtime import Runtime
from app.store.errors import StoreError
from learners.errors import SparseStreamError


class _Api(FastAPI):
    def openapi(self) -> dict[str, Any]:
        if self.openapi_schema is None:
            openapi.complete(super().openapi())
        return super().openapi()


def create_app(runtime: Runtime) -> ASGIApp:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        async with runtime.running():
            yield

    api = _Api(
        title="sparsestream",
        summary="Online learning over HTTP: sparse linear models that never lose an acknowledged sample.",
        version=version("sparsestream"),
        lifespan=lifespan,
        responses=problems.DOCUMENTED,
        generate_unique_id_function=lambda route: route.name,
        redoc_url=None,
    )
    bodies = Bodies(runtime.settings.max_queued_bytes)
    api.state.runtime, api.state.bodies = runtime, bodies
    api.state.snapshots = Bodies(runtime.settings.max_queued_bytes)
    for kind in (SparseStreamError, Refusal, StoreError, HTTPException, RequestValidationError, Exception):
        api.add_exception_handler(kind, _as_problem)
    api.include_router(models.router)
    api.include_router(inspection.router)
    api.include_router(exports.router)
    api.include_router(challengers.router)
    api.include_router(restore_points.router)
    api.include_router(health.router)
    api.include_router(events.router)
    api.include_router(prometheus.router)
    api.include_router(dashboard.router)
    api.state.request_counts = RequestCounts()
    return CountRequests(Gateway(warning_of_unknown(api), runtime, bodies), api.state.request_counts)


async def _as_problem(_: Request, error: Exception) -> Response:
    return problems.problem_reply(error)
