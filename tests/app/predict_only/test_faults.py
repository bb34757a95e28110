"""A replica when Redis, the process that learns or the publication fails it."""

import asyncio
import signal
import time
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from app.runtime import publisher
from app.runtime.saver import Saver
from app.runtime.subscriber import models, subscription
from app.runtime.subscriber.lag import Lag
from app.store.catalog import Catalog
from app.store.checkpoints import Checkpoint
from app.store.connection import Connection
from app.store.log import Position
from benchmarks.servers import wait_for
from tests.app.serving import Remote, load_fixture, ok, refused, samples
from tests.learners.engine.test_publication import changed

ROW = {"x": {"a": 1}}


def figure(replica, name):
    families = text_string_to_metric_families(replica.client.get("/metrics").text)
    found = [
        sample for family in families for sample in family.samples if sample.name == f"sparsestream_{name}"
    ]
    return found[0].value if found else None


def served_version(replica):
    return replica.predict(ROW).json().get("version")


@pytest.fixture
def soon_late(monkeypatch):
    monkeypatch.setattr(subscription, "LATE_SECONDS", 0.6)


def test_it_serves_through_an_outage_and_recovers(start_redis, start_app, soon_late):
    redis = start_redis()
    learner = Remote(start_app(redis_url=redis.url)).create()
    version = learner.learn(samples(100))["version"]
    expected = ok(learner.predict(ROW))
    replica = Remote(start_app(redis_url=redis.url, predict_only=True, redis_timeout_seconds=1000))
    # It holds the model before any request has named it.
    wait_for(lambda: figure(replica, "replica_version") == version, 10)
    redis.process.send_signal(signal.SIGSTOP)
    killed = time.monotonic()
    assert ok(replica.predict(ROW))["probabilities"] == expected["probabilities"]
    redis.kill()
    wait_for(lambda: figure(replica, "store_up") == 0 and figure(replica, "replica_lag_seconds") > 0.6, 10)

    down_for = time.monotonic() - killed
    info = replica.get()
    assert info["lag_seconds"] >= down_for and info["health"][-1]["code"] == "replica_behind"
    assert "Redis cannot be reached" in ok(replica.predict(ROW, min_version=version))["warnings"][0]
    refused(replica.predict(ROW, min_version=version + 1), 503, "Redis cannot be reached")
    refused(replica.predict({**ROW, "id": "a"}), 503, "without an `id`")
    for path in ("/readyz", "/v2/health/ready", "/v2/models/m/ready", "/v2/models/m"):
        ok(replica.client.get(path))
    latecomer = start_app(redis_url=redis.url, predict_only=True)
    refused(latecomer.get("/readyz"), 503, "Redis cannot be reached")

    redis.start()
    version = learner.learn(samples(10))["version"]
    wait_for(lambda: served_version(replica) == version and "warnings" not in ok(replica.predict(ROW)), 10)
    ok(replica.predict({**ROW, "id": "a"}))
    ok(latecomer.get("/readyz"))


def test_updates_that_nobody_publishes_are_lag_until_a_process_is_asked(
    start_app, redis_server, prefix, monkeypatch, soon_late
):
    learner = Remote(start_app()).create()
    replica = Remote(start_app(predict_only=True, redis_timeout_seconds=0.5))
    ok(replica.predict(ROW, min_version=learner.learn(samples(10))["version"]))
    time.sleep(0.7)
    assert "warnings" not in ok(replica.predict(ROW)), "an idle model is not behind"
    with monkeypatch.context() as patch:
        # As if the process were killed just after each reply.
        patch.setattr(Saver, "publish_soon", lambda *_: None)
        version, stored = learner.learn(samples(10), each=5)["version"], time.monotonic()
        refused(replica.predict(ROW, min_version=version), 503, "no learning process has published")
        wait_for(lambda: "no learning process" in str(ok(replica.predict(ROW)).get("warnings")), 10)
        elapsed, info = time.monotonic() - stored, replica.get()
        assert (info["version"], info["lag"], figure(replica, "replica_lag_entries")) == (1, 2, 2)
        assert info["lag_seconds"] >= elapsed
    wait_for(lambda: served_version(replica) == version, 10)


def test_a_store_of_the_first_release_is_published_on_request(start_app, redis_server, prefix):
    redis = redis_server.client
    fixture = load_fixture(Path(__file__).parents[1] / "store/format_1/auto.json.gz", redis, prefix)
    name = fixture["info"]["name"]
    replica = Remote(start_app(predict_only=True, redis_timeout_seconds=0.5), name)
    refused(replica.predict(ROW), 503, "no learning process has published the model yet")
    client = start_app()
    wait_for(lambda: served_version(replica) == fixture["info"]["version"], 20)
    assert replica.answers() == Remote(client, name).answers()
    assert redis.hget(f"{prefix}:{{{name}}}:meta", "format") == b"1"


def test_a_costly_model_is_published_only_for_replicas_and_at_the_end(
    start_app, redis_server, prefix, monkeypatch
):
    monkeypatch.setattr(publisher, "_UNWANTED_BYTES", 1)
    monkeypatch.setattr(models, "ALWAYS_HELD", 0)
    client, replicas = start_app(idle_seconds=1), start_app(predict_only=True)

    def field(name, part, key):
        return int(redis_server.client.hget(f"{prefix}:{{{name}}}:{part}", key))

    followed, unwatched = Remote(client, "followed").create(), Remote(client, "unwatched").create()
    ok(Remote(replicas, "followed").predict(ROW))
    for number in (1, 2):
        followed.learn(samples(5))
        unwatched.learn(samples(5))
        wait_for(lambda n=number: field("unwatched", "meta", "summarised") == n, 10)
    assert field("unwatched", "published", "number") == 1
    ok(Remote(replicas, "followed").predict(ROW, min_version=2))
    wait_for(lambda: field("unwatched", "published", "number") == 2, 10)


def test_it_keeps_its_model_when_a_publication_is_too_new_or_damaged(pair, redis_server, prefix):
    learner, replica = pair
    redis, key = redis_server.client, f"{prefix}:{{m}}:published"
    expected = ok(replica.predict(ROW, min_version=learner.create().learn(samples(50))["version"]))
    sound = redis.hget(key, "0")

    def warning():
        reply = ok(replica.predict(ROW))
        assert reply["probabilities"] == expected["probabilities"]
        return "".join(reply.get("warnings", ()))

    redis.hset(key, mapping={"0": changed(sound, publication=99), "time": 1})
    wait_for(lambda: "upgrade sparsestream" in warning(), 10)
    assert ok(replica.client.get("/readyz"))["unreadable"] == ["m"] and figure(replica, "unreadable") == 1
    redis.hset(key, mapping={"0": sound[:-1] + b"?", "time": 2})
    wait_for(lambda: "damaged" in warning(), 10)
    wait_for(lambda: not warning(), 10)


def test_only_what_is_on_the_log_and_no_older_is_published(redis_server, prefix):
    async def scenario():
        catalog = Catalog(Connection(redis_server.url, 5, 0), prefix)
        generation, store = await catalog.create("m", Checkpoint(b"state", b"")), catalog.model("m")
        first = (await store.log.append(generation, Position(0, generation), memoryview(b"1"))).position
        second = (await store.log.append(generation, first, memoryview(b"2"))).position
        large = bytes(range(256)) * 9000
        for position, data in [
            (first, b"first"),
            (second, large),
            (first, b"late"),
            (Position(2, "lost"), b"of another history"),
            (Position(3, "unstored"), b"ahead of the log"),
        ]:
            await store.notices.publish(generation, position, b"summary", data)
        offer = (await store.published.poll(b"", fetch=True)).offer
        assert (offer.number, offer.data == large) == (2, True)
        assert (await store.published.poll(offer.stamp, fetch=True)).offer.data is None
        await catalog.connection.close()

    asyncio.run(scenario())


def test_lag_runs_from_the_last_time_that_the_log_was_no_longer_than_what_is_served():
    lag = Lag()
    for head, now in [(5, 10), (5, 11), (7, 12), (9, 13)]:
        lag.saw(head, now)
    for served, seconds in [(5, 9), (6, 9), (8, 8), (9, 7)]:
        lag.serves(served)
        assert lag.seconds(20) == seconds
