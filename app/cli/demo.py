"""`sparsestream demo`: a stream whose true features are known, and what the model makes of it."""

import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.client import DEFAULT_URL, AsJson, Client, CommandError, Url, model_path
from app.cli.terminal import print_json, print_table
from sparsestream import NotFoundError

if TYPE_CHECKING:
    from app.cli.demo_data import Plant, RulePlant

_SAMPLES_PER_LINE = 1000
_REQUESTS_PER_SECOND = 4
_LINE = "{:>7}  {:>8}  {:>10}  {:>6}"


def demo(
    model: Annotated[str, typer.Option(help="The model to make. An earlier demo's is replaced.")] = "demo",
    rate: Annotated[int, typer.Option(min=0, help="Samples a second; 0 is full speed.")] = 400,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same stream.")] = 0,
    rules: Annotated[bool, typer.Option("--rules", help="Show rules being found, and one replaced.")] = False,
    url: Url = DEFAULT_URL,
    as_json: AsJson = False,
) -> None:
    """Stream generated data into a model, change its true features part-way, and show what is recovered."""
    from app.cli.demo_data import GROUPS, SAMPLES_AFTER_SWAP, SAMPLES_BEFORE_SWAP, Plant, RulePlant

    def say(line: str) -> None:
        print(line, file=sys.stderr if as_json else sys.stdout, flush=True)

    plant = RulePlant(seed) if rules else Plant(seed)
    with Client(url) as client:
        _make_model(client, model, plant.learner, GROUPS)
        dashboard = f"{client.url}/#/models/{model}"
        first = plant.true_features
        telling = f"{len(first)} pairs" if rules else len(first)
        say(f"Of {plant.n_sensors:,} sensors, {telling} tell whether a machine has a fault.")
        say(f"Some are swapped for others after {SAMPLES_BEFORE_SWAP:,} samples.")
        say(f"\nWatch it live: {dashboard}\n")
        say(_LINE.format("samples", "accuracy", "true found", "others"))
        before = _stream(client, model, plant, SAMPLES_BEFORE_SWAP, rate, say)
        plant.swap()
        say(f"\nNo longer true: {', '.join(name for name in first if name not in plant.true_features)}")
        say(f"Newly true:     {', '.join(name for name in plant.true_features if name not in first)}\n")
        after = _stream(client, model, plant, SAMPLES_AFTER_SWAP, rate, say)
    if as_json:
        print_json({"model": model, "dashboard": dashboard, "before_swap": before, "after_swap": after})
    else:
        _print_outcome(before, after, plant.truth, dashboard)


def _make_model(client: Client, model: str, learner: str, groups: dict[str, list[str]]) -> None:
    try:
        existing = client.model(model).info()
    except NotFoundError:
        pass
    else:
        # The groups tell a demo's model from one that somebody would miss.
        if existing.spec["groups"] != groups:
            raise CommandError(f"the model {model!r} was not made by the demo; name another with --model")
        client.model(model).delete()
    client.create(model, learner=learner, classes=["healthy", "fault"], groups=groups)


def _stream(
    client: Client,
    model: str,
    plant: "Plant | RulePlant",
    n_samples: int,
    rate: int,
    say: Callable[[str], None],
) -> dict[str, Any]:
    """Send this many samples, saying now and then how the model stands. Returns its last standing."""
    per_request = max(rate // _REQUESTS_PER_SECOND, 1) if rate else _SAMPLES_PER_LINE
    started, standing = time.monotonic(), {}
    for sent in range(0, n_samples, _SAMPLES_PER_LINE):
        samples = plant.read(_SAMPLES_PER_LINE)
        for row in range(0, len(samples), per_request):
            if rate:
                time.sleep(max(started + (sent + row) / rate - time.monotonic(), 0))
            _send(client, model, samples.slice(row, per_request))
        standing = _standing(client, model, plant.true_features)
        say(
            _LINE.format(
                f"{standing['samples_seen']:,}",
                f"{standing['accuracy']:.1%}",
                f"{len(standing['recovered'])} of {len(standing['true'])}",
                len(standing["spurious"]),
            )
        )
    return standing


def _send(client: Client, model: str, samples: Any) -> None:
    import pyarrow as pa

    body = pa.BufferOutputStream()
    with pa.ipc.new_stream(body, samples.schema) as writer:
        writer.write(samples)
    headers = {"Content-Type": "application/vnd.apache.arrow.stream"}
    client.request("POST", model_path(model, "update"), content=body.getvalue().to_pybytes(), headers=headers)


def _standing(client: Client, model: str, true: list[str]) -> dict[str, Any]:
    sparsity = client.json("GET", model_path(model, "sparsity"))
    active = {feature["name"] for feature in sparsity["active"]}
    return {
        "samples_seen": sparsity["samples_seen"],
        "accuracy": client.json("GET", model_path(model, "metrics"))["recent"]["accuracy"],
        "n_features": sparsity["n_features"],
        "true": true,
        "recovered": sorted(active.intersection(true)),
        "missed": sorted(set(true) - active),
        "spurious": sorted(active.difference(true)),
    }


def _print_outcome(before: dict[str, Any], after: dict[str, Any], truth: str, dashboard: str) -> None:
    def verdict(name: str, standing: dict[str, Any]) -> str:
        words = {"recovered": "found", "missed": "MISSED", "spurious": "WRONGLY ACTIVE"}
        return next((word for key, word in words.items() if name in standing[key]), "-")

    named = {name for standing in (before, after) for name in (*standing["true"], *standing["spurious"])}
    print()
    print_table(
        ("rule" if truth == "rules" else "sensor", "before the swap", "at the end"),
        (
            (name, verdict(name, before), verdict(name, after))
            for name in sorted(
                named, key=lambda name: (name in after["true"], name not in before["true"], name)
            )
        ),
    )
    print(
        f"\nRecovered {len(after['recovered'])} of {len(after['true'])} true {truth} among "
        f"{after['n_features']:,} sensors, with {len(after['spurious'])} others active."
        f"\nThe model stays for you to explore: {dashboard}"
    )
