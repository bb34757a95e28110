import json
import socket
from contextlib import contextmanager

import pytest

from benchmarks.servers import wait_for
from tests.app.watching import make, teach


@contextmanager
def listening(client, name, last_id=None, **query):
    """Yields an iterator of (kind, id, data)."""

    def parse(response):
        unfinished = b""
        for chunk in response.iter_bytes():
            *blocks, unfinished = (unfinished + chunk).split(b"\n\n")
            for block in blocks:
                fields = dict(line.partition(": ")[::2] for line in block.decode().split("\n"))
                if "data" in fields:
                    yield fields["event"], fields["id"], json.loads(fields["data"])

    headers = {"Last-Event-ID": last_id} if last_id else {}
    with client.stream("GET", f"/v1/models/{name}/events", params=query, headers=headers) as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        yield parse(response)


def until_metrics(events):
    taken = [next(events)]
    while taken[-1][0] != "metrics":
        taken.append(next(events))
    return taken


def opening(client, name, last_id=None, **query):
    with listening(client, name, last_id, **query) as events:
        return until_metrics(events)


def data_of(kind, events):
    return [data for found, _, data in events if found == kind]


def history(client, name, since=0):
    return client.get(f"/v1/models/{name}/sparsity/history", params={"since": since}).json()


def test_a_stream_starts_from_now_and_brings_each_change_once(client, name):
    awkward = "a\n\nevent: deleted\ndata: {}\u2028"
    make(client, name)
    teach(client, name, "first")
    with listening(client, name) as events:
        ((_, _, standing),) = until_metrics(events)
        assert standing.items() >= client.get(f"/v1/models/{name}/metrics").json().items()
        news = []
        for seed in range(2):
            teach(client, name, awkward, seed=seed)
            news += until_metrics(events)
    assert [data["samples_seen"] for data in data_of("metrics", news)] == [600, 900]
    assert any(awkward in change["entered"] for change in data_of("selection", news))
    assert data_of("selection", news) == history(client, name, 300)["events"]
    assert data_of("point", news) == history(client, name, 300)["series"]


@pytest.mark.parametrize("since", [0, 10, 155, 300, 10**30])
def test_since_means_what_it_does_in_the_history(client, name, since):
    make(client, name)
    teach(client, name, "first")
    events, expected = opening(client, name, since=since), history(client, name, since)
    assert (data_of("selection", events), data_of("point", events)) == (
        expected["events"],
        expected["series"],
    )


@pytest.mark.parametrize(
    "last_id", ["junk", "0123-5-0", "--", "a-b-c", "x-" + "9" * 5000 + "-0"], ids=range(5)
)
def test_a_foreign_id_starts_the_history_again(client, name, last_id):
    make(client, name)
    teach(client, name, "first")
    reset, *rest = opening(client, name, last_id)
    assert reset[0] == "reset"
    assert rest == opening(client, name, since=0)


def test_deletion_ends_the_stream_and_its_ids_do_not_fit_the_next_model(client, name):
    make(client, name)
    teach(client, name, "first")
    with listening(client, name) as events:
        _, last_id, _ = next(events)
        client.delete(f"/v1/models/{name}")
        assert [kind for kind, _, _ in events] == ["deleted"]
    refusal = client.get(f"/v1/models/{name}/events")
    assert (refusal.status_code, refusal.headers["content-type"]) == (404, "application/problem+json")
    make(client, name)
    teach(client, name, "second", 400)
    assert opening(client, name, last_id)[0][0] == "reset"


def test_every_id_resumes_exactly_even_after_a_restart(start_service):
    service = start_service(max_features=8)
    make(service.client, "m", learner="pegasos")
    # New names push active features out, which makes a second change at the sample count of a scan.
    samples = [{"x": {f"{i}.{j}": 1 + j for j in range(5)}, "y": i % 2} for i in range(25)]
    service.client.post("/v1/models/m/update", json={"samples": samples}).raise_for_status()
    with listening(service.client, "m", since=0) as stream:
        events = until_metrics(stream)
        service.stop()
        assert list(stream) == []
    counts = [change["samples_seen"] for change in data_of("selection", events)]
    assert len(set(counts)) < len(counts)

    service.start()
    for index, (_, event_id, _) in enumerate(events[:-1]):
        assert opening(service.client, "m", event_id) == events[index + 1 :]
    assert opening(service.client, "m", events[-1][1]) == events[-1:]


def test_listeners_that_stall_or_vanish_hold_nothing_up(start_app, caplog):
    client = start_app(idle_seconds=0.3)
    make(client, "m", learner="pegasos")
    with socket.socket() as stalled:
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stalled.connect(("127.0.0.1", client.base_url.port))
        stalled.sendall(b"GET /v1/models/m/events HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert stalled.recv(12) == b"HTTP/1.1 200"
        # Megabytes of names enter, far more than the listener's connection can hold.
        for step in range(8):
            x = {f"{step}.{i}".ljust(1000, "x"): "on" for i in range(1000)}
            samples = [{"x": x, "y": 1}, *({"x": {}, "y": 0} for _ in range(70))]
            reply = client.post("/v1/models/m/update", json={"samples": samples})
        assert reply.json()["samples_seen"] == 8 * 71
        assert len(data_of("selection", opening(client, "m", since=0))) >= 7
    # A stream that outlived its listener would keep the model in use, and so from its closing checkpoint.
    teach(client, "m", "first", 1)
    wait_for(lambda: 'sparsestream_log_entries{model="m"} 0.0' in client.get("/metrics").text)
    assert "Traceback" not in caplog.text


def test_a_listener_that_comes_back_during_an_outage_is_asked_to_come_back_again(start_app, start_redis):
    redis = start_redis()
    client = start_app(redis_url=redis.url)
    make(client, "m")
    teach(client, "m", "first")
    with listening(client, "m") as stream:
        _, last_id, _ = next(stream)
        redis.kill()
        assert list(stream) == []
    with listening(client, "m", last_id) as stream:
        ((kind, kept_id, data),) = stream
    assert (kind, kept_id) == ("unavailable", last_id)
    assert "Redis" in data["detail"]
    first_visit = client.get("/v1/models/m/events", headers={"Accept": "text/event-stream"})
    assert first_visit.status_code == 200
    assert first_visit.text.startswith("retry: 1000\n\nevent: unavailable\ndata: ")
    assert client.get("/v1/models/m/events").status_code == 503

    redis.start()
    wait_for(lambda: client.get("/readyz").is_success)
    teach(client, "m", "second")
    assert data_of("point", opening(client, "m", last_id)) == history(client, "m", 300)["series"]
