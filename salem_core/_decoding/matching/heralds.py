"""Recognizing the detectors that herald an erasure."""

from itertools import combinations

import numpy as np

from salem_core._algebra import Bools
from salem_core._decoding.error_model import ErrorModel
from salem_core._decoding.matching.effects import hash_rows, random_keys, rows_of_size

_PAULIS = 4


def find_heralds(model: ErrorModel) -> Bools:
    """Which detectors announce that one qubit may have suffered a Pauli error.

    Apart from the herald itself, the effects of its mechanisms are those of I, X, Y and Z: with the identity they are
    closed under XOR. No mechanism flips two heralds. If all heralded mechanisms are edges of a graph, then matching
    needs no help with them, and none is reported.
    """
    keys = random_keys(model.num_detectors + model.num_observables)
    effects = hash_rows(model.detectors, keys) ^ hash_rows(model.observables, keys[model.num_detectors :])
    by_detector = model.detectors.T.tocsr()
    heralds = np.zeros(model.num_detectors, dtype=bool)
    for count in range(1, _PAULIS + 1):
        detectors, mechanisms = rows_of_size(by_detector, count)
        paulis = effects[mechanisms] ^ keys[detectors, None]
        group = np.pad(paulis, ((0, 0), (0, 1)))
        heralds[detectors] = True
        for first, second in combinations(paulis.T, 2):
            heralds[detectors] &= (group == (first ^ second)[:, None]).any(axis=1)
    shared = model.detectors @ heralds.astype(np.int64) > 1
    heralds[model.detectors[shared].indices] = False
    heralded = model.detectors @ heralds.astype(np.int64) > 0
    return heralds & (np.diff(model.detectors.indptr)[heralded] > 2).any()
