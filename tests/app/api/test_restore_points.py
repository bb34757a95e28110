"""Restore points, rollback, and replacing a model in use."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.runtime.live import LiveModel
from app.runtime.saver import Saver
from app.runtime.undo import Undo
from benchmarks.servers import wait_for
from learners import Model
from tests.app.serving import Remote, learned_by_library, ok, refused, samples, stored

ROWS = samples(600)
WRONG = [{**row, "y": "yes"} for row in samples(200, seed=5)]


def points(model):
    return model.get("restore-points")["restore_points"]


def saved(rows, **spec):
    model = Model(spec)
    model.learn_many([row["x"] for row in rows], [row["y"] for row in rows])
    return model.save()


@pytest.fixture
def n_states(redis_server, prefix):
    return lambda: redis_server.client.hlen(f"{prefix}:{{m}}:states")


def test_a_bad_batch_is_undone_and_so_is_the_rollback(start_app):
    model, other = Remote(start_app()).create(), Remote(start_app())
    ok(model.challenge("c", seed=1))
    first = ok(model.update(ROWS[:300], key="first"))
    point = ok(model.post("restore-points", {"note": "sound"}))
    assert (point["note"], point["version"], point["samples_seen"]) == ("sound", 2, 300)
    assert point["metrics"]["accuracy"] == model.get("metrics")["recent"]["accuracy"]
    sound, compared = model.answers(), model.get("challengers/c")
    bad = ok(model.update(WRONG, key="bad"))
    ok(model.predict({"x": ROWS[300]["x"], "id": "w"}))
    ruined = other.answers()

    back = ok(model.post("rollback", {"to": point["id"]}, key="back"))
    assert (back["version"], back["samples_seen"], back["waiting"]) == (4, 300, 1)
    assert model.answers() == other.answers() == sound != ruined
    assert other.get("challengers/c") == compared
    assert (ok(model.update(ROWS[:300], key="first")), ok(model.update(WRONG, key="bad"))) == (first, bad)
    model.learn([{"id": "w", "y": ROWS[300]["y"]}])
    model.learn(ROWS[301:])
    again = ok(other.post("rollback", {"to": point["id"]}, key="back"))
    assert (again["samples_seen"], again["undo"]) == (600, back["undo"])
    assert Remote(start_app()).essence()[0] == learned_by_library(ROWS)[0]

    assert ok(other.post("rollback", {"to": back["undo"]}))["version"] == 7
    assert model.answers() == ruined
    assert [point["kind"] for point in points(model)] == ["manual", "undo", "undo"]


def test_the_undo_point_has_the_updates_that_came_while_it_was_made(start_app, monkeypatch):
    model, order = Remote(start_app()).create(), LiveModel.order
    other = Remote(start_app())
    point = ok(model.post("restore-points"))

    def after_an_update(*arguments):
        other.learn(ROWS)
        return order(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(LiveModel, "order", after_an_update)
        back = ok(model.post("rollback", {"to": point["id"]}))
    assert back["samples_seen"] == 0
    assert ok(model.post("rollback", {"to": back["undo"]}))["samples_seen"] == 600


def test_bad_requests_change_nothing(start_app, redis_server, prefix):
    model = Remote(start_app()).create()
    point = ok(model.post("restore-points"))["id"]
    [chunk] = redis_server.client.hkeys(f"{prefix}:{{m}}:chunks")
    redis_server.client.hset(f"{prefix}:{{m}}:chunks", chunk, "rubbish")
    before = stored(redis_server.client, prefix)
    refused(model.post("rollback", {"to": point}), 409, point, "cannot be used")
    refused(model.post("rollback", {"to": "nope"}), 404, "'nope'")
    refused(model.post("rollback", {"to": 30}), 404, "'30'")
    refused(model.post("rollback", {}), 422, "`to`")
    refused(model.post("rollback", [point]), 422, "JSON object")
    refused(model.post("restore-points", {"note": "x" * 1001}), 422, "note")
    refused(model.post("restore-points", {"nose": ""}), 422, "nose")
    refused(model.client.delete(f"{model.path}/restore-points/nope"), 404, "'nope'")
    refused(model.replace(saved(ROWS)[:-1]), 422, "damaged")
    refused(model.client.put(f"{model.path}/snapshot", content=saved(ROWS)), 409, "replace=true")
    refused(model.client.get("/v1/models/nobody/restore-points"), 404, "no model")
    assert stored(redis_server.client, prefix) == before


def test_a_state_stays_for_as_long_as_the_log_needs_it(start_app, monkeypatch, n_states):
    model = Remote(start_app(checkpoint_bytes=1)).create()
    with monkeypatch.context() as patch:
        patch.setattr(Saver, "save_if_due", lambda *_: None)
        model.learn(ROWS)
        point, sound = ok(model.post("restore-points"))["id"], model.answers()
        model.learn(WRONG)
        undo = ok(model.post("rollback", {"to": point}))["undo"]
        for each in (point, undo):
            assert model.client.delete(f"{model.path}/restore-points/{each}").status_code == 204
        assert n_states() == 1
        assert Remote(start_app()).answers() == sound

    def is_collected():
        model.learn(ROWS * 5)
        model.client.delete(f"{model.path}/restore-points/{ok(model.post('restore-points'))['id']}")
        return n_states() == 0

    wait_for(is_collected)


def test_deleting_a_model_deletes_its_points(start_app, redis_server, prefix):
    model = Remote(start_app()).create()
    assert ok(model.post("restore-points", key="k")) == ok(model.post("restore-points", key="k"))
    model.client.delete(model.path)
    assert not stored(redis_server.client, prefix)


def test_points_are_made_by_themselves_within_the_byte_limit(start_app, n_states):
    model = Remote(start_app()).create(learner="reweighted-rda")
    model.learn(ROWS[:100])
    by_hand = ok(model.post("restore-points"))
    limit = 6 * by_hand["bytes"]
    model = Remote(start_app(restore_point_seconds=0.04, restore_point_bytes=limit))
    for row in ROWS[100:108]:
        version = model.learn([row])["version"]
        wait_for(lambda version=version: points(model)[-1]["version"] == version)
    wait_for(
        lambda: sum(point["bytes"] for point in points(model)) <= limit and n_states() == len(points(model))
    )
    kept = points(Remote(start_app()))
    assert kept[0] == by_hand
    assert {point["kind"] for point in kept[1:]} == {"automatic"}
    assert 4 <= len(kept) <= 6


def test_a_model_gets_a_point_as_it_leaves_memory(start_app):
    model = Remote(start_app(idle_seconds=0.2)).create()
    model.learn(ROWS)
    wait_for(lambda: [point["samples_seen"] for point in points(model)] == [600])


def test_a_model_larger_than_the_limit_can_still_be_replaced(start_app):
    model = Remote(start_app(restore_point_bytes=100)).create()
    refused(model.post("restore-points"), 422, "restore_point_bytes")
    assert (ok(model.replace(saved(ROWS)))["undo"], points(model)) == (None, [])


def test_a_snapshot_replaces_a_model_and_keeps_what_waits(start_app):
    model, snapshot = Remote(start_app()), saved(ROWS, learner="reweighted-rda", positive="yes")
    assert model.replace(saved(WRONG), key="new").status_code == 201
    version, before = model.learn(ROWS[:5], 1)["version"], model.answers()
    assert ok(model.replace(saved(WRONG), key="new"))["version"] == version
    ok(model.predict({"x": ROWS[0]["x"], "id": "w"}))
    reply = model.replace(snapshot, key="k")
    assert (reply.status_code, reply.json()["version"], reply.json()["waiting"]) == (200, version + 1, 1)
    assert Remote(start_app()).essence() == learned_by_library(ROWS, learner="reweighted-rda", positive="yes")
    assert ok(model.replace(snapshot, key="k")) == reply.json()
    assert model.client.put(model.path, json={}).status_code == 200
    ok(model.post("rollback", {"to": reply.json()["undo"]}))
    assert model.answers() == before


def test_a_replacement_on_condition_loses_no_update(start_app, monkeypatch):
    model, other, snapshot = Remote(start_app()), Remote(start_app()), saved(WRONG)

    def replace(version, **query):
        query = {"replace": True, "if_version": version} | query
        return model.client.put(f"{model.path}/snapshot", params=query, content=snapshot)

    refused(replace(0), 404, "no model")
    version = model.create().learn(ROWS[:5])["version"]
    refused(replace(version, replace=False), 422, "replace=true")
    latest = other.learn(ROWS[:1])["version"]
    refused(replace(version), 409, "has changed")
    keep = Undo._keep

    async def keep_after_an_update(*arguments):
        await asyncio.to_thread(other.learn, ROWS[:1])
        return await keep(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Undo, "_keep", keep_after_an_update)
        refused(replace(latest), 409, "has changed")
    assert (other.get()["samples_seen"], points(model)) == (7, [])
    assert ok(replace(other.get()["version"]))["samples_seen"] == len(WRONG)


def test_no_update_is_read_for_one_model_and_learned_by_another(start_app):
    model, other = Remote(start_app()).create(), Remote(start_app())
    ok(model.predict({"x": {"note": "a b"}, "id": "w"}))
    snapshot = saved([{"x": {"note": "a b"}, "y": 1}], text=["note"])

    def traffic(remote):
        replies = []
        while sum(reply["samples_seen"] != reply["version"] for reply in replies) < 10:
            replies.append(remote.learn([{"x": {"note": "c d"}, "y": 0}]))
            ok(remote.predict({"x": {"note": "c"}}))
        return [reply["version"] for reply in replies]

    model.learn([{"x": {"note": "c d"}, "y": 0}])
    with ThreadPoolExecutor() as pool:
        running = [pool.submit(traffic, remote) for remote in (model, other, other)]
        assert ok(model.replace(snapshot))["waiting"] == 0
        versions = [version for each in running for version in each.result()]
    [change], info = model.get("challengers")["changes"], other.get()
    assert info["samples_seen"] == 1 + sum(version > change["version"] for version in versions)
    assert info["n_features"] == 4
    assert Remote(start_app()).essence() == model.essence() == other.essence()


def test_a_full_redis_gives_up_automatic_points_and_keeps_the_others(start_redis, start_app):
    redis = start_redis()
    model = Remote(start_app(redis_url=redis.url, restore_point_seconds=0.2)).create()
    model.learn([{"x": {f"field {number}": 1 for number in range(5000)}, "y": "a"}])
    by_hand = ok(model.post("restore-points"))
    version = model.learn(ROWS[:1])["version"]
    wait_for(lambda: points(model)[-1]["version"] == version)
    redis.client.config_set("maxmemory", redis.client.info("memory")["used_memory"] - by_hand["bytes"] // 2)
    refused(model.post("rollback", {"to": by_hand["id"]}), 503, "out of memory")
    assert model.get()["samples_seen"] == 2
    wait_for(lambda: points(model)[-1] == by_hand)
    redis.client.config_set("maxmemory", 0)
    assert ok(model.post("rollback", {"to": by_hand["id"]}))["samples_seen"] == 1
