"""What can go wrong between a program and the service. Bad input raises the library's own errors."""

from typing import Any

from learners.errors import InputError, LimitError, SnapshotError, SparseStreamError, SpecError, TooNewError


class ServiceError(Exception):
    """A call that failed. `status` is None if no answer came, and `problem` is the problem document."""

    def __init__(self, detail: str, status: int | None = None, problem: dict[str, Any] | None = None) -> None:
        super().__init__(detail)
        self.status = status
        self.problem = problem or {}


class AccessError(ServiceError, SparseStreamError):
    """The key is missing, wrong, or may only read."""


class NotFoundError(ServiceError, SparseStreamError):
    """There is no such model, challenger or restore point."""


class ConflictError(ServiceError, SparseStreamError):
    """The name is in use, or the model is not as the call assumes."""


class UnavailableError(ServiceError):
    """The service stayed unreachable or busy. An update may have been stored: repeat it with its `key`."""


class PartlyLearnedError(Exception):
    """A call that took several requests failed after `accepted` rows. Its `__cause__` says why.

    Unlike a `SparseStreamError`, it has changed the model.
    """

    def __init__(self, message: str, accepted: int = 0) -> None:
        super().__init__(message)
        self.accepted = accepted


_BY_STATUS: dict[int, type[ServiceError]] = {
    **dict.fromkeys((401, 403), AccessError),
    404: NotFoundError,
    409: ConflictError,
    **dict.fromkeys((408, 429, 502, 503, 504), UnavailableError),
}
_BY_CODE: dict[str, type[SparseStreamError]] = {
    "input": InputError,
    "limit": LimitError,
    "spec": SpecError,
    "snapshot": SnapshotError,
    "too_new": TooNewError,
}


def service_error(status: int, phrase: str, document: object) -> ServiceError:
    problem = document if isinstance(document, dict) else {}
    detail = problem.get("detail") or f"the server answered {status} {phrase}"
    return _BY_STATUS.get(status, ServiceError)(str(detail), status, problem)


def library_error(error: ServiceError, usual: type[SparseStreamError] = InputError) -> Exception:
    """What a local model would have raised, if the service refused the input. Else `error` itself."""
    if error.status not in (413, 422):
        return error
    problem = error.problem
    kind = LimitError if error.status == 413 else _BY_CODE.get(problem.get("code", ""), usual)
    if kind is SpecError and usual is InputError:
        # The service checks a request's options as it does a spec.
        kind = InputError
    if not issubclass(kind, InputError):
        return kind(str(error))
    row, field = problem.get("row") and problem["row"] - 1, problem.get("field")
    place = str(InputError("", row=row, field=field))
    return kind(str(error).removeprefix(place), row=row, field=field)
