import gzip
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from learners.registry import PARAMS
from tests.app.serving import Remote, learned_by_library, ok, refused, samples


@pytest.fixture
def model(start_app):
    return Remote(start_app()).create()


def test_an_untrained_model_predicts_null(model):
    assert ok(model.predict({"x": {"a": 1}})) == {"prediction": None, "probabilities": None, "version": 0}


def test_one_sample_and_many(model):
    rows = samples(300)
    assert ok(model.update(rows[0])) == {"accepted": 1, "samples_seen": 1, "version": 1, "warnings": []}
    assert ok(model.update(rows[1:])) == {"accepted": 299, "samples_seen": 300, "version": 2, "warnings": []}
    many = ok(model.predict({"samples": [{"x": {"a": 3, "b": 5}}, {"x": {"a": -3, "b": 5}}]}))
    assert [row["prediction"] for row in many["predictions"]] == ["yes", "no"]
    assert many["predictions"][0] == ok(model.predict({"x": {"a": 3, "b": 5}}))


def test_a_large_request_predicts_as_small_ones_do(model):
    model.learn(samples(300))
    rows = [{"x": row["x"]} for row in samples(1000, seed=1)]
    predictions = ok(model.predict({"samples": rows}))["predictions"]
    assert predictions[::100] == [ok(model.predict(row)) for row in rows[::100]]


def test_csv_teaches_what_json_does(model):
    rows = samples(100)
    lines = [",".join(map(str, [*row["x"].values(), row["y"]])) for row in rows]
    body = gzip.compress("\n".join(["a,b,noise,kind,churned", *lines]).encode())
    headers = {"Content-Type": "text/csv", "Content-Encoding": "gzip"}
    ok(model.client.post(f"{model.path}/update?label=churned", content=body, headers=headers))
    assert model.essence() == learned_by_library(rows)


def test_a_refused_update_names_row_and_field_and_changes_nothing(start_app):
    model = Remote(start_app()).create(classes=["yes", "no"])
    model.learn(samples(50))
    before = model.snapshot()
    for bad, field in [({"x": {"a": 1e200}, "y": "no"}, "a"), ({"x": {"new": 1}, "y": "maybe"}, "y")]:
        problem = refused(model.update([*samples(2), bad]), 422, "row 3")
        assert (problem["row"], problem["field"]) == (3, field)
    assert model.snapshot() == before == Remote(start_app()).snapshot()


def test_other_types_and_unknown_parameters_are_refused(model):
    form = model.client.post(f"{model.path}/update", data={"x": "1"})
    refused(form, 415, "text/csv", "application/json")
    refused(model.predict({"x": {}}, explian=1), 422, "explian")
    refused(model.predict({"x": {}}, min_version="soon"), 422, "min_version")
    refused(model.update(samples(1), key="k" * 256), 422, "Idempotency-Key")


def test_explained_contributions_add_up_to_the_score(model):
    model.learn(samples(300))
    explanation = ok(model.predict({"x": samples(1, seed=2)[0]["x"]}, explain="true"))["explanation"]
    parts = [part["contribution"] for part in explanation["contributions"]]
    assert len(parts) >= 2
    assert explanation["intercept"] + sum(parts) == pytest.approx(explanation["score"])


def test_a_repeated_key_gets_the_first_reply_from_any_process(model, start_app):
    rows = [*samples(20), {"x": {"a": "high"}, "y": "yes"}]
    first = ok(model.update(rows, key="k"))
    assert first["warnings"]
    model.learn(samples(5))
    other = Remote(start_app())
    assert ok(other.update(rows, key="k")) == first
    respelled = json.dumps({"samples": rows}, indent=1)
    assert (
        ok(model.client.post(f"{model.path}/update", content=respelled, headers={"Idempotency-Key": "k"}))
        == first
    )
    refused(other.update(rows[1:], key="k"), 422, "Idempotency-Key")
    assert (model.get()["samples_seen"], model.get()["version"]) == (26, 2)


def test_one_key_sent_at_once_by_many_is_learned_once(model, start_app):
    with ThreadPoolExecutor(8) as pool:
        replies = pool.map(
            lambda remote: ok(remote.update(samples(3), key="k")), [model, Remote(start_app())] * 8
        )
        assert {reply["samples_seen"] for reply in replies} == {3}


def test_the_window_keeps_the_latest_keys(start_app):
    model = Remote(start_app(idempotency_window=2)).create()
    versions = [ok(model.update(samples(1), key=key))["version"] for key in "abcbca"]
    assert versions == [1, 2, 3, 2, 3, 4]


def test_min_version_catches_up_first(model, start_app):
    other = Remote(start_app())
    for seed in range(10):
        version = model.learn(samples(5, seed))["version"]
        assert ok(other.predict({"x": {"a": 1}}, min_version=version)) == ok(model.predict({"x": {"a": 1}}))
    refused(other.predict({"x": {}}, min_version=11), 409, "min_version")


@pytest.mark.parametrize("learner", PARAMS)
def test_predictions_during_learning_come_from_whole_versions(start_app, learner):
    app, rows, probe = start_app(), samples(3000), {"x": {"a": 0.3, "b": 4.0}}
    quiet, busy = (Remote(app, name).create(learner=learner) for name in ("quiet", "busy"))
    expected = [ok(quiet.predict(probe, explain=True))]
    for start in range(0, len(rows), 1000):
        quiet.learn(rows[start : start + 1000])
        expected.append(ok(quiet.predict(probe, explain=True)))
    with ThreadPoolExecutor(1) as pool:
        learning = pool.submit(busy.learn, rows, 1000)
        while not learning.done():
            served = ok(busy.predict(probe, explain=True))
            assert served == expected[served["version"]]
        assert learning.result()["version"] == 3
