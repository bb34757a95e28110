"""`Client` and `AsyncClient`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

from learners.assessment import ModelInfo
from sparsestream._client.errors import UnavailableError
from sparsestream._client.link import Link, OnRetry, http_options
from sparsestream._client.model import AsyncRemoteModel, RemoteModel
from sparsestream._client.replies import Listing
from sparsestream._client.steps import Awaiting, Blocking, Steps, operation

if TYPE_CHECKING:
    import httpx

    from learners.spec import Spec


class _Service:
    _HTTPX_CLASS: ClassVar[str]

    def __init__(
        self,
        url: str | None = None,
        *,
        api_key: str | None = None,
        timeout: float = 300.0,
        retry_seconds: float = 120.0,
        on_retry: OnRetry | None = None,
        httpx_options: Mapping[str, Any] | None = None,
    ) -> None:
        """`url` and `api_key` default to SPARSESTREAM_URL and SPARSESTREAM_API_KEY (or _READ_KEY).

        A try may take `timeout` seconds. While the service is busy or restarting, a request is tried again
        for `retry_seconds`; its first failure goes to `on_retry`, or else to the log. `httpx_options`, such
        as `verify` or `proxy`, go to httpx's client.
        """
        # Not at the top: `sparsestream serve` and `--help` would wait for it.
        import httpx

        options = http_options(url, api_key, timeout, httpx_options or {})
        self._http: Any = getattr(httpx, self._HTTPX_CLASS)(**options)
        self._link = Link(self._http, retry_seconds, on_retry)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.url}>"

    @property
    def url(self) -> str:
        """The service's address, without any password."""
        return self._link.url

    @operation
    def models(self) -> Steps[list[ModelInfo]]:
        """Those that can be read, in the order of their names."""
        return (yield from self._link.ask(Listing, "GET", "/v1/models")).models

    @operation
    def ready(self) -> Steps[bool]:
        """Whether the service can store updates just now. It is asked once."""
        try:
            yield from self._link.request("GET", "/readyz", retry=False)
        except UnavailableError:
            return False
        return True

    @operation
    def request(self, /, method: str, path: str, **arguments: Any) -> "Steps[httpx.Response]":
        """Any route, with the arguments of `httpx.request`. Whatever fails raises a `ServiceError`."""
        return self._link.request(method.upper(), path, **arguments)

    @operation
    def json(self, /, method: str, path: str, **arguments: Any) -> Steps[Any]:
        """The same, but returns the reply's JSON."""
        return self._link.decoded((yield from self._link.request(method.upper(), path, **arguments)), object)


class Client(_Service, Blocking):
    """A sparsestream service. Threads may share it."""

    _HTTPX_CLASS = "Client"

    def model(self, name: str) -> RemoteModel:
        """The model of this name. Nothing is asked of the service yet."""
        return RemoteModel(self._link, name)

    def create(self, name: str, spec: "Spec | Mapping[str, Any] | None" = None, **keys: Any) -> RemoteModel:
        """Create a model, or get the one that exists with this spec. `keys` go on top of `spec`."""
        model = self.model(name)
        self._run(model._create(spec, keys))
        return model

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncClient(_Service, Awaiting):
    """A `Client` for asyncio. All but `model` is awaited."""

    _HTTPX_CLASS = "AsyncClient"

    def model(self, name: str) -> AsyncRemoteModel:
        """The model of this name. Nothing is asked of the service yet."""
        return AsyncRemoteModel(self._link, name)

    async def create(
        self, name: str, spec: "Spec | Mapping[str, Any] | None" = None, **keys: Any
    ) -> AsyncRemoteModel:
        """Create a model, or get the one that exists with this spec. `keys` go on top of `spec`."""
        model = self.model(name)
        await self._run(model._create(spec, keys))
        return model

    async def close(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
