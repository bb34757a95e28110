"""/update and /predict of this checkout beside another's, taking turns in one run. It needs wrk and Linux.

python -m benchmarks.compare [--checkout PATH] [--rounds 9]

Each runs at its defaults with the model `{}`, and embeds its own server. Processor time is the service's
alone, and suffers less than the rate does from other work on the machine.
"""

import argparse
import statistics
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

from benchmarks import checkouts
from benchmarks.report import print_table
from benchmarks.servers import Service, unwind_on_sigterm
from benchmarks.speed.common import named_rows, rounded
from benchmarks.speed.load import Wrk, create

_SECONDS = 2


class _Turn(NamedTuple):
    per_second: float
    microseconds: float


def _turn(service: Service, load: Wrk, route: str) -> _Turn:
    before = service.processor_seconds()
    rate = load.run(f"{service.url}/v1/models/m/{route}", _SECONDS).per_second
    return _Turn(rate, (service.processor_seconds() - before) / (rate * _SECONDS) * 1e6)


def _rows(ours: Service, theirs: Service, folder: Path, n_rounds: int) -> Iterator[list[object]]:
    samples = named_rows(2000)
    for route, bodies in {"update": samples, "predict": [{"x": s["x"]} for s in samples]}.items():
        load, rounds = Wrk(folder, route, bodies), []
        for number in range(1 + n_rounds):
            order = (ours, theirs) if number % 2 else (theirs, ours)
            turns = {service: _turn(service, load, route) for service in order}
            rounds.append((turns[ours], turns[theirs]))
        del rounds[0]  # It only warms up.
        ratios = sorted(mine.per_second / other.per_second for mine, other in rounds)
        sides = list(zip(*rounds, strict=True))
        yield [
            f"/{route}",
            *(rounded(statistics.median(turn.per_second for turn in side)) for side in sides),
            f"{statistics.median(ratios):.3f} ({ratios[0]:.2f} to {ratios[-1]:.2f})",
            *(f"{statistics.median(turn.microseconds for turn in side):.1f}" for side in sides),
        ]


def main() -> None:
    unwind_on_sigterm()
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    checkouts.add_option(parser)
    parser.add_argument("--rounds", type=int, default=9)
    options = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        checkout = checkouts.obtain(options.checkout, folder)
        ours, theirs = Service(folder / "ours"), checkouts.service_of(checkout, folder / "theirs")
        for service in (ours, theirs):
            stack.enter_context(closing(service)).start()
            create(service, "m", {})
        print_table(
            "One sample of 100 features a request, 32 connections",
            ["route", "ours, per second", "theirs", "ratio (range)", "ours, processor µs each", "theirs"],
            _rows(ours, theirs, folder, options.rounds),
        )


if __name__ == "__main__":
    main()
