"""A search for the lightest explanation for each value of the observables, by ordered statistics of order one."""

import numpy as np

from salem_core._algebra import Bools, Floats, Ints
from salem_core._decoding.bits import trailing_zeros
from salem_core._execution import kernel

Rows = tuple[Ints, Ints]


@kernel()
def rival_weights(
    syndrome: Bools, order: Ints, weights: Floats, detectors: Rows, observables: Rows, num_observables: int
) -> Floats:
    """The least weight found, indexed by [value, observable], for a syndrome that the errors can produce.

    The first independent errors in ``order`` are a basis, which explains the syndrome in one way. Each other error
    gives one rival: that error, and what the basis needs to explain the rest. The incidences are CSR rows.
    """
    size = len(syndrome)
    words, extra = (size + 63) // 64, (num_observables + 63) // 64
    # Row d is detector d in the basis so far, followed by the observables that those basis errors flip.
    inverse = np.zeros((size, words + extra), dtype=np.int64)
    spare = np.zeros(words, dtype=np.int64)
    for detector in range(size):
        inverse[detector, detector >> 6] = 1 << (detector & 63)
        spare[detector >> 6] |= 1 << (detector & 63)
    costs = np.zeros(64 * words)
    vector, base = np.zeros(words + extra, dtype=np.int64), np.zeros(words + extra, dtype=np.int64)
    rank = 0
    for error in order:
        if rank == size:
            break
        _expand(vector, base, error, inverse, detectors, observables, words)
        word = 0
        while word < words and not vector[word] & spare[word]:
            word += 1
        if word < words:
            bit = trailing_zeros(vector[word] & spare[word])
            spare[word] ^= 1 << bit
            vector[word] ^= 1 << bit
            costs[64 * word + bit] = weights[error]
            rank += 1
            for row in range(size):
                if inverse[row, word] >> bit & 1:
                    for column in range(len(vector)):
                        inverse[row, column] ^= vector[column]
    for fired in np.flatnonzero(syndrome):
        base ^= inverse[fired]
    best = np.full((2, num_observables), np.inf)
    _record(best, base, 0.0, costs, words)
    for error in order:
        _expand(vector, base, error, inverse, detectors, observables, words)
        _record(best, vector, weights[error], costs, words)
    return best


@kernel(inline="always")
def _expand(
    vector: Ints, base: Ints, error: int, inverse: Ints, detectors: Rows, observables: Rows, words: int
) -> None:
    for column in range(len(vector)):
        value = base[column]
        for index in range(detectors[0][error], detectors[0][error + 1]):
            value ^= inverse[detectors[1][index], column]
        vector[column] = value
    for index in range(observables[0][error], observables[0][error + 1]):
        vector[words + (observables[1][index] >> 6)] ^= 1 << (observables[1][index] & 63)


@kernel(inline="always")
def _record(best: Floats, vector: Ints, weight: float, costs: Floats, words: int) -> None:
    """Adds up the weight of a rival, for as long as it could still be the lightest for some observable."""
    to_beat = 0.0
    for observable in range(best.shape[1]):
        to_beat = max(to_beat, best[vector[words + (observable >> 6)] >> (observable & 63) & 1, observable])
    for word in range(words):
        bits = vector[word]
        while bits and weight < to_beat:
            weight += costs[64 * word + trailing_zeros(bits)]
            bits &= bits - 1
    for observable in range(best.shape[1]):
        value = vector[words + (observable >> 6)] >> (observable & 63) & 1
        best[value, observable] = min(best[value, observable], weight)
