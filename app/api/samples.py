"""POST /update and POST /predict, as plain functions: routing through FastAPI costs more than learning."""

import asyncio
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Literal, NamedTuple
from urllib.parse import parse_qsl

import msgspec
from pydantic import Field

from app.api.bodies import Share
from app.api.dependencies import checked_key
from app.formats import BodyLimits, Parsed, ReadOptions, read_body
from app.formats.advice import without_repeats
from app.runtime import learning, predicting
from app.runtime.errors import PredictOnly
from app.runtime.live import LiveModel
from app.runtime.mirror import sized_work, weight_of
from app.runtime.runtime import Runtime
from app.runtime.serving import Host, Served
from learners.features.encoder import Encoder
from learners.results import Explanation, Label

_QUICK_JSON_BYTES = 16 * 1024
_encode = msgspec.json.Encoder().encode


class UpdateOptions(ReadOptions):
    unknown_ids: Literal["refuse", "skip"] = Field(
        default="refuse",
        description="`skip` passes over labels for which no prediction waits, and lists them.",
    )


class PredictOptions(ReadOptions):
    min_version: int = Field(default=0, ge=0, description="Catch up with this version before predicting.")
    explain: bool = Field(default=False, description="Add each active feature's contribution.")
    threshold: float | None = Field(
        default=None, ge=0, le=1, description="Predict the positive class from this chance on."
    )


class Updated(msgspec.Struct, omit_defaults=True):
    """The samples are stored and learned. `version` can be passed to /predict as `min_version`.

    Labels for a label queue are stored, and learned when their predictions are due. `skipped` comes with
    `unknown_ids=skip`.
    """

    accepted: int
    samples_seen: int
    version: int
    warnings: tuple[str, ...]
    skipped: list[str] | None = None


class Predicted(msgspec.Struct, omit_defaults=True):
    """`prediction` is null before any learning; `probabilities` also in regression and with hinge loss."""

    prediction: Label | None
    probabilities: dict[str, float] | None
    version: int
    id: str | None = None
    explanation: Explanation | None = None
    warnings: tuple[str, ...] = ()


class PredictedMany(msgspec.Struct, omit_defaults=True):
    """One prediction for each row, in order."""

    predictions: list[Predicted]
    version: int
    warnings: tuple[str, ...] = ()


class Call(NamedTuple):
    """A request whose body has arrived. Header names are in lower case."""

    name: str
    query: bytes
    headers: Mapping[bytes, bytes]
    body: bytes
    share: Share


class SampleRoutes:
    def __init__(self, runtime: Host) -> None:
        self._runtime = runtime
        self._settings = settings = runtime.settings
        self._limits = BodyLimits(settings.max_body_bytes, settings.max_rows, settings.max_nesting)

    async def update(self, call: Call) -> bytes:
        if not isinstance(self._runtime, Runtime):
            raise PredictOnly("applies no updates")
        options, key = _update_options(call.query), checked_key(call.headers.get(b"idempotency-key"))
        skips = options.unknown_ids == "skip"

        async def learn(model: LiveModel) -> bytes:
            parsed = await self._parse(model, call, options, labelled=True)
            receipt = await learning.learn(model, parsed, key, self._settings, skip_unknown=skips)
            if warnings := (*parsed.warnings, *receipt.warnings):
                warnings = tuple(without_repeats(warnings))
            skipped = learning.skipped_ids(parsed, receipt) if skips or receipt.unknown else None
            return _encode(
                Updated(receipt.accepted, receipt.samples_seen, receipt.version, warnings, skipped)
            )

        return await self._runtime.use(call.name, learn)

    async def predict(self, call: Call) -> bytes:
        options = _predict_options(call.query)

        async def answer(model: Served) -> bytes:
            parsed = await self._parse(model, call, options, labelled=False)
            predictions, version = await predicting.predict(
                self._runtime, model, parsed, options.min_version, options.explain, options.threshold
            )

            def reply() -> bytes:
                rows = [
                    Predicted(
                        p.prediction, p.probabilities, version, parsed.ids.get(row), p.explanation, p.warnings
                    )
                    for row, p in enumerate(predictions)
                ]
                if not parsed.single:
                    return _encode(PredictedMany(rows, version, tuple(parsed.warnings)))
                rows[0].warnings += tuple(parsed.warnings)
                return _encode(rows[0])

            return await sized_work(weight_of(parsed.batch), reply)

        return await self._runtime.use(call.name, answer)

    async def _parse(self, model: Served, call: Call, options: ReadOptions, *, labelled: bool) -> Parsed:
        read = partial(
            read_body,
            call.body,
            media_type=call.headers.get(b"content-type", b"").decode("latin-1"),
            content_encoding=call.headers.get(b"content-encoding", b"").decode("latin-1") or None,
            spec=model.spec,
            options=options,
            limits=self._limits,
            labelled=labelled,
            learned=model.mirror.learned,
            # A retry is recognised by the bytes of its batch.
            repeatable=labelled and b"idempotency-key" in call.headers,
        )
        # Only plain JSON is sure to be as little work as it looks: other formats can be compressed.
        if len(call.body) <= _QUICK_JSON_BYTES and call.body.startswith(b"{"):
            return read(encoder=model.encoder)
        # An encoder remembers the last fields it saw, so a thread needs its own.
        parsed = await asyncio.to_thread(read, encoder=Encoder(model.spec, model.limits))
        call.share.add(max(parsed.batch.values.nbytes - len(call.body), 0))
        return parsed


@lru_cache(maxsize=64)
def _update_options(query: bytes) -> UpdateOptions:
    return UpdateOptions.parse(_parameters(query))


@lru_cache(maxsize=64)
def _predict_options(query: bytes) -> PredictOptions:
    return PredictOptions.parse(_parameters(query))


def _parameters(query: bytes) -> dict[str, str]:
    return dict(parse_qsl(query.decode(errors="replace"), keep_blank_values=True))
