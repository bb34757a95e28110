"""Promotions, rollbacks and replacements under load through two services, which are killed at random.

    python -m benchmarks.faults.steering [ROUNDS [CHANGES]]

Afterwards the library goes through the same history. Every prediction that was served, at whatever version,
must be exactly the library's at that version. Every fifth round is on a Redis Cluster.
"""

import random
import sys
import tempfile
import threading
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

import httpx

from benchmarks.faults import check
from benchmarks.faults.clients import MODEL, PATIENCE_SECONDS, Acknowledged, Clients, sample
from benchmarks.faults.deployments import DEPLOYMENTS
from benchmarks.faults.services import ForkedService, Launcher
from benchmarks.report import print_table
from benchmarks.servers import wait_for
from learners import Model

LEARNERS = ["auto", "reweighted-rda"]

_PROBE = {"a": 0.3, "b": -0.2, "noise": 0.5, "place": "p1"}
_KINDS = ("promotion", "rollback", "replacement", "undo")


class _Order(NamedTuple):
    """`subject` is a challenger's learner or name, the version gone back to, or a snapshot."""

    kind: str
    subject: Any


class Outcome(NamedTuple):
    changes: Counter[str]
    kills: int
    updates: int
    predictions: int
    violations: list[str]


def _spec(learner: str) -> dict[str, Any]:
    return {"learner": learner, "classes": [0, 1]}


def _learn(model: Model, samples: Sequence[dict[str, Any]]) -> Model:
    model.learn_many([each["x"] for each in samples], [each["y"] for each in samples])
    return model


class _Round:
    def __init__(self, services: list[ForkedService], seed: int) -> None:
        self.orders: list[_Order] = []
        self.served: defaultdict[int, list[dict[str, float] | None]] = defaultdict(list)
        self.failures: list[str] = []
        self.done = threading.Event()
        self.lives = [0] * len(services)
        """Odd while a service is being killed and started."""
        self._services, self._seed, self._chance = services, seed, random.Random(seed)

    def keep_predicting(self, number: int) -> None:
        while not self.done.wait(0.005):
            life = self.lives[number]
            try:
                reply = self._services[number].client.post(f"{MODEL}/predict", json={"x": _PROBE})
            except httpx.TransportError as error:
                if life == self.lives[number] and life % 2 == 0:
                    self.failures.append(repr(error))
                continue
            if reply.is_success:
                self.served[reply.json()["version"]].append(reply.json()["probabilities"])
            else:
                self.failures.append(reply.text)

    def keep_killing(self) -> None:
        chance = random.Random(f"{self._seed}-kills")
        while not self.done.wait(chance.uniform(0.1, 1.0)):
            number = chance.randrange(len(self._services))
            self.lives[number] += 1
            self._services[number].end()
            self._services[number].start()
            self.lives[number] += 1

    def steer(self, kinds: Sequence[str], clients: Clients) -> None:
        point = undo = self._send("POST", "restore-points")["id"]
        for number, kind in enumerate(kinds):
            learner = self._chance.choice(LEARNERS)
            if kind == "promotion":
                self._send("PUT", f"challengers/c{number}", json={"learner": learner})
                self.orders.append(_Order("start", (f"c{number}", learner)))
                clients.wait_for_progress(8)
                self._send("POST", f"challengers/c{number}/promote")
                self.orders.append(_Order(kind, f"c{number}"))
            elif kind == "replacement":
                snapshot = _learn(Model(_spec(learner)), [sample(self._chance) for _ in range(50)]).save()
                undo = self._send("PUT", "snapshot?replace=true", content=snapshot)["undo"]
                self.orders.append(_Order(kind, snapshot))
            else:
                target = point if kind == "rollback" else undo
                points = self._send("GET", "restore-points")["restore_points"]
                undo = self._send("POST", "rollback", json={"to": target})["undo"]
                self.orders.append(_Order(kind, next(p["version"] for p in points if p["id"] == target)))
            clients.wait_for_progress(8)
            point = self._send("POST", "restore-points")["id"] if self._chance.random() < 0.5 else point
        clients.wait_for_progress(8)

    def _send(self, method: str, route: str, **options: Any) -> Any:
        """Until it is answered, and then once more, as if the answer had been lost."""
        headers, replies = {"Idempotency-Key": f"{self._chance.random()}"}, list[httpx.Response]()

        def answered() -> bool:
            client = random.choice(self._services).client
            with suppress(httpx.TransportError):
                reply = client.request(method, f"{MODEL}/{route}", headers=headers, **options)
                replies.extend([] if reply.is_server_error else [reply])
            return len(replies) == 2

        wait_for(answered, PATIENCE_SECONDS)
        return [reply.raise_for_status() for reply in replies][-1].json()


def _differences(steered: _Round, acknowledged: Sequence[Acknowledged], last_version: int) -> Iterator[str]:
    """Goes through the history with the library. Orders have the versions that no update has."""
    updates, orders = {each.reply["version"]: each for each in acknowledged}, iter(steered.orders)
    if not len(updates) == len(acknowledged) == last_version - len(steered.orders):
        yield "the versions are not one for each update and order"
        return
    targets = {order.subject for order in steered.orders if order.kind in ("rollback", "undo")}
    # Only a challenger that was just started is promoted here, so the others need not be followed.
    champion, challenger, kept = Model(_spec("auto")), None, dict[int, bytes]()
    for version in range(last_version + 1):
        if update := updates.get(version):
            for model in filter(None, (champion, challenger)):
                _learn(model, update.samples)
            if update.reply["samples_seen"] != champion.samples_seen:
                yield "an update's reply counted other samples"
        elif version:
            kind, subject = next(orders)
            if kind == "start":
                challenger = Model(_spec(subject[1]))
            elif kind == "promotion" and challenger:
                champion, challenger = challenger, None
            else:
                champion = Model.load(subject if kind == "replacement" else kept[subject])
        if version in targets:
            kept[version] = champion.save()
        if any(served != champion.predict_one(_PROBE).probabilities for served in steered.served[version]):
            yield "a prediction differed from the library's at its version"


def run(launcher: Launcher, folder: Path, seed: int, n_changes: int) -> Outcome:
    chance = random.Random(seed)
    kinds = [*_KINDS, *chance.choices(_KINDS, k=n_changes)][:n_changes]
    with ExitStack() as stack:
        redis = DEPLOYMENTS["cluster" if seed % 5 == 4 else "single"](folder, stack)
        # Small, so that checkpoints, trims and automatic points fall among the changes.
        settings = redis.settings | {"checkpoint_bytes": 20_000, "restore_point_seconds": 0.5}

        def start(name: str) -> ForkedService:
            service = stack.enter_context(closing(ForkedService(launcher, folder / name, settings)))
            service.start()
            return service

        services = [start("a"), start("b")]
        check.ask(services[0].client, "PUT", MODEL, json=_spec("auto"))
        steered = _Round(services, seed)
        clients = stack.enter_context(closing(Clients([service.port for service in services], seed)))
        with ThreadPoolExecutor() as pool:
            work = [
                pool.submit(steered.keep_killing),
                *(pool.submit(steered.keep_predicting, n) for n in (0, 1)),
            ]
            try:
                steered.steer(kinds, clients)
                clients.finish()
            finally:
                steered.done.set()
        for each in work:
            each.result()
        everyone = [service.client for service in (*services, start("fresh"))]
        last = check.ask(everyone[-1], "POST", f"{MODEL}/predict", json={"x": _PROBE}).json()
        steered.served[last["version"]].append(last["probabilities"])
        violations = [
            *(f"a prediction failed: {failure}" for failure in steered.failures[:3]),
            *dict.fromkeys(_differences(steered, clients.acknowledged, last["version"])),
            *check.same_everywhere(everyone),
        ]
    n_served = sum(map(len, steered.served.values()))
    return Outcome(Counter(kinds), sum(steered.lives) // 2, len(clients.acknowledged), n_served, violations)


def main(n_rounds: int = 5, n_changes: int = 20) -> None:
    violations: list[str] = []

    def rows(launcher: Launcher) -> Iterator[list[object]]:
        for seed in range(n_rounds):
            with tempfile.TemporaryDirectory() as folder:
                outcome = run(launcher, Path(folder), seed, n_changes)
            violations.extend(outcome.violations)
            counts = [outcome.changes[kind] for kind in _KINDS]
            yield [seed, *counts, *outcome[1:-1], "; ".join(outcome.violations) or "none"]

    with closing(Launcher(Path(sys.executable), LEARNERS)) as launcher:
        print_table("Rounds", ["seed", *_KINDS, *Outcome._fields[1:]], rows(launcher))
    raise SystemExit(bool(violations))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
