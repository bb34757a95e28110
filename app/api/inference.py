"""The Open Inference Protocol under /v2: the predictions of /v1, for clients that speak in tensors."""

import asyncio
import re
from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from importlib.metadata import version
from typing import NamedTuple
from urllib.parse import parse_qsl

from starlette.exceptions import HTTPException
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from app.api import inference_replies as replies
from app.api.access import Access
from app.api.bodies import ARRIVED, Bodies, Share
from app.api.dependencies import NAME_PATTERN
from app.api.problems import NAME_RULE
from app.api.replies import JsonReply
from app.api.samples import PredictOptions
from app.formats import BodyLimits, Parsed
from app.formats.rows import Reading
from app.formats.tensors import HEADER_LENGTH, Envelope, RequestParameters, open_envelope, read_tensors
from app.runtime import predicting
from app.runtime.errors import Conflict
from app.runtime.mirror import sized_work, weight_of
from app.runtime.serving import Host, Served
from app.store.errors import Diverged
from learners.errors import InputError, quoted
from learners.features.encoder import Encoder
from learners.features.names import field_of
from learners.serve.portable import named

_MODEL_PATH = re.compile(r"/v2/models/(?P<name>[^/]+)(?P<version>/versions/[^/]+)?(?P<action>/[^/]+)?")
_NAME = re.compile(NAME_PATTERN)
_QUICK_BYTES = 16 * 1024


class _Call(NamedTuple):
    name: str
    scope: Scope
    receive: Receive
    headers: Mapping[bytes, bytes]

    def header(self, name: str) -> str | None:
        value = self.headers.get(name.lower().encode())
        return None if value is None else value.decode("latin-1")


class _Route(NamedTuple):
    path: str
    method: str
    handler: Callable[[_Call], Awaitable[Response]]


def is_inference(path: str) -> bool:
    return path.startswith("/v2") and path[3:4] in ("", "/")


class Inference:
    """An ASGI app for all paths under /v2, so that each error there has that protocol's form."""

    def __init__(self, runtime: Host, bodies: Bodies, access: Access) -> None:
        self._runtime, self._bodies, self._access = runtime, bodies, access
        settings = runtime.settings
        self._limits = BodyLimits(settings.max_body_bytes, settings.max_rows, settings.max_nesting)
        routes = (
            _Route("/v2", "GET", self._server),
            _Route("/v2/health/live", "GET", self._live),
            _Route("/v2/health/ready", "GET", self._ready),
            _Route("/v2/models/{name}", "GET", self._metadata),
            _Route("/v2/models/{name}/ready", "GET", self._model_ready),
            _Route("/v2/models/{name}/infer", "POST", self._infer),
        )
        self._routes = {route.path: route for route in routes}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = dict(scope["headers"])
        try:
            self._access.check(scope["method"], scope["path"], headers)
            route, name = self._find(scope)
            reply = await route.handler(_Call(name, scope, receive, headers))
        except Exception as error:
            reply = replies.refusal(error)
        await reply(scope, receive, send)

    def _find(self, scope: Scope) -> tuple[_Route, str]:
        path = scope["path"].removesuffix("/")
        model = _MODEL_PATH.fullmatch(path)
        route = self._routes.get(f"/v2/models/{{name}}{model['action'] or ''}" if model else path)
        if route is None:
            raise HTTPException(404, f"there is no such route; these are: {', '.join(self._routes)}")
        # For the middleware that counts requests by route.
        scope["route"] = route
        if scope["method"] != route.method:
            raise HTTPException(405, f"{route.path} takes {route.method}", {"Allow": route.method})
        if model and not _NAME.fullmatch(model["name"]):
            raise HTTPException(400, NAME_RULE)
        if model and model["version"]:
            raise HTTPException(
                404, "only a model's latest version is served; name none, or give the parameter min_version"
            )
        return route, model["name"] if model else ""

    async def _server(self, _: _Call) -> Response:
        extensions = ["binary_tensor_data"]
        return JsonReply(
            {"name": "sparsestream", "version": version("sparsestream"), "extensions": extensions}
        )

    async def _live(self, _: _Call) -> Response:
        return JsonReply({"live": True})

    async def _ready(self, _: _Call) -> Response:
        await self._runtime.check()
        # The protocol's text shows `live` here, and KServe's client reads `ready`.
        return JsonReply({"live": True, "ready": True})

    async def _metadata(self, call: _Call) -> Response:
        return await self._runtime.read_signature(call.name, partial(replies.metadata, call.name))

    async def _model_ready(self, call: _Call) -> Response:
        async def answer(model: Served) -> Response:
            await _require_learning(model)
            return JsonReply({"name": call.name, "ready": True})

        return await self._runtime.use(call.name, answer)

    async def _infer(self, call: _Call) -> Response:
        query = call.scope["query_string"].decode(errors="replace")
        options = PredictOptions.parse(dict(parse_qsl(query, keep_blank_values=True)))
        if options.explain:
            raise InputError("tensors cannot hold explanations; ask /v1/models/{name}/predict for those")
        with self._bodies.share() as share:
            length, limit = call.header("Content-Length"), self._limits.body_bytes
            body = await share.read(
                call.receive, length, limit, "max_body_bytes", arrived=ARRIVED in call.scope
            )
            return await self._runtime.use(call.name, partial(self._answer, call, options, body, share))

    async def _answer(
        self, call: _Call, options: PredictOptions, body: bytes, share: Share, model: Served
    ) -> Response:
        await _require_learning(model)
        predictor = model.mirror.view().predictor
        earlier = tuple(predictor.label_texts)
        read = partial(self._read, call, options, body, model, predictor.knows_field)
        if len(body) <= _QUICK_BYTES and not call.header("Content-Encoding"):
            envelope, parsed = read(model.encoder)
        else:
            # An encoder remembers the last fields it saw, so a thread needs its own.
            envelope, parsed = await asyncio.to_thread(read, Encoder(model.spec, model.limits))
            share.add(max(parsed.batch.values.nbytes - len(body), 0))
        given = envelope.request.parameters or RequestParameters()
        wanted = replies.wanted_outputs(envelope.request, model.spec)
        threshold = options.threshold if given.threshold is None else given.threshold
        predictions, served = await predicting.predict(
            self._runtime, model, parsed, given.min_version or options.min_version, False, threshold
        )
        # Learning only adds classes, so those that predicted are the first of these. Else start again.
        predictor = model.mirror.view().predictor
        if not predictor.trained or tuple(predictor.label_texts[: len(earlier)]) != earlier:
            raise Diverged
        labels = tuple(predictor.labels)
        answer = replies.Answer(call.name, served, envelope.request.id, labels, predictions, parsed.warnings)
        return await sized_work(weight_of(parsed.batch), partial(replies.inferred, answer, wanted))

    def _read(
        self,
        call: _Call,
        options: PredictOptions,
        body: bytes,
        model: Served,
        knows: Callable[[str], bool],
        encoder: Encoder,
    ) -> tuple[Envelope, Parsed]:
        envelope = open_envelope(
            body, call.header(HEADER_LENGTH), call.header("Content-Encoding") or "", self._limits
        )
        inputs = envelope.request.inputs
        # Finding the width takes a pass over the vocabulary, which a text's words make long.
        may_be_unnamed = len(inputs) == 1 and (inputs[0].shape[1:] > [1] or not knows(inputs[0].name))
        width = model.mirror.learned().width if may_be_unnamed else 0
        parsed = read_tensors(envelope, Reading(model.spec, options, False, self._limits), encoder, width)
        fields = dict.fromkeys(map(field_of, parsed.batch.names))
        if not width and (strangers := [field for field in fields if not knows(field)]):
            first = inputs[0]
            if len(strangers) == len(fields) and first.shape[1:] > [1]:
                raise InputError(
                    f"input {quoted(first.name)}: the model's fields have names, so send a tensor for each; "
                    f"/v2/models/{call.name} lists them"
                )
            parsed.warnings.append(f"the model has never met the fields {named(strangers)}")
        return envelope, parsed


async def _require_learning(model: Served) -> None:
    """A tensor has no null, which is what /v1 predicts until then."""
    if not model.mirror.view().predictor.trained:
        await model.synchronise()
        if not model.mirror.view().predictor.trained:
            raise Conflict("the model has learned nothing yet, so it cannot predict")
