"""The active set and its changes in words, for `features` with and without --watch."""

import time
from bisect import bisect_right
from datetime import datetime, timedelta
from typing import Any

from app.cli.terminal import printable

FEATURE_HEADER = ("feature", "group", "importance", "weight", "active since", "time active")
TERM_HEADER = ("effect", "holds for", "importance", "active since", "term")
CURVE_HEADER = ("field", "effect", "curve")

_BARS, _CURVE_WIDTH, _TOKENS_SHOWN = "▁▂▃▄▅▆▇█", 24, 4


def summary(model: str, state: dict[str, Any]) -> str:
    """From a /sparsity reply or a `metrics` event."""
    stability = "" if state["stability"] is None else f", stability {state['stability']:.0%}"
    size = f"{state['n_active']:,} of {state['n_features']:,} features"
    if has_rules(state) or state["n_active"] > state["n_features"]:
        size = f"{state['n_active']:,} term{'s' * (state['n_active'] != 1)}"
    return f"{printable(model)}: {size} active after {state['samples_seen']:,} samples{stability}"


def has_rules(state: dict[str, Any]) -> bool:
    return any("conditions" in term for term in state.get("active", ()))


def feature_row(feature: dict[str, Any]) -> tuple[str, ...]:
    return (
        printable(feature["name"]),
        printable(feature["group"]),
        _figure(feature["importance"]),
        _largest(feature["weights"]),
        f"{feature['active_since']:,}",
        f"{feature['active_share']:.0%}",
    )


def term_row(term: dict[str, Any]) -> tuple[str, ...]:
    """A rule's effect comes where it holds, and a number's with each unit."""
    holds = f"{term['coverage']:.1%}" if "coverage" in term else "per unit" * (term["name"] == term["field"])
    return (
        _largest(term["weights"]),
        holds,
        _figure(term["importance"]),
        f"{term['active_since']:,}",
        term["name"],
    )


def curve_row(effect: dict[str, Any]) -> tuple[str, ...]:
    """A field's whole effect, on the class that it moves most."""
    values = [point["value"] for point in effect["points"]]
    curves = {
        label: [point["effects"][label] for point in effect["points"]]
        for label in effect["points"][0]["effects"]
    }
    label, curve = max(curves.items(), key=lambda item: max(item[1]) - min(item[1]))
    span = f"{_figure(min(curve), '+')} to {_figure(max(curve), '+')}{_of_class(label)}"
    if effect["type"] in ("category", "text"):
        named = [f"{value} {_figure(height, '+')}" for value, height in zip(values[:-1], curve, strict=False)]
        more = ["..."] * (len(named) > _TOKENS_SHOWN)
        return (
            effect["name"],
            span,
            ", ".join([*named[:_TOKENS_SHOWN], *more, f"others {_figure(curve[-1], '+')}"]),
        )
    heights = curve if effect["part"] else _resampled(values, curve)
    scale = (len(_BARS) - 1) / (max(curve) - min(curve) or 1)
    bars = "".join(_BARS[round((height - min(curve)) * scale)] for height in heights)
    return (
        effect["name"],
        span,
        f"{bars:{_CURVE_WIDTH}}  {_on_axis(values[0], effect)} to {_on_axis(values[-1], effect)}",
    )


def change_parts(event: dict[str, Any], most: int | None = None) -> tuple[str, str, str]:
    """When a change came, who entered and who left, with at most `most` names of each."""

    def listed(sign: str, kind: str) -> str:
        names = event[kind][:most]
        unnamed = event[f"n_{kind}"] - len(names)
        more = f"  ({unnamed:,} more {kind})" if unnamed else ""
        return "".join(f"  {sign}{printable(name)}" for name in names) + more

    clock = "" if event["time"] is None else time.strftime("%H:%M:%S  ", time.localtime(event["time"]))
    return f"{clock}sample {event['samples_seen']:,}", listed("+", "entered"), listed("-", "left")


def _figure(number: float, sign: str = "") -> str:
    return f"{number:{sign}#.3g}".removesuffix(".")


def _of_class(label: str) -> str:
    return "" if label == "value" else f" ({printable(label)})"


def _largest(weights: dict[str, float]) -> str:
    """With a weight for each class, the largest is shown."""
    label, weight = max(weights.items(), key=lambda item: abs(item[1]))
    return _figure(weight, "+") + _of_class(label)


def _resampled(values: list[float], curve: list[float]) -> list[float]:
    """The first height is taken as it is, since a step may follow it at once."""
    heights = curve[:1]
    for step in range(1, _CURVE_WIDTH):
        value = values[0] + (values[-1] - values[0]) * step / (_CURVE_WIDTH - 1)
        left = max(min(bisect_right(values, value), len(values) - 1) - 1, 0)
        right = min(left + 1, len(values) - 1)
        share = min((value - values[left]) / (values[right] - values[left] or 1), 1)
        heights.append(curve[left] + share * (curve[right] - curve[left]))
    return heights


def _on_axis(value: float, effect: dict[str, Any]) -> str:
    if effect["part"] == "weekday":
        return "Mon" if value == 1 else "Sun"
    if effect["part"] or effect["type"] == "number" or not -700_000 < value < 2_900_000:
        return f"{value:.4g}" if abs(value) < 10_000 or abs(value) > 1e12 else f"{value:,.0f}"
    moment = datetime(1970, 1, 1) + timedelta(days=value)
    return moment.date().isoformat() if effect["type"] == "date" else f"{moment:%H:%M}"
