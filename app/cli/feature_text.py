"""The active set and its changes in words, for `features` with and without --watch."""

import time
from typing import Any

from app.cli.terminal import printable

FEATURE_HEADER = ("feature", "group", "importance", "weight", "active since", "time active")


def summary(model: str, state: dict[str, Any]) -> str:
    """From a /sparsity reply or a `metrics` event."""
    stability = "" if state["stability"] is None else f", stability {state['stability']:.0%}"
    return (
        f"{printable(model)}: {state['n_active']:,} of {state['n_features']:,} features active "
        f"after {state['samples_seen']:,} samples{stability}"
    )


def feature_row(feature: dict[str, Any]) -> tuple[str, ...]:
    """With a weight for each class, the largest is shown."""
    label, weight = max(feature["weights"].items(), key=lambda item: abs(item[1]))
    return (
        printable(feature["name"]),
        printable(feature["group"]),
        f"{feature['importance']:#.3g}".removesuffix("."),
        f"{weight:+#.3g}".removesuffix(".") + ("" if label == "value" else f" ({printable(label)})"),
        f"{feature['active_since']:,}",
        f"{feature['active_share']:.0%}",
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
