"""Sparse models that learn online: the library's public names, and the clients of the service.

>>> from sparsestream import Model
>>> Model({"learner": "sdca"}).spec.learner
'sdca'
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from learners import (
        ActiveFeature,
        ActiveGroup,
        Concern,
        Condition,
        Contribution,
        EffectPoint,
        Explanation,
        ExportError,
        FieldEffect,
        InputError,
        LimitError,
        Limits,
        Model,
        Prediction,
        Quality,
        SelectionEvent,
        SeriesPoint,
        SnapshotError,
        SparseStreamError,
        Sparsity,
        Spec,
        SpecError,
        Threshold,
        Thresholds,
        TooNewError,
    )
    from learners.assessment import ChallengerInfo, Change, Evidence, ModelInfo, RestorePoint, Sides, Skipped
    from sparsestream._client.errors import (
        AccessError,
        ConflictError,
        NotFoundError,
        PartlyLearnedError,
        ServiceError,
        UnavailableError,
    )
    from sparsestream._client.model import AsyncRemoteModel, RemoteModel
    from sparsestream._client.replies import Event, Labelled, Restored
    from sparsestream._client.service import AsyncClient, Client

__all__ = [
    "AccessError",
    "ActiveFeature",
    "ActiveGroup",
    "AsyncClient",
    "AsyncRemoteModel",
    "ChallengerInfo",
    "Change",
    "Client",
    "Concern",
    "Condition",
    "ConflictError",
    "Contribution",
    "EffectPoint",
    "Event",
    "Evidence",
    "Explanation",
    "ExportError",
    "FieldEffect",
    "InputError",
    "Labelled",
    "LimitError",
    "Limits",
    "Model",
    "ModelInfo",
    "NotFoundError",
    "PartlyLearnedError",
    "Prediction",
    "Quality",
    "RemoteModel",
    "RestorePoint",
    "Restored",
    "SelectionEvent",
    "SeriesPoint",
    "ServiceError",
    "Sides",
    "Skipped",
    "SnapshotError",
    "SparseStreamError",
    "Sparsity",
    "Spec",
    "SpecError",
    "Threshold",
    "Thresholds",
    "TooNewError",
    "UnavailableError",
]

_MODULES = (
    "learners",
    "learners.assessment",
    *(f"sparsestream._client.{part}" for part in ("errors", "replies", "model", "service")),
)


def __getattr__(name: str) -> object:
    # Nothing is imported sooner: the command must first make sure which `learners` it gets.
    for module in _MODULES if name in __all__ else ():
        if found := getattr(import_module(module), name, None):
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
