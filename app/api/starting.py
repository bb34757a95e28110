"""What the port says while the kernels are compiled, which can take a minute at the first start."""

import asyncio
from collections.abc import Awaitable, Callable

from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Receive, Scope, Send

from app.api import inference_replies
from app.api.inference import is_inference
from app.api.problems import problem_reply
from app.runtime.serving import Host

_RETRY = {"Retry-After": "1"}
_LIVE, _READY = ("/healthz", "/v2/health/live"), ("/readyz", "/v2/health/ready")


class Starting:
    """/healthz answers, /readyz says why not, and other requests wait, so that none needs a second try."""

    def __init__(self, app: ASGIApp, runtime: Host, is_loaded: Callable[[], bool]) -> None:
        self._app = app
        self._runtime = runtime
        self._is_loaded = is_loaded

    def __call__(self, scope: Scope, receive: Receive, send: Send) -> Awaitable[None]:
        if self._is_loaded() or scope["type"] != "http" or scope["path"] in _LIVE:
            return self._app(scope, receive, send)
        return self._hold(scope, receive, send)

    async def _hold(self, scope: Scope, receive: Receive, send: Send) -> None:
        while not self._is_loaded():
            if self._runtime.draining or scope["path"] in _READY:
                cause = "stopping" if self._runtime.draining else "starting, and its kernels are not ready"
                refusal = HTTPException(503, f"the service is {cause}; try again shortly", _RETRY)
                reply = inference_replies.refusal if is_inference(scope["path"]) else problem_reply
                return await reply(refusal)(scope, receive, send)
            await asyncio.sleep(0.05)
        return await self._app(scope, receive, send)
