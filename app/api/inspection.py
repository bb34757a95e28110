"""Looking at a model: its active set, the history of that, and its metrics."""

from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, Query, Response

from app.api.dependencies import ModelName, RuntimeDep
from app.api.replies import JsonReply, documented
from app.runtime.state import ModelState
from learners.assessment import Over, Quality, Thresholds
from learners.observe.metrics import Figures
from learners.observe.thresholds import thresholds
from learners.results import FieldEffect, Label, SelectionEvent, SeriesPoint, Sparsity

_LARGEST_PAGE = 2**31

router = APIRouter(prefix="/v1/models/{name}", tags=["inspection"])


class ActiveSet(Sparsity):
    """A page of the active set, most important first. `unused_fields` is cut to the same page size."""

    version: int


class Effects(msgspec.Struct):
    """Most important first. Only `rules` has any."""

    version: int
    samples_seen: int
    effects: list[FieldEffect]


class SelectionHistory(msgspec.Struct):
    """Oldest first. `stability` is the mean overlap of recent active sets, from 0 to 1."""

    version: int
    samples_seen: int
    stability: float | None
    events: list[SelectionEvent]
    series: list[SeriesPoint]


class Metrics(msgspec.Struct):
    """`cumulative`, `recent` and `window` each have `samples`, the figures, and under `baseline` the same
    figures for always predicting the class shares, or the mean.

    The figures are `accuracy`, `log_loss`, `macro_f1`, and with two classes `auc`, `average_precision`,
    `precision` and `recall` of the class `positive`; in regression, `mae`, `rmse` and `r2`. `classes` has
    each class's `count`, `precision` and `recall`. `calibration` has bins of chance from `low` to `high`,
    with their `count`, mean `predicted` chance and `observed` share. Both cover all samples.
    `learned_at` is the Unix time of the latest update.
    """

    version: int
    samples_seen: int
    learned_at: float | None
    quality: Quality
    cumulative: dict[str, float | Figures | None]
    recent: dict[str, float | Figures | None]
    window: dict[str, float | Figures | None]
    positive: Label | None
    classes: dict[str, Figures]
    calibration: list[dict[str, float]]


class ThresholdTable(Thresholds):
    """Ascending, from the predictions served for `samples` samples, of which `positives` were `positive`."""

    version: int
    samples_seen: int


def metrics_of(state: ModelState) -> dict[str, Any]:
    """A `Metrics`, which the event stream sends too."""
    metrics = state.engine.metrics
    standing = {"version": state.version, "samples_seen": state.engine.samples_seen}
    return {**standing, "learned_at": metrics.pace.latest, **metrics.full_report()}


@router.get("/sparsity", summary="The features that predictions use", responses=documented(ActiveSet))
async def sparsity(
    runtime: RuntimeDep,
    name: ModelName,
    limit: Annotated[int, Query(ge=0, le=_LARGEST_PAGE, description="The most features to list.")] = 1000,
    offset: Annotated[int, Query(ge=0, le=_LARGEST_PAGE, description="How many to skip.")] = 0,
    search: Annotated[str, Query(description="List only names that hold this, in any letter case.")] = "",
) -> Response:
    def read(state: ModelState) -> Response:
        page = state.engine.sparsity(limit, offset, search)
        return JsonReply(ActiveSet(**msgspec.structs.asdict(page), version=state.version))

    return await runtime.read(name, read)


@router.get("/effects", summary="Each field's whole effect, as a curve", responses=documented(Effects))
async def effects(
    runtime: RuntimeDep,
    name: ModelName,
    limit: Annotated[int, Query(ge=0, le=_LARGEST_PAGE, description="The most curves to list.")] = 100,
    search: Annotated[str, Query(description="List only fields that hold this, in any letter case.")] = "",
) -> Response:
    def read(state: ModelState) -> Response:
        engine = state.engine
        return JsonReply(Effects(state.version, engine.samples_seen, engine.effects(limit, search)))

    return await runtime.read(name, read)


@router.get("/sparsity/history", summary="How the active set changed", responses=documented(SelectionHistory))
async def sparsity_history(
    runtime: RuntimeDep,
    name: ModelName,
    since: Annotated[int, Query(ge=0, description="Only what came after this sample count.")] = 0,
) -> Response:
    def read(state: ModelState) -> Response:
        history = state.engine.history
        events = [event for event in history.events if event.samples_seen > since]
        series = [point for point in history.series if point.samples_seen > since]
        return JsonReply(
            SelectionHistory(state.version, state.engine.samples_seen, history.stability, events, series)
        )

    return await runtime.read(name, read)


@router.get("/metrics", summary="Predict-then-learn metrics", responses=documented(Metrics))
async def metrics(runtime: RuntimeDep, name: ModelName) -> Response:
    """Each sample is scored before it is learned. `recent` covers the last 1,000, and `window` reaches back
    for about 200 of the rarer of two classes."""

    def read(state: ModelState) -> Response:
        return JsonReply(metrics_of(state))

    return await runtime.read(name, read)


@router.get("/thresholds", summary="Precision and recall by threshold", responses=documented(ThresholdTable))
async def threshold_table(
    runtime: RuntimeDep,
    name: ModelName,
    over: Annotated[Over, Query(description="The samples of the metrics' window, or all.")] = "window",
) -> Response:
    """What `/predict?threshold=` would have given, for a model of two classes that gives chances."""

    def read(state: ModelState) -> Response:
        table = msgspec.structs.asdict(thresholds(state.engine.metrics, over))
        return JsonReply(
            ThresholdTable(**table, version=state.version, samples_seen=state.engine.samples_seen)
        )

    return await runtime.read(name, read)
