"""From Qiskit's observables to sums of terms, with qubit 0 leftmost."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from itertools import product

from salem_core import GlobalInversion, MitigationProtocol
from salem_core._mitigation import count_runs

# A term with more projectors is read from the shots as it stands. With fewer, its Paulis can share shots with others.
_EXPANDED_PROJECTORS, _MAX_EXPANDED = 6, 12
_PROJECTORS = {"0": ("Z", 1), "1": ("Z", -1), "+": ("X", 1), "-": ("X", -1), "r": ("Y", 1), "l": ("Y", -1)}

TO_BASIS = str.maketrans({letter: basis for letter, (basis, _) in _PROJECTORS.items()})
"""Turns a term into the Pauli whose basis measures it."""
TO_OUTCOME = str.maketrans("+-rl", "0101")
"""Turns its projectors into the outcomes that they ask for in that basis."""


def needs_paulis(protocol: MitigationProtocol | None) -> bool:
    """Whether a protocol treats each Pauli on its own."""
    return isinstance(protocol, GlobalInversion) or count_runs(protocol) > 1


def term_sum(observable: Mapping[str, float], only_paulis: bool) -> dict[str, float]:
    """Expands each projector, such as ``0``, into (I + Z) / 2, unless a term has many."""
    terms: dict[str, float] = defaultdict(float)
    for label, coefficient in observable.items():
        if not math.isfinite(coefficient):
            raise ValueError(f"the coefficient of {label} in an observable must be finite, not {coefficient}")
        count = sum(map(label.count, _PROJECTORS))
        if not count or (count > _EXPANDED_PROJECTORS and not only_paulis):
            terms[label[::-1]] += coefficient
            continue
        if count > _MAX_EXPANDED:
            raise ValueError(
                f"the term {label} has {count} projectors, and this protocol, which treats each Pauli on its own, "
                f"takes {_MAX_EXPANDED}: use local inversion"
            )
        factors = [[("I", 1), _PROJECTORS[each]] if each in _PROJECTORS else [(each, 1)] for each in label[::-1]]
        for choice in product(*factors):
            pauli = "".join(letter for letter, _ in choice)
            terms[pauli] += coefficient * math.prod(sign for _, sign in choice) / 2**count
    return {term: coefficient for term, coefficient in terms.items() if coefficient}


def after_measuring(terms: dict[str, float], qubits: Collection[int]) -> dict[str, float]:
    """The same observable, before these qubits are measured. That makes their X and Y random."""
    result: dict[str, float] = defaultdict(float)
    for term, coefficient in terms.items():
        if not any(term[qubit] in "XY" for qubit in qubits):
            random = {qubit for qubit in qubits if term[qubit] in "+-rl"}
            letters = "".join("I" if qubit in random else letter for qubit, letter in enumerate(term))
            result[letters] += coefficient / 2 ** len(random)
    return dict(result)
