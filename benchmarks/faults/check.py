"""What must hold once every request has been acknowledged. Each function lists what does not."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import httpx

from benchmarks.faults.clients import MODEL, PATIENCE_SECONDS, Acknowledged
from benchmarks.servers import wait_for

WRONG_COUNT = "samples_seen differs from the samples acknowledged"

_REFERENCE = "/v1/models/reference"
_ROWS_AT_ONCE = 1000


def exactly_once(services: Sequence[httpx.Client], acknowledged: Sequence[Acknowledged]) -> list[str]:
    in_order = sorted(acknowledged, key=lambda request: request.reply["version"])
    replies = [request.reply for request in in_order]
    totals = list(accumulate(len(request.samples) for request in in_order))
    checks = {
        WRONG_COUNT: all(
            ask(service, "GET", MODEL).json()["samples_seen"] == totals[-1] for service in services
        ),
        "the versions acknowledged have gaps or repeats": (
            [reply["version"] for reply in replies] == list(range(1, len(replies) + 1))
        ),
        "a reply counted other samples than those acknowledged before it": (
            [reply["samples_seen"] for reply in replies] == totals
        ),
    }
    return [violation for violation, holds in checks.items() if not holds]


def same_everywhere(services: Sequence[httpx.Client], path: str = MODEL) -> list[str]:
    snapshots = {ask(service, "GET", f"{path}/snapshot").content for service in services}
    return [] if len(snapshots) == 1 else [f"the processes differ in {path}"]


def same_as_undisturbed(
    service: httpx.Client, calm: httpx.Client, acknowledged: Sequence[Acknowledged], spec: dict[str, Any]
) -> list[str]:
    """`calm` met no fault. It is fed each request once, in the order of their versions."""
    in_order = sorted(acknowledged, key=lambda request: request.reply["version"])
    samples = [sample for request in in_order for sample in request.samples]
    ask(calm, "PUT", _REFERENCE, json=spec)
    for start in range(0, len(samples), _ROWS_AT_ONCE):
        body, key = {"samples": samples[start : start + _ROWS_AT_ONCE]}, {"Idempotency-Key": str(start)}
        ask(calm, "POST", f"{_REFERENCE}/update", json=body, headers=key)
    learned, expected = _learned(service, MODEL), _learned(calm, _REFERENCE)
    differing = [name for name in expected if learned.get(name) != expected[name]]
    violation = f"the model differs from one fed each request once, in {', '.join(differing)}"
    return [violation] if differing else []


def ask(service: httpx.Client, method: str, path: str, **options: Any) -> httpx.Response:
    """An error that was ordered may still be to come, so this tries again too."""
    replies: list[httpx.Response] = []

    def answered() -> bool:
        replies[:] = [service.request(method, path, **options)]
        return not replies[0].is_server_error

    try:
        wait_for(answered, PATIENCE_SECONDS)
    except TimeoutError:
        raise TimeoutError(f"{method} {path} keeps failing: {[reply.text for reply in replies]}") from None
    return replies[0].raise_for_status()


def _learned(service: httpx.Client, path: str) -> dict[str, object]:
    export, metrics = (ask(service, "GET", f"{path}/{route}").json() for route in ("export", "metrics"))
    # The version counts requests, and the reference had fewer, later.
    return {**export, **metrics, "version": None, "learned_at": None}
