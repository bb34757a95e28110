"""The way to one service: its address and key, and a request's retries."""

import logging
import os
import random
import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import quote

from learners.errors import InputError, SparseStreamError, quoted
from sparsestream._client.errors import ServiceError, UnavailableError, library_error, service_error
from sparsestream._client.steps import Steps

if TYPE_CHECKING:
    import httpx

DEFAULT_URL = "http://127.0.0.1:8000"

OnRetry = Callable[[ServiceError], None]

_T = TypeVar("_T")
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 3.0
_TRIES_OF_A_STRANGER = 3
_LOOPBACK = ("localhost", "127.0.0.1", "::1")

_log = logging.getLogger("sparsestream.client")


def http_options(url: str | None, key: str | None, timeout: float, more: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments for httpx's clients."""
    import httpx

    url = (os.environ.get("SPARSESTREAM_URL") or DEFAULT_URL) if url is None else url
    if key is None:
        key = os.environ.get("SPARSESTREAM_API_KEY") or os.environ.get("SPARSESTREAM_READ_KEY") or ""
    if not (key := key.strip()).isprintable():
        raise InputError("the key holds a control character; check SPARSESTREAM_API_KEY")
    try:
        address = httpx.URL(url if "://" in url else f"http://{url}")
    except httpx.InvalidURL:
        address = httpx.URL()
    if address.scheme not in ("http", "https") or not address.host:
        raise InputError(f"url is not an address such as {DEFAULT_URL}")
    headers = httpx.Headers({b"Authorization": b"Bearer " + key.encode()} if key else {})
    headers.update(more.get("headers"))
    return {
        "timeout": httpx.Timeout(timeout, connect=min(timeout, 10)),
        # A proxy cannot reach this machine's own service.
        "trust_env": address.host not in _LOOPBACK,
        **more,
        "base_url": address,
        "headers": headers,
    }


def segment(name: str, of: str) -> str:
    """A name as a part of a path. Dots are escaped, so that ".." cannot stand for another path."""
    if not isinstance(name, str):
        raise InputError(f"the {of}'s name is a string, not {quoted(name)}")
    if not name:
        raise InputError(f"the {of}'s name is empty")
    # The service would route by the slash, even an escaped one.
    escaped = quote(name, safe="", errors="replace").replace("%2F", "%252F")
    return escaped.replace(".", "%2E") if name.startswith(".") else escaped


def model_path(model: str, route: str = "") -> str:
    return f"/v1/models/{segment(model, 'model')}/{route}".removesuffix("/")


class Patience:
    """The pauses between the tries of one call. They double, and differ so that clients do not crowd."""

    def __init__(self, seconds: float) -> None:
        self._deadline = time.monotonic() + seconds
        self._usual = _FIRST_PAUSE

    def pause(self, at_least: float = 0) -> float | None:
        """None once the time is up."""
        pause = max(self._usual, at_least) * random.uniform(1, 1.25)
        self._usual = min(2 * self._usual, _LONGEST_PAUSE)
        return pause if time.monotonic() + pause <= self._deadline else None


class Link:
    def __init__(
        self, http: "httpx.Client | httpx.AsyncClient", retry_seconds: float, on_retry: OnRetry | None
    ) -> None:
        self.http = http
        self.url = str(http.base_url.copy_with(userinfo=b"")).rstrip("/")
        self.retry_seconds = retry_seconds
        self.on_retry = on_retry or _log_retry
        self.has_answered = False

    def request(
        self, method: str, path: str, *, retry: bool = True, **arguments: Any
    ) -> "Steps[httpx.Response]":
        """A successful response, or a `ServiceError`. The arguments are those of `httpx.request`."""
        import httpx

        headers = httpx.Headers(arguments.pop("headers", None))
        if method != "GET":
            headers.setdefault("Idempotency-Key", os.urandom(16).hex())
        patience, n_tries, may_have_acted = None, 0, False
        while True:
            n_tries += 1
            outcome = yield self.http.build_request(method, path, headers=headers, **arguments)
            if isinstance(outcome, httpx.Response):
                self.has_answered = True
                # httpx ties a response and its stream in a cycle, which would keep the request's body in
                # memory until the garbage collector next runs.
                outcome.stream = httpx.ByteStream(outcome.content)
                if outcome.is_success or (method, outcome.status_code, may_have_acted) == (
                    "DELETE",
                    404,
                    True,
                ):
                    return outcome
            failure, at_least = self.judge(outcome, n_tries)
            may_have_acted |= failure.status != 429 and not isinstance(outcome, httpx.ConnectError)
            patience = patience or Patience(self.retry_seconds)
            if not retry or at_least is None or (pause := patience.pause(at_least)) is None:
                raise failure
            if n_tries == 1:
                self.on_retry(failure)
            yield pause

    def judge(
        self, outcome: "httpx.Response | httpx.RequestError", n_tries: int
    ) -> tuple[ServiceError, float | None]:
        """The error, and the least to wait before another try, or None if that cannot help."""
        import httpx

        if isinstance(outcome, httpx.RequestError):
            error = UnavailableError(f"cannot reach {self.url} ({str(outcome) or type(outcome).__name__})")
            error.__cause__ = outcome
            # An address that has never answered is more likely wrong than restarting.
            is_refused = isinstance(outcome, httpx.ConnectError | httpx.ConnectTimeout)
            is_wrong = not self.has_answered and (is_refused or n_tries >= _TRIES_OF_A_STRANGER)
            return error, None if is_wrong else 0
        try:
            document = outcome.json()
        except ValueError:
            document = None
        failure = service_error(outcome.status_code, outcome.reason_phrase, document)
        asked = outcome.headers.get("Retry-After", "")
        # The service itself says when trying again can help; a proxy before it may not.
        is_lasting = outcome.status_code == 503 and "detail" in failure.problem and not asked
        if is_lasting or not isinstance(failure, UnavailableError):
            return failure, None
        return failure, int(asked) if asked.isdecimal() else 0

    def call(
        self, method: str, path: str, usual: type[SparseStreamError] = InputError, **arguments: Any
    ) -> "Steps[httpx.Response]":
        """As `request`, but refused input raises the library's error: the `usual`, unless told otherwise."""
        try:
            return (yield from self.request(method, path, **arguments))
        except ServiceError as error:
            if (refusal := library_error(error, usual)) is error:
                raise
            raise refusal from None

    def ask(
        self,
        reply: type[_T],
        method: str,
        path: str,
        usual: type[SparseStreamError] = InputError,
        **more: Any,
    ) -> Steps[_T]:
        return self.decoded((yield from self.call(method, path, usual, **more)), reply)

    def decoded(self, response: "httpx.Response", reply: type[_T]) -> _T:
        import msgspec

        try:
            return msgspec.json.decode(response.content, type=reply)
        except msgspec.DecodeError as error:
            raise self.stranger(response) from error

    def stranger(self, response: "httpx.Response") -> ServiceError:
        return ServiceError(f"{self.url} did not answer as sparsestream does", response.status_code)


def _log_retry(failure: ServiceError) -> None:
    _log.warning("%s; trying again", failure)
