"""What only the service answers with. Keys that a newer service adds are passed over."""

from typing import Any

import msgspec

from learners.assessment import Concern, Quality
from learners.results import ActiveFeature, FieldEffect, Label, Prediction, SelectionEvent, SeriesPoint


class Skipped(msgspec.Struct):
    """Samples that were stored but could not be learned. `samples` is None if their entry cannot be read."""

    time: float | None
    samples: int | None
    reason: str


class ModelInfo(msgspec.Struct, kw_only=True):
    """A model as the service describes it. `waiting` counts the predictions that wait for a label."""

    name: str
    spec: dict[str, Any]
    version: int
    samples_seen: int
    classes: list[Label]
    n_features: int
    n_active: int
    quality: Quality | None = None
    health: list[Concern] = []
    waiting: int = 0
    n_skipped: int = 0
    skipped: list[Skipped] = []
    lag: int = 0
    limits: dict[str, int]
    report: dict[str, Any]


class Restored(ModelInfo, kw_only=True):
    """`undo` is the restore point of the model just before, or None if there was none or no room for one."""

    undo: str | None = None


class Labelled(msgspec.Struct):
    """What became of late labels. `skipped` has the ids for which no prediction waited."""

    accepted: int
    skipped: list[str]
    warnings: list[str]


class Event(msgspec.Struct):
    """An event of the service's stream, or `lost` when that breaks. `events(after=id)` resumes after it."""

    kind: str
    data: dict[str, Any]
    id: str | None = None


class Updated(msgspec.Struct):
    accepted: int
    version: int
    warnings: list[str]
    skipped: list[str] = []


class Predicted(msgspec.Struct):
    predictions: list[Prediction]
    version: int
    warnings: tuple[str, ...] = ()


class Listing(msgspec.Struct):
    models: list[ModelInfo]


class Active(msgspec.Struct):
    active: list[ActiveFeature]


class Effects(msgspec.Struct):
    effects: list[FieldEffect]


class History(msgspec.Struct):
    events: list[SelectionEvent]
    series: list[SeriesPoint]
