"""A log entry that cannot be read is never passed over in silence, and the rest can be recovered."""

import json

import pytest

from benchmarks.servers import wait_for
from tests.app.cli.test_backup import run
from tests.app.serving import Remote, learned_by_library, ok, refused, rewrite_entry, samples

PROBE = {"x": {"a": 1.0}}
ROWS = samples(30)
DAMAGE = {
    "a changed byte": lambda fields: fields | {b"body": fields[b"body"][:-1] + b"\xff"},
    "no body": lambda fields: {b"id": fields[b"id"], b"after": fields[b"after"]},
    "missing": lambda fields: None,
}


@pytest.fixture
def damaged(start_app, redis_server, prefix, key):
    """Leaves the model `m` with three entries, the second damaged, and no process that has learned them."""

    def arrange(damage):
        redis, source = redis_server.client, f"{prefix}-source"
        Remote(start_app(key_prefix=source)).create().learn(ROWS, 10)
        for part in ("checkpoint", "previous", "log"):
            redis.copy(f"{source}:{{m}}:{part}", key(part))
        rewrite_entry(redis, key("log"), 2, DAMAGE[damage])
        meta = redis.hgetall(f"{source}:{{m}}:meta")
        redis.hset(
            key("meta"), mapping=meta | {b"head": 0, b"head_id": meta[b"generation"], b"summarised": -1}
        )
        redis.sadd(f"{prefix}:models", "m")
        follower = Remote(start_app())
        assert follower.get()["version"] == 0
        redis.hset(key("meta"), mapping={field: meta[field] for field in (b"head", b"head_id")})
        return follower

    return arrange


@pytest.mark.parametrize("damage", DAMAGE)
def test_an_unreadable_entry_is_logged_and_listed_and_the_rest_recovered(damaged, start_app, caplog, damage):
    follower = damaged(damage)
    refused(follower.client.get(follower.path), 503, "entry 2", "sparsestream recover m")
    assert "model m cannot be read: entry 2" in caplog.text
    assert "entry 2" in ok(follower.predict(PROBE))["warnings"][0]
    assert ok(follower.client.get("/readyz"))["unreadable"] == ["m"]
    restarted = Remote(start_app())
    assert ok(restarted.client.get("/v1/models"))["unreadable"] == ["m"]
    refused(restarted.update(ROWS), 503, "entry 2")

    info = ok(restarted.client.post(f"{restarted.path}/recover"))
    assert (info["samples_seen"], info["n_skipped"]) == (20, 1)
    assert "entry 2" in info["skipped"][0]["reason"]
    follower.learn(ROWS)
    for model in (follower, restarted, Remote(start_app())):
        assert model.essence() == learned_by_library(ROWS[:10] + ROWS[20:] + ROWS)
        assert "unreadable" not in ok(model.client.get("/v1/models"))


def test_the_command_recovers_a_model_and_says_what_was_lost(damaged):
    result = run(damaged("a changed byte").client, "recover", "m")
    assert (result.returncode, json.loads(result.stdout)["samples_seen"]) == (0, 20)
    assert "entry 2" in result.stderr


def test_a_process_that_has_learned_the_entry_heals_the_model(start_app, redis_server, key):
    Remote(start_app()).create().learn(ROWS, 10)
    rewrite_entry(redis_server.client, key("log"), 2, DAMAGE["a changed byte"])
    other = Remote(start_app())
    wait_for(lambda: other.client.get(other.path).is_success, 20)
    assert other.essence() == learned_by_library(ROWS)


def test_recovering_a_sound_or_unknown_model_changes_nothing(start_app):
    model = Remote(start_app()).create()
    model.learn(ROWS)
    before = model.snapshot()
    assert ok(model.client.post(f"{model.path}/recover"))["n_skipped"] == 0
    assert model.snapshot() == before
    refused(model.client.post("/v1/models/other/recover"), 404)
