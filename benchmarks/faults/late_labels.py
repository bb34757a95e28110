"""One more client, whose samples go in as a prediction and, later, its label."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count
from typing import Any

import httpx

from benchmarks.faults import check
from benchmarks.faults.clients import PATIENCE_SECONDS
from benchmarks.servers import wait_for

_DIRECT, _QUEUED = "/v1/models/direct", "/v1/models/queued"
_PAUSE_SECONDS = 0.1


class LateLabels:
    """`direct` learns each label as it comes. `queued` learns every prediction after a second.

    A prediction for `queued` is never sent twice, as the first may have been learned by then. Each has a
    field of its own, so one that is learned twice shows as a sample without a new feature.
    """

    def __init__(self, services: list[httpx.Client], seed: int) -> None:
        self._services, self._chance = services, random.Random(seed)
        self._predicted = self._perhaps_queued = 0
        check.ask(services[0], "PUT", _DIRECT, json={})
        check.ask(services[0], "PUT", _QUEUED, json={"label_wait_seconds": 1, "default_label": "no"})
        # A model scores, and so counts by class, only what it predicted while it knew its classes.
        first = {"samples": [{"x": {label: 1}, "y": label} for label in ("no", "yes")]}
        check.ask(services[0], "POST", f"{_QUEUED}/update", json=first, headers={"Idempotency-Key": "first"})
        self._queued, self._labelled = 2, _labels_learned(services[0])
        self._done, self._abandoned = threading.Event(), threading.Event()
        self._pool = ThreadPoolExecutor(1)
        self._sender = self._pool.submit(self._send)

    def finish(self) -> None:
        self._done.set()
        self._sender.result(PATIENCE_SECONDS)

    def violations(self, services: list[httpx.Client]) -> list[str]:
        def get(path: str) -> Any:
            return check.ask(services[-1], "GET", path).json()

        wait_for(lambda: not get(_QUEUED)["waiting"])
        queued = get(_QUEUED)
        checks = {
            "late labels were lost or doubled": get(_DIRECT)["samples_seen"] == self._predicted,
            "queued predictions were lost": queued["samples_seen"] >= self._queued,
            "queued predictions were doubled": (
                queued["n_features"] == queued["samples_seen"] <= self._queued + self._perhaps_queued
            ),
            "labels in the queue were lost or doubled": _labels_learned(services[-1]) == self._labelled,
        }
        differences = [v for path in (_DIRECT, _QUEUED) for v in check.same_everywhere(services, path)]
        return [violation for violation, holds in checks.items() if not holds] + differences

    def close(self) -> None:
        self._done.set()
        self._abandoned.set()
        self._pool.shutdown()

    def _send(self) -> None:
        for number in count():
            if self._done.wait(_PAUSE_SECONDS):
                return
            name = str(number)
            self._until_answered(f"{_DIRECT}/predict", {"id": name, "x": {"a": number % 7}})
            self._predicted += 1
            self._until_answered(f"{_DIRECT}/update", {"id": name, "y": number % 2})

            reply = self._try(f"{_QUEUED}/predict", {"id": name, "x": {f"field {name}": 1}})
            if reply and not reply.raise_for_status().json().get("warnings"):
                self._queued += 1
            else:
                self._perhaps_queued += 1
            if number % 2:
                # It is refused if its second has passed, or the prediction was not kept.
                reply = self._until_answered(f"{_QUEUED}/update", {"id": name, "y": "yes"})
                self._labelled += reply.is_success

    def _until_answered(self, path: str, body: dict[str, Any]) -> httpx.Response:
        while not (reply := self._try(path, body)):
            if self._abandoned.wait(_PAUSE_SECONDS):
                raise TimeoutError(f"{path} was not answered")
        return reply

    def _try(self, path: str, body: dict[str, Any]) -> httpx.Response | None:
        with suppress(httpx.TransportError):
            reply = self._chance.choice(self._services).post(
                path, json=body, headers={"Idempotency-Key": body["id"]}
            )
            return None if reply.is_server_error else reply
        return None


def _labels_learned(service: httpx.Client) -> int:
    return int(check.ask(service, "GET", f"{_QUEUED}/metrics").json()["classes"]["yes"]["count"])
