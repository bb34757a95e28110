"""A model's metrics in words, for `learn` and `features --watch`. Each figure stands beside its baseline."""

from collections.abc import Mapping
from typing import Any

NAMES = {
    "auc": "AUC",
    "average_precision": "average precision",
    "accuracy": "accuracy",
    "log_loss": "log loss",
    "macro_f1": "macro F1",
    "mae": "MAE",
    "rmse": "RMSE",
    "r2": "R2",
}
_STYLES = {"accuracy": ".1%", "auc": ".3f", "average_precision": "#.3g"}


def figure(metric: str, value: float | None) -> str:
    return "-" if value is None else format(value, _STYLES.get(metric, ".4g"))


def beside_baseline(metric: str, value: float | None, baseline: float | None) -> str:
    beside = "" if value is None or baseline is None else f" (baseline {figure(metric, baseline)})"
    return f"{NAMES[metric]} {figure(metric, value)}{beside}"


def quality_of(metrics: Mapping[str, Any]) -> dict[str, Any]:
    """The leading figure of a /metrics reply. An older server names none, and has no baselines."""
    metric = "mae" if "mae" in metrics["recent"] else "accuracy"
    return metrics.get("quality") or {"metric": metric, "value": metrics["recent"][metric], "baseline": None}
