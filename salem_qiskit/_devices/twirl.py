"""Pauli channels as dense vectors, indexed by Paulis with bit 2i for X and bit 2i + 1 for Z on qubit i."""

from functools import reduce

import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info import PTM, SuperOp

from salem_core._circuits import Faults
from salem_core._doubts import Doubt, remark

_SIGNS = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, -1, 1], [1, -1, 1, -1]]) / 4
"""Takes the fidelities of I, X, Y, Z to the probabilities of I, X, Z, Y."""

_ROUNDING = 1e-14

# Relaxation differs from its twirl only by a shift towards |0>, which matters in long waits. Those get their own doubt.
TWIRLED = remark(
    "approximation",
    "the device's noise is not Pauli noise; it was replaced by its Pauli twirl, which is an approximation",
)
COHERENT = Doubt(
    "approximation",
    "the device's noise has a coherent part, which was replaced by its Pauli twirl. That approximation can bias the "
    "value, as coherent errors add up from gate to gate: twirl=True randomizes them between layers",
)


def faults_of(fidelities: NDArray[np.float64]) -> Faults:
    """The Pauli channel with this diagonal of the Pauli transfer matrix, in Qiskit's order."""
    num_qubits = len(fidelities).bit_length() // 2
    probabilities = reduce(np.kron, [_SIGNS] * num_qubits) @ fidelities
    return tuple((pauli, float(p)) for pauli, p in enumerate(probabilities) if pauli and p > _ROUNDING)


def twirl(channel: SuperOp, *, after_reset: bool = False) -> tuple[Faults, Doubt | None]:
    """The Pauli twirl of a channel, and a doubt unless that is exact."""
    matrix = PTM(channel).data.real
    fidelities = np.diag(matrix)
    is_pauli = bool(np.abs(matrix - np.diag(fidelities)).max() < _ROUNDING)
    if is_pauli:
        return faults_of(fidelities), None
    if not after_reset:
        # Relaxation takes no Pauli to one that anticommutes with it. A rotation does.
        turns = np.abs(matrix[_anticommuting(len(matrix))]).max() > _ROUNDING
        return faults_of(fidelities), COHERENT if turns else TWIRLED
    # The input is known to be |0>. Relaxation leaves that alone, where its twirl would flip it.
    _, x, y, z = matrix @ [1, 0, 0, 1]
    return faults_of(np.array([1, 1, z, z])), None if np.hypot(x, y) < _ROUNDING else COHERENT


def _anticommuting(size: int) -> NDArray[np.bool_]:
    """For each pair of so many Paulis in Qiskit's order, whether they anticommute."""
    commutation = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
    return reduce(np.kron, [commutation] * (size.bit_length() // 2)) < 0
