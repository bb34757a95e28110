"""Eight clients update one model through two services while services and Redis are killed at random.

python -m benchmarks.faults [--kills 200]
"""

import argparse
import random
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

import httpx

from benchmarks.report import print_table
from benchmarks.servers import RedisServer, Service, wait_for
from learners import Model

_PATH = "/v1/models/faults"
_CLIENTS = 8
# Clients that find a server down back off, which leaves the restart a processor.
_PAUSE_SECONDS = 0.25
# Small, so that kills also land in the middle of checkpoints and trims.
_CHECKPOINT_BYTES = 20_000

Sample = dict[str, Any]


@dataclass
class Result:
    """`acknowledged` has each request's reply and samples. `violations` is empty if the promise held."""

    kills: Counter[str] = field(default_factory=Counter)
    acknowledged: list[tuple[dict[str, Any], list[Sample]]] = field(default_factory=list)
    retries: int = 0
    samples_seen: int = 0
    violations: list[str] = field(default_factory=list)

    @property
    def samples_acknowledged(self) -> int:
        return sum(len(samples) for _, samples in self.acknowledged)


def run(folder: Path, kills: int, *, deduplicate: bool = True, lost_replies: float = 0.0) -> Result:
    """`lost_replies` is the share of successful replies that a client drops, as a network might."""
    result, chance, done = Result(), random.Random(0), threading.Event()
    with ExitStack() as stack:
        redis = stack.enter_context(closing(RedisServer(folder / "redis")))
        redis.start()
        settings: dict[str, object] = {"redis_url": redis.url, "checkpoint_bytes": _CHECKPOINT_BYTES}
        if not deduplicate:
            settings["idempotency_window"] = 0
        services = [stack.enter_context(closing(Service(folder / name, **settings))) for name in "ab"]
        for service in services:
            service.start()
        services[0].client.put(_PATH, json={}).raise_for_status()

        with ThreadPoolExecutor(_CLIENTS) as pool:
            clients = [
                pool.submit(_send, number, services, lost_replies, done, result) for number in range(_CLIENTS)
            ]
            try:
                victims: list[RedisServer | Service] = []
                for _ in range(kills):
                    _wait_for_progress(result, chance.randint(20, 100))
                    victims = victims or chance.sample([redis, redis, *services], 4)
                    victim = victims.pop()
                    victim.kill()
                    result.kills["Redis" if victim is redis else "service"] += 1
                    time.sleep(chance.uniform(0, 0.1))
                    victim.start()
                _wait_for_progress(result, 20)
            finally:
                done.set()
            result.retries = sum(client.result() for client in clients)
        _check(services, result)
    return result


def _wait_for_progress(result: Result, requests: int) -> None:
    goal = len(result.acknowledged) + requests
    wait_for(lambda: len(result.acknowledged) >= goal)


def _send(
    number: int, services: list[Service], lost_replies: float, done: threading.Event, result: Result
) -> int:
    """One client: sends each request until it is acknowledged. Returns how often it had to try again."""
    chance, retries = random.Random(number), 0
    for turn in count():
        if done.is_set():
            break
        samples = [_sample(chance) for _ in range(chance.randint(1, 5))]
        deadline = time.monotonic() + 120
        while not (reply := _try(chance.choice(services), samples, f"{number}-{turn}")) or (
            chance.random() < lost_replies
        ):
            if time.monotonic() > deadline:
                raise TimeoutError("no service acknowledged a request for two minutes")
            retries += 1
            time.sleep(_PAUSE_SECONDS)
        result.acknowledged.append((reply, samples))
    return retries


def _try(service: Service, samples: list[Sample], key: str) -> dict[str, Any] | None:
    with suppress(httpx.TransportError):
        reply = service.client.post(
            f"{_PATH}/update", json={"samples": samples}, headers={"Idempotency-Key": key}
        )
        if reply.status_code != 503:
            return dict(reply.raise_for_status().json())
    return None


def _sample(chance: random.Random) -> Sample:
    x = {"a": chance.gauss(0, 1), "b": chance.gauss(0, 1), "noise": chance.random()}
    return {"x": {**x, "place": f"p{chance.randrange(50)}"}, "y": int(x["a"] - x["b"] > chance.gauss(0, 0.5))}


def _check(services: list[Service], result: Result) -> None:
    """The reference is the library, fed the acknowledged requests in the order of their versions."""
    reference, in_order = Model({}), sorted(result.acknowledged, key=lambda pair: pair[0]["version"])
    for _, samples in in_order:
        reference.learn_many([sample["x"] for sample in samples], [sample["y"] for sample in samples])

    snapshots = [service.client.get(f"{_PATH}/snapshot").raise_for_status().content for service in services]
    # A process that has seen nothing but the checkpoint and the log.
    services[0].kill()
    services[0].start()
    snapshots.append(services[0].client.get(f"{_PATH}/snapshot").raise_for_status().content)
    served = Model.load(snapshots[0])
    result.samples_seen = served.samples_seen

    versions = [reply["version"] for reply, _ in in_order]
    checks = {
        "samples_seen differs from the samples acknowledged": served.samples_seen == reference.samples_seen,
        "the versions acknowledged have gaps or repeats": versions == list(range(1, len(versions) + 1)),
        "the processes differ from each other or from a replay of the log": len(set(snapshots)) == 1,
        "the model differs from one fed each request once": (
            (served.export(), served.metrics()) == (reference.export(), reference.metrics())
        ),
    }
    result.violations = [violation for violation, holds in checks.items() if not holds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    kills = parser.parse_args().kills
    with tempfile.TemporaryDirectory() as folder:
        results = {
            "on": run(Path(folder, "on"), kills),
            "off": run(Path(folder, "off"), max(kills // 10, 9), deduplicate=False),
        }
    print_table(
        "Exactly once under kill -9",
        (
            "deduplication",
            "kills of a service",
            "of Redis",
            "retries",
            "acknowledged",
            "learned",
            "violations",
        ),
        (
            (
                *(name, result.kills["service"], result.kills["Redis"], result.retries),
                *(result.samples_acknowledged, result.samples_seen, "; ".join(result.violations) or "none"),
            )
            for name, result in results.items()
        ),
    )
    if results["on"].violations or not results["off"].violations:
        raise SystemExit("the check must pass with deduplication, and fail without")


if __name__ == "__main__":
    main()
