import gc
import gzip
import json
import socket

import pytest

from app.api.samples import Call
from benchmarks.servers import wait_for
from learners import Model
from tests.app.serving import Remote, ok, refused, samples


def test_body_size_also_when_streamed_or_compressed(start_app):
    model = Remote(start_app(max_body_bytes=2000, max_snapshot_bytes=100)).create()
    body = json.dumps({"samples": samples(1) * 100}).encode()
    for content in (body, iter([body[:1500], body[1500:]]), gzip.compress(body)):
        refused(model.client.post(f"{model.path}/update", content=content), 413, "body_bytes")
    refused(model.client.put("/v1/models/other", content=body), 413, "max_body_bytes")
    refused(model.client.put("/v1/models/other/snapshot", content=Model().save()), 413, "max_snapshot_bytes")
    assert model.get()["samples_seen"] == 0


@pytest.mark.parametrize(
    ("setting", "rows", "status", "word"),
    [
        ({"max_rows": 5}, samples(6), 413, "rows"),
        ({"max_name_length": 16}, [{"x": {"n" * 17: 1}, "y": 1}], 422, "name_length"),
        ({"max_classes": 3}, [{"x": {}, "y": y} for y in range(4)], 422, "classes limit"),
        ({"max_features": 8}, [{"x": [1] * 9, "y": 1}], 422, "features"),
        ({"max_weights": 20}, [{"x": [1] * 8, "y": y} for y in range(3)], 422, "weights"),
    ],
)
def test_a_limit_is_named_and_nothing_is_learned(start_app, setting, rows, status, word):
    model = Remote(start_app(**setting)).create()
    refused(model.update(rows), status, word)
    assert model.get()["version"] == 0


def test_a_model_keeps_the_limits_it_was_made_with(start_app):
    Remote(start_app(max_classes=3, max_buffer_bytes=2048)).create()
    elsewhere = Remote(start_app())
    refused(elsewhere.update([{"x": {}, "y": y} for y in range(4)]), 422, "classes limit of 3")
    assert elsewhere.get()["limits"]["buffer_bytes"] == 2048


def test_probabilities_in_one_reply(start_app):
    model = Remote(start_app(max_probabilities=6)).create(classes=[1, 2, 3])
    ok(model.predict({"samples": [{"x": {}}] * 2}))
    refused(model.predict({"samples": [{"x": {}}] * 3}), 413, "max_probabilities")
    refused(model.predict({"x": {"a": 1}}, explain=True), 413, "max_probabilities")


def test_models(start_app):
    app = start_app(max_models=2)
    for name in "aba":
        Remote(app, name).create()
    refused(app.put("/v1/models/c", json={}), 422, "max_models")
    app.delete("/v1/models/a")
    Remote(app, "c").create()


def test_queued_work_is_refused_until_there_is_room(start_service, redis_server, prefix):
    service = start_service(redis_url=redis_server.url, key_prefix=prefix, max_queued_bytes=90_000)
    model = Remote(service.client).create()
    with socket.create_connection(("127.0.0.1", service.port)) as slow:
        head = f"POST {model.path}/update HTTP/1.1\r\nHost: localhost\r\nContent-Length: 200000\r\n\r\n"
        slow.sendall(head.encode() + b" " * 70_000)
        # The loop has read the upload by the time it has answered twice.
        assert all(service.client.get("/healthz").is_success for _ in range(2))
        wait_for(lambda: model.predict({"x": {}}).status_code == 429)
        response = model.update(samples(1))
        refused(response, 429, "max_queued_bytes")
        assert response.headers["Retry-After"]
    wait_for(lambda: model.predict({"x": {}}).is_success)
    assert model.learn(samples(2000))["samples_seen"] == 2000


def test_a_large_refused_body_is_freed_at_once(start_app):
    model = Remote(start_app()).create()
    gc.collect()
    gc.disable()
    try:
        refused(model.update([*samples(4000), {"x": {}}]), 422, "label")
        wait_for(lambda: not any(type(held) is Call for held in gc.get_objects()), 10)
    finally:
        gc.enable()
