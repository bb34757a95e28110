"""A Redis that is full, evicts, restricts or is far away."""

import re
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

import pytest

from app.store.connection import Connection
from benchmarks.servers import free_port, wait_for
from tests.app.serving import Remote, learned_by_library, ok, refused, samples


def wide_csv(n_rows, width=100):
    """A row takes 8 bytes a column in the log."""
    header = ",".join(f"c{column}" for column in range(width))
    return (f"{header},label\n" + f"{'1,' * width}a\n{'2,' * width}b\n" * (n_rows // 2)).encode()


def send_csv(model, body, route="update"):
    return model.client.post(f"{model.path}/{route}", content=body, headers={"Content-Type": "text/csv"})


def test_an_append_is_recognised_after_every_key_that_can_expire_was_evicted(
    start_app, redis_server, prefix, monkeypatch
):
    model, redis, send = Remote(start_app()).create(), redis_server.client, Connection.replicated_script

    async def twice(*arguments):
        await send(*arguments)
        for key in redis.scan_iter(f"{prefix}:*", count=10_000):
            if redis.ttl(key) > 0:
                redis.delete(key)
        return await send(*arguments)

    monkeypatch.setattr(Connection, "replicated_script", twice)
    model.learn(samples(10))
    assert model.get()["samples_seen"] == 10


def test_every_policy_that_evicts_is_warned_of(start_redis, start_app, caplog):
    start_app(redis_url=start_redis("maxmemory 100mb", "maxmemory-policy volatile-lru").url)
    wait_for(lambda: "noeviction" in caplog.text and "volatile-lru" in caplog.text, 10)


def test_a_redis_full_of_logs_frees_itself(start_redis, start_app):
    redis, rows = start_redis(), samples(2000)
    writer, other = (start_app(redis_url=redis.url, checkpoint_bytes=2**30) for _ in range(2))
    for name in "ab":
        Remote(writer, name).create(learner="pegasos").learn(rows * 10, 2000)
    used = redis.client.info("memory")["used_memory"]
    redis.client.config_set("maxmemory", used - 2**19)
    # The process that meets the trouble has loaded neither model.
    refused(other.get("/readyz"), 503, "out of memory")
    wait_for(lambda: other.get("/readyz").is_success, 30)
    assert (
        ok(wait_for(lambda: (r := Remote(writer, "a").update(rows, "k")).is_success and r))["version"] == 11
    )
    assert Remote(other, "b").essence() == learned_by_library(rows * 10, learner="pegasos")


def test_an_upload_that_does_not_fit_is_removed(start_redis, start_app):
    redis = start_redis()
    model = Remote(start_app(redis_url=redis.url)).create()
    ok(model.update({"x": {f"field {number}": 1 for number in range(20_000)}, "y": "a"}))
    snapshot = model.snapshot()
    model.client.delete(model.path)
    wait_for(lambda: redis.client.info("memory")["lazyfree_pending_objects"] == 0 and not redis.client.keys())
    redis.client.config_set("maxmemory", redis.client.info("memory")["used_memory"] + len(snapshot) // 2)
    refused(model.client.put(f"{model.path}/snapshot", content=snapshot), 503, "out of memory")
    assert not redis.client.keys("*upload*")


def test_an_update_past_the_bulk_limit_gets_413_and_smaller_ones_work(start_redis, start_app):
    model = Remote(start_app(redis_url=start_redis("proto-max-bulk-len 2mb").url)).create(learner="pegasos")
    refused(send_csv(model, wide_csv(3000)), 413, "proto-max-bulk-len", str(2 * 2**20))
    assert ok(send_csv(model, wide_csv(2000)))["samples_seen"] == 2000


def test_the_documented_commands_are_enough(start_redis, start_app, prefix):
    page = (Path(__file__).parents[3] / "docs/operations.md").read_text()
    allowed = " ".join(re.findall(r"\+[a-z|]+", page.partition("ACL SETUSER")[2].partition("```")[0]))
    redis = start_redis(f"user service on >pw ~* {allowed} -info")
    url = redis.url.replace("//", "//service:pw@")
    app = start_app(redis_url=url, checkpoint_bytes=1)
    for name, spec in {"plain": {}, "queued": {"label_wait_seconds": 1}}.items():
        model = Remote(app, name).create(**spec)
        for _ in range(2):
            ok(model.predict({"x": {"a": 1}, "id": "1"}))
        ok(model.update({"id": "1", "y": "a"}))
        for _ in range(2):
            ok(send_csv(model, wide_csv(2000)))
        wait_for(lambda model=model: model.get()["samples_seen"] == 4001)
    assert len(ok(start_app(redis_url=url).get("/v1/models"))["models"]) == 2
    redis.client.config_set("maxmemory", 1)
    refused(app.get("/readyz"), 503, "out of memory")
    wait_for(lambda: redis.client.xlen(f"{prefix}:{{plain}}:log") == 0)
    assert app.delete("/v1/models/queued").status_code == 204
    denied = {entry["object"] for entry in redis.client.acl_log()}
    assert {name for name in denied if not name.startswith("client")} == {"info"}


def test_a_missing_info_is_said_once(start_redis, start_app, caplog):
    redis = start_redis("user service on >pw ~* +@all -info")
    model = Remote(start_app(redis_url=redis.url.replace("//", "//service:pw@"))).create()
    wait_for(lambda: "does not allow INFO" in caplog.text, 10)
    model.learn(samples(5))
    assert [entry["count"] for entry in redis.client.acl_log()] == [1]


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ("user default on nopass ~* +@all -xadd", "does not allow"),
        ("min-replicas-to-write 1", "fewer replicas"),
    ],
)
def test_a_refusal_is_told_by_its_cause(start_redis, start_app, config, cause):
    model = Remote(start_app(redis_url=start_redis(config).url))
    created = model.client.put(model.path, json={})
    refused(model.update(samples(1)) if created.is_success else created, 503, cause)


def test_a_slot_in_migration_is_named_and_waited_for(start_redis, start_app):
    buses = [free_port(), free_port()]
    source, target = (start_redis("cluster-enabled yes", f"cluster-port {bus}") for bus in buses)
    source.client.execute_command("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
    target.client.execute_command("CLUSTER", "MEET", "127.0.0.1", source.port, buses[0])

    def cluster(node, *words):
        return node.client.execute_command("CLUSTER", *words)

    wait_for(lambda: all(b"cluster_state:ok" in cluster(node, "INFO") for node in (source, target)))
    wait_for(lambda: cluster(target, "MYID") in cluster(source, "NODES"))
    model = Remote(start_app(redis_url=f"redis+cluster://127.0.0.1:{source.port}", redis_timeout_seconds=1))
    model.create().learn(samples(10))
    slot, [meta] = cluster(source, "KEYSLOT", "m"), source.client.keys("*:meta")
    cluster(target, "SETSLOT", slot, "IMPORTING", cluster(source, "MYID"))
    cluster(source, "SETSLOT", slot, "MIGRATING", cluster(target, "MYID"))
    source.client.migrate("127.0.0.1", target.port, [meta], 0, 5000)
    refused(model.update(samples(10), "k"), 503, "migrating")
    source.client.migrate("127.0.0.1", target.port, source.client.keys("*{m}*"), 0, 5000)
    for node in (target, source):
        cluster(node, "SETSLOT", slot, "NODE", cluster(target, "MYID"))
    assert ok(wait_for(lambda: (r := model.update(samples(10), "k")).is_success and r))["samples_seen"] == 20


@pytest.fixture
def slow_link(redis_server):
    """The URL of the shared Redis behind a link that brings 8 MB a second."""

    def pump(source, sink):
        with suppress(OSError), source, sink:
            while data := source.recv(2**17):
                sink.sendall(data)
                time.sleep(len(data) / 8e6)

    def serve():
        with suppress(OSError):
            while near := listener.accept()[0]:
                far = socket.create_connection(("127.0.0.1", redis_server.port))
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=pump, args=ends, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield f"redis://127.0.0.1:{listener.getsockname()[1]}"
        listener.shutdown(socket.SHUT_RDWR)


def test_a_tail_that_takes_longer_than_a_time_out_to_read_loads(slow_link, start_app, monkeypatch):
    monkeypatch.setattr("app.runtime.mirror.perf_counter", lambda: 0.0)  # No checkpoint for slow learning.
    model = Remote(start_app(checkpoint_bytes=2**30)).create(learner="pegasos")
    for n_rows in (1000, 1000, 1000, 18_000, 1000):
        ok(send_csv(model, wide_csv(n_rows)))
    far = Remote(start_app(redis_url=slow_link, redis_timeout_seconds=1.5))
    assert far.get()["samples_seen"] == 22_000


@pytest.mark.parametrize("spec", [{}, {"label_wait_seconds": 600}], ids=str)
def test_many_predictions_with_ids_are_stored_in_slices(start_app, monkeypatch, spec):
    model, sizes, send = Remote(start_app(max_waiting_labels=6000)).create(**spec), [], Connection.command

    async def measured(connection, *arguments):
        sizes.append(sum(len(part) for part in arguments if isinstance(part, bytes)))
        return await send(connection, *arguments)

    monkeypatch.setattr(Connection, "command", measured)
    rows = [{"x": {"a": number}, "id": number} for number in range(7000)]
    ok(model.predict({"samples": rows[:5000]}))
    assert max(sizes) < sum(sizes) / 4
    if not spec:
        refused(model.predict({"samples": rows[3000:]}), 429)
    assert model.get()["waiting"] == 5000
    assert ok(model.update([{"id": number, "y": "a"} for number in range(5000)]))["accepted"] == 5000
