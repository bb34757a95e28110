"""Updates and predictions, in as many requests as their rows need."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

from learners.errors import InputError, SparseStreamError, quoted
from learners.results import Prediction
from sparsestream._client.bodies import MOST_ROWS, Body, Samples
from sparsestream._client.errors import ConflictError, PartlyLearnedError, ServiceError, library_error
from sparsestream._client.link import Link
from sparsestream._client.replies import Labelled, Predicted, Updated
from sparsestream._client.steps import Steps

_T = TypeVar("_T")
# The service takes 255 bytes, and a later request of the same call adds its first row's number.
_LONGEST_KEY = 230


def key_header(key: str | None, start: int = 0) -> dict[bytes, bytes]:
    """Without a key of the caller's, each request gets a new one."""
    if key is None:
        return {}
    is_text = isinstance(key, str) and key.isprintable() and key == key.strip()
    if not (is_text and 0 < len(key.encode()) <= _LONGEST_KEY):
        raise InputError(f"a key is 1 to {_LONGEST_KEY} bytes of text on one line, not {quoted(key)}")
    return {b"Idempotency-Key": (f"{key}#{start}" if start else key).encode()}


class Sender:
    """It remembers the `version` of the caller's latest change, so that no prediction is older than that."""

    def __init__(self, link: Link, path: str) -> None:
        self._link, self._path = link, path
        self.version = 0

    def update(self, samples: Samples, key: str | None, query: Mapping[str, str]) -> Steps[Labelled]:
        outcome = Labelled(0, [], [])
        n_sent = 0

        def post(start: int, body: Body) -> Steps[None]:
            nonlocal n_sent
            reply = yield from self._post(Updated, "update", body, query, key_header(key, start))
            self.version, n_sent = max(self.version, reply.version), body.stop
            outcome.accepted += reply.accepted
            outcome.skipped += reply.skipped
            outcome.warnings += [warning for warning in reply.warnings if warning not in outcome.warnings]

        try:
            yield from _in_requests(samples, post)
        except (SparseStreamError, ServiceError) as error:
            if not n_sent:
                raise
            raise PartlyLearnedError(
                f"the first {n_sent:,} of {len(samples):,} rows were accepted, and then: {error}", n_sent
            ) from error
        return outcome

    def predict(self, samples: Samples, explain: bool, threshold: float | None) -> Steps[list[Prediction]]:
        query = {"explain": "true"} if explain else {}
        if threshold is not None:
            query["threshold"] = str(threshold)
        predictions: list[Prediction] = []

        def post(start: int, body: Body) -> Steps[None]:
            reply = yield from self._fresh(partial(self._post, Predicted, "predict", body), query)
            for prediction in reply.predictions if reply.warnings else ():
                prediction.warnings += reply.warnings
            predictions.extend(reply.predictions)

        yield from _in_requests(samples, post)
        return predictions

    def _fresh(self, post: Callable[..., Steps[Predicted]], query: Mapping[str, str]) -> Steps[Predicted]:
        """`min_version` costs the service a trip to Redis, so it is sent only after a reply that lagged."""
        wanted = self.version
        reply = yield from post(query, {})
        if reply.version < wanted:
            try:
                return (yield from post({**query, "min_version": str(wanted)}, {}, retry=False))
            except ConflictError:
                # Another model has taken the name, with versions of its own.
                self.version = 0
            except ServiceError as error:
                reply.warnings += (f"the prediction does not reflect your latest update: {error}",)
        return reply

    def _post(
        self,
        reply: type[_T],
        route: str,
        body: Body,
        query: Mapping[str, str],
        headers: Mapping[bytes, bytes],
        **more: Any,
    ) -> Steps[_T]:
        response = yield from self._link.request(
            "POST",
            f"{self._path}/{route}",
            content=body.content,
            params={**query, **body.query} or None,
            headers={b"Content-Type": body.media_type.encode(), **headers},
            **more,
        )
        return self._link.decoded(response, reply)


def _in_requests(samples: Samples, post: Callable[[int, Body], Steps[None]]) -> Steps[None]:
    """Requests are halved until they fit the service's limits. An error counts rows over all of them."""
    start, most_rows = 0, MOST_ROWS
    while start < len(samples):
        body = samples.body(start, most_rows)
        try:
            yield from post(start, body)
        except ServiceError as error:
            if error.status == 413 and body.stop - start > 1:
                most_rows = (body.stop - start) // 2
                continue
            if (refusal := library_error(error)) is error:
                raise
            if isinstance(refusal, InputError):
                refusal.row = None if refusal.row is None else start + refusal.row
                refusal.field = body.keys.get(refusal.field or "", refusal.field)
            raise refusal from None
        start = body.stop
