"""Sixteen numbers as one value in a kernel, so that a formula written once runs in vector instructions.

The compiler finds those in a loop only if it can prove that no store overlaps a load, and often it cannot.
`load` gives a vector from a single-precision array, and a plain number from any other. All else here takes
either, as do `+ - * / > !=`, `abs`, `max`, `math.sqrt` and `math.copysign`. A plain number beside a vector
stands for sixteen of it, in the vector's precision.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16

Vector = Any
"""Or a plain number. Only kernels have vectors."""

_Build = Callable[..., Any]
_EXPONENT_BITS = 0x7F800000


class _Type(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"vector of {dtype}")


@register_model(_Type)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Type) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), WIDTH))


_SINGLES, _DOUBLES, _FLAGS = _Type(types.float32), _Type(types.float64), _Type(types.boolean)


def _as(kind: Any, context: Any, builder: Any, value: Any, given: Any) -> Any:
    if isinstance(given, _Type):
        return value
    if not isinstance(kind, _Type):
        return context.cast(builder, value, given, kind)
    undefined = context.get_value_type(kind)(ir.Undefined)
    first = builder.insert_element(
        undefined, context.cast(builder, value, given, kind.dtype), cgutils.int32_t(0)
    )
    return builder.shuffle_vector(first, undefined, ir.VectorType(cgutils.int32_t, WIDTH)(None))


def _extend(function: Callable[..., Any], n_arguments: int, build: _Build, *, compares: bool = False) -> None:
    def vector_among(*kinds: Any) -> Any:
        return next((kind for kind in kinds if isinstance(kind, _Type)), None)

    def of_two(first: Any, second: Any) -> Any:
        return (kind := vector_among(first, second)) and (_FLAGS if compares else kind)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = vector_among(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        return build(builder, *(_as(kind, context, builder, *pair) for pair in pairs))

    type_callable(function)(lambda _: of_two if n_arguments == 2 else lambda only: vector_among(only))
    for kinds in (
        [(_Type,)] if n_arguments == 1 else [(_Type, _Type), (_Type, types.Number), (types.Number, _Type)]
    ):
        lower_builtin(function, *kinds)(lower)


def _built_in(name: str) -> _Build:
    def build(builder: Any, *values: Any) -> Any:
        kind = values[0].type
        declared = ir.FunctionType(kind, [kind] * len(values))
        suffix = f"v{WIDTH}{kind.element.intrinsic_name}"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, declared, f"llvm.{name}.{suffix}"), values
        )

    return build


_extend(operator.add, 2, ir.IRBuilder.fadd)
_extend(operator.sub, 2, ir.IRBuilder.fsub)
_extend(operator.mul, 2, ir.IRBuilder.fmul)
_extend(operator.truediv, 2, ir.IRBuilder.fdiv)
_extend(operator.gt, 2, lambda builder, a, b: builder.fcmp_ordered(">", a, b), compares=True)
_extend(operator.ne, 2, lambda builder, a, b: builder.fcmp_unordered("!=", a, b), compares=True)
_extend(max, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_extend(abs, 1, _built_in("fabs"))
_extend(math.sqrt, 1, _built_in("sqrt"))
_extend(math.copysign, 2, _built_in("copysign"))


def _address(context: Any, builder: Any, signature: Any, values: Any, kind: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), context.get_value_type(kind).as_pointer())


def _load(context: Any, array: Any, start: Any) -> tuple[Any, Any]:
    kind = _SINGLES if array.dtype == types.float32 else array.dtype

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, kind), align=4)

    return kind(array, types.int64), generate


def _store(context: Any, array: Any, start: Any, value: Any) -> tuple[Any, Any] | None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values, value), align=4)

    fits = getattr(value, "dtype", value) == array.dtype
    return (types.void(array, types.int64, value), generate) if fits else None


def _where(context: Any, flags: Any, chosen: Any, other: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], values[1], _as(chosen, context, builder, values[2], other))

    return chosen(flags, chosen, other), generate


def _spread(context: Any, like: Any, number: Any) -> tuple[Any, Any]:
    return like(like, number), lambda context, builder, _, values: _as(
        like, context, builder, values[1], number
    )


def _widened(context: Any, value: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fpext(values[0], context.get_value_type(_DOUBLES)) if value == _SINGLES else values[0]

    return (_DOUBLES if value == _SINGLES else value)(value), generate


def _clear_bits(context: Any, like: Any, word: Any) -> tuple[Any, Any]:
    kind, n_bits = (_FLAGS, WIDTH) if isinstance(like, _Type) else (types.boolean, 1)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(
            builder.trunc(builder.not_(values[1]), ir.IntType(n_bits)), context.get_value_type(kind)
        )

    return kind(like, types.int64), generate


def _power_of_two_below(context: Any, value: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = ir.VectorType(cgutils.int32_t, WIDTH)
        exponents = builder.and_(builder.bitcast(values[0], words), words([_EXPONENT_BITS] * WIDTH))
        return builder.bitcast(exponents, values[0].type)

    return _SINGLES(_SINGLES), generate


load: Callable[[Any, int], Vector] = intrinsic(_load)
"""From this index of a contiguous array. Neither it nor `store` checks bounds."""
store: Callable[[Any, int, Vector], None] = intrinsic(_store)
where: Callable[[Vector, Vector, Vector], Vector] = intrinsic(_where)
spread: Callable[[Vector, float], Vector] = intrinsic(_spread)
"""The number, in the first argument's type."""
widened: Callable[[Vector], Vector] = intrinsic(_widened)
"""In double precision."""
clear_bits: Callable[[Vector, int], Vector] = intrinsic(_clear_bits)
"""For each place of the first argument, whether that bit of the word is 0."""
power_of_two_below: Callable[[Vector], Vector] = intrinsic(_power_of_two_below)
"""A single-precision vector without its signs and mantissas."""
