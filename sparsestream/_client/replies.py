"""What only the service answers with. Keys that a newer service adds are passed over."""

from typing import Any

import msgspec

from learners.assessment import ModelInfo
from learners.results import ActiveFeature, FieldEffect, Prediction, SelectionEvent, SeriesPoint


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
