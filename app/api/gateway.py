"""The front: checks access, serves /update, /predict and /v2, and passes the rest to FastAPI."""

import re
from collections.abc import Awaitable, Callable, Mapping
from typing import NamedTuple

from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Receive, Scope, Send

from app.api.access import Access
from app.api.bodies import ARRIVED, Bodies
from app.api.dependencies import NAME_PATTERN
from app.api.inference import Inference, is_inference
from app.api.problems import NAME_RULE, problem_reply
from app.api.protocol import QUICK_REPLY
from app.api.samples import Call, SampleRoutes
from app.runtime.serving import Host

_SAMPLE_PATH = re.compile(r"/v1/models/([^/]+)/(update|predict)")
_NAME = re.compile(NAME_PATTERN)
_JSON = (b"content-type", b"application/json")


class _Route(NamedTuple):
    path: str
    handler: Callable[[Call], Awaitable[bytes]]


class Gateway:
    def __init__(self, rest: ASGIApp, runtime: Host, bodies: Bodies) -> None:
        self._rest = rest
        self._bodies = bodies
        self._access = Access(runtime.settings)
        self._max_body_bytes = runtime.settings.max_body_bytes
        self._inference = Inference(runtime, bodies, self._access)
        handlers = SampleRoutes(runtime)
        self._routes = {
            "update": _Route("/v1/models/{name}/update", handlers.update),
            "predict": _Route("/v1/models/{name}/predict", handlers.predict),
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._rest(scope, receive, send)
        headers, match = dict(scope["headers"]), _SAMPLE_PATH.fullmatch(scope["path"])
        if not match and is_inference(scope["path"]):
            return await self._inference(scope, receive, send)
        try:
            self._access.check(scope["method"], scope["path"], headers)
            reply = match and await self._serve(scope, receive, headers, *match.groups())
        except Exception as error:
            return await problem_reply(error)(scope, receive, send)
        if reply is None:
            return await self._rest(scope, receive, send)
        if QUICK_REPLY in scope and scope[QUICK_REPLY](scope, reply):
            return None
        length = (b"content-length", b"%d" % len(reply))
        await send({"type": "http.response.start", "status": 200, "headers": [_JSON, length]})
        return await send({"type": "http.response.body", "body": reply})

    async def _serve(
        self, scope: Scope, receive: Receive, headers: Mapping[bytes, bytes], name: str, action: str
    ) -> bytes:
        # As FastAPI does, for the middleware that counts requests by route.
        route = scope["route"] = self._routes[action]
        if scope["method"] != "POST":
            raise HTTPException(405, f"/{action} takes POST", {"Allow": "POST"})
        if not _NAME.fullmatch(name):
            raise HTTPException(422, NAME_RULE)
        with self._bodies.share() as share:
            length, limit = headers.get(b"content-length"), self._max_body_bytes
            body = await share.read(receive, length, limit, "max_body_bytes", arrived=ARRIVED in scope)
            return await route.handler(Call(name, scope["query_string"], headers, body, share))
