"""Challengers, and their promotion."""

import threading

import pytest

from learners import Model
from learners.engine import reviews
from learners.engine.challenger import Challenger
from tests.app.serving import Remote, learned_by_library, ok, refused, samples

RDA = {"learner": "reweighted-rda"}


def names(model):
    return [challenger["name"] for challenger in model.get("challengers")["challengers"]]


def test_a_challenger_learns_what_the_library_would_and_leaves_the_champion_alone(start_app):
    model, rows = Remote(start_app()).create(), samples(600)
    started = model.challenge("c", **RDA)
    assert (started.status_code, started.json()["verdict"]) == (201, "undecided")
    model.learn(rows[:40], 1)
    model.learn(rows[40:], 200)
    assert model.essence() == learned_by_library(rows)
    [challenger] = model.get("challengers")["challengers"]
    assert challenger == model.get("challengers/c")
    assert challenger["samples_seen"] == 600
    assert {side["cumulative"]["samples"] for side in challenger["metrics"].values()} == {
        challenger["compared"]
    }

    version, before = model.get()["version"], model.answers()
    promoted = ok(model.post("challengers/c/promote"))
    assert (promoted["version"], promoted["spec"]["learner"]) == (version + 1, "reweighted-rda")
    assert Remote(start_app()).essence() == model.essence() == learned_by_library(rows, **RDA)
    assert names(model) == ["previous"]
    ok(model.post("challengers/previous/promote"))
    assert model.answers() == before
    assert [change["subject"] for change in model.get("challengers")["changes"]] == ["c", "previous"]


def test_keys_waiting_predictions_and_the_first_spec_outlive_a_promotion(start_app):
    model, rows = Remote(start_app()).create(seed=3), samples(60)
    ok(model.challenge("c", **RDA))
    first = ok(model.update(rows, key="k"))
    ok(model.predict({"x": rows[0]["x"], "id": "w"}))
    promoted = ok(model.post("challengers/c/promote", key="p"))
    assert ok(model.post("challengers/c/promote", key="p")) == promoted
    refused(model.post("challengers/previous/promote", key="p"), 422, "Idempotency-Key")
    assert ok(model.update(rows, key="k")) == first
    assert ok(model.update({"id": "w", "y": "yes"}))["samples_seen"] == 61
    for spec, status in (({"seed": 3}, 200), ({"seed": 3, **RDA}, 200), ({}, 409)):
        assert model.client.put(model.path, json=spec).status_code == status


def test_late_labels_favour_neither_side(start_app):
    model, rows = Remote(start_app()).create(), samples(500)
    ok(model.challenge("twin"))
    model.learn(rows[:5])
    ok(model.predict({"samples": [{"x": row["x"], "id": f"{i}"} for i, row in enumerate(rows[5:])]}))
    model.learn([{"id": f"{i}", "y": row["y"]} for i, row in enumerate(rows[5:])])
    twin = model.get("challengers/twin")
    assert twin["metrics"]["champion"] == twin["metrics"]["challenger"]
    assert (twin["verdict"], twin["evidence"]["gain"]) == ("undecided", 0)
    served = model.get("metrics")["cumulative"]["accuracy"]
    assert served < twin["metrics"]["champion"]["cumulative"]["accuracy"] - 0.05


@pytest.mark.parametrize(
    ("changes", "status", "words"),
    [
        ({"text": ["message"]}, 422, ["text", "cannot differ"]),
        ({"task": "regression"}, 422, ["task", "cannot differ"]),
        ({"learner": "forest"}, 422, ["forest"]),
        ({"learner": ["rules"], "params": 3}, 422, ["learner"]),
        ({"params": {"nope": 1}}, 422, ["nope"]),
        ({"lerner": "rules"}, 422, ["lerner"]),
        ({"seed": 2}, 409, ["seed"]),
    ],
)
def test_a_challenger_that_cannot_be_had_changes_nothing(client, name, changes, status, words):
    model = Remote(client, name).create()
    assert [model.challenge("c", seed=1, text=[]).status_code for _ in range(2)] == [201, 200]
    before = model.snapshot()
    refused(model.challenge("c", **changes), status, *words)
    assert model.snapshot() == before


def test_names_and_numbers_are_checked(client, name):
    model = Remote(client, name).create()
    for challenger in "abcd":
        ok(model.challenge(challenger))
    assert refused(model.challenge("e"), 422, "4 challengers")["code"] == "limit"
    refused(model.challenge("-e"), 422, "challenger's name")
    refused(model.post("challengers/e/promote"), 404, "'e'", "a, b, c, d")
    refused(client.delete(f"{model.path}/challengers/e"), 404, "'e'")
    refused(Remote(client, "nobody").challenge("a"), 404, "no model")
    assert client.delete(f"{model.path}/challengers/b").status_code == 204
    ok(model.post("challengers/a/promote"))
    assert names(model) == ["c", "d", "previous"]


def test_challengers_share_the_weights_limit(start_app):
    model = Remote(start_app(max_weights=100)).create()
    ok(model.challenge("a"))
    ok(model.challenge("b"))
    assert not model.learn([{"x": {f"f{i}": 1 for i in range(30)}, "y": 0}])["warnings"]
    refused(model.challenge("c"), 422, "weights limit of 100")
    assert (
        "challenger b was stopped"
        in model.learn([{"x": {f"f{i}": 1 for i in range(40)}, "y": 1}])["warnings"][0]
    )
    [change] = model.get("challengers")["changes"]
    assert (names(model), change["kind"], change["subject"]) == (["a"], "stop", "b")


def test_challengers_travel_in_snapshots(start_app):
    model, rows = Remote(client := start_app()).create(), samples(400)
    model.learn(rows[:100])
    ok(model.challenge("c", **RDA))
    model.learn(rows[100:200])
    copy = Remote(client, "copy")
    ok(client.put(f"{copy.path}/snapshot", content=model.snapshot()))
    assert Model.load(model.snapshot()).samples_seen == 200
    model.learn(rows[200:])
    copy.learn(rows[200:], 7)
    assert copy.get("challengers") == model.get("challengers")


def test_the_read_key_may_only_look(start_app):
    client = start_app(api_key="write", read_key="read")
    client.headers["Authorization"] = "Bearer write"
    model = Remote(client).create()
    ok(model.challenge("c"))
    point = ok(model.post("restore-points"))["id"]
    client.headers["Authorization"] = "Bearer read"
    assert (names(model), len(model.get("restore-points")["restore_points"])) == (["c"], 1)
    for reply in (
        model.challenge("predict"),
        model.post("challengers/c/promote"),
        model.post("restore-points"),
        model.post("rollback", {"to": point}),
        model.replace(b""),
        client.delete(f"{model.path}/challengers/c"),
        client.delete(f"{model.path}/restore-points/{point}"),
    ):
        refused(reply, 403)


def test_unknown_query_parameters_are_refused_or_warned_of(client, name):
    model = Remote(client, name).create()
    ok(model.challenge("c"))
    reply = client.get(f"{model.path}/snapshot?version=30")
    assert reply.status_code == 200
    assert (
        reply.headers["warning"]
        == "299 - \"ignored the unknown query parameter 'version'; this route takes none\""
    )
    warning = client.get(f"{model.path}/sparsity", params={"limit": 1, 'é"\r\nx': 1}).headers["warning"]
    assert "'%C3%A9%22%0D%0Ax'; this route takes limit, offset" in warning
    assert "warning" not in client.get(f"{model.path}/sparsity?limit=1").headers
    before = model.snapshot()
    for route in ("challengers/c/promote", "restore-points", "rollback", "update", "predict"):
        refused(model.post(f"{route}?dry_run=true", {}), 422, "dry_run")
    refused(client.put(f"{model.path}/snapshot?replace=true&dry_run=1", content=before), 422, "dry_run")
    assert model.snapshot() == before


def test_the_comparison_reaches_prometheus_and_a_promotion_resets_the_events(start_app):
    model = Remote(start_app()).create(max_features=1)
    ok(model.challenge("wider", max_features=None))
    model.learn(samples(2000))
    scrape = start_app().get("/metrics").text
    assert 'sparsestream_challenger_verdict{challenger="wider",model="m"} 1.0' in scrape
    assert 'challenger_recent_log_loss{challenger="wider",model="m",side="champion"} 0.' in scrape
    with model.client.stream("GET", f"{model.path}/events") as stream:
        ok(model.post("challengers/wider/promote"))
        model.learn(samples(1))
        for line in (lines := stream.iter_lines()):
            assert '"samples_seen":2001' not in line
            if line == "event: reset":
                break
        assert "event: point" in lines


def test_a_challenger_that_crashes_is_stopped_and_costs_the_champion_nothing(start_app, monkeypatch):
    model, rows, learn = Remote(start_app()).create(), samples(90), Challenger.learn
    ok(model.challenge("sound"))
    ok(model.challenge("frail", seed=13))

    def crashing(challenger, batch, *rest):
        learn(challenger, batch, *rest)
        if challenger.engine.spec.seed == 13 and challenger.engine.samples_seen > 40:
            raise ZeroDivisionError

    monkeypatch.setattr(Challenger, "learn", crashing)
    model.learn(rows, 30)
    for each in (model, Remote(start_app())):
        assert (each.essence(), each.get()["n_skipped"]) == (learned_by_library(rows), 0)
        assert each.get("challengers/sound")["samples_seen"] == 90
        assert [change["subject"] for change in each.get("challengers")["changes"]] == ["frail"]


def test_predictions_go_on_during_a_challengers_slow_review(start_app, monkeypatch):
    model, review, served = Remote(start_app()).create(), reviews.review, []
    ok(model.challenge("c", learner="rules"))

    def predicting_meanwhile(engine, time):
        if engine.spec.learner == "rules":
            # On the event loop, this request could never be answered.
            asking = threading.Thread(target=lambda: served.append(ok(model.predict({"x": {}}))))
            asking.start()
            asking.join(30)
            assert not asking.is_alive()
        review(engine, time)

    monkeypatch.setattr(reviews, "review", predicting_meanwhile)
    model.learn(samples(20), 1)
    assert ([reply["version"] for reply in served], names(model)) == ([10, 20], ["c"])
