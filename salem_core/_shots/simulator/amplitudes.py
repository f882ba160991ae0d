"""Applying own + other X^x Z^z to a statevector, four amplitudes at a time.

X^x permutes the amplitudes within a block of four, which numba cannot turn into vector instructions by itself.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from salem_core._algebra import Floats
from salem_core._execution import lean_kernel

State = NDArray[np.complex128]

BLOCK = 4
_BLOCK_BITS, _REALS = 2, 2 * BLOCK


@lean_kernel(no_cpython_wrapper=True)
def apply_pauli_sum(
    state: State, x: int, z: int, own: float, other: complex, signs: NDArray[np.int8], factors: Floats
) -> None:
    """``signs[n]`` is -1 if n has an odd number of bits, and else 1. ``factors`` has room for two blocks of reals."""
    low_x, high_x, high_z = x % BLOCK, x >> _BLOCK_BITS, z >> _BLOCK_BITS
    for target in range(BLOCK):
        # (a + ib)(re + i im) = a (re, im) + b (-im, re), and the sign is that of the source's low bits.
        factor = other * signs[(target ^ low_x) & z]
        factors[2 * target] = factors[2 * target + 1] = factor.real
        factors[_REALS + 2 * target], factors[_REALS + 2 * target + 1] = -factor.imag, factor.imag
    if not high_x:
        for i in range(len(state) >> _BLOCK_BITS):
            sign = float(signs[np.uint64(i & high_z)])
            _exchange(state, i, i, low_x, own, sign, sign, factors)
        return
    below, back = (high_x & -high_x) - 1, float(signs[high_x & high_z])
    for pair in range(len(state) >> _BLOCK_BITS + 1):
        # A 0 goes in at the lowest bit that X^x flips.
        i = pair & below | (pair & ~below) << 1
        sign = float(signs[np.uint64(i & high_z)])
        _exchange(state, i, i ^ high_x, low_x, own, sign, sign * back, factors)


@intrinsic
def _exchange(_: Any, state: Any, i: Any, j: Any, low_x: Any, own: Any, sign_i: Any, sign_j: Any, factors: Any) -> Any:
    """Blocks i and j each become own times itself, plus the other one: permuted, times its sign and the factors."""
    vector = ir.VectorType(ir.DoubleType(), _REALS)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def address(argument: int, block: Any) -> Any:
            data = context.make_array(signature.args[argument])(context, builder, arguments[argument]).data
            return builder.gep(builder.bitcast(data, vector.as_pointer()), [block])

        def shuffled(values: Any, sources: list[int]) -> Any:
            return builder.shuffle_vector(values, values, ir.Constant(ir.VectorType(ir.IntType(32), _REALS), sources))

        def repeated(number: Any) -> Any:
            return shuffled(builder.insert_element(ir.Constant(vector, None), number, ir.IntType(32)(0)), [0] * _REALS)

        def product(first: Any, second: Any) -> Any:
            return builder.fmul(first, second, flags=["fast"])

        def mixed(target: Any, source: Any, sign: Any) -> Any:
            for bit in (1, 2):
                is_flipped = builder.icmp_unsigned("!=", builder.and_(arguments[3], integer(bit)), integer(0))
                source = builder.select(is_flipped, shuffled(source, [k ^ 2 * bit for k in range(_REALS)]), source)
            turned = shuffled(source, [k ^ 1 for k in range(_REALS)])
            moved = builder.fadd(product(real, source), product(imaginary, turned), flags=["fast"])
            return builder.fadd(product(repeated(arguments[4]), target), product(repeated(sign), moved), flags=["fast"])

        integer = ir.IntType(64)
        real, imaginary = (builder.load(address(7, integer(half)), align=8) for half in (0, 1))
        at_i, at_j = address(0, arguments[1]), address(0, arguments[2])
        first, second = builder.load(at_i, align=8), builder.load(at_j, align=8)
        builder.store(mixed(first, second, arguments[6]), at_i, align=8)
        builder.store(mixed(second, first, arguments[5]), at_j, align=8)
        return context.get_dummy_value()

    return types.void(state, types.int64, types.int64, types.int64, *[types.float64] * 3, factors), generate
