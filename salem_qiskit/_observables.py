"""From Qiskit's observables to sums of Paulis, with qubit 0 leftmost."""

import math
from collections import defaultdict
from collections.abc import Mapping
from itertools import product

_MAX_PROJECTORS = 12
_PROJECTORS = {"0": ("Z", 1), "1": ("Z", -1), "+": ("X", 1), "-": ("X", -1), "r": ("Y", 1), "l": ("Y", -1)}


def pauli_sum(observable: Mapping[str, float]) -> dict[str, float]:
    """Expands each projector, such as ``0``, into (I + Z) / 2."""
    terms: dict[str, float] = defaultdict(float)
    for label, coefficient in observable.items():
        if not math.isfinite(coefficient):
            raise ValueError(f"the coefficient of {label} in an observable must be finite, not {coefficient}")
        if (count := sum(letter in _PROJECTORS for letter in label)) > _MAX_PROJECTORS:
            raise ValueError(f"the term {label} has {count} projectors, past the limit of {_MAX_PROJECTORS}")
        factors = [
            [("I", 1), _PROJECTORS[letter]] if letter in _PROJECTORS else [(letter, 1)] for letter in label[::-1]
        ]
        for choice in product(*factors):
            pauli = "".join(letter for letter, _ in choice)
            terms[pauli] += coefficient * math.prod(sign for _, sign in choice) / 2**count
    return {pauli: coefficient for pauli, coefficient in terms.items() if coefficient}
