"""A numba type that holds one number for each of ``LANES`` shots, so that every operation is a SIMD instruction.

Numba vectorizes only long loops, and the sweeps jump between short rows. Lanes never mix, so a shot's answer does
not depend on its neighbours.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from salem_core._algebra import Bools, Floats

LANES = 8


def to_lanes(rows: Bools) -> Floats:
    """From [shot, column] to [block, column, lane], padded with zeros."""
    padded = np.pad(rows, ((0, -len(rows) % LANES), (0, 0)))
    blocks = padded.reshape(len(padded) // LANES, LANES, rows.shape[1])
    return np.ascontiguousarray(blocks.swapaxes(1, 2), dtype=float)


def from_lanes(blocks: Floats, shots: int) -> Floats:
    return blocks.swapaxes(1, 2).reshape(len(blocks) * LANES, blocks.shape[1])[:shots]


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES))


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [builder.mul(row, row.type(LANES))])
    return builder.bitcast(first, context.get_value_type(_Lanes(kind.dtype)).as_pointer())


def _load(_: Any, array: Any, row: Any) -> Any:
    """A row of a contiguous array of shape [rows, LANES]."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=4)

    return _Lanes(array.dtype)(array, types.int64), generate


def _store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=4)

    return types.none(array, types.int64, _Lanes(array.dtype)), generate


def _spread(_: Any, array: Any, number: Any) -> Any:
    """A number in every lane, in the precision of an array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.get_value_type(signature.return_type)(ir.Undefined)
        for lane in range(LANES):
            vector = builder.insert_element(vector, arguments[1], cgutils.int32_t(lane))
        return vector

    return _Lanes(array.dtype)(array, array.dtype), generate


def _smaller(_: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments), *arguments)

    return first(first, first), generate


def _define(operation: Any, instruction: str) -> None:
    type_callable(operation)(lambda _: lambda a, b: a if isinstance(a, _Lanes) and a == b else None)
    lower_builtin(operation, _Lanes, _Lanes)(
        lambda _, builder, __, arguments: getattr(builder, instruction)(*arguments)
    )


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
spread: Any = intrinsic(_spread)
smaller: Any = intrinsic(_smaller)
_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
