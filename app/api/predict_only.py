"""The routes of a predict-only replica, beside /predict and /v2. It refuses all others by name."""

from collections.abc import Callable, Iterator
from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from app.api import prometheus
from app.api.dependencies import ModelName
from app.api.models import After, Limit, ModelList
from app.api.replies import JsonReply, documented
from app.runtime.errors import PredictOnly
from app.runtime.mirror import sized_work
from app.runtime.subscriber import PublishedModel, Subscriber
from learners.assessment import ModelInfo

_MODEL_METRICS: dict[str, tuple[str, Callable[[PublishedModel], float]]] = {
    "lag_seconds": (
        "What is served reflects every update stored longer ago.",
        lambda model: model.subscription.lag_seconds,
    ),
    "lag_entries": (
        "Log entries not reflected, when Redis last answered.",
        lambda model: model.subscription.lag_entries,
    ),
    "version": ("The version that is served.", lambda model: model.mirror.version),
    "publication_bytes": (
        "The size of what is served.",
        lambda model: model.mirror.n_bytes,
    ),
    "publications_total": ("Publications that were loaded.", lambda model: model.subscription.n_loaded),
}


async def _subscriber(request: Request) -> Subscriber:
    subscriber: Subscriber = request.app.state.runtime
    return subscriber


SubscriberDep = Annotated[Subscriber, Depends(_subscriber)]
router = APIRouter()


@router.get("/v1/models", tags=["models"], summary="List the models", responses=documented(ModelList))
async def list_models(subscriber: SubscriberDep, limit: Limit = None, after: After = "") -> Response:
    """From their summaries in Redis."""
    page = ModelList(*await subscriber.descriptions(after, limit))
    return await sized_work(2048 * len(page.models), lambda: JsonReply(page))


@router.get("/v1/models/{name}", tags=["models"], summary="Describe a model", responses=documented(ModelInfo))
async def get_model(subscriber: SubscriberDep, name: ModelName) -> Response:
    """As this replica serves it, with its lag. It answers without Redis too."""
    return JsonReply(await subscriber.describe(name))


@router.get("/metrics", tags=["monitoring"], **prometheus.ROUTE)
async def prometheus_metrics(subscriber: SubscriberDep, request: Request) -> Response:
    """Requests, and the lag of each model in memory. It never waits for Redis."""
    return await prometheus.scraped(request, list(_metrics(subscriber)))


@router.api_route(
    "/{path:path}", methods=["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"], include_in_schema=False
)
async def refuse(request: Request, path: str) -> None:
    if request.method in ("GET", "HEAD"):
        raise PredictOnly("only predicts, and lists and describes models")
    is_described = path.startswith("v1/models") and path.count("/") <= 2
    raise PredictOnly("changes no model", "GET" if is_described else "")


def _metrics(subscriber: Subscriber) -> Iterator[Metric]:
    is_up = subscriber.store_failure is None
    yield GaugeMetricFamily("sparsestream_store_up", "Whether Redis can be read.", int(is_up))
    models = subscriber.held()
    for name, (meaning, read) in _MODEL_METRICS.items():
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"sparsestream_replica_{name}", meaning, labels=["model"])
        for model in models:
            family.add_metric([model.name], read(model))
        yield family
    yield prometheus.unreadable_metric(subscriber.unreadable_here())
