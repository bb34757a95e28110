"""What `learn` saw in a file, and its closing summary."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from app.cli.quality import beside_baseline, quality_of
from app.cli.terminal import print_table, printable
from learners.features.batch import Batch
from learners.features.labels import label_text
from learners.features.names import SEPARATOR

_MOST_FIELDS = 100_000
_NARROW_FIELDS, _ROWS_FOR_RULES = 100, 1000


class FieldKinds:
    """How the first fields of a file were read."""

    def __init__(self) -> None:
        self._kinds: dict[str, set[str]] = {}

    def watch(self, batch: Batch) -> None:
        known = ~np.isnan(batch.values)
        if batch.is_dense:
            has_value = np.count_nonzero(known.reshape(len(batch), -1), axis=0) > 0
        else:
            has_value = np.bincount(batch.columns[known], minlength=len(batch.names)) > 0
        for name, has in zip(batch.names, has_value.tolist(), strict=True):
            field, _, token = name.partition(SEPARATOR)
            if field in self._kinds or len(self._kinds) < _MOST_FIELDS:
                kinds = self._kinds.setdefault(field, set())
                if has:
                    kinds.add({"": "numeric", "=": "categorical", ":": "text"}[token[:1]])

    def join(self, later: "FieldKinds") -> None:
        for field, kinds in later._kinds.items():
            if field in self._kinds or len(self._kinds) < _MOST_FIELDS:
                self._kinds.setdefault(field, set()).update(kinds)

    def __contains__(self, field: str) -> bool:
        return field in self._kinds

    def by_kind(self, date_fields: Collection[str], ignored: Iterable[str]) -> dict[str, list[str]]:
        fields: dict[str, list[str]] = {}
        for field, kinds in self._kinds.items():
            kind = "mixed" if len(kinds) > 1 else next(iter(kinds), "empty")
            fields.setdefault("date" if kind == "numeric" and field in date_fields else kind, []).append(
                field
            )
        return fields | ({"ignored": list(ignored)} if ignored else {})


def print_summary(report: Mapping[str, Any]) -> None:
    skipped = f", skipped {report['skipped']:,}" if report["skipped"] else ""
    made = "the new model" if report["created"] else "the model"
    print(f"Learned {report['rows']:,} rows into {made} {printable(report['model'])}{skipped}.\n")
    _print_line("file", ", ".join(_layout_phrases(report["layout"])))
    if "dask" in report:
        _print_line("dask", "{workers:,} workers, {rounds:,} rounds".format(**report["dask"]))
    for kind, fields in report["columns"].items():
        _print_line(kind, _some(fields))
    if report["classes"]:
        _print_line(
            "classes", _some([str(c).lower() if isinstance(c, bool) else c for c in report["classes"]])
        )
    _print_quality(report["metrics"])
    has_rules = report["spec"]["learner"] == "rules"
    extent = "terms, from" if has_rules else "of"
    _print_line("active", f"{report['n_active']:,} {extent} {report['n_features']:,} features")
    for concern in report["health"]:
        _print_line("health", concern["detail"])
    if report["top_features"]:
        print()
        rows = ((feature["name"], f"{feature['importance']:.3g}") for feature in report["top_features"])
        print_table(("top term" if has_rules else "top feature", "importance"), rows)
    if _is_narrow_table(report):
        print("\nThis is a narrow table, where `--learner rules` is often more accurate, and as readable.")


def _is_narrow_table(report: Mapping[str, Any]) -> bool:
    """Whether the default has learned enough rows, of few enough fields, for rules to be worth a try."""
    if len(report["classes"] or ()) == 1:
        return False
    n_fields = sum(len(fields) for kind, fields in report["columns"].items() if kind != "ignored")
    is_narrow = "text" not in report["columns"] and n_fields <= _NARROW_FIELDS
    return report["spec"]["learner"] == "auto" and is_narrow and report["samples_seen"] >= _ROWS_FOR_RULES


def quality_note(metrics: Mapping[str, Any]) -> str:
    """For a progress bar, from a /metrics reply."""
    quality = quality_of(metrics)
    return "" if quality["value"] is None else f", recent {beside_baseline(**quality)}"


def _print_quality(metrics: Mapping[str, Any]) -> None:
    """With a rare class, accuracy is left out: never predicting the class would have nearly 100 %."""
    metric = quality_of(metrics)["metric"]
    if metric == "auc":
        if metrics["positive"] is None:
            return
        counts = [tally["count"] for tally in metrics["classes"].values()]
        count = metrics["classes"][label := label_text(metrics["positive"])]["count"]
        _print_line("positive", f"{label}, {count:,} of {sum(counts):,} scored samples")
        latest, leading, others = "window", ["auc", "average_precision"], ["log_loss"]
    else:
        latest, leading, others = "recent", [metric], ["log_loss", "macro_f1", "auc", "rmse", "r2"]
    for span in ("cumulative", latest):
        own, baseline = metrics[span], metrics[span].get("baseline", {})
        phrases = [
            beside_baseline(name, own[name], baseline.get(name) if name in leading else None)
            for name in (*leading, *others)
            if own.get(name) is not None
        ]
        if phrases:
            _print_line(span, ", ".join(phrases))


def _layout_phrases(layout: Mapping[str, Any]) -> Iterable[str]:
    yield layout["format"]
    if "sheet" in layout:
        yield f"sheet {layout['sheet']!r}"
    if "encoding" in layout:
        yield layout["encoding"]
    if "delimiter" in layout:
        yield f"{layout['delimiter']}-separated"
        yield "with a header" if layout["header"] else "no header"
    if layout.get("label") and layout.get("header", True):
        yield f"target {layout['label']!r}"


def _print_line(title: str, text: str) -> None:
    print(f"{title:<12} {printable(text)}")


def _some(items: list[Any], shown: int = 6) -> str:
    listed = ", ".join(str(item)[:40] for item in items[:shown])
    return f"{listed} and {len(items) - shown:,} more" if len(items) > shown else listed
