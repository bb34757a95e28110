"""Passwords, replicas, Sentinel and Cluster, each with real servers."""

from itertools import pairwise

import pytest

from app.store.clients import make_client
from app.store.errors import StoreSetupError
from benchmarks.servers import free_port, wait_for
from tests.app.serving import Remote, learned_by_library, ok, refused, samples


def replica_of(primary, start_redis, *config):
    replica = start_redis(f"replicaof 127.0.0.1 {primary.port}", *config)
    wait_for(lambda: replica.client.info("replication")["master_link_status"] == "up")
    return replica


def until_stored(model, rows, key):
    return ok(wait_for(lambda: (reply := model.update(rows, key)).status_code != 503 and reply))


@pytest.mark.parametrize(
    "url",
    [
        "http://:hunter2@127.0.0.1",
        "redis://:hunter2/x@127.0.0.1",
        "redis://:hunter2@127.0.0.1?no_such_option=1",
        "redis+sentinel://:hunter2@127.0.0.1",
        "redis+cluster://:hunter2@127.0.0.1:port",
    ],
)
def test_a_bad_url_is_refused_without_repeating_its_password(url):
    with pytest.raises(StoreSetupError) as refusal:
        make_client(url, 1)
    assert "hunter2" not in str(refusal.value)


def test_a_password_is_used_and_never_shown(start_redis, start_app, caplog):
    address = f"127.0.0.1:{start_redis('requirepass s3cret/@').port}"
    assert Remote(start_app(redis_url=f"redis://:s3cret%2F%40@{address}/2")).create().learn(samples(5))
    problem = refused(start_app(redis_url=f"redis://:s3cret-wrong@{address}").get("/readyz"), 503, "password")
    assert "password" in caplog.text
    assert "s3cret" not in caplog.text + str(problem)


def test_a_redis_that_would_lose_data_is_warned_of(start_redis, start_app, caplog):
    start_app(redis_url=start_redis("appendonly no", "maxmemory 100mb", "maxmemory-policy allkeys-lru").url)
    wait_for(lambda: "appendonly" in caplog.text and "noeviction" in caplog.text)


def test_an_update_is_acknowledged_only_once_the_replica_has_it(start_redis, start_app):
    primary = start_redis()
    replica, rows = replica_of(primary, start_redis), samples(20)
    app = start_app(redis_url=primary.url, wait_replicas=1, redis_timeout_seconds=1)
    wait_for(lambda: app.put("/v1/models/m", json={}).is_success)
    model = Remote(app)
    until_stored(model, rows[:10], "first")
    assert Remote(start_app(redis_url=replica.url)).get()["samples_seen"] == 10

    replica.kill()
    # A repeat must not be acknowledged from the primary's copy alone.
    for _ in range(2):
        refused(model.update(rows[10:], "second"), 503)
    refused(app.get("/readyz"), 503, "wait_replicas")
    replica.start()
    assert until_stored(model, rows[10:], "second")["samples_seen"] == 20


def test_a_sentinel_failover_keeps_every_acknowledged_sample(start_redis, start_app):
    primary = start_redis()
    replica_of(primary, start_redis)
    watch = (
        f"sentinel monitor main 127.0.0.1 {primary.port} 1",
        "sentinel down-after-milliseconds main 1000",
    )
    sentinel = start_redis(*watch, "sentinel failover-timeout main 2000", sentinel=True)
    wait_for(lambda: [r for r in sentinel.client.sentinel_slaves("main") if r["master-link-status"] == "ok"])
    stopped = start_redis()
    stopped.kill()
    url = f"redis+sentinel://127.0.0.1:{stopped.port},127.0.0.1:{sentinel.port}/main"
    model, other = (Remote(start_app(redis_url=url, wait_replicas=1)) for _ in range(2))
    rows = samples(100)
    model.create().learn(rows[:50], 10)
    assert other.get()["samples_seen"] == 50

    primary.kill()
    refused(model.update(rows[50:], "during"), 503)
    assert ok(model.predict({"x": {"a": 1}}))["version"] == 5
    wait_for(lambda: sentinel.client.sentinel_master("main")["port"] != primary.port)
    replica_port = sentinel.client.sentinel_master("main")["port"]
    start_redis(f"replicaof 127.0.0.1 {replica_port}")
    assert until_stored(model, rows[50:], "during")["samples_seen"] == 100
    assert model.essence() == other.essence() == learned_by_library(rows)


def test_a_cluster_shards_models_and_survives_the_loss_of_a_node(start_redis, start_app):
    buses = [free_port() for _ in range(3)]
    nodes = [
        start_redis("cluster-enabled yes", f"cluster-port {bus}", "cluster-require-full-coverage no")
        for bus in buses
    ]
    for node, (first, end) in zip(nodes, pairwise([0, 5461, 10922, 16384]), strict=True):
        node.client.execute_command("CLUSTER", "ADDSLOTSRANGE", first, end - 1)
    for node in nodes[1:]:
        node.client.execute_command("CLUSTER", "MEET", "127.0.0.1", nodes[0].port, buses[0])

    def is_whole(node):
        info = node.client.execute_command("CLUSTER", "INFO")
        return b"cluster_state:ok" in info and b"cluster_slots_ok:16384" in info

    wait_for(lambda: all(map(is_whole, nodes)))
    url = "redis+cluster://" + ",".join(f"127.0.0.1:{node.port}" for node in nodes)
    app, other, rows = start_app(redis_url=url, checkpoint_bytes=1), start_app(redis_url=url), samples(1500)
    for node, name in zip(nodes, "bca", strict=True):
        Remote(app, name).create().learn(rows, 500)
        ok(Remote(app, name).predict({"x": {"a": 1}, "id": "late"}))
        assert Remote(other, name).essence() == learned_by_library(rows)
        ok(Remote(other, name).update({"id": "late", "y": "yes"}))
        assert any(node.client.scan_iter(f"*{{{name}}}:meta"))
    assert [model["samples_seen"] for model in ok(other.get("/v1/models"))["models"]] == [1501] * 3
    ok(app.get("/readyz"))
    refused(Remote(start_app(redis_url=nodes[0].url), "a").update(rows), 503, "redis+cluster")
    unreplicated = start_app(redis_url=url, wait_replicas=1, redis_timeout_seconds=1)
    wait_for(lambda: "0 of the 1" in Remote(unreplicated, "c").update(rows[:1]).text)

    nodes[0].kill()
    refused(Remote(app, "b").update(rows[:1], "k"), 503)
    refused(app.get("/readyz"), 503)
    assert until_stored(Remote(app, "a"), rows[:1], "k")["samples_seen"] == 1502
    nodes[0].start()
    assert until_stored(Remote(app, "b"), rows[:1], "k")["samples_seen"] == 1502
    assert app.delete("/v1/models/c").status_code == 204
