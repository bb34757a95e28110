"""GET /metrics, which any worker answers for the whole server."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any

import msgspec
import numpy as np
from fastapi import APIRouter, Request, Response
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.exposition import generate_latest
from prometheus_client.registry import Collector

from app.api.dependencies import RuntimeDep
from app.api.request_counts import BUCKETS, RequestCounts
from app.runtime.listing import Listing, Status
from app.store.errors import StoreError
from learners.assessment import ChallengerInfo
from learners.core.arrays import Floats

_MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def _figure(span: str, key: str) -> Callable[[Status], float | None]:
    """A summary of format 1 has `recent` alone."""
    return lambda status: status.metrics.get(span, {}).get(key)


_recent, _window = partial(_figure, "recent"), partial(_figure, "window")


_MODEL_METRICS: dict[str, tuple[str, Callable[[Status], float | None]]] = {
    "samples_total": ("Samples that the model has seen.", lambda status: status.info.samples_seen),
    "skipped_total": ("Stored updates that could not be learned.", lambda status: status.info.n_skipped),
    "features": ("Features that the model knows.", lambda status: status.info.n_features),
    "active_features": ("Features that predictions use.", lambda status: status.info.n_active),
    "feature_churn_ratio": (
        "The share of the active set that changes from one scan to the next.",
        lambda status: None if status.stability is None else 1 - status.stability,
    ),
    "health_concerns": ("How many things are wrong with the model.", lambda status: len(status.info.health)),
    "waiting_predictions": ("Predictions that wait to be learned.", lambda status: status.info.waiting),
    "window_auc": ("AUC over the window; guessing has 0.5.", _window("auc")),
    "window_average_precision": ("Average precision over the window.", _window("average_precision")),
    "window_baseline_average_precision": (
        "The average precision of guessing, which is the positive class's share of the window.",
        _figure("window_baseline", "average_precision"),
    ),
    "window_precision_ratio": ("Precision of the classes served, over the window.", _window("precision")),
    "window_recall_ratio": ("Recall of the classes served, over the window.", _window("recall")),
    "recent_accuracy_ratio": ("Accuracy on the latest samples.", _recent("accuracy")),
    "recent_macro_f1_ratio": ("Macro F1 on the latest samples.", _recent("macro_f1")),
    "recent_log_loss": ("Log loss on the latest samples.", _recent("log_loss")),
    "recent_mae": ("Mean absolute error on the latest samples.", _recent("mae")),
    "recent_rmse": ("Root mean squared error on the latest samples.", _recent("rmse")),
    "recent_r2": ("R squared on the latest samples.", _recent("r2")),
    "recent_baseline_accuracy_ratio": (
        "Accuracy of always predicting the commonest class of the latest samples.",
        _figure("recent_baseline", "accuracy"),
    ),
    "recent_baseline_log_loss": (
        "Log loss of always predicting the class shares of the latest samples.",
        _figure("recent_baseline", "log_loss"),
    ),
    "recent_baseline_mae": (
        "Mean absolute error of always predicting the mean of the latest samples.",
        _figure("recent_baseline", "mae"),
    ),
    "log_lag_entries": (
        "Log entries that these figures did not reflect when the scrape came.",
        lambda status: status.lag,
    ),
    "log_entries": ("Log entries since the checkpoint.", lambda status: status.log_entries),
    "checkpoint_age_seconds": (
        "Time since the latest checkpoint.",
        lambda status: max(time.time() - status.checkpoint_time, 0) if status.checkpoint_time else None,
    ),
}
_VERDICTS = {"worse": -1, "undecided": 0, "better": 1}
_CHALLENGER_METRICS: dict[str, tuple[str, Callable[[ChallengerInfo], float | None]]] = {
    "verdict": ("1 if better than the champion, -1 if worse, else 0.", lambda info: _VERDICTS[info.verdict]),
    "gain_ratio": ("The share of the loss that it saves.", lambda info: info.evidence.gain),
    "gain_low_ratio": ("The lower bound of its gain.", lambda info: info.evidence.low),
    "gain_high_ratio": ("The upper bound of its gain.", lambda info: info.evidence.high),
    "compared_samples": ("Samples that it and the champion both predicted.", lambda info: info.compared),
    "active_features": ("Features that it would predict with.", lambda info: info.n_active),
}
_SIDE_METRICS = {
    "recent_accuracy_ratio": ("recent", "accuracy"),
    "recent_log_loss": ("recent", "log_loss"),
    "recent_mae": ("recent", "mae"),
    "window_auc": ("window", "auc"),
    "window_average_precision": ("window", "average_precision"),
}

ROUTE: dict[str, Any] = {
    "summary": "Metrics for Prometheus",
    "response_class": Response,
    "responses": {200: {"description": "The text format.", "content": {"text/plain": {}}}},
}

router = APIRouter(tags=["monitoring"])


@router.get("/metrics", **ROUTE)
async def prometheus_metrics(runtime: RuntimeDep, request: Request, catch_up: bool = True) -> Response:
    """It answers without Redis too, with `sparsestream_store_up` at 0.

    It loads no model. With `catch_up=false` it does not wait for other processes' latest figures.
    """
    listing, store_up = Listing([], []), True
    try:
        listing, _ = await runtime.listing(catch_up=catch_up)
        await runtime.check()
    except StoreError:
        store_up = False
    return await scraped(request, _model_metrics(listing, store_up))


async def scraped(request: Request, metrics: Iterable[Metric]) -> Response:
    """The server's requests, and then `metrics`, which are read in a thread."""
    scrape = _Scrape(request.app.state.request_counts, metrics)
    return Response(await asyncio.to_thread(generate_latest, scrape), media_type=_MEDIA_TYPE)


@dataclass
class _Scrape(Collector):
    counts: RequestCounts
    metrics: Iterable[Metric]

    def collect(self) -> Iterable[Metric]:
        yield from _request_metrics(self.counts.totals())
        yield from self.metrics


def _model_metrics(listing: Listing, store_up: bool) -> Iterator[Metric]:
    yield GaugeMetricFamily("sparsestream_store_up", "Whether Redis can take writes.", int(store_up))
    for name, (meaning, read) in _MODEL_METRICS.items():
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"sparsestream_{name}", meaning, labels=["model"])
        for status in listing.statuses:
            if (value := read(status)) is not None:
                family.add_metric([status.info.name], value)
        yield family
    concerns = GaugeMetricFamily(
        "sparsestream_health_concern", "1 for each thing that is wrong.", labels=["model", "code"]
    )
    for status in listing.statuses:
        for code in sorted({concern.code for concern in status.info.health}):
            concerns.add_metric([status.info.name, code], 1)
    yield from (concerns, unreadable_metric(listing.unreadable))
    yield from _challenger_metrics(listing.statuses)


def unreadable_metric(names: list[str]) -> Metric:
    family = GaugeMetricFamily(
        "sparsestream_unreadable", "1 for each model that cannot be read.", labels=["model"]
    )
    for name in names:
        family.add_metric([name], 1)
    return family


def _challenger_metrics(statuses: list[Status]) -> Iterator[Metric]:
    pairs = [(status.info.name, info) for status in statuses for info in status.summary.challengers]
    if not pairs:
        return
    labels = ["model", "challenger"]
    for name, (meaning, read) in _CHALLENGER_METRICS.items():
        family = GaugeMetricFamily(f"sparsestream_challenger_{name}", meaning, labels=labels)
        for model, info in pairs:
            if (value := read(info)) is not None:
                family.add_metric([model, info.name], value)
        yield family
    for name, (span, key) in _SIDE_METRICS.items():
        meaning = f"Each side's {span} {key.replace('_', ' ')}, on the same samples."
        family = GaugeMetricFamily(f"sparsestream_challenger_{name}", meaning, labels=[*labels, "side"])
        for model, info in pairs:
            for side, figures in msgspec.structs.asdict(info.metrics).items():
                if (value := figures[span].get(key)) is not None:
                    family.add_metric([model, info.name, side], value)
        yield family


def _request_metrics(totals: dict[tuple[str, ...], Floats]) -> Iterator[Metric]:
    requests = CounterMetricFamily(
        "sparsestream_requests_total", "Requests answered.", labels=["method", "route", "status"]
    )
    by_route: dict[tuple[str, ...], list[Floats]] = defaultdict(list)
    for labels, values in sorted(totals.items()):
        requests.add_metric(labels, values[:-1].sum())
        by_route[labels[:2]].append(values)
    durations = HistogramMetricFamily(
        "sparsestream_request_duration_seconds", "Time until the reply starts.", labels=["method", "route"]
    )
    for labels, series in by_route.items():
        *counts, seconds = np.sum(series, axis=0).tolist()
        durations.add_metric(
            labels, list(zip([*map(str, BUCKETS), "+Inf"], accumulate(counts), strict=True)), seconds
        )
    yield from (requests, durations)
