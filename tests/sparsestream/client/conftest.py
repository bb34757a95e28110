import httpx
import pytest

from sparsestream import Client


class Wire(httpx.HTTPTransport):
    """The way to a real service. It notes each request, and each of `faults` meets one of the next."""

    def __init__(self):
        super().__init__(verify=False)
        self.requests, self.faults = [], []

    def handle_request(self, request):
        self.requests.append(request)
        fault = self.faults.pop(0) if self.faults else None
        if isinstance(fault, httpx.Response):
            return fault
        response = super().handle_request(request)
        if fault:
            response.read()
            raise fault
        return response


@pytest.fixture(autouse=True)
def no_settings(monkeypatch):
    for setting in ("URL", "API_KEY", "READ_KEY"):
        monkeypatch.delenv(f"SPARSESTREAM_{setting}", raising=False)


@pytest.fixture
def wire():
    return Wire()


@pytest.fixture
def connect(wire):
    """Makes clients that share `wire`."""
    with wire:
        yield lambda url, **options: Client(str(url), httpx_options={"transport": wire}, **options)


@pytest.fixture
def remote(service, connect):
    return connect(service.url)
