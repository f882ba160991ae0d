"""What an operation does, as stim instructions, for those that stimcirq does not know by their spelling."""

from collections.abc import Sequence
from functools import cache
from itertools import product

import cirq
import numpy as np
import stim

from salem_core._algebra import Floats

MAX_MATRIX_QUBITS = 6
"""The widest operation whose matrix is looked at."""

# A channel has 16 times as many entries with each qubit.
_MAX_CHANNEL_QUBITS = 4
_PAULI_CHANNELS = {1: "PAULI_CHANNEL_1", 2: "PAULI_CHANNEL_2"}
# Rounding alone. An angle that is further off than this is not Clifford.
_TOLERANCE = 1e-9


def by_effect(operation: cirq.Operation, targets: Sequence[int], tag: str) -> stim.Circuit | None:
    """None unless it is a Clifford gate, or a mixture of Paulis."""
    size = len(targets)
    if size > MAX_MATRIX_QUBITS or cirq.is_parameterized(operation):
        return None
    if cirq.has_unitary(operation):
        # On no qubit, it is a global phase.
        own = _clifford(cirq.unitary(operation)) if size else stim.Circuit()
    else:
        own = _pauli_channel(operation) if 0 < size <= _MAX_CHANNEL_QUBITS and cirq.has_kraus(operation) else None
    if own is None:
        return None
    placed = stim.Circuit()
    for each in own:
        moved = [_moved(target, targets[target.value]) for target in each.targets_copy()]
        placed.append(each.name, moved, each.gate_args_copy(), tag=tag)
    return placed


def _moved(target: stim.GateTarget, qubit: int) -> stim.GateTarget:
    return stim.target_pauli(qubit, target.pauli_type)


def _clifford(unitary: Floats) -> stim.Circuit | None:
    try:
        tableau = stim.Tableau.from_unitary_matrix(unitary, endian="big")
    except ValueError:
        return None
    # Stim rounds a matrix to the nearest Clifford gate, so each image of a Pauli is checked.
    for qubit, letter in product(range(len(tableau)), "XZ"):
        pauli = stim.PauliString(len(tableau))
        pauli[qubit] = letter
        if not np.allclose(unitary @ _matrix(pauli), _matrix(tableau(pauli)) @ unitary, rtol=0, atol=_TOLERANCE):
            return None
    if name := _gate_names().get(str(tableau)):
        return stim.Circuit(f"{name} {' '.join(map(str, range(len(tableau))))}")
    return tableau.to_circuit()


def _pauli_channel(operation: cirq.Operation) -> stim.Circuit | None:
    """With K_k = sum_P c_kP P, it is a Pauli channel if chi = c^T c* is diagonal, and that holds the probabilities."""
    size = len(operation.qubits)
    words = ["".join(letters) for letters in product("IXYZ", repeat=size)]
    paulis = np.array([_matrix(stim.PauliString(word)) for word in words])
    coefficients = np.einsum("pij,kji->kp", paulis, np.array(cirq.kraus(operation))) / 2**size
    chi = coefficients.T @ coefficients.conj()
    rates = chi.diagonal().real
    # Relative to the rates, so that weak damping is not taken for a Pauli channel.
    if np.abs(chi - np.diag(rates)).max() > _TOLERANCE * rates[1:].sum() + np.finfo(float).eps:
        return None
    # Squaring a root leaves 0.1 as 0.10000000000000002, and a Pauli that does not occur as 1e-33.
    errors = [float(f"{rate:.14g}") if rate > _TOLERANCE**3 else 0.0 for rate in rates[1:]]
    occurring = {word: rate for word, rate in zip(words[1:], errors, strict=True) if rate}
    if size == len(occurring) == 1:
        return stim.Circuit(f"{next(iter(occurring))}_ERROR({max(errors)!r}) 0")
    if size in _PAULI_CHANNELS and len(occurring) > 1:
        return stim.Circuit(f"{_PAULI_CHANNELS[size]}({', '.join(map(repr, errors))}) {' '.join('01'[:size])}")
    return _one_of(occurring)


def _one_of(rates: dict[str, float]) -> stim.Circuit:
    """A chain of correlated errors, each with its probability given that no earlier one struck."""
    circuit, left = stim.Circuit(), 1.0
    for word, rate in rates.items():
        paulis = [stim.target_pauli(qubit, letter) for qubit, letter in enumerate(word) if letter != "I"]
        circuit.append("ELSE_CORRELATED_ERROR" if len(circuit) else "E", paulis, rate / max(left, rate))
        left -= rate
    return circuit


def _matrix(pauli: stim.PauliString) -> Floats:
    return pauli.to_unitary_matrix(endian="big")


@cache
def _gate_names() -> dict[str, str]:
    """By the text of their tableaus."""
    gates = (gate for gate in stim.gate_data().values() if gate.is_unitary and not gate.takes_pauli_targets)
    return {str(gate.tableau): gate.name for gate in gates}
