"""A label queue told only of frauds, late, through two workers that are killed; and what waiting costs.

python -m benchmarks.labels [--events 150000] [--kills 0 5] [--waiting 1000000]
"""

import argparse
import heapq
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import httpx
import numpy as np
from sklearn.metrics import roc_auc_score

from benchmarks.report import print_table
from benchmarks.servers import RedisServer, Service, wait_for
from learners import Model

Events = Sequence[dict[str, Any]]

_PATH = "/v1/models/fraud"
_REQUEST_ROWS = 250
_BULK_ROWS = 10_000
# A month of events with a wait of one day, in a minute and a half.
_WAITS, _WAIT_SECONDS = 30, 3.0


def orders(n: int) -> tuple[Events, list[bool]]:
    """Orders of a web shop, of which about 0.6 % are frauds."""
    generator = np.random.default_rng(0)
    total, distance = generator.gamma(2, 40, n).round(2), generator.exponential(30, n).round(1)
    is_guest, items = generator.random(n) < 0.2, generator.poisson(2, n) + 1
    shop, method = generator.zipf(1.5, n) % 300, generator.choice(["card", "invoice", "wallet"], n)
    score = (
        total / 70 + distance / 50 + 1.4 * is_guest + 1.2 * (method == "invoice") + 2 * (shop % 11 == 5) - 8.7
    )
    columns = (column.tolist() for column in (total, items, is_guest, distance, shop, method))
    events = [
        {"basket": {"total": a, "items": b}, "guest": c, "km": d, "shop": f"shop-{e}", "method": f}
        for a, b, c, d, e, f in zip(*columns, strict=True)
    ]
    return events, (generator.logistic(size=n) < score).tolist()


def _post(service: Service, route: str, samples: Events, key: str = "") -> Any:
    """Until it is answered, each time on a new connection, which either worker may take."""

    def attempt() -> httpx.Response | None:
        headers = {"Connection": "close"} | ({"Idempotency-Key": key} if key else {})
        reply = service.client.post(f"{_PATH}/{route}", json={"samples": samples}, headers=headers)
        return None if reply.status_code == 503 else reply

    reply = wait_for(attempt, 300)
    assert reply is not None
    return reply.raise_for_status().json()


def _stream(service: Service, events: Events, frauds: list[bool], n_kills: int) -> tuple[list[float], int]:
    """Predict each event, and report each fraud at a random delay. Gives the chances, and labels too late."""
    generator, started, n_late = np.random.default_rng(1), time.monotonic(), 0
    starts = range(0, len(events), _REQUEST_ROWS)
    kills = set(np.linspace(0.2 * len(starts), len(starts) - 1, n_kills).astype(int).tolist())
    reports: list[tuple[float, int]] = []
    chances: list[float] = []

    def report() -> int:
        due = []
        while reports and reports[0][0] <= time.monotonic():
            due.append({"id": heapq.heappop(reports)[1], "y": True})
        return len(_post(service, "update?unknown_ids=skip", due, str(due[0]["id"]))["skipped"]) if due else 0

    for turn, start in enumerate(starts):
        time.sleep(max(started + _WAITS * _WAIT_SECONDS * turn / len(starts) - time.monotonic(), 0))
        numbers = range(start, min(start + _REQUEST_ROWS, len(events)))
        served = _post(service, "predict", [{"x": events[number], "id": number} for number in numbers])
        chances += [(row["probabilities"] or {}).get("true", 0.0) for row in served["predictions"]]
        for number in filter(frauds.__getitem__, numbers):
            heapq.heappush(reports, (time.monotonic() + generator.uniform(0, _WAIT_SECONDS / 2), number))
        n_late += report()
        if turn in kills:
            # A request that was cut off would be sent again after its wait, as a new prediction.
            time.sleep(generator.uniform(0, 0.2))
            service.kill()
            service.start()
    while reports:
        time.sleep(max(reports[0][0] - time.monotonic(), 0))
        n_late += report()
    return chances, n_late


def _through_queue(
    folder: Path, events: Events, frauds: list[bool], spec: dict[str, Any], n_kills: int
) -> tuple[list[float], int, int]:
    with closing(RedisServer(folder / f"redis-{n_kills}")) as redis:
        redis.start()
        with closing(Service(folder / "service", redis_url=redis.url, workers=2)) as service:
            service.start()
            queued = spec | {"label_wait_seconds": _WAIT_SECONDS, "default_label": False}
            service.client.put(_PATH, json=queued).raise_for_status()
            chances, n_late = _stream(service, events, frauds, n_kills)
            wait_for(lambda: service.client.get(_PATH).json().get("waiting") == 0, 300)
            return chances, n_late, service.client.get(_PATH).json()["samples_seen"]


def quality(
    folder: Path, events: Events, frauds: list[bool], spec: dict[str, Any], kills: Sequence[int]
) -> Iterator[list[object]]:
    """The chances that were served are judged, after the first fifth of the events."""

    def row(name: str, chances: list[float], n_late: int, n_learned: int) -> list[object]:
        served, truth = chances[len(events) // 5 :], frauds[len(events) // 5 :]
        figures = f"{roc_auc_score(truth, served):.4f}", f"{np.mean(served):.3%}", f"{np.mean(truth):.3%}"
        return [name, f"{len(events):,}", f"{n_learned:,}", n_late, *figures]

    model, chances = Model(spec), []
    for x, is_fraud in zip(events, frauds, strict=True):
        chances.append((model.predict_one(x).probabilities or {}).get("true", 0.0))
        model.learn_one(x, is_fraud)
    yield row("every label at once", chances, 0, model.samples_seen)
    for n_kills in kills:
        chances, n_late, n_learned = _through_queue(folder, events, frauds, spec, n_kills)
        yield row(f"queue, {n_kills} kills", chances, n_late, n_learned)
        if n_learned != len(events):
            raise SystemExit(f"{len(events)} predictions were served, and {n_learned} learned")


def cost(folder: Path, n_waiting: int) -> list[object]:
    events, frauds = orders(_BULK_ROWS)
    with closing(RedisServer(folder / "large", "appendonly no")) as redis:
        redis.start()
        with closing(Service(folder / "bulk", redis_url=redis.url)) as service:
            service.start()
            service.client.put(_PATH, json={"label_wait_seconds": 86_400}).raise_for_status()
            _post(service, "update", [{"x": x, "y": y} for x, y in zip(events[:5000], frauds, strict=False)])
            before, started = redis.client.info("memory")["used_memory"], time.monotonic()
            for start in range(0, n_waiting, _BULK_ROWS):
                _post(
                    service,
                    "predict",
                    [{"x": x, "id": f"order-{start + i:010}"} for i, x in enumerate(events)],
                )
            seconds, n = time.monotonic() - started, service.client.get(_PATH).json()["waiting"]
            n_bytes = redis.client.info("memory")["used_memory"] - before
            version = redis.client.info("server")
    server = (
        f"Valkey {version['valkey_version']}" if "valkey_version" in version else version["redis_version"]
    )
    return [f"{n:,}", server, f"{n_bytes / n:.0f}", f"{n_bytes / 1e9:.2f}", f"{n / seconds:,.0f}"]


QUALITY = ("learned", "predictions", "samples", "labels too late", "AUC", "mean chance", "true rate")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=150_000)
    parser.add_argument("--kills", type=int, nargs="+", default=[0, 5])
    parser.add_argument("--waiting", type=int, default=1_000_000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if options.events:
            rows = quality(Path(name), *orders(options.events), {}, options.kills)
            print_table("Only frauds are labelled", QUALITY, rows)
        if options.waiting:
            header = ("waiting", "server", "bytes each", "GB", "queued per second")
            print_table("Six fields and an id of 16 characters", header, [cost(Path(name), options.waiting)])


if __name__ == "__main__":
    main()
