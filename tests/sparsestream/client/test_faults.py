"""Lost replies, busy services, small limits and refusals."""

import copy
import logging

import httpx
import numpy as np
import pytest

from benchmarks.servers import free_port
from sparsestream import (
    AccessError,
    Client,
    ConflictError,
    InputError,
    LimitError,
    NotFoundError,
    PartlyLearnedError,
    ServiceError,
    SnapshotError,
    SpecError,
    UnavailableError,
)
from sparsestream._client import sending

LOST = httpx.ReadError("the reply was lost")
XS, YS = np.arange(200.0).reshape(100, 2), ["a", "b"] * 50


def test_an_update_whose_reply_is_lost_is_learned_once(remote, wire, name, caplog):
    model = remote.create(name)
    wire.faults = [LOST, httpx.Response(502, text="<h1>Bad Gateway</h1>"), LOST]
    with caplog.at_level(logging.WARNING, "sparsestream.client"):
        model.learn_many(XS, YS)
    assert len(wire.requests) == 5
    assert model.samples_seen == 100
    assert caplog.messages == [f"cannot reach {remote.url} (the reply was lost); trying again"]


def test_a_delete_whose_reply_is_lost_succeeds(remote, wire, name):
    model = remote.create(name)
    wire.faults = [LOST]
    model.delete()
    with pytest.raises(NotFoundError, match=name):
        model.delete()


def test_a_key_makes_a_call_of_many_requests_safe_to_repeat(service, connect, wire, name, monkeypatch):
    monkeypatch.setattr(sending, "MOST_ROWS", 30)
    model = connect(service.url, retry_seconds=0).create(name)
    wire.faults = [None, LOST]
    with pytest.raises(PartlyLearnedError, match="the first 30 of 100 rows") as failure:
        model.learn_many(XS, YS, key="März")
    assert isinstance(failure.value.__cause__, UnavailableError)
    assert model.samples_seen == 60
    model.learn_many(XS, YS, key="März")
    assert model.samples_seen == 100
    with pytest.raises(InputError, match="used with other samples"):
        model.learn_many(XS + 1, YS, key="März")


def test_a_bad_row_in_a_later_request_says_what_was_learned(remote, name, monkeypatch):
    monkeypatch.setattr(sending, "MOST_ROWS", 30)
    model = remote.create(name)
    with pytest.raises(PartlyLearnedError) as failure:
        model.learn_many(XS, [*YS[:70], "", *YS[71:]])
    assert failure.value.accepted == model.samples_seen == 60
    assert str(failure.value.__cause__).startswith("row 71, field 'y': the label is missing")
    assert copy.copy(failure.value).accepted == 60


def test_requests_shrink_to_the_limits_of_the_service(start_app, connect):
    model = connect(start_app(max_rows=20, max_body_bytes=4000).base_url).create("m")
    model.learn_many(XS, YS)
    assert model.samples_seen == len(model.predict_many(XS.tolist())) == 100
    with pytest.raises(LimitError, match="max_body_bytes"):
        model.learn_one({"a": "x" * 5000}, "a")


def test_it_waits_as_long_as_it_is_asked_to_or_gives_up(service, connect, wire):
    failures = []
    client = connect(service.url, retry_seconds=5, on_retry=failures.append)
    wire.faults = [httpx.Response(429, json={"detail": "busy"}, headers={"Retry-After": "0"})]
    client.models()
    assert [(str(failure), failure.status) for failure in failures] == [("busy", 429)]
    for headers in ({"Retry-After": "60"}, {}):
        wire.faults = [httpx.Response(503, json={"detail": "not soon"}, headers=headers)]
        with pytest.raises(UnavailableError, match="not soon"):
            client.models()


def test_an_address_that_never_answered_fails_at_once(connect, wire):
    client = connect(f"user:secret@127.0.0.1:{free_port()}")
    with pytest.raises(UnavailableError, match=r"^cannot reach http://127\.0\.0\.1:") as failure:
        client.models()
    assert (failure.value.status, len(wire.requests), client.ready()) == (None, 1, False)


def test_another_program_is_told_from_the_service(remote, wire):
    wire.faults = [httpx.Response(200, text="<html>"), httpx.Response(200, json={}), httpx.Response(200)]
    for call in (remote.models, remote.models, lambda: next(remote.model("m").events())):
        with pytest.raises(ServiceError, match="did not answer as sparsestream does"):
            call()


def test_a_prediction_is_never_older_than_the_callers_own_update(remote, wire, name):
    model = remote.create(name)
    model.learn_many(XS, YS)
    assert model.predict_one(XS[0]).prediction
    assert "min_version" not in wire.requests[-1].url.params

    def lagging():
        return httpx.Response(
            200, json={"predictions": [{"prediction": None, "probabilities": None}], "version": 0}
        )

    wire.faults = [lagging()]
    assert model.predict_one(XS[0]).prediction
    assert wire.requests[-1].url.params["min_version"] == "1"

    wire.faults = [lagging(), httpx.Response(503, headers={"Retry-After": "1"})]
    assert "does not reflect your latest update" in model.predict_one(XS[0]).warnings[0]


def test_a_model_that_another_made_again_still_predicts(remote, wire, name):
    model = remote.create(name)
    model.learn_many(XS, YS)
    remote.model(name).delete()
    remote.create(name)
    assert model.predict_one(XS[0]).prediction is None
    n_requests = len(wire.requests)
    model.predict_one(XS[0])
    assert len(wire.requests) == n_requests + 1


def test_keys(start_app, connect, monkeypatch):
    url = start_app(api_key="write", read_key="read").base_url
    connect(url, api_key="write").create("m")
    with pytest.raises(AccessError, match="needs a key"):
        connect(url).models()
    monkeypatch.setenv("SPARSESTREAM_READ_KEY", "read")
    reader = connect(url)
    assert reader.ready()
    assert [info.name for info in reader.models()] == ["m"]
    with pytest.raises(AccessError, match="read key") as refusal:
        reader.model("m").learn_one([1], "a")
    assert refusal.value.status == 403


def test_refusals_are_the_librarys_errors(remote, name):
    model = remote.create(name)
    for kind, words, call in [
        (SpecError, "unknown learner 'forest'", lambda: remote.create("other", learner="forest")),
        (SpecError, "a set is not a value", lambda: remote.create("other", text={"a"})),
        (SpecError, "not a str", lambda: remote.create("other", "rules")),
        (ConflictError, name, lambda: remote.create(name, learner="sdca")),
        (SnapshotError, "not a sparsestream snapshot", lambda: remote.model("other").load(b"nonsense" * 9)),
        (NotFoundError, "no model named 'other'", lambda: remote.model("other").predict_one([1])),
        (InputError, "name is 1 to 64", lambda: remote.model("..").info()),
        (InputError, "name is 1 to 64", lambda: remote.model(f"{name}/metrics").info()),
        (InputError, "name is empty", lambda: remote.model("")),
        (InputError, "not valid Unicode", lambda: model.learn_one({"a": "\ud800"}, "a")),
        (InputError, "a key is", lambda: model.learn_one([1], "a", key="two\nlines")),
        (InputError, "labels are a sequence", lambda: model.learn_many([[1], [2]], "ab")),
        (InputError, "not an address", lambda: Client("ftp://localhost")),
        (InputError, "control character", lambda: Client(api_key="two\nlines")),
    ]:
        with pytest.raises(kind, match=words):
            call()
    assert model.info().version == 0
