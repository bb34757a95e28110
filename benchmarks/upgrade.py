"""Upgrades services of an earlier commit to this checkout, under load, by the steps in docs/operations.md.

python -m benchmarks.upgrade [--checkout PATH] [--learner NAME ...]

Clients update one model throughout. Beside it rests a model of each learner, with a remembered
Idempotency-Key and a prediction that waits for its label.
"""

import argparse
import math
import random
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

import httpx

from benchmarks import checkouts
from benchmarks.faults import check
from benchmarks.faults.clients import MODEL, Clients, sample
from benchmarks.report import print_table
from benchmarks.servers import RedisServer, Service, clean_environment, unwind_on_sigterm, wait_for

_LEARNERS = ("auto", "reweighted-rda", "l1-rda", "pegasos", "sdca", "sparse-group")
_QUERY = {"x": {"a": 0.5, "b": -0.25, "place": "p1"}}
# Small, so that old and new processes both checkpoint and trim during the upgrade.
_CHECKPOINT_BYTES = 20_000
_REQUESTS_A_STEP = 300


class _RestingModel:
    """Small enough that only a clean stop checkpoints it."""

    def __init__(self, client: httpx.Client, learner: str) -> None:
        self._path, self._spec = f"/v1/models/{learner}", {"learner": learner}
        chance = random.Random(0)
        self._update = {
            "json": {"samples": [sample(chance) for _ in range(200)]},
            "headers": {"Idempotency-Key": "before"},
        }
        check.ask(client, "PUT", self._path, json=self._spec)
        self._receipt = self._post(client, "update", **self._update)
        self._answer = self._post(client, "predict", json=_QUERY | {"id": "waiting"})

    def violations(self, client: httpx.Client, *, checkpointed: bool) -> list[str]:
        """A log's tail is learned by today's rules, so only a checkpoint must predict as it did."""
        answer = self._post(client, "predict", json=_QUERY)
        repeat = self._post(client, "update", **self._update)
        late = client.post(f"{self._path}/update", json={"id": "waiting", "y": 1})
        checks = {
            "its predictions changed": not checkpointed or _is_close(answer, self._answer),
            "it forgot an Idempotency-Key": all(
                repeat[n] == self._receipt[n] for n in ("version", "samples_seen")
            ),
            "it lost samples or a waiting prediction": late.json().get("samples_seen") == 201,
            "its spec is refused": client.put(self._path, json=self._spec).status_code == 200,
        }
        return [f"{self._spec['learner']}: {violation}" for violation, holds in checks.items() if not holds]

    def _post(self, client: httpx.Client, route: str, **request: Any) -> dict[str, Any]:
        return dict(check.ask(client, "POST", f"{self._path}/{route}", **request).json())


def _is_close(answer: dict[str, Any], before: dict[str, Any]) -> bool:
    chances = (before.get("probabilities") or {}).items()
    return answer["prediction"] == before["prediction"] and all(
        math.isclose(answer["probabilities"][label], chance, rel_tol=1e-9) for label, chance in chances
    )


class _Upgrade:
    def __init__(self, checkout: Path, learners: Sequence[str], folder: Path, stack: ExitStack) -> None:
        self._checkout, self._learners, self._folder, self._stack = checkout, learners, folder, stack

    def shared_redis(self) -> list[str]:
        redis = self._stack.enter_context(closing(RedisServer(self._folder / "redis")))
        redis.start()
        old = [self._start(name, is_old=True, redis_url=redis.url) for name in ("old-a", "old-b")]
        resting = self._begin(old)
        backup = [*old[0].command, "backup", str(self._folder / "backup"), "--url", old[0].url]
        subprocess.run(
            backup, env=clean_environment({}) | old[0].environment, check=True, capture_output=True
        )
        new = [self._start(name, is_old=False, redis_url=redis.url) for name in ("new-a", "new-b")]

        # A load balancer does not move all traffic at one instant.
        self._send_to([*old, *new])
        violations = []
        if old[0].client.post(f"{MODEL}/update", json=sample(random.Random(0))).status_code != 503:
            violations.append("an old process still takes updates")
        if not old[0].client.post(f"{MODEL}/predict", json=_QUERY).is_success:
            violations.append("an old process stopped predicting")
        self._send_to(new)
        # Those that a new process has written to must not be checkpointed by an old one as it stops.
        violations += [v for model in resting for v in model.violations(new[0].client, checkpointed=False)]
        old[0].stop()
        old[1].kill()
        violations += self._end(new)
        counts = {
            check.ask(new[0].client, "GET", f"/v1/models/{n}").json()["samples_seen"] for n in self._learners
        }
        return violations + ([] if counts == {201} else ["a resting model changed as old processes ended"])

    def embedded(self, end: Callable[[Service], object]) -> list[str]:
        old = self._start("old", is_old=True)
        resting = self._begin([old])
        end(old)
        new = self._start("new", is_old=False, data_dir=old.data_dir)
        self._send_to([new])
        violations = [v for m in resting for v in m.violations(new.client, checkpointed=end is Service.stop)]
        return violations + self._end([new])

    def _start(self, name: str, *, is_old: bool, **settings: object) -> Service:
        make = partial(checkouts.service_of, self._checkout) if is_old else Service
        service = make(self._folder / name, checkpoint_bytes=_CHECKPOINT_BYTES, **settings)
        self._stack.enter_context(closing(service)).start()
        wait_for(lambda: service.client.get("/readyz").is_success)
        return service

    def _begin(self, old: Sequence[Service]) -> list[_RestingModel]:
        resting = [_RestingModel(old[0].client, learner) for learner in self._learners]
        check.ask(old[0].client, "PUT", MODEL, json={})
        self.clients = self._stack.enter_context(closing(Clients([old[0].port], seed=0)))
        self._send_to(old)
        return resting

    def _send_to(self, services: Sequence[Service]) -> None:
        self.clients.ports = [service.port for service in services]
        self.clients.wait_for_progress(_REQUESTS_A_STEP)

    def _end(self, new: Sequence[Service]) -> list[str]:
        """The checks, before and after a process has had to rebuild the model from what is stored."""
        self._send_to(new)
        self.clients.finish()
        before = check.ask(new[0].client, "GET", f"{MODEL}/snapshot").content
        new[0].kill()
        new[0].start()
        clients = [service.client for service in new]
        self.learned = check.ask(clients[0], "GET", MODEL).json()["samples_seen"]
        violations = check.exactly_once(clients, self.clients.acknowledged) + check.same_everywhere(clients)
        if check.ask(clients[0], "GET", f"{MODEL}/snapshot").content != before:
            violations.append("a restart changed the model")
        return violations


def _kill_both(service: Service) -> None:
    service.kill()
    service.kill_embedded_redis()


_CASES: dict[str, Callable[[_Upgrade], list[str]]] = {
    "two services on a shared Redis": _Upgrade.shared_redis,
    "a data folder, stopped": partial(_Upgrade.embedded, end=Service.stop),
    "a data folder, its service killed": partial(_Upgrade.embedded, end=Service.kill),
    "a data folder, its service and server killed": partial(_Upgrade.embedded, end=_kill_both),
}


def main() -> None:
    unwind_on_sigterm()
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    checkouts.add_option(parser)
    parser.add_argument("--learner", action="append", choices=_LEARNERS, help="by default all")
    options, all_violations = parser.parse_args(), list[str]()

    def rows(checkout: Path, folder: Path) -> Iterator[list[object]]:
        for number, (name, case) in enumerate(_CASES.items()):
            with ExitStack() as stack:
                upgrade = _Upgrade(checkout, options.learner or _LEARNERS, folder / str(number), stack)
                all_violations.extend(violations := case(upgrade))
            acknowledged = sum(len(request.samples) for request in upgrade.clients.acknowledged)
            yield [name, acknowledged, upgrade.learned, "; ".join(violations) or "none"]

    with tempfile.TemporaryDirectory() as folder:
        checkout = checkouts.obtain(options.checkout, Path(folder))
        print_table(
            "Upgrades", ["from", "acknowledged", "learned", "violations"], rows(checkout, Path(folder))
        )
    if all_violations:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
