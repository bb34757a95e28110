"""Clients that send each request, under one Idempotency-Key, until it is acknowledged."""

import json
import random
import threading
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from itertools import count
from typing import Any, NamedTuple

from benchmarks.servers import wait_for

MODEL = "/v1/models/faults"
PATIENCE_SECONDS = 120

_PAUSE_SECONDS = 0.03

Sample = dict[str, Any]


class Acknowledged(NamedTuple):
    reply: dict[str, Any]
    samples: list[Sample]


class Clients:
    """Each request goes to one of `ports`, which may change meanwhile.

    `lost_replies` is the share of successful replies that a client drops, as a network might.
    """

    def __init__(
        self, ports: Sequence[int], seed: int, n_clients: int = 6, lost_replies: float = 0.02
    ) -> None:
        self.ports = ports
        self.bulky = False
        """Set to make the log grow quickly."""
        self.acknowledged: list[Acknowledged] = []
        self.retries: Counter[str] = Counter()
        """By what the failed try met: a status, no reply, or a reply that was dropped."""
        self._lost_replies = lost_replies
        self._done, self._abandoned = threading.Event(), threading.Event()
        self._pool = ThreadPoolExecutor(n_clients)
        self._senders = [self._pool.submit(self._send, f"{seed}-{number}") for number in range(n_clients)]

    def wait_for_progress(self, n_requests: int) -> None:
        goal = len(self.acknowledged) + n_requests
        try:
            wait_for(lambda: self._raise_failure() or len(self.acknowledged) >= goal, PATIENCE_SECONDS)
        except TimeoutError:
            raise TimeoutError(f"updates were not acknowledged for {PATIENCE_SECONDS} s") from None

    def finish(self) -> None:
        """Send nothing new, and wait until all that was sent is acknowledged."""
        self._done.set()
        for sender in self._senders:
            sender.result(PATIENCE_SECONDS)

    def close(self) -> None:
        self._done.set()
        self._abandoned.set()
        self._pool.shutdown()

    def _raise_failure(self) -> bool:
        return any(sender.result() for sender in self._senders if sender.done())

    def _send(self, name: str) -> None:
        for turn in count():
            if self._done.wait(_PAUSE_SECONDS):
                return
            # A request is the same in every run of a seed, whatever became of those before it.
            chance = random.Random(key := f"{name}-{turn}")
            # The service learns a long request in a thread, and short ones together.
            is_long = chance.random() < 0.04 or self.bulky
            samples = [sample(chance) for _ in range(chance.randint(*((100, 400) if is_long else (1, 5))))]
            body = json.dumps({"samples": samples}).encode()
            while not (reply := self._try(chance, body, key)):
                if self._abandoned.wait(_PAUSE_SECONDS):
                    return
            self.acknowledged.append(Acknowledged(reply, samples))

    def _try(self, chance: random.Random, body: bytes, key: str) -> dict[str, Any] | None:
        headers = {"Idempotency-Key": key, "Content-Type": "application/json"}
        try:
            with closing(HTTPConnection("127.0.0.1", chance.choice(self.ports), timeout=30)) as connection:
                connection.request("POST", f"{MODEL}/update", body, headers)
                response = connection.getresponse()
                status, text = response.status, response.read()
        except (OSError, HTTPException):
            self.retries["no reply"] += 1
            time.sleep(_PAUSE_SECONDS)
            return None
        if 400 <= status < 500:
            raise RuntimeError(f"an update was refused: {text!r}")
        if status != 200 or chance.random() < self._lost_replies:
            self.retries["dropped" if status == 200 else str(status)] += 1
            return None
        return dict(json.loads(text))


def sample(chance: random.Random) -> Sample:
    x = {"a": chance.gauss(0, 1), "b": chance.gauss(0, 1), "noise": chance.random()}
    return {"x": {**x, "place": f"p{chance.randrange(50)}"}, "y": int(x["a"] - x["b"] > chance.gauss(0, 0.5))}
