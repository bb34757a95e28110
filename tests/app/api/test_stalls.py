"""Clients that stop sending, at every point of a request."""

import json
import re
import socket
import time
from contextlib import ExitStack

import pytest

from app.api import bodies
from tests.app.serving import Remote, samples

LIMIT = 1.0


def head(method, route, *lines):
    return "\r\n".join([f"{method} /v1/models/{route} HTTP/1.1", "Host: localhost", *lines, "", ""]).encode()


HEALTH = b"GET /healthz HTTP/1.1\r\n\r\n"
STALLS = {
    "nothing at all": ([], []),
    "half a request line": ([b"POST /v1/mod"], [408]),
    "half a header": ([head("POST", "m/update")[:-10]], [408]),
    "half a header after a whole request": ([HEALTH, HEALTH[:-2]], [200, 408]),
    "half a header behind a whole request": ([HEALTH + HEALTH[:-2]], [200, 408]),
    "a blank line after a whole request": ([HEALTH, b"\r\n"], [200]),
    "no body": ([head("POST", "m/update", "Content-Length: 9")], [408]),
    "no chunk": ([head("POST", "m/predict", "Transfer-Encoding: chunked")], [408]),
    "half a body": ([head("POST", "m/update", "Content-Length: 9") + b"{"], [408]),
    "no spec": ([head("PUT", "other", "Content-Length: 9")], [408]),
    "no snapshot": ([head("PUT", "other/snapshot", "Content-Length: 9")], [408]),
    "part of a refused body": ([head("POST", "m/update", "Content-Length: 999999999999"), b"{"], [413]),
}


@pytest.fixture
def app(start_app, monkeypatch):
    assert bodies.STALL_SECONDS < 60
    monkeypatch.setattr(bodies, "STALL_SECONDS", LIMIT)
    app = start_app()
    Remote(app).create()
    return app


def connect(app):
    return socket.create_connection(("127.0.0.1", app.base_url.port), timeout=30)


def until_closed(connection):
    return b"".join(iter(lambda: connection.recv(65536), b""))


def statuses(replies):
    return [int(reply[:3]) for reply in replies.split(b"HTTP/1.1 ")[1:]]


def test_a_stalled_connection_is_closed_and_told_why(app):
    with ExitStack() as stack:
        connections = {}
        for name, (parts, _) in STALLS.items():
            connections[name] = connection = stack.enter_context(connect(app))
            for number, part in enumerate(parts):
                if number:
                    connection.recv(1, socket.MSG_PEEK)
                connection.sendall(part)
        replies = {name: until_closed(connection) for name, connection in connections.items()}
    assert {name: statuses(reply) for name, reply in replies.items()} == {
        name: expected for name, (_, expected) in STALLS.items()
    }
    assert "headers" in json.loads(replies["half a header"].partition(b"\r\n\r\n")[2])["detail"]


def test_pipelined_lone_and_last_requests_get_the_same_reply(app):
    body = b'{"x": {"a": 1}}'
    lone, last = (
        head("POST", "m/predict", f"Content-Length: {len(body)}", *more) + body
        for more in ((), ["Connection: close"])
    )
    with connect(app) as connection:
        connection.sendall(lone)
        connection.recv(1, socket.MSG_PEEK)
        connection.sendall(lone + lone + last)
        replies = until_closed(connection)
    assert replies.count(b"date: ") == 4
    assert replies.count(b"connection: close") == 1
    _, *alike = re.sub(rb"(date|connection): .*\n", b"", replies).split(b"HTTP/1.1 200 OK")
    assert alike == alike[:1] * 4


def test_headers_that_trickle_in_get_no_more_time(app):
    with connect(app) as connection, pytest.raises(ConnectionError):
        connection.sendall(HEALTH[:-2])
        for _ in range(300):
            connection.sendall(b"A: b\r\n")
            time.sleep(LIMIT / 10)


def test_a_quiet_stream_and_an_idle_connection_are_not_stalls(app):
    with connect(app) as stream, connect(app) as idle:
        stream.sendall(head("GET", "m/events"))
        idle.sendall(HEALTH)
        time.sleep(2 * LIMIT)
        idle.sendall(HEALTH[:-2] + b"Connection: close\r\n\r\n")
        assert statuses(until_closed(idle)) == [200, 200]
        Remote(app).learn(samples(7))
        seen = b""
        while b'"samples_seen":7' not in seen:
            seen += (chunk := stream.recv(65536))
            assert chunk
