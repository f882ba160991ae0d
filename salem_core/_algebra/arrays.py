"""Array types, and linear algebra over bits."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Words = NDArray[np.uint64]
Bytes = NDArray[np.uint8]
Bools = NDArray[np.bool_]

_WALSH_BLOCK = 64


def walsh(values: Floats) -> Floats:
    """The unnormalized Walsh-Hadamard transform of the last axis: out[y] = sum_x (-1)^(x.y) in[x]."""
    size = values.shape[-1]
    block = min(size, _WALSH_BLOCK)
    index = np.arange(block)
    signs = 1.0 - 2.0 * (np.bitwise_count(index[:, None] & index) & 1)
    out = (values.reshape(-1, block) @ signs).reshape(*values.shape[:-1], size // block, block)
    if size > block:
        out = walsh(out.swapaxes(-1, -2)).swapaxes(-1, -2)
    return out.reshape(values.shape)


def apply_columns(columns: Sequence[int], vector: int) -> int:
    """The XOR of the columns that the bits of ``vector`` select."""
    out = 0
    while vector:
        out ^= columns[(vector & -vector).bit_length() - 1]
        vector &= vector - 1
    return out


def apply_columns_to_array(columns: Iterable[int], vectors: Ints) -> Ints:
    out = np.zeros_like(vectors)
    for bit, column in enumerate(columns):
        out ^= (vectors >> bit & 1) * column
    return out


def gather_bits(value: int, bits: Iterable[int]) -> int:
    """The listed bits of a value, packed in that order."""
    return sum((value >> bit & 1) << position for position, bit in enumerate(bits))


def span(columns: Iterable[int]) -> Ints:
    """``apply_columns`` for every vector, in order."""
    out = np.zeros(1, dtype=np.int64)
    for column in columns:
        out = np.concatenate([out, out ^ column])
    return out


def transpose(columns: Sequence[int], height: int) -> list[int]:
    """The rows of a bit matrix that is given by its columns."""
    size = (height + 7) // 8
    raw = np.frombuffer(b"".join(column.to_bytes(size, "little") for column in columns), dtype=np.uint8)
    bits = np.unpackbits(raw.reshape(len(columns), size), axis=1, count=height, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in np.packbits(bits.T, axis=1, bitorder="little")]


def to_words(values: Iterable[int], words: int) -> Words:
    """Integers of any width as rows of 64-bit words, least significant first."""
    raw = b"".join(value.to_bytes(8 * words, "little") for value in values)
    return np.frombuffer(raw, dtype="<u8").reshape(-1, words).astype(np.uint64)


class XorBasis:
    """A growing set of independent bit vectors, in which other vectors can be expanded."""

    def __init__(self, vectors: Iterable[int] = ()) -> None:
        self.vectors: list[int] = []
        self._pivots: dict[int, tuple[int, int]] = {}
        for vector in vectors:
            self.add(vector)

    def add(self, vector: int) -> bool:
        """Adds the vector if it is independent of the others, and says whether it was."""
        rest, used = self._reduce(vector)
        if rest:
            self._pivots[rest.bit_length()] = rest, used ^ (1 << len(self.vectors))
            self.vectors.append(vector)
        return bool(rest)

    def expand(self, vector: int) -> int:
        """The bit mask of the basis vectors whose XOR is ``vector``."""
        rest, used = self._reduce(vector)
        if rest:
            raise ValueError("the vector is outside the span of the basis")
        return used

    def _reduce(self, vector: int) -> tuple[int, int]:
        used = 0
        while pivot := self._pivots.get(vector.bit_length()):
            vector ^= pivot[0]
            used ^= pivot[1]
        return vector, used


def solve_parities(masks: Sequence[int], parities: int, width: int) -> int:
    """A vector whose parity on ``masks[i]`` is bit i of ``parities``."""
    columns = transpose(masks, width)
    basis = XorBasis()
    kept = [1 << bit for bit, column in enumerate(columns) if basis.add(column)]
    return apply_columns(kept, basis.expand(parities))
