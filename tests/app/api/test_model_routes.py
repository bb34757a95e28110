import pytest

from learners import Limits, Model
from tests.app.serving import Remote, essence, learned_by_library, ok, refused, samples


@pytest.fixture
def app(start_app):
    return start_app()


def test_creating_is_repeatable_and_fills_in_defaults(app):
    first = app.put("/v1/models/m", json={})
    assert first.status_code == 201
    assert first.json()["spec"]["learner"] == "auto"
    assert (first.json()["version"], first.json()["samples_seen"], first.json()["n_active"]) == (0, 0, 0)
    for same in ({"json": {}}, {"json": first.json()["spec"]}, {"content": b""}):
        assert app.put("/v1/models/m", **same).status_code == 200
    refused(app.put("/v1/models/m", json={"seed": 1}), 409, "seed")


@pytest.mark.parametrize(
    ("body", "word"),
    [
        (b'{"lerner": "sdca"}', "lerner"),
        (b'{"params": {"typo": 1}}', "typo"),
        (b'{"learner": "forest"}', "forest"),
        (b"[]", "object"),
        (b"{", "JSON"),
        (b"\xff\xfe", "JSON"),
        (b"[" * 50_000, "JSON"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_spec_is_refused_by_name(app, body, word):
    refused(app.put("/v1/models/m", content=body), 422, word)
    assert ok(app.get("/v1/models")) == {"models": []}


@pytest.mark.parametrize("name", ["_a", "a b", "a%0A", "{a}", "é", "a" * 65])
def test_a_bad_name_is_refused(app, name):
    refused(app.put(f"/v1/models/{name}", json={}), 422, "name")
    refused(app.post(f"/v1/models/{name}/predict", json={"x": {}}), 422, "name")


def test_an_unknown_model_or_route_is_a_problem(app):
    for route in ("", "/sparsity", "/sparsity/history", "/metrics", "/export", "/snapshot"):
        refused(app.get(f"/v1/models/nope{route}"), 404, "nope")
    refused(Remote(app, "nope").update(samples(1)), 404, "PUT")
    refused(Remote(app, "nope").predict({"x": {}}), 404)
    refused(app.delete("/v1/models/nope"), 404)
    refused(app.get("/v3"), 404, "/docs")
    refused(app.get("/v1/models/nope/update"), 405, "POST")


def test_the_list_is_current_in_a_process_that_has_loaded_nothing(app, start_app):
    Remote(app, "b").create().learn(samples(30))
    Remote(app, "a").create(task="regression")
    listed = ok(start_app().get("/v1/models"))["models"]
    assert listed == [Remote(app, "a").get(), Remote(app, "b").get()]
    assert listed[1]["samples_seen"] == 30


def test_deleting_leaves_nothing_lasting_in_redis(app, redis_server, prefix):
    model = Remote(app).create()
    model.learn(samples(30))
    ok(model.predict({"x": {"a": 1}, "id": "late"}))
    assert app.delete(model.path).status_code == 204
    refused(model.predict({"x": {}}), 404)
    assert all(redis_server.client.ttl(key) > 0 for key in redis_server.client.scan_iter(f"{prefix}:*"))
    assert model.create().get()["samples_seen"] == 0


def test_sparsity_pages_history_and_metrics_agree_with_the_library(app):
    model, rows = Remote(app).create(), samples(600)
    model.learn(rows, 200)
    library = Model.load(model.snapshot())
    assert essence(library) == learned_by_library(rows)

    page = model.get("sparsity")
    assert (page["version"], page["samples_seen"], page["n_features"]) == (3, 600, 6)
    assert [item["name"] for item in page["active"]] == [item.name for item in library.active_features()]
    assert {item["name"] for item in page["active"][:2]} == {"a", "b"}
    assert model.get("sparsity", limit=1, offset=1)["active"] == page["active"][1:2]
    assert [item["name"] for item in model.get("sparsity", search="B")["active"]] == ["b"]
    refused(app.get(f"{model.path}/sparsity?limit=-1"), 422, "limit")

    history, active = model.get("sparsity/history"), set()
    for event in history["events"]:
        active = (active | set(event["entered"])) - set(event["left"])
        assert event["time"] > 0
    assert len(active) == history["series"][-1]["n_active"]
    later = model.get("sparsity/history", since=300)
    assert later["series"] == [point for point in history["series"] if point["samples_seen"] > 300]
    assert later["events"] == [event for event in history["events"] if event["samples_seen"] > 300]

    metrics = model.get("metrics")
    assert metrics.pop("learned_at") > 1e9
    assert metrics == {"version": 3, "samples_seen": 600, **library.metrics(full=True)}
    assert model.get("export") == {"version": 3, **library.export()}


def test_a_snapshot_moves_a_model_with_its_version_and_keys(app):
    source, copy, rows = Remote(app).create(), Remote(app, "copy"), samples(200)
    reply = ok(source.update(rows[:100], key="first"))
    assert app.put(f"{copy.path}/snapshot", content=source.snapshot()).status_code == 201
    assert ok(copy.update(rows[:100], key="first")) == reply
    assert copy.learn(rows[100:])["version"] == 2
    assert copy.essence() == learned_by_library(rows)
    refused(app.put(f"{copy.path}/snapshot", content=source.snapshot()), 409, "exists")


def test_a_model_saved_by_the_library_can_be_served(app):
    library, rows = Model({}), samples(100)
    library.learn_many([row["x"] for row in rows], [row["y"] for row in rows])
    ok(app.put("/v1/models/m/snapshot", content=library.save()))
    model = Remote(app)
    assert ok(model.predict({"x": {"a": 2}}))["probabilities"] == library.predict_one({"a": 2}).probabilities
    assert ok(model.update(rows, key="k")) == ok(model.update(rows, key="k"))


def test_a_damaged_newer_or_greedy_snapshot_is_refused_by_name(app):
    good = Model({}).save()
    for data, word in [
        (b"hello", "not a sparsestream snapshot"),
        (good[:-1] + bytes([good[-1] ^ 1]), "checksum"),
        (good[:8] + b"\x09" + good[9:], "newer"),
        (Model({}, limits=Limits(features=2**30)).save(), "max_features"),
    ]:
        refused(app.put("/v1/models/m/snapshot", content=data), 422, word)
    assert ok(app.get("/v1/models")) == {"models": []}
