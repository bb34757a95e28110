"""One round: a fresh Redis and model, a seeded series of faults, and the checks."""

import random
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path

import httpx

from benchmarks.faults import check
from benchmarks.faults.clients import MODEL, Clients
from benchmarks.faults.deployments import DEPLOYMENTS, Replicated
from benchmarks.faults.kinds import KINDS, REDIS_TIMEOUT_SECONDS, World
from benchmarks.faults.late_labels import LateLabels
from benchmarks.faults.services import ForkedService, Launcher


@dataclass
class Round:
    """The seed fixes the faults, their order and the requests, but not where a fault meets a request.

    `kinds` limits the faults, and `settings` overrides the services'.
    """

    seed: int
    n_faults: int
    deployment: str = "single"
    learner: str = "auto"
    kinds: Sequence[str] = tuple(KINDS)
    settings: dict[str, object] = field(default_factory=dict)
    lost_replies: float = 0.02
    late_labels: bool = True

    def plan(self) -> list[str]:
        """Each kind comes once before any comes again, so that a short round has them all."""
        chance = random.Random(self.seed)
        kinds = [kind for kind in self.kinds if issubclass(DEPLOYMENTS[self.deployment], KINDS[kind].needs)]
        more = chance.choices(kinds, [KINDS[kind].weight for kind in kinds], k=self.n_faults)
        return [*chance.sample(kinds, len(kinds)), *more][: self.n_faults]


@dataclass
class Result:
    """`violations` is empty if the promise held."""

    faults: Counter[str] = field(default_factory=Counter)
    retries: Counter[str] = field(default_factory=Counter)
    samples_acknowledged: int = 0
    samples_seen: int = 0
    violations: list[str] = field(default_factory=list)


def run(plan: Round, launcher: Launcher, folder: Path) -> Result:
    result, spec = Result(), {"learner": plan.learner}
    with ExitStack() as stack:
        redis = DEPLOYMENTS[plan.deployment](folder, stack)
        settings = redis.settings | {
            "preload": plan.learner,
            "redis_timeout_seconds": REDIS_TIMEOUT_SECONDS,
            "wait_replicas": int(isinstance(redis, Replicated)),
            # Small, so that faults also land in the middle of checkpoints and trims.
            "checkpoint_bytes": 20_000,
            **plan.settings,
        }

        def start(name: str, **changes: object) -> ForkedService:
            service = stack.enter_context(closing(ForkedService(launcher, folder / name, settings | changes)))
            service.start()
            return service

        services = [start("a"), start("b")]
        check.ask(services[0].client, "PUT", MODEL, json=spec)
        ports = [service.port for service in services]
        clients = stack.enter_context(closing(Clients(ports, plan.seed, lost_replies=plan.lost_replies)))
        late = None
        if plan.late_labels:
            late = stack.enter_context(closing(LateLabels([s.client for s in services], plan.seed)))
        try:
            _disturb(World(redis, services, clients), plan, result.faults)
            if late:
                late.finish()
            # This one has seen nothing but the checkpoint and the log.
            fresh = start("fresh", redis_timeout_seconds=30).client
            everyone = [*(service.client for service in services), fresh]
            result.samples_seen = check.ask(fresh, "GET", MODEL).json()["samples_seen"]
            result.violations += check.exactly_once(everyone, clients.acknowledged)
            result.violations += check.same_everywhere(everyone)
            result.violations += check.same_as_undisturbed(everyone[0], fresh, clients.acknowledged, spec)
            result.violations += late.violations(everyone) if late else []
        except (TimeoutError, RuntimeError, httpx.HTTPStatusError) as error:
            result.violations.append(f"after {result.faults.total()} faults: {error!r}")
        result.retries = clients.retries
        result.samples_acknowledged = sum(len(request.samples) for request in clients.acknowledged)
    return result


def _disturb(world: World, plan: Round, struck: Counter[str]) -> None:
    for number, kind in enumerate(plan.plan()):
        chance = random.Random(f"{plan.seed}-{number}")
        # With none, a fault meets the recovery from the one before.
        world.clients.wait_for_progress(chance.choice([0, 3, 6, 12]) if number else 40)
        KINDS[kind].strike(world, chance)
        struck[kind] += 1
    world.clients.wait_for_progress(20)
    world.clients.finish()
