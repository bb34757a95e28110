"""Small helpers for tests that talk to the service."""

import base64
import gzip
import json
import random

from learners import Model


def samples(n, seed=0):
    """Two useful fields, one of noise and a category."""
    chance = random.Random(seed)
    rows = [
        {
            "a": chance.gauss(0, 1),
            "b": chance.gauss(5, 2),
            "noise": chance.random(),
            "kind": chance.choice("xyz"),
        }
        for _ in range(n)
    ]
    return [{"x": x, "y": "yes" if x["a"] + (x["b"] - 5) / 2 > 0 else "no"} for x in rows]


def ok(response):
    assert response.is_success, response.text
    return response.json()


def refused(response, status, *words):
    """The problem document, which must have this status and name these words."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    problem = response.json()
    assert problem["status"] == status
    for word in words:
        assert word in problem["detail"]
    return problem


class Remote:
    """One model, through one client."""

    def __init__(self, client, name="m"):
        self.client = client
        self.path = f"/v1/models/{name}"

    def create(self, **spec):
        ok(self.client.put(self.path, json=spec))
        return self

    def update(self, rows, key=None):
        body = {"samples": rows} if isinstance(rows, list) else rows
        return self.client.post(
            f"{self.path}/update", json=body, headers={"Idempotency-Key": key} if key else {}
        )

    def learn(self, rows, each=None):
        """Send the rows in requests of `each`, and return the last reply."""
        each = each or len(rows)
        return [ok(self.update(rows[start : start + each])) for start in range(0, len(rows), each)][-1]

    def predict(self, body, **query):
        return self.client.post(f"{self.path}/predict", json=body, params=query)

    def get(self, route="", **query):
        return ok(self.client.get(f"{self.path}/{route}".removesuffix("/"), params=query))

    def post(self, route, body=None, key=None):
        return self.client.post(
            f"{self.path}/{route}", json=body, headers={"Idempotency-Key": key} if key else {}
        )

    def challenge(self, challenger, **changes):
        return self.client.put(f"{self.path}/challengers/{challenger}", json=changes)

    def replace(self, snapshot, key=None):
        headers = {"Idempotency-Key": key} if key else {}
        return self.client.put(f"{self.path}/snapshot?replace=true", content=snapshot, headers=headers)

    def answers(self):
        """What it predicts for some fixed rows, without the version."""
        reply = ok(
            self.predict(
                {"samples": [{"x": row["x"]} for row in samples(20, 99)]}, min_version=self.get()["version"]
            )
        )
        return [(row["prediction"], row["probabilities"]) for row in reply["predictions"]]

    def snapshot(self):
        return self.client.get(f"{self.path}/snapshot").raise_for_status().content

    def essence(self):
        """All that was learned, without the clock times and version that tell equal models apart."""
        return essence(Model.load(self.snapshot()))


def essence(model):
    changes = [(event.samples_seen, event.entered, event.left) for event in model.history()]
    return model.export(), model.metrics(), model.n_features, changes


def learned_by_library(rows, **spec):
    model = Model(spec)
    model.learn_many([row["x"] for row in rows], [row["y"] for row in rows])
    return essence(model)


def load_fixture(file, redis, prefix):
    """Put what an earlier release stored into Redis, and return the rest of the fixture."""
    fixture = json.loads(gzip.decompress(file.read_bytes()))
    for command in fixture["commands"]:
        verb, key, *arguments = map(base64.b64decode, command)
        redis.execute_command(verb.decode(), key.replace(b"sparsestream", prefix.encode(), 1), *arguments)
    return fixture


def stored(redis, prefix):
    """Every key under the prefix with its value, to show that nothing was written."""
    return {key: redis.dump(key) for key in redis.scan_iter(f"{prefix}:*", count=10_000)}


def rewrite_entry(redis, log, number, change):
    """Replace an entry's fields by what `change` makes of them, or remove it if that is None."""
    entries = redis.xrange(log)
    with redis.pipeline() as swap:
        swap.delete(log)
        for stream_id, fields in entries:
            if kept := change(fields) if stream_id == b"%d-0" % number else fields:
                swap.xadd(log, kept, stream_id)
        swap.execute()
