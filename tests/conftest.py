"""Real servers for tests: Redis, and `sparsestream serve`, both on loopback."""

import os
import socket
import threading
from contextlib import ExitStack, closing, contextmanager
from itertools import count

import httpx
import pytest
import uvicorn

from benchmarks.servers import RedisServer, Service, wait_for

_numbers = count()


def _started(stack, server):
    stack.enter_context(closing(server))
    server.start()
    return server


@contextmanager
def _app_in_thread(settings):
    # Imported here, so that the library's tests do not wait for the service to load.
    from app.api.protocol import JoiningProtocol
    from app.main import create_app, make_host
    from app.settings import Settings

    app = create_app(make_host(Settings(**settings), settings["redis_url"]))
    server = uvicorn.Server(
        uvicorn.Config(
            app,
            lifespan="on",
            http=JoiningProtocol,
            ws="none",
            log_config=None,
            access_log=False,
            timeout_keep_alive=75,
        )
    )
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            wait_for(lambda: server.started or not thread.is_alive(), 300)
            assert server.started
            with httpx.Client(base_url=url, timeout=120, trust_env=False, verify=False) as client:
                yield client
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture(scope="session")
def redis_server(tmp_path_factory):
    """A Redis that tests share, each under a key prefix or model names of its own."""
    with ExitStack() as stack:
        yield _started(stack, RedisServer(tmp_path_factory.mktemp("redis")))


@pytest.fixture(scope="session")
def service(request, tmp_path_factory):
    """A keyless service with default settings that tests share. It embeds Redis unless a binary is named."""
    settings = {}
    if os.environ.get("SPARSESTREAM_TEST_REDIS_SERVER"):
        settings["redis_url"] = request.getfixturevalue("redis_server").url
    with ExitStack() as stack:
        yield _started(stack, Service(tmp_path_factory.mktemp("service"), **settings))


@pytest.fixture
def client(service):
    return service.client


@pytest.fixture
def name():
    """A model name that no other test uses."""
    return f"model-{next(_numbers)}"


@pytest.fixture
def make_service(tmp_path_factory):
    """A service of the test's own, with the given settings, that is not yet started."""
    with ExitStack() as stack:
        yield lambda **settings: stack.enter_context(
            closing(Service(tmp_path_factory.mktemp("service"), **settings))
        )


@pytest.fixture
def start_service(make_service):
    """Starts a service of the test's own, with the given settings."""

    def start(**settings):
        service = make_service(**settings)
        service.start()
        return service

    return start


@pytest.fixture
def prefix():
    """A Redis key prefix that no other test uses."""
    return f"test-{next(_numbers)}"


@pytest.fixture
def start_app(redis_server, prefix):
    """Starts the app inside this process, which is far quicker than a service, and returns its client.

    The apps of one test share their models, in the shared Redis unless `redis_url` is given.
    """

    def start(**settings):
        return stack.enter_context(
            _app_in_thread({"redis_url": redis_server.url, "key_prefix": prefix, **settings})
        )

    with ExitStack() as stack:
        yield start


@pytest.fixture
def start_redis(tmp_path_factory):
    """Starts a Redis of the test's own, with the given lines of configuration."""
    with ExitStack() as stack:
        yield lambda *lines, **options: _started(
            stack, RedisServer(tmp_path_factory.mktemp("redis"), *lines, **options)
        )
