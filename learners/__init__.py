"""Incremental sparse learners, usable without the service.

The names in `__all__` and in `learners.sklearn` are the public interface; other modules may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from learners.errors import InputError, LimitError, SnapshotError, SparseStreamError, SpecError, TooNewError
from learners.results import ActiveFeature, Contribution, Explanation, Prediction
from learners.spec import Limits, Spec

if TYPE_CHECKING:
    from learners.model import Model

__all__ = [
    "ActiveFeature",
    "Contribution",
    "Explanation",
    "InputError",
    "LimitError",
    "Limits",
    "Model",
    "Prediction",
    "SnapshotError",
    "SparseStreamError",
    "Spec",
    "SpecError",
    "TooNewError",
]


def __getattr__(name: str) -> object:
    # Model pulls in numba, which programs that only read files or specs should not wait for.
    if name == "Model":
        return import_module("learners.model").Model
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
