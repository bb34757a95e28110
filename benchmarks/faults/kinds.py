"""The faults. Each returns once it has struck and whatever it took away is back."""

import signal
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from random import Random
from typing import NamedTuple

from benchmarks.faults.clients import PATIENCE_SECONDS, Clients
from benchmarks.faults.deployments import Deployment, Replicated, Single
from benchmarks.faults.proxy import Mishap
from benchmarks.faults.services import ForkedService
from benchmarks.servers import wait_for

REDIS_TIMEOUT_SECONDS = 0.3
"""The services' setting. Pauses and delays fall on both sides of it."""


@dataclass
class World:
    redis: Deployment
    services: list[ForkedService]
    clients: Clients


def _a_while(chance: Random) -> float:
    return chance.uniform(0, 1.6 * REDIS_TIMEOUT_SECONDS)


def _restart_service(number: int, world: World, chance: Random) -> None:
    service = chance.choice(world.services)
    service.end(number)
    service.start()


def _kill_redis(world: World, chance: Random) -> None:
    server = world.redis.primary()
    server.kill()
    server.start()


def _pause(send_signal: Callable[[int], object], chance: Random) -> None:
    send_signal(signal.SIGSTOP)
    time.sleep(_a_while(chance))
    send_signal(signal.SIGCONT)


def _pause_service(world: World, chance: Random) -> None:
    _pause(chance.choice(world.services).send_signal, chance)


def _pause_redis(world: World, chance: Random) -> None:
    _pause(world.redis.primary().process.send_signal, chance)


def _fill_redis(world: World, chance: Random) -> None:
    """Either far past its limit, or so near it that some writes still fit."""
    client = world.redis.primary().client
    refused = world.clients.retries["503"]
    room = chance.choice([-(2**40), chance.randint(-50_000, 50_000)])
    for limit in (client.info("memory")["used_memory"] + room, 1):
        client.config_set("maxmemory", max(limit, 1))
        time.sleep(_a_while(chance) / 3)
    wait_for(lambda: world.clients.retries["503"] > refused)
    client.config_set("maxmemory", 0)


def _upset_network(to_reply: bool, lost: bool, world: World, chance: Random) -> None:
    assert isinstance(world.redis, Single)
    seconds = chance.choice([0, _a_while(chance)]) if lost else 2 * _a_while(chance)
    world.redis.proxy.cause(Mishap(to_reply, lost, seconds))


def _fail_over(world: World, chance: Random) -> None:
    assert isinstance(world.redis, Replicated)
    world.redis.fail_over(partial(time.sleep, chance.uniform(0.1, 0.3)))


def _raise_error(places: list[str], world: World, chance: Random, *, restart: bool = False) -> None:
    """With `restart`, the error meets a process that is loading the model and replaying its log."""
    place, service = chance.choice(places), chance.choice(world.services)
    error = "thread" if place == "thread" else chance.choice(["memory", "I/O", "other"])
    order = {
        "place": place,
        "error": error,
        "skip": chance.randrange(4) if place in ("apply", "decode", "thread") else 0,
        "lines": chance.randrange(chance.choice([30, 100, 300, 1000, 3000])),
        # An error of no known kind that keeps coming back is rightly taken for the update's own.
        "times": 1 if error == "other" else chance.choice([1, 1, 2, 5]),
    }
    # Whichever service checkpoints first spares the other.
    victims = world.services if place == "checkpoint" else [service]
    if restart:
        service.end()
    for victim in victims:
        victim.order_error(order)
    if restart:
        service.start()
    world.clients.bulky = place in ("checkpoint", "thread")
    wait_for(lambda: any(victim.has_raised() for victim in victims), PATIENCE_SECONDS)
    world.clients.bulky = False


class Kind(NamedTuple):
    """`weight` is its share among those that a deployment allows. Slow ones are rarer."""

    strike: Callable[[World, Random], None]
    weight: int
    needs: type[Deployment] = Deployment


KINDS = {
    "service killed": Kind(partial(_restart_service, signal.SIGKILL), 3),
    "service stopped": Kind(partial(_restart_service, signal.SIGTERM), 1),
    "service paused": Kind(_pause_service, 3),
    "Redis killed": Kind(_kill_redis, 4, Single),
    "Redis paused": Kind(_pause_redis, 3),
    "Redis full": Kind(_fill_redis, 3),
    "request lost": Kind(partial(_upset_network, False, True), 2, Single),
    "request delayed": Kind(partial(_upset_network, False, False), 4, Single),
    "reply lost": Kind(partial(_upset_network, True, True), 5, Single),
    "reply delayed": Kind(partial(_upset_network, True, False), 4, Single),
    "error in apply": Kind(partial(_raise_error, ["apply", "apply", "decode", "thread"]), 8),
    "error in checkpoint": Kind(partial(_raise_error, ["checkpoint"]), 3),
    "error in replay": Kind(partial(_raise_error, ["restore", "decode", "apply", "thread"], restart=True), 4),
    "no thread in replay": Kind(partial(_raise_error, ["thread"], restart=True), 1),
    "failover": Kind(_fail_over, 4, Replicated),
}
