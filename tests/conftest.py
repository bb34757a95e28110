"""Real servers for tests: Redis, and `sparsestream serve`, both on loopback."""

import os
from contextlib import ExitStack, closing
from itertools import count

import pytest

from benchmarks.servers import RedisServer, Service

_numbers = count()


def _started(stack, server):
    stack.enter_context(closing(server))
    server.start()
    return server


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
def start_service(tmp_path_factory):
    """Starts a service of the test's own, with the given settings."""
    with ExitStack() as stack:
        yield lambda **settings: _started(stack, Service(tmp_path_factory.mktemp("service"), **settings))


@pytest.fixture
def start_redis(tmp_path_factory):
    """Starts a Redis of the test's own, with the given lines of configuration."""
    with ExitStack() as stack:
        yield lambda *lines, **options: _started(
            stack, RedisServer(tmp_path_factory.mktemp("redis"), *lines, **options)
        )
