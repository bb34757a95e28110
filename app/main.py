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
    predict_only,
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
from app.runtime.serving import Host
from app.runtime.subscriber import Subscriber
from app.settings import Settings
from app.store.errors import StoreError
from learners.errors import SparseStreamError

_LEARNING_ROUTES = (
    models,
    inspection,
    exports,
    challengers,
    restore_points,
    health,
    events,
    prometheus,
    dashboard,
)


class _Api(FastAPI):
    def openapi(self) -> dict[str, Any]:
        if self.openapi_schema is None:
            openapi.complete(super().openapi(), learns=isinstance(self.state.runtime, Runtime))
        return super().openapi()


def make_host(settings: Settings, redis_url: str) -> Host:
    return Subscriber(settings, redis_url) if settings.predict_only else Runtime(settings, redis_url)


def create_app(runtime: Host) -> ASGIApp:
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
    for routes in _LEARNING_ROUTES if isinstance(runtime, Runtime) else (health, predict_only):
        api.include_router(routes.router)
    api.state.request_counts = RequestCounts()
    return CountRequests(Gateway(warning_of_unknown(api), runtime, bodies), api.state.request_counts)


async def _as_problem(_: Request, error: Exception) -> Response:
    return problems.problem_reply(error)
