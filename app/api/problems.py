"""Every error as an RFC 9457 problem document."""

import logging
from collections.abc import Mapping
from http import HTTPStatus

import msgspec
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from app.api.replies import JsonReply, reference
from app.formats import ReadError, TooLarge, UnsupportedFormat
from app.runtime.errors import Conflict, Overloaded, PredictOnly, Unknown
from app.store.errors import StoreError, Unreadable
from learners.errors import (
    InputError,
    LimitError,
    SnapshotError,
    SparseStreamError,
    SpecError,
    TooNewError,
    quoted,
)

MEDIA_TYPE = "application/problem+json"
NAME_RULE = "a model's name is 1 to 64 letters, digits, `.`, `-` and `_`, and starts with a letter or digit"

_log = logging.getLogger("sparsestream.api")
_RETRY = {"Retry-After": "1"}
_STATUSES: dict[type[Exception], int] = {
    Unknown: 404,
    Conflict: 409,
    TooLarge: 413,
    UnsupportedFormat: 415,
    SparseStreamError: 422,
}
_CODES = {
    LimitError: "limit",
    InputError: "input",
    SpecError: "spec",
    TooNewError: "too_new",
    SnapshotError: "snapshot",
    PredictOnly: "predict_only",
}


class Problem(msgspec.Struct, omit_defaults=True):
    """`detail` names the cause and what to do. `row` and `line` count from 1.

    `code` tells the kinds of 422 apart, and is `predict_only` in a replica's 405.
    """

    type: str
    title: str
    status: int
    detail: str
    row: int | None = None
    line: int | None = None
    field: str | None = None
    code: str | None = None


class ProblemReply(JsonReply):
    media_type = MEDIA_TYPE


DOCUMENTED: dict[int | str, dict[str, object]] = {
    status: {"description": description, "content": {MEDIA_TYPE: {"schema": reference(Problem)}}}
    for status, description in {
        "4XX": "The request was refused, and changed nothing.",
        "503": "Redis cannot be used just now. An update may have been stored: retry with its key.",
    }.items()
}


def problem_reply(error: Exception) -> ProblemReply:
    status, detail, headers = _meaning(error)
    problem = Problem("about:blank", HTTPStatus(status).phrase, status, _encodable(detail))
    problem.code = next((code for kind, code in _CODES.items() if isinstance(error, kind)), None)
    if isinstance(error, InputError):
        problem.row = None if error.row is None else error.row + 1
        problem.line = error.line if isinstance(error, ReadError) else None
        problem.field = None if error.field is None else _encodable(error.field[:1024])
    return ProblemReply(problem, status, headers)


def _meaning(error: Exception) -> tuple[int, str, Mapping[str, str] | None]:
    for kind, status in _STATUSES.items():
        if isinstance(error, kind):
            return status, str(error), None
    match error:
        case HTTPException(status_code=404, detail="Not Found"):
            return 404, "there is no such route; /docs lists them", None
        case HTTPException():
            return error.status_code, error.detail, error.headers
        case RequestValidationError():
            return 422, "; ".join(map(_invalid_parameter, error.errors())), None
        case PredictOnly():
            return 405, str(error), {"Allow": error.allowed}
        case Overloaded():
            return 429, str(error), _RETRY
        case Unreadable():
            return 503, str(error), None
        case StoreError():
            return 503, f"{error}; try again shortly, an update with the same Idempotency-Key", _RETRY
    _log.error("a request failed", exc_info=error)
    return 500, "the service met a fault of its own; its log has the details", None


def _invalid_parameter(error: Mapping[str, object]) -> str:
    place = error["loc"]
    assert isinstance(place, tuple)
    if place == ("path", "challenger"):
        return NAME_RULE.replace("model", "challenger")
    return NAME_RULE if place == ("path", "name") else f"parameter {quoted(place[-1])}: {error['msg']}"


def _encodable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()
