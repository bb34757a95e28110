"""Sparse models that learn online: the library's public names, under the project's own.

>>> from sparsestream import Model
>>> Model({"learner": "sdca"}).spec.learner
'sdca'
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from learners import (
        ActiveFeature,
        Contribution,
        Explanation,
        InputError,
        LimitError,
        Limits,
        Model,
        Prediction,
        SnapshotError,
        SparseStreamError,
        Spec,
        SpecError,
        TooNewError,
    )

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
    # Nothing is imported sooner: the command must first make sure which `learners` it gets.
    if name in __all__:
        return getattr(import_module("learners"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
