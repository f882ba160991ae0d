"""Counting bits in kernels. numba has this only in a private module, which may move."""

from typing import Any

from numba import types
from numba.extending import intrinsic


@intrinsic
def trailing_zeros(_: Any, word: Any) -> Any:
    """Of an integer, in its own type. For 0 it is the number of bits."""
    if not isinstance(word, types.Integer):
        return None

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        zero_is_undefined = context.get_constant(types.boolean, False)
        return builder.cttz(arguments[0], zero_is_undefined)

    return word(word), generate
