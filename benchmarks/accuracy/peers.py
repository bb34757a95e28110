"""`{}` beside River and Vowpal Wabbit at their defaults, predict-then-learn, on the same row order."""

import math
import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.accuracy.contenders import Result, ours, river, vowpal_wabbit
from benchmarks.accuracy.streams import FURTHER, NINE, WIDE, read_stream
from benchmarks.report import print_table

_HEADER = ["stream", "River scaled", "River raw", "VW", "`{}`", "lead", "features kept"]
_OTHER_ORDERS = range(100, 120)


def run(folder: Path, seed: int) -> None:
    for title, names in (
        ("Nine streams: accuracy (log loss)", NINE),
        ("Wide and sparse", WIDE),
        ("Regression: mean absolute error", ["bike_hourly"]),
        ("Further streams", FURTHER),
    ):
        print_table(title, _HEADER, _rows(folder, names, seed))
    print_table(
        f"Wide and sparse, in {len(_OTHER_ORDERS)} other row orders: mean (least to most)",
        ["stream", "lead over VW", "per cent kept"],
        (_over_orders(folder, name, seed) for name in WIDE),
    )


def _rows(folder: Path, names: Sequence[str], seed: int) -> Iterator[list[object]]:
    shares = []
    for name in names:
        stream = read_stream(folder, name, seed)
        peers = [river(stream, scaled=True), river(stream, scaled=False), vowpal_wabbit(stream)]
        result, model = ours(stream)
        sign = -1 if stream.regression else 1
        lead = min(sign * (result.score - peer.score) for peer in peers)
        shares.append(model.n_active / model.n_features)
        kept = f"{model.n_active:,} of {model.n_features:,}"
        yield [name, *map(_cell, (*peers, result)), f"{lead:+.1f}", kept]
    if len(names) > 2:
        yield ["median", "", "", "", "", "", f"{100 * statistics.median(shares):.0f} %"]


def _over_orders(folder: Path, name: str, seed: int) -> list[str]:
    """On a short stream, one order says little."""
    leads, shares = [], []
    for order in _OTHER_ORDERS:
        stream = read_stream(folder, name, seed + order)
        result, model = ours(stream)
        leads.append(result.score - vowpal_wabbit(stream).score)
        shares.append(100 * model.n_active / model.n_features)
    return [name, _spread(leads, "+.1f"), _spread(shares, ".1f")]


def _spread(values: Sequence[float], style: str) -> str:
    return f"{statistics.mean(values):{style}} ({min(values):{style}} to {max(values):{style}})"


def _cell(result: Result) -> str:
    if not result.score < 1e6:
        return "diverges"
    return f"{result.score:.1f}" + ("" if math.isnan(result.log_loss) else f" ({result.log_loss:.3f})")
