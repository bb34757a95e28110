"""The one way kernels are compiled: cached on disk, without the GIL, with IEEE division."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy"}


def kernel(function: _Function) -> _Function:
    return cast(_Function, numba.njit(**_OPTIONS)(function))


def inline(function: _Function) -> _Function:
    """For small helpers of a hot loop, where a call would cost more than the work."""
    return cast(_Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def typed_kernel(signature: str) -> Callable[[_Function], _Function]:
    """For a kernel whose arrays come in several layouts: one compilation serves them all."""
    return lambda function: cast(_Function, numba.njit(signature, **_OPTIONS)(function))
