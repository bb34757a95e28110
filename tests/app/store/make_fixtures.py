"""Writes what a release leaves in Redis: for each learner, checkpoints, a log tail and a waiting prediction.

    python -m tests.app.store.make_fixtures

Every later release must open these files, so they are written once for a storage format and never again.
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


def capture(redis, name):
    """The commands that make a model's keys again. Unlike DUMP's output, they suit every Redis."""
    stem, commands = f"sparsestream:{{{name}}}", [["SADD", "sparsestream:models", name]]
    for key in (f"{stem}:{part}" for part in ("meta", "checkpoint", "previous", "waiting")):
        commands += [["HSET", key, *field] for field in redis.hgetall(key).items()]
    for stream_id, fields in redis.xrange(f"{stem}:log"):
        commands.append(
            ["XADD", f"{stem}:log", stream_id, *(part for field in fields.items() for part in field)]
        )
    commands += [["ZADD", f"{stem}:deadlines", str(2**52), key] for key in redis.hkeys(f"{stem}:waiting")]
    return [
        [base64.b64encode(p if isinstance(p, bytes) else p.encode()).decode() for p in c] for c in commands
    ]


def write(folder, scratch):
    rows = [{**row, "y": "odd"} if row["x"]["kind"] == "z" else row for row in samples(180)]
    probes = {"samples": [{"x": row["x"]} for row in samples(10, seed=1)]}
    with closing(RedisServer(scratch / "redis")) as redis:
        redis.start()
        with closing(Service(scratch / "service", redis_url=redis.url)) as service:
            service.start()
            models = {name: Remote(service.client, name).create(learner=name) for name in PARAMS}
            replies = {name: ok(model.update(rows[:120], key="first")) for name, model in models.items()}
            # Stopping writes the checkpoints; what follows stays in the log.
            service.stop()
            service.start()
            for name, model in models.items():
                model.learn(rows[120:], 20)
                ok(model.predict({"x": rows[0]["x"], "id": "waiting"}))
                fixture = {
                    "commands": capture(redis.client, name),
                    "first_request": rows[:120],
                    "first_reply": replies[name],
                    "info": model.get(),
                    "probes": probes,
                    "predictions": ok(model.predict(probes))["predictions"],
                }
                (folder / f"{name}.json.gz").write_bytes(gzip.compress(json.dumps(fixture).encode(), mtime=0))


if __name__ == "__main__":
    if any(FOLDER.glob("*.json.gz")):
        raise SystemExit(f"{FOLDER} holds this format's fixtures, which must not change")
    FOLDER.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        write(FOLDER, Path(scratch))
