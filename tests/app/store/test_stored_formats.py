"""What earlier releases left in Redis still opens. `make_fixtures` wrote the files."""

import base64
import gzip
import json
from pathlib import Path

import pytest

from benchmarks.servers import wait_for
from learners import Model
from learners.core.snapshot import REVISION
from tests.app.serving import Remote, load_fixture, ok
from tests.app.store.make_fixtures import FOLDER, QUEUE, SPECS, STEERED

FILES = sorted(Path(__file__).parent.glob("format_*/*.json.gz"))
each_file = pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parent.name}/{file.name}")


def test_every_learner_has_a_fixture_of_the_current_format():
    assert {file.name.removesuffix(".json.gz") for file in FOLDER.glob("*.json.gz")} == set(SPECS)


@each_file
def test_a_stored_checkpoint_predicts_as_it_did_in_its_release(file):
    fixture = json.loads(gzip.decompress(file.read_bytes()))
    commands = [list(map(base64.b64decode, command)) for command in fixture["commands"]]
    [data] = [c[3] for c in commands if c[1].endswith(b":checkpoint") and c[2] == b"0"]
    model = Model.load(data)
    # The first format's fixtures have them in a file beside them, which its release wrote.
    name, beside = fixture["info"]["name"], file.with_name("checkpoint_predictions.json")
    expected = fixture.get("checkpoint_predictions") or json.loads(beside.read_text())[name]
    for probe, stored in zip(fixture["probes"]["samples"], expected, strict=True):
        served = model.predict_one(probe["x"])
        assert served.prediction == stored["prediction"]
        assert served.probabilities == pytest.approx(stored["probabilities"], abs=1e-9)


@each_file
def test_a_stored_checkpoint_and_log_tail_open(file, start_app, redis_server, prefix):
    redis = redis_server.client
    fixture = load_fixture(file, redis, prefix)
    # A stored queue is long overdue, and must not be learned before the model is looked at.
    redis.delete(f"{prefix}:queues")
    info = fixture["info"]
    head, checkpoint = map(int, redis.hmget(f"{prefix}:{{{info['name']}}}:meta", "head", "checkpoint"))
    assert 0 < checkpoint < head

    model = Remote(start_app(), info["name"])
    opened = model.get()
    for fact in ("version", "samples_seen", "classes", "n_features"):
        assert opened[fact] == info[fact]
    # Today's kernels replay the tail, so the model is near the one that wrote it, and not the same.
    pairs = list(
        zip(ok(model.predict(fixture["probes"]))["predictions"], fixture["predictions"], strict=True)
    )
    assert sum(served["prediction"] == stored["prediction"] for served, stored in pairs) >= 0.8 * len(pairs)
    chances = [(now["probabilities"], then["probabilities"] or {}) for now, then in pairs]
    gaps = [abs(now[label] - chance) for now, then in chances for label, chance in then.items()]
    assert sum(gaps) <= len(gaps) * (1e-6 if fixture.get("revision", 1) == REVISION else 0.05)
    assert ok(model.update(fixture["first_request"], key="first")) == fixture["first_reply"]
    if "queued" not in fixture:
        assert ok(model.update({"id": "waiting", "y": "yes"}))["samples_seen"] == info["samples_seen"] + 1


@pytest.mark.parametrize("file", [file for file in FILES if file.name == f"{QUEUE}.json.gz"], ids=str)
def test_a_stored_label_queue_is_learned(file, start_app, redis_server, prefix):
    fixture = load_fixture(file, redis_server.client, prefix)
    model = Remote(start_app(), QUEUE)
    wait_for(lambda: model.get()["waiting"] == 0)
    info = model.get()
    assert info["samples_seen"] == fixture["info"]["samples_seen"] + fixture["queued"]
    assert info["classes"] == [*fixture["info"]["classes"], "late"]


@pytest.mark.parametrize("file", [file for file in FILES if file.name == f"{STEERED}.json.gz"], ids=str)
def test_stored_challengers_and_restore_points_open(file, start_app, redis_server, prefix):
    fixture = load_fixture(file, redis_server.client, prefix)
    model = Remote(start_app(), STEERED)
    now, then = model.get("challengers"), fixture["challengers"]
    for fact in ("name", "samples_seen", "compared"):
        assert [each[fact] for each in now["challengers"]] == [each[fact] for each in then["challengers"]]
    assert [change["kind"] for change in now["changes"]] == ["rollback", "promotion"]
    assert fixture["point"].items() <= model.get("restore-points")["restore_points"][0].items()
    ok(model.post("rollback", {"to": fixture["point"]["id"]}))
    assert model.get("challengers/early")["samples_seen"] == 180
    for served, stored in zip(
        ok(model.predict(fixture["probes"]))["predictions"], fixture["at_point"], strict=True
    ):
        assert served["probabilities"] == pytest.approx(stored["probabilities"], abs=1e-9)
