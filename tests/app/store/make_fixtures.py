"""Writes what a release leaves in Redis: for each learner, checkpoints, a log tail and a waiting prediction.

One more model has a label queue.

    python -m tests.app.store.make_fixtures

Every later release must open these files, so only those that are missing are written.
"""

import base64
import gzip
import json
import tempfile
from contextlib import closing
from pathlib import Path

from benchmarks.servers import RedisServer, Service
from learners.core.snapshot import REVISION
from learners.registry import PARAMS
from tests.app.serving import Remote, ok, samples

FOLDER = Path(__file__).parent / f"format_{REVISION}"
QUEUE = "label-queue"
SPECS = {name: {"learner": name} for name in PARAMS} | {
    QUEUE: {"label_wait_seconds": 5, "default_label": "no"}
}


def capture(redis, name):
    """The commands that make a model's keys again. Unlike DUMP's output, they suit every Redis."""
    stem, commands = f"sparsestream:{{{name}}}", [["SADD", "sparsestream:models", name]]
    for key in (
        f"{stem}:{part}" for part in ("meta", "writers", "checkpoint", "previous", "waiting", "labels")
    ):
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


def write(folder, scratch, names):
    rows = [{**row, "y": "odd"} if row["x"]["kind"] == "z" else row for row in samples(180)]
    probes = {"samples": [{"x": row["x"]} for row in samples(10, seed=1)]}
    with closing(RedisServer(scratch / "redis")) as redis:
        redis.start()
        with closing(Service(scratch / "service", redis_url=redis.url)) as service:
            service.start()
            models = {name: Remote(service.client, name).create(**SPECS[name]) for name in names}
            replies = {name: ok(model.update(rows[:120], key="first")) for name, model in models.items()}
            # Stopping writes the checkpoints; what follows stays in the log.
            service.stop()
            service.start()
            for name, model in models.items():
                from_checkpoint = ok(model.predict(probes))["predictions"]
                model.learn(rows[120:], 20)
                ok(model.predict({"x": rows[0]["x"], "id": "waiting"}))
                queue = {}
                if name == QUEUE:
                    ok(model.predict({"x": rows[1]["x"], "id": "labelled"}))
                    ok(model.update({"id": "labelled", "y": "late"}))
                    queue = {"queued": 2}
                fixture = {
                    **queue,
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
