"""The service as commands see it: its address, keys, retries and errors."""

import os
import time
from typing import TYPE_CHECKING, Annotated, Any, Self
from urllib.parse import quote

import typer

from app.cli.terminal import warn

if TYPE_CHECKING:
    import httpx

DEFAULT_URL = "http://127.0.0.1:8000"

Url = Annotated[str, typer.Option(envvar="SPARSESTREAM_URL", help="The service's address.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]

_PATIENCE_SECONDS = 120.0
_PASSING_STATUSES = (429, 502, 503, 504)


class CommandError(Exception):
    """Ends a command with one line on standard error and exit status 1."""


class ServiceError(CommandError):
    """The service's refusal. `problem` is its problem document, or empty if it sent none."""

    def __init__(self, response: "httpx.Response") -> None:
        self.status = response.status_code
        try:
            document = response.json()
        except ValueError:
            document = None
        self.problem: dict[str, Any] = document if isinstance(document, dict) else {}
        detail = self.problem.get("detail") or f"the server answered {self.status} {response.reason_phrase}"
        hint = " (commands send SPARSESTREAM_API_KEY, or else SPARSESTREAM_READ_KEY)"
        super().__init__(f"{detail}{hint if self.status in (401, 403) else ''}")


def model_path(model: str, route: str = "") -> str:
    # Dots are escaped so that a name such as ".." cannot stand for another path.
    name = quote(model, safe="", errors="replace")
    name = name.replace(".", "%2E") if name.startswith(".") else name
    if not name:
        raise CommandError("the model's name is empty")
    return f"/v1/models/{name}/{route}".removesuffix("/")


class Client:
    """Retries while the service is busy or restarting, so give an update an `Idempotency-Key`."""

    def __init__(self, url: str) -> None:
        import httpx

        key = (
            os.environ.get("SPARSESTREAM_API_KEY") or os.environ.get("SPARSESTREAM_READ_KEY") or ""
        ).strip()
        if not key.isprintable():
            raise CommandError("the key holds a control character; check SPARSESTREAM_API_KEY")
        try:
            address = httpx.URL(url if "://" in url else f"http://{url}")
        except httpx.InvalidURL:
            address = httpx.URL()
        if address.scheme not in ("http", "https") or not address.host:
            raise CommandError(f"--url is not an address such as {DEFAULT_URL}")
        self.http = httpx.Client(
            base_url=address,
            headers={b"Authorization": b"Bearer " + key.encode()} if key else {},
            timeout=httpx.Timeout(300, connect=10),
            # A proxy cannot reach this machine's own service.
            trust_env=address.host not in ("localhost", "127.0.0.1", "::1"),
        )
        self._address = f"{address.scheme}://{address.netloc.decode()}"
        self._reached = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.http.close()

    def json(self, method: str, path: str, **arguments: Any) -> Any:
        try:
            return self.request(method, path, **arguments).json()
        except ValueError:
            raise CommandError(f"{self._address} did not answer as sparsestream does; check --url") from None

    def request(self, method: str, path: str, **arguments: Any) -> "httpx.Response":
        """A successful response, or a `CommandError`. The arguments are those of `httpx.request`."""
        import httpx

        deadline, pause = None, 0.1
        while True:
            failure: CommandError
            try:
                response = self.http.request(method, path, **arguments)
            except httpx.RequestError as error:
                failure = CommandError(
                    f"cannot reach {self._address} ({str(error) or type(error).__name__}); "
                    "start `sparsestream serve`, or give its address with --url"
                )
                # An address that has never answered is more likely wrong than restarting.
                if not self._reached:
                    raise failure from None
                wait = pause
            else:
                self._reached = True
                # httpx ties a response and its stream in a cycle, which would keep the request's body in
                # memory until the garbage collector next runs.
                response.stream = httpx.ByteStream(response.content)
                if response.is_success:
                    return response
                failure = ServiceError(response)
                asked = response.headers.get("Retry-After", "")
                # The service itself says when trying again can help; a proxy before it may not.
                if response.status_code not in _PASSING_STATUSES or (failure.problem and not asked):
                    raise failure
                wait = max(pause, int(asked) if asked.isdecimal() else 0)
            if deadline is None:
                deadline = time.monotonic() + _PATIENCE_SECONDS
                warn(f"{failure}; trying again for up to {_PATIENCE_SECONDS:.0f} s")
            if time.monotonic() + wait > deadline:
                raise failure
            time.sleep(wait)
            pause = min(2 * pause, 3.0)
