"""GET /metrics, which any worker answers for the whole server."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from fastapi import APIRouter, Request, Response
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.exposition import generate_latest
from prometheus_client.registry import Collector

from app.api.dependencies import RuntimeDep
from app.api.request_counts import BUCKETS, RequestCounts
from app.runtime.listing import Status
from app.store.errors import StoreError
from learners.core.arrays import Floats

_MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def _recent(key: str) -> Callable[[Status], float | None]:
    return lambda status: status.metrics["recent"].get(key)


_MODEL_METRICS: dict[str, tuple[str, Callable[[Status], float | None]]] = {
    "samples_total": ("Samples that the model has seen.", lambda status: status.info.samples_seen),
    "features": ("Features that the model knows.", lambda status: status.info.n_features),
    "active_features": ("Features that predictions use.", lambda status: status.info.n_active),
    "feature_churn_ratio": (
        "The share of the active set that changes from one scan to the next.",
        lambda status: None if status.stability is None else 1 - status.stability,
    ),
    "recent_accuracy_ratio": ("Accuracy on the latest samples.", _recent("accuracy")),
    "recent_macro_f1_ratio": ("Macro F1 on the latest samples.", _recent("macro_f1")),
    "recent_log_loss": ("Log loss on the latest samples.", _recent("log_loss")),
    "recent_mae": ("Mean absolute error on the latest samples.", _recent("mae")),
    "recent_rmse": ("Root mean squared error on the latest samples.", _recent("rmse")),
    "recent_r2": ("R squared on the latest samples.", _recent("r2")),
    "log_lag_entries": (
        "Log entries this worker had not applied when the scrape came.",
        lambda status: status.lag,
    ),
    "log_entries": ("Log entries since the checkpoint.", lambda status: status.log_entries),
    "checkpoint_age_seconds": (
        "Time since the latest checkpoint.",
        lambda status: max(time.time() - status.checkpoint_time, 0) if status.checkpoint_time else None,
    ),
}

router = APIRouter(tags=["monitoring"])


@router.get(
    "/metrics",
    summary="Metrics for Prometheus",
    response_class=Response,
    responses={200: {"description": "The text format.", "content": {"text/plain": {}}}},
)
async def prometheus_metrics(runtime: RuntimeDep, request: Request, catch_up: bool = True) -> Response:
    """It answers without Redis too, with `sparsestream_store_up` at 0.

    It loads no model. With `catch_up=false` it does not wait for other processes' latest figures.
    """
    statuses, store_up = [], True
    try:
        statuses = await runtime.statuses(catch_up=catch_up)
        await runtime.check()
    except StoreError:
        store_up = False
    scrape = _Scrape(request.app.state.request_counts, statuses, store_up)
    return Response(await asyncio.to_thread(generate_latest, scrape), media_type=_MEDIA_TYPE)


@dataclass
class _Scrape(Collector):
    counts: RequestCounts
    statuses: list[Status]
    store_up: bool

    def collect(self) -> Iterable[Metric]:
        yield from _request_metrics(self.counts.totals())
        yield GaugeMetricFamily("sparsestream_store_up", "Whether Redis can take writes.", int(self.store_up))
        for name, (meaning, read) in _MODEL_METRICS.items():
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            family = kind(f"sparsestream_{name}", meaning, labels=["model"])
            for status in self.statuses:
                if (value := read(status)) is not None:
                    family.add_metric([status.info.name], value)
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
