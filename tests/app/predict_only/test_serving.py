"""A replica answers as the process that learns does, follows it, and refuses the rest by name."""

import sys

import pytest

from app.cli.main import main
from app.settings import Settings
from benchmarks.servers import wait_for
from learners import SpecError
from learners.registry import PARAMS
from sparsestream import Client, ServiceError
from tests.app.serving import Remote, ok, refused, samples
from tests.learners.engine.publishing import PROBES, mixed, spec_of

ROWS = {"samples": [{"x": row["x"]} for row in samples(20, 99)]}


def labelled(n, task):
    return [{"x": x, "y": y} for x, y in zip(*mixed(n, task), strict=True)]


def assert_alike(learner, replica, body=ROWS, **query):
    query["min_version"] = learner.get()["version"]
    theirs, ours = learner.predict(body, **query), replica.predict(body, **query)
    assert (ours.status_code, ours.json()) == (theirs.status_code, theirs.json())
    return ours


def test_every_learner_answers_alike(start_app):
    clients = start_app(), start_app(predict_only=True)
    cases = [(name, "two") for name in PARAMS] + [("auto", "three"), ("rules", "regression")]
    for name, task in cases:
        Remote(clients[0], f"{name}-{task}").create(**spec_of(name, task)).learn(labelled(400, task))
    tensors = [
        {"name": "Amount", "datatype": "FP64", "shape": [2], "data": [30, 70]},
        {"name": "note", "datatype": "BYTES", "shape": [2], "data": ["cash now", "lunch"]},
        {"name": "Shop", "datatype": "BYTES", "shape": [2], "data": ["a", "b"]},
    ]
    for name, task in cases:
        models = [Remote(client, f"{name}-{task}") for client in clients]
        many = {"samples": [{"x": x} for x in PROBES]}
        ok(assert_alike(*models, {"samples": many["samples"] * 20}, explain=True))
        ok(assert_alike(*models, {"x": PROBES[0]}))
        takes_threshold = task == "two" and name != "pegasos"
        assert assert_alike(*models, many, threshold=0.1).is_success == takes_threshold
        path = f"/v2/models/{name}-{task}"
        for ask in (
            lambda client, path=path: client.get(path),
            lambda client, path=path: client.get(f"{path}/ready"),
            lambda client, path=path: client.post(f"{path}/infer", json={"inputs": tensors}),
        ):
            assert ok(ask(clients[1])) == ok(ask(clients[0]))
        assert models[1].get() | {"lag_seconds": None} == models[0].get()
    assert ok(clients[1].get("/v1/models?limit=3")) == ok(clients[0].get("/v1/models?limit=3"))


def test_it_follows_a_model_through_its_life(pair):
    learner, replica = pair
    refused(replica.predict(ROWS), 404, "no model named")
    learner.create()
    assert ok(replica.predict({"x": {"a": 1}}))["prediction"] is None
    assert replica.client.get("/v2/models/m/ready").status_code == 409
    version = learner.learn(samples(200))["version"]
    wait_for(lambda: ok(replica.predict(ROWS))["version"] == version, 10)
    refused(replica.predict(ROWS, min_version=version + 1), 409, f"only {version} updates")
    point, snapshot, first = ok(learner.post("restore-points", {})), learner.snapshot(), replica.answers()

    ok(learner.challenge("other", learner="l1-rda"))
    learner.learn(samples(200, 1))
    ok(learner.post("challengers/other/promote", {"force": True}))
    assert_alike(learner, replica)
    assert replica.get()["spec"]["learner"] == "l1-rda" and replica.answers() != first
    ok(learner.post("rollback", {"to": point["id"]}))
    assert_alike(learner, replica)
    assert replica.answers() == first

    other = Remote(learner.client, "other").create(task="regression", ignore=["b"])
    other.learn([{"x": row["x"], "y": row["x"]["a"]} for row in samples(100)])
    ok(learner.replace(other.snapshot()))
    assert ok(assert_alike(learner, replica))["predictions"][0]["probabilities"] is None

    learner.client.delete(learner.path)
    learner.create(categorical=["a"]).learn(samples(50))
    assert ok(assert_alike(learner, replica))["version"] == 1
    learner.client.delete(learner.path)
    refused(replica.predict(ROWS, min_version=1), 404, "no model named")
    ok(learner.client.put(f"{learner.path}/snapshot", content=snapshot))
    assert replica.answers() == first


def test_a_threshold_follows_the_rarer_class(pair):
    learner, replica = pair
    learner.create()
    for common in ("yes", "no"):
        learner.learn([row for row in samples(600) if row["y"] == common][: 100 if common == "yes" else 300])
        learner.learn(samples(20))
        predictions = ok(assert_alike(learner, replica, threshold=0))["predictions"]
        assert common not in {row["prediction"] for row in predictions}


@pytest.mark.parametrize("spec", [{}, {"label_wait_seconds": 1, "default_label": "no"}])
def test_a_label_finds_the_prediction_of_a_replica(pair, spec):
    learner, replica = pair
    version = learner.create(**spec).learn(samples(100))["version"]
    body = {"samples": [{"x": {"a": 3, "new": 1}, "id": "one"}, {"x": {"a": -3}, "id": "two"}]}
    ok(replica.predict(body, min_version=version))
    assert replica.get()["waiting"] == 2
    assert ok(learner.update({"id": "one", "y": "yes"}))["accepted"] == 1
    wait_for(lambda: learner.get()["samples_seen"] == 101 + bool(spec), 10)
    # The whole row was kept, not only what the replica's model reads.
    assert learner.get()["n_features"] == 7


def test_it_refuses_by_name_what_it_cannot_do(pair):
    learner, replica = pair
    learner.create().learn(samples(10))
    full = ok(learner.client.get("/openapi.json"))["paths"]
    offered = ok(replica.client.get("/openapi.json"))["paths"]
    routes = {(method, path) for path in full for method in full[path] if method not in offered.get(path, ())}
    assert len(routes) > 20
    for method, path in [*routes, ("get", "/")]:
        url = path.replace("{name}", "m").replace("{", "").replace("}", "")
        problem = refused(
            replica.client.request(method, url), 405, "predict-only replica", "without --predict-only"
        )
        assert problem["code"] == "predict_only"
    assert learner.get()["version"] == 1
    with pytest.raises(SpecError, match="--redis-url"):
        Settings.read(predict_only=True)


def test_the_client_and_the_commands(pair, monkeypatch, capsys, tmp_path):
    learner, replica = pair
    version = learner.create().learn([{"x": [i % 7, i % 2], "y": i % 2} for i in range(60)])["version"]
    url = str(replica.client.base_url)
    ok(replica.predict({"x": [0, 1]}, min_version=version))
    with Client(url) as client:
        assert client.model("m").predict_one([0, 1]).prediction == 1
        assert client.model("m").info().lag_seconds is not None
        with pytest.raises(ServiceError, match="predict-only replica"):
            client.model("m").learn_many([[0, 1]] * 100_000, [1] * 100_000)

    def command(verb, text):
        (file := tmp_path / "rows.csv").write_text(text)
        monkeypatch.setattr(sys, "excepthook", sys.excepthook)
        monkeypatch.setattr(sys, "argv", ["sparsestream", verb, "m", str(file), "--url", url])
        with pytest.raises(SystemExit) as ending:
            main()
        return capsys.readouterr().out + str(ending.value.code)

    assert "\n1," in command("predict", "3,1\n4,0\n")
    assert "has learned from 2" in command("predict", "3\n4\n")
    assert "error: this is a predict-only replica" in command("learn", "a,label\n1,0\n2,1\n")


def test_keys_work_as_elsewhere(start_app):
    Remote(start_app()).create().learn(samples(10))
    replica = Remote(start_app(predict_only=True, api_key="full", read_key="read"))
    refused(replica.predict(ROWS), 401)
    refused(replica.client.get("/metrics"), 401)
    ok(replica.client.get("/readyz"))
    for key, status in (("read", 403), ("full", 405)):
        replica.client.headers["Authorization"] = f"Bearer {key}"
        ok(replica.predict(ROWS))
        refused(replica.update(samples(1)), status)
