"""A numba type that holds a 16-bit integer for each of ``LANES`` shots, so that every operation is a SIMD instruction.

Lanes never mix, and integers round alike on every processor. ``+`` and ``-`` saturate, and ``*`` wraps around.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 32

_VECTOR = ir.VectorType(ir.IntType(16), LANES)
_WIDE_VECTOR = ir.VectorType(ir.IntType(32), LANES)
_ZERO = ir.Constant(_VECTOR, None)


class _Shorts(types.Type):
    def __init__(self) -> None:
        super().__init__("Shorts")


@register_model(_Shorts)
class _ShortsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Shorts) -> None:
        super().__init__(manager, kind, _VECTOR)


_SHORTS = _Shorts()


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [builder.mul(row, row.type(LANES))])
    return builder.bitcast(first, _VECTOR.as_pointer())


def _load(_: Any, array: Any, row: Any) -> Any:
    """A row of a contiguous int16 array of shape [rows, LANES]."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=2)

    return _SHORTS(array, types.int64), generate


def _store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=2)

    return types.none(array, types.int64, _SHORTS), generate


def _spread(_: Any, number: Any) -> Any:
    """A number in every lane."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        first = builder.insert_element(_ZERO, arguments[0], cgutils.int32_t(0))
        return builder.shuffle_vector(first, _ZERO, ir.Constant(_WIDE_VECTOR, None))

    return _SHORTS(types.int16), generate


def _negative_lanes(_: Any, value: Any) -> Any:
    """A mask whose bit k says whether lane k is negative."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.icmp_signed("<", arguments[0], _ZERO), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(_SHORTS), generate


def _where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """``chosen`` in the lanes whose bit of the mask is set, and ``other`` elsewhere."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.trunc(arguments[0], ir.IntType(LANES)), ir.VectorType(ir.IntType(1), LANES))
        return builder.select(bits, *arguments[1:])

    return _SHORTS(types.int64, _SHORTS, _SHORTS), generate


def _high_product(builder: Any, first: Any, second: Any) -> Any:
    product = builder.mul(builder.sext(first, _WIDE_VECTOR), builder.sext(second, _WIDE_VECTOR))
    return builder.trunc(builder.ashr(product, ir.Constant(_WIDE_VECTOR, [16] * LANES)), _VECTOR)


def _with_sign(builder: Any, value: Any, sign: Any) -> Any:
    return builder.select(builder.icmp_signed("<", sign, _ZERO), builder.sub(_ZERO, value), value)


def _llvm(name: str) -> Callable[..., Any]:
    def call(builder: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR, _VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}i16"), arguments)

    return call


def _binary(build: Callable[..., Any]) -> Any:
    def typed(_: Any, first: Any, second: Any) -> Any:
        return _SHORTS(_SHORTS, _SHORTS), lambda _, builder, __, arguments: build(builder, *arguments)

    return intrinsic(typed)


def _define(operation: Any, build: Callable[..., Any]) -> None:
    type_callable(operation)(lambda _: lambda a, b: a if a == b == _SHORTS else None)
    lower_builtin(operation, _Shorts, _Shorts)(lambda _, builder, __, arguments: build(builder, *arguments))


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
spread: Any = intrinsic(_spread)
negative_lanes: Any = intrinsic(_negative_lanes)
where: Any = intrinsic(_where)
smaller = _binary(_llvm("smin"))
larger = _binary(_llvm("smax"))
high_product = _binary(_high_product)
"""The product over 2^16, rounded down."""
with_sign = _binary(_with_sign)
"""The first argument, negated where the second is negative."""
_define(operator.add, _llvm("sadd.sat"))
_define(operator.sub, _llvm("ssub.sat"))
_define(operator.mul, ir.IRBuilder.mul)
_define(operator.xor, ir.IRBuilder.xor)
