"""Looking up mechanisms by their effects, many at a time."""

from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from salem_core._algebra import Bools, Ints

Hashes = NDArray[np.uint64]

MAX_SPLIT_DETECTORS = 4
"""A single Pauli error flips at most this many detectors of a surface code, so larger effects count as composite."""


def random_keys(count: int) -> Hashes:
    """A fixed key for each bit. The XOR of its bits' keys identifies a set, up to a chance of 2**-64 a pair."""
    return np.random.default_rng(0).integers(1 << 64, size=count, dtype=np.uint64)


def hash_rows(matrix: Any, keys: Hashes) -> Hashes:
    """The XOR of the keys of the occupied columns in each row of a CSR matrix."""
    running = np.append(np.uint64(0), np.bitwise_xor.accumulate(keys[matrix.indices]))
    return running[matrix.indptr[1:]] ^ running[matrix.indptr[:-1]]


def rows_of_size(matrix: Any, size: int) -> tuple[Ints, Ints]:
    """The rows of a CSR matrix that have ``size`` entries, and their columns as [row, size]."""
    rows = np.flatnonzero(np.diff(matrix.indptr) == size)
    return rows, matrix.indices[matrix.indptr[rows, None] + np.arange(size)].astype(np.int64)


def find(table: NDArray[Any], wanted: NDArray[Any]) -> Ints:
    """The first position of each wanted value in a sorted table, or -1."""
    if len(table) == 0:
        return np.full(wanted.shape, -1)
    positions = np.minimum(np.searchsorted(table, wanted), len(table) - 1)
    return np.where(table[positions] == wanted, positions, -1)


def composite(detectors: Any, observables: Any) -> Bools:
    """Which mechanisms have the effect of two others on disjoint detectors, as a Y error has that of an X and a Z."""
    keys = random_keys(detectors.shape[1] + observables.shape[1])
    syndromes = hash_rows(detectors, keys)
    effects = syndromes ^ hash_rows(observables, keys[detectors.shape[1] :])
    order, known = np.argsort(syndromes), np.sort(effects)
    syndromes = syndromes[order]
    found = np.diff(detectors.indptr) > MAX_SPLIT_DETECTORS
    for size in range(2, MAX_SPLIT_DETECTORS + 1):
        rows, columns = rows_of_size(detectors, size)
        for part in (part for count in range(1, size // 2 + 1) for part in combinations(range(size), count)):
            rows, columns = rows[~found[rows]], columns[~found[rows]]
            positions = find(syndromes, np.bitwise_xor.reduce(keys[columns[:, part]], axis=1))
            remainders = effects[rows] ^ effects[order[positions]]
            found[rows] = (positions >= 0) & (find(known, remainders) >= 0)
    return found
