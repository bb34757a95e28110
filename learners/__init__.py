"""Incremental sparse learners, usable without the service.

The names in `__all__` and in `learners.sklearn` are the public interface; other modules may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from learners.assessment import Concern, Quality, Threshold, Thresholds
    from learners.errors import (
        ExportError,
        InputError,
        LimitError,
        SnapshotError,
        SparseStreamError,
        SpecError,
        TooNewError,
    )
    from learners.model import Model
    from learners.results import (
        ActiveFeature,
        ActiveGroup,
        Condition,
        Contribution,
        EffectPoint,
        Explanation,
        FieldEffect,
        Prediction,
        SelectionEvent,
        SeriesPoint,
        Sparsity,
    )
    from learners.spec import Limits, Spec

__all__ = [
    "ActiveFeature",
    "ActiveGroup",
    "Concern",
    "Condition",
    "Contribution",
    "EffectPoint",
    "Explanation",
    "ExportError",
    "FieldEffect",
    "InputError",
    "LimitError",
    "Limits",
    "Model",
    "Prediction",
    "Quality",
    "SelectionEvent",
    "SeriesPoint",
    "SnapshotError",
    "SparseStreamError",
    "Sparsity",
    "Spec",
    "SpecError",
    "Threshold",
    "Thresholds",
    "TooNewError",
]

# Lightest first: a client should not wait for pydantic, nor a program that only reads specs for numba.
_MODULES = ("errors", "results", "assessment", "spec", "model")


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return import_module(f"learners.{name}")
    for module in _MODULES if name in __all__ else ():
        if found := getattr(import_module(f"learners.{module}"), name, None):
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
