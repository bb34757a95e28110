"""What learning costs a predict-only replica, and an ordinary second process. It needs wrk and Linux.

python -m benchmarks.replicas [--rounds 6]

A service learns `{}` from 100 numbers a row as fast as it can, on a durable Redis. Rates are per second of
the predicting process's own processor time. Each is compared with a twin process that predicts at the same
time from an idle model, and with its own rate while nothing learns. The second comparison also counts what a
busy learner takes from every process on this machine, such as cache.
"""

import argparse
import asyncio
import statistics
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from prometheus_client.parser import text_string_to_metric_families

from app.store.catalog import Catalog
from app.store.connection import Connection
from benchmarks.report import print_table
from benchmarks.servers import RedisServer, Service, unwind_on_sigterm
from benchmarks.speed import bodies
from benchmarks.speed.common import dense_rows, named_rows, rounded, sparse_rows
from benchmarks.speed.load import Wrk, create, our_service, post
from learners import Model
from learners.engine import publication
from learners.serve.outline import Outline

_PATH = "/v1/models/m"
_SECONDS = 2
_BATCH = 1000
_BULK_ROWS = 20_000
_IDLE, _SINGLE, _BULK = ("idle", "single updates", f"Arrow updates of {_BULK_ROWS:,} rows")


class _Learner:
    def __init__(self, service: Service, folder: Path) -> None:
        self.service, self._url = service, f"{create(service, 'm', {})}/update"
        self._singles, self._bulk = Wrk(folder, "update", named_rows(5000)), bodies.arrow(_BULK_ROWS)
        self.rows_per_second = 0.0
        self._send_bulk()

    def info(self) -> Any:
        return self.service.client.get(_PATH).raise_for_status().json()

    @contextmanager
    def learning(self, state: str, seconds: int) -> Iterator[None]:
        """As fast as it can, for at least this long."""
        done = threading.Event()

        def feed() -> None:
            if state == _SINGLE:
                self._singles.run(self._url, seconds + 1)
            while state == _BULK and not done.is_set():
                self._send_bulk()

        seen, started = self.info()["samples_seen"], time.monotonic()
        with ThreadPoolExecutor() as pool:
            feeding = pool.submit(feed)
            try:
                time.sleep(0.3)
                yield
            finally:
                done.set()
            feeding.result()
        self.rows_per_second = (self.info()["samples_seen"] - seen) / (time.monotonic() - started)

    def _send_bulk(self) -> None:
        post(self.service, self._url, self._bulk, bodies.ARROW)


def _version(server: Service, **query: int) -> int:
    reply = server.client.post(f"{_PATH}/predict", json={"x": {"f0": 1}}, params=query)
    return int(reply.raise_for_status().json()["version"])


def _figure(replica: Service, name: str) -> float:
    families = text_string_to_metric_families(replica.client.get("/metrics").text)
    samples = (sample for family in families for sample in family.samples)
    return next(sample.value for sample in samples if sample.name == f"sparsestream_replica_{name}")


def _rates(
    who: str, servers: list[Service], learners: list[_Learner], folder: Path, rounds: int
) -> Iterator[list[object]]:
    """Twin servers predict at once, each from a model of its own. The two models take turns to learn."""
    batch, load = bodies.arrow(_BATCH), Wrk(folder, "one", [{"x": row["x"]} for row in named_rows(1000)])

    def singly(server: Service) -> float:
        return load.run(f"{server.url}{_PATH}/predict", _SECONDS).per_second * _SECONDS

    def in_batches(server: Service) -> float:
        n_rows, end = 0, time.monotonic() + _SECONDS
        while time.monotonic() < end:
            post(server, f"{_PATH}/predict", batch, bodies.ARROW)
            n_rows += _BATCH
        return n_rows

    def turn(predict: Callable[[Service], float], state: str, side: int) -> tuple[float, float]:
        """The rate of the server on this side, whose model is in this state, and that of its twin."""

        def rate(server: Service) -> float:
            before = server.processor_seconds()
            return predict(server) / (server.processor_seconds() - before)

        for server, learner in zip(servers, learners, strict=True):
            _version(server, min_version=learner.info()["version"])
        with learners[side].learning(state, _SECONDS), ThreadPoolExecutor() as pool:
            own, twin = pool.map(rate, (servers[side], servers[1 - side]))
        return own, twin

    for work, predict in (("one JSON row", singly), (f"{_BATCH:,} Arrow rows", in_batches)):
        turn(predict, _IDLE, 0)
        turns = [
            {state: turn(predict, state, i % 2) for state in (_IDLE, _SINGLE, _BULK)} for i in range(rounds)
        ]
        for state in (_IDLE, _SINGLE, _BULK):
            yield [
                *(who, work, state, rounded(statistics.median(each[state][0] for each in turns))),
                _change([each[state][0] / each[state][1] for each in turns]),
                "" if state == _IDLE else _change([each[state][0] / each[_IDLE][0] for each in turns]),
            ]


def _change(ratios: list[float]) -> str:
    return f"{round(100 * (statistics.median(ratios) - 1)):+} %"


def _lags(replica: Service, learner: _Learner, folder: Path, rounds: int) -> Iterator[list[object]]:
    """From an update's reply until a prediction reflects it, while wrk keeps the replica busy."""
    load, seconds = Wrk(folder, "one", [{"x": row["x"]} for row in named_rows(1000)]), 2 * rounds
    [row] = named_rows(1)
    for state in (_SINGLE, _BULK):
        lags, reported = [], []
        with learner.learning(state, seconds), ThreadPoolExecutor() as pool:
            predicting = pool.submit(load.run, f"{replica.url}{_PATH}/predict", seconds)
            n_loaded, started = _figure(replica, "publications_total"), time.monotonic()
            while not predicting.done():
                version = learner.service.client.post(f"{_PATH}/update", json=row).json()["version"]
                acknowledged = time.monotonic()
                while _version(replica) < version:
                    reported.append(_figure(replica, "lag_seconds"))
                    time.sleep(0.02)
                lags.append(time.monotonic() - acknowledged)
            per_second = (_figure(replica, "publications_total") - n_loaded) / (time.monotonic() - started)
            predicting.result()
        figures = (statistics.median(lags), max(lags), max(reported))
        yield [
            state,
            rounded(learner.rows_per_second),
            *(f"{figure:.2f}" for figure in figures),
            f"{per_second:.1f}",
            rounded(_figure(replica, "publication_bytes")),
        ]


def _polls_per_second(replica: Service, redis: RedisServer, folder: Path) -> float:
    load = Wrk(folder, "one", [{"x": {"f0": 1}}])
    redis.client.config_resetstat()
    load.run(f"{replica.url}{_PATH}/predict", _SECONDS)
    return float(redis.client.info("commandstats")["cmdstat_eval"]["calls"] / _SECONDS)


async def _redis_costs(redis: RedisServer, per_second: float) -> list[list[object]]:
    catalog = Catalog(Connection(redis.url, 10, 0), "sparsestream")
    rows: list[list[object]] = []
    for work, fetch in (("a poll", False), ("a poll that fetches the publication", True)):
        before, n = redis.client.info(), 3000
        for _ in range(n):
            await catalog.model("m").published.poll(b"", fetch=fetch)
        after = redis.client.info()
        user, system, sent = (
            (after[key] - before[key]) / n
            for key in ("used_cpu_user", "used_cpu_sys", "total_net_output_bytes")
        )
        how_often = "one for each publication" if fetch else f"{per_second:.0f}"
        rows.append([work, how_often, rounded(1e6 * (user + system)), rounded(sent)])
    await catalog.connection.close()
    return rows


def _milliseconds(work: Callable[[], object]) -> str:
    def once() -> float:
        started = time.thread_time()
        work()
        return 1000 * (time.thread_time() - started)

    return f"{statistics.median(once() for _ in range(7)):.1f}"


def _publication(name: str, spec: dict[str, Any], rows: Any, labels: Any) -> list[object]:
    model, outline = Model(spec), Outline()
    model.learn_many(rows, labels)
    active = model._engine.find_active()
    data = publication.pack(model._engine, outline, active)
    making = _milliseconds(lambda: publication.pack(model._engine, outline, active))
    sizes = f"{model.n_features:,}", f"{model.n_active:,}", rounded(len(data))
    return [
        name,
        *sizes,
        _milliseconds(model._engine.find_active),
        making,
        _milliseconds(lambda: publication.unpack(data)),
    ]


def _publications() -> Iterator[list[object]]:
    yield _publication("`{}`", {}, *dense_rows(20_000))
    yield _publication("`rules`", {"learner": "rules"}, *dense_rows(5000))
    yield _publication("`{}`, sparse rows", {}, *sparse_rows(100_000, 1_000_000))
    yield _publication("`pegasos`, sparse rows", {"learner": "pegasos"}, *sparse_rows(10_000, 100_000))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rounds", type=int, default=6)
    rounds = parser.parse_args().rounds
    unwind_on_sigterm()
    with tempfile.TemporaryDirectory() as name, closing(RedisServer(Path(name, "redis"))) as redis:
        folder = Path(name)
        redis.start()

        @contextmanager
        def twins(role: str, **settings: object) -> Iterator[list[Service]]:
            with (
                our_service(folder / role, redis_url=redis.url, **settings) as first,
                our_service(
                    folder / f"{role}-twin", redis_url=redis.url, key_prefix="twin", **settings
                ) as second,
            ):
                yield [first, second]

        with twins("learner") as services:
            learners = [_Learner(service, folder) for service in services]
            with twins("replica", predict_only=True) as replicas:
                rates = list(_rates("replica", replicas, learners, folder, rounds))
                replicas[1].stop()
                lags = list(_lags(replicas[0], learners[0], folder, rounds))
                polls = _polls_per_second(replicas[0], redis, folder)
            costs = asyncio.run(_redis_costs(redis, polls))
            with twins("ordinary") as others:
                rates += _rates("ordinary", others, learners, folder, min(rounds, 4))
    header = [
        "process",
        "request",
        "its model",
        "rate",
        "against its idle twin",
        "against no learning at all",
    ]
    print_table("Predictions per processor second", header, rates)
    header = ["learning", "rows a second", "median lag, s", "longest", "longest reported"]
    print_table("A replica's lag", [*header, "publications a second", "bytes each"], lags)
    print_table("What a busy replica costs Redis, per model", ["request", "a second", "µs", "bytes"], costs)
    header = ["model", "features", "active", "bytes", "to find the active, ms", "to make, ms", "to load, ms"]
    print_table("Publications", header, _publications())


if __name__ == "__main__":
    main()
