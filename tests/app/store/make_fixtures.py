"""Writes what a release leaves in Redis: for each learner, checkpoints, a log tail and a waiting prediction.

One more model has a label queue, and another has challengers, restore points and every order in its log.

    python -m tests.app.store.make_fixtures

Every later release must open these files, so only those that are missing are written.
"""

import base64
import gzip
import json
import tempfile
import time
from contextlib import closing
from pathlib import Path

from benchmarks.servers import RedisServer, Service
from learners.core.snapshot import REVISION
from learners.registry import PARAMS
from tests.app.serving import Remote, ok, samples

FOLDER = Path(__file__).parent / f"format_{REVISION}"
QUEUE, STEERED = "label-queue", "steered"
SPECS = {name: {"learner": name} for name in PARAMS} | {
    QUEUE: {"label_wait_seconds": 5, "default_label": "no"},
    STEERED: {},
    "single-precision": {},
}


def capture(redis, name):
    """The commands that make a model's keys again. Unlike DUMP's output, they suit every Redis."""
    stem, commands = f"sparsestream:{{{name}}}", [["SADD", "sparsestream:models", name]]
    hashes = ("meta", "writers", "checkpoint", "previous", "waiting", "labels", "points", "states", "chunks")
    for key in (f"{stem}:{part}" for part in hashes):
        commands += [["HSET", key, *field] for field in redis.hgetall(key).items()]
    for key in (f"{stem}:log", f"{stem}:queue"):
        for stream_id, fields in redis.xrange(key):
            commands.append(["XADD", key, stream_id, *(part for field in fields.items() for part in field)])
    if wait := redis.hget("sparsestream:queues", name):
        commands.append(["HSET", "sparsestream:queues", name, wait])
    commands += [["ZADD", f"{stem}:deadlines", str(2**52), key] for key in redis.hkeys(f"{stem}:waiting")]
    return [
        [base64.b64encode(p if isinstance(p, bytes) else p.encode()).decode() for p in c] for c in commands
    ]


def steer(model, redis, rows, probes):
    """Leaves each kind of order in the log, and returns what a later release must find."""
    point = ok(model.post("restore-points", {"note": "kept"}))
    at_point = ok(model.predict(probes))["predictions"]
    # The checkpoint that follows a rollback would take the orders out of the tail; this has it refused.
    meta = f"sparsestream:{{{STEERED}}}:meta"
    covered = redis.hget(meta, "checkpoint")
    redis.hset(meta, "checkpoint", 2**50)
    model.learn(rows[:20])
    ok(model.post("rollback", {"to": point["id"]}))
    time.sleep(1)
    redis.hset(meta, "checkpoint", covered)
    for name in ("late", "dropped"):
        ok(model.challenge(name, max_features=2))
    model.client.delete(f"{model.path}/challengers/dropped").raise_for_status()
    model.learn(rows, 60)
    ok(model.post("challengers/early/promote"))
    return {"point": point, "at_point": at_point, "challengers": model.get("challengers")}


def write(folder, scratch, names):
    rows = [{**row, "y": "odd"} if row["x"]["kind"] == "z" else row for row in samples(180)]
    probes = {"samples": [{"x": row["x"]} for row in samples(10, seed=1)]}
    with closing(RedisServer(scratch / "redis")) as redis:
        redis.start()
        with closing(Service(scratch / "service", redis_url=redis.url)) as service:
            service.start()
            models = {name: Remote(service.client, name).create(**SPECS[name]) for name in names}
            replies = {name: ok(model.update(rows[:120], key="first")) for name, model in models.items()}
            if STEERED in models:
                ok(models[STEERED].challenge("early", learner="reweighted-rda"))
                models[STEERED].learn(rows[:120])
            # Stopping writes the checkpoints; what follows stays in the log.
            service.stop()
            service.start()
            for name, model in models.items():
                from_checkpoint = ok(model.predict(probes))["predictions"]
                model.learn(rows[120:], 20)
                ok(model.predict({"x": rows[0]["x"], "id": "waiting"}))
                more = {}
                if name == STEERED:
                    more = steer(model, redis.client, rows, probes)
                if name == QUEUE:
                    ok(model.predict({"x": rows[1]["x"], "id": "labelled"}))
                    ok(model.update({"id": "labelled", "y": "late"}))
                    more = {"queued": 2}
                fixture = {
                    **more,
                    "revision": REVISION,
                    "checkpoint_predictions": from_checkpoint,
                    "commands": capture(redis.client, name),
                    "first_request": rows[:120],
                    "first_reply": replies[name],
                    "info": model.get(),
                    "probes": probes,
                    "predictions": ok(model.predict(probes))["predictions"],
                }
                (folder / f"{name}.json.gz").write_bytes(gzip.compress(json.dumps(fixture).encode(), mtime=0))


if __name__ == "__main__":
    missing = [name for name in SPECS if not (FOLDER / f"{name}.json.gz").exists()]
    if not missing:
        raise SystemExit(f"{FOLDER} holds all of this format's fixtures, which must not change")
    FOLDER.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        write(FOLDER, Path(scratch), missing)
