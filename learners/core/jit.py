"""The one way kernels are compiled: cached on disk, without the GIL, with IEEE division."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, overload, register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SHARED = {"error_model": "numpy", "no_cfunc_wrapper": True}
_OPTIONS = {"cache": True, "nogil": True, **_SHARED}
_HOT_LOOP = {"forceinline": True, "_nrt": False, **_SHARED}

CACHED_FLOATS = 2**16
"""A table up to this size stays in the processor's cache. For a larger one, it pays to `prefetch` the next
row's cells, one beside each cell of this row: all at once, they would leave nothing to compute meanwhile."""


def kernel(function: _Function) -> _Function:
    return cast(_Function, numba.njit(**_OPTIONS)(function))


def inline(function: _Function) -> _Function:
    """For small helpers of a hot loop that Python calls too."""
    return cast(_Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def hot_loop(function: _Function) -> _Function:
    """Inlined, and without reference counting, which numba cannot always lift out of a loop.

    Only kernels call the function, and it may neither allocate nor return an array.
    """
    return cast(_Function, register_jitable(**_HOT_LOOP)(function))


def typed_kernel(signature: str | tuple[Any, ...]) -> Callable[[_Function], _Function]:
    """For a kernel whose arrays come in several layouts: one compilation serves them all."""
    return numba.njit(signature, **_OPTIONS)  # type: ignore[no-any-return]


def by_precision(*, single: Callable[..., Any], double: Callable[..., Any]) -> Callable[..., Any]:
    """A `hot_loop` that compiles to just one of the two, by the floats of its first argument."""

    def either(*arguments: Any) -> None:
        raise NotImplementedError("only kernels can call this")

    def choose(*kinds: Any) -> Callable[..., Any]:
        return single if getattr(kinds[0], "dtype", kinds[0]) == types.float32 else double

    overload(either, jit_options=_HOT_LOOP, strict=False)(choose)
    return either


@hot_loop
def unsigned(slot: int) -> int:
    """The same number, but known not to be negative, which spares an index numba's wrap-around test."""
    return slot & 0x7FFFFFFF


def _prefetch(context: Any, array: Any, index: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [arguments[1]])
        hints = [cgutils.int32_t(hint) for hint in (1, 3, 1)]  # for writing, into all cache levels, as data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(hint.type for hint in hints)])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, *hints]
        )

    return types.void(array, types.int64), generate


prefetch: Callable[[Any, int], None] = intrinsic(_prefetch)
"""In a kernel, start fetching what lies this many bytes into a contiguous array. It cannot fault."""


def _count_bits(context: Any, word: Any) -> tuple[Any, Any]:
    return types.uint64(types.uint64), lambda context, builder, signature, words: builder.ctpop(words[0])


count_bits: Callable[[Any], int] = intrinsic(_count_bits)
"""In a kernel, the number of ones in a 64-bit word."""
