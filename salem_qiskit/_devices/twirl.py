"""Pauli channels as dense vectors, indexed by Paulis with bit 2i for X and bit 2i + 1 for Z on qubit i."""

from functools import reduce

import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info import PTM, SuperOp

from salem_core._circuits import Faults

_SIGNS = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, -1, 1], [1, -1, 1, -1]]) / 4
"""Takes the fidelities of I, X, Y, Z to the probabilities of I, X, Z, Y."""

_ROUNDING = 1e-14

TWIRLED = "the device's noise is not Pauli noise; it was replaced by its Pauli twirl, which is an approximation"


def faults_of(fidelities: NDArray[np.float64]) -> Faults:
    """The Pauli channel with this diagonal of the Pauli transfer matrix, in Qiskit's order."""
    num_qubits = len(fidelities).bit_length() // 2
    probabilities = reduce(np.kron, [_SIGNS] * num_qubits) @ fidelities
    return tuple((pauli, float(p)) for pauli, p in enumerate(probabilities) if pauli and p > _ROUNDING)


def twirl(channel: SuperOp, *, after_reset: bool = False) -> tuple[Faults, bool]:
    """The Pauli twirl of a channel, and whether that is exact."""
    matrix = PTM(channel).data.real
    fidelities = np.diag(matrix)
    is_pauli = bool(np.abs(matrix - np.diag(fidelities)).max() < _ROUNDING)
    if is_pauli or not after_reset:
        return faults_of(fidelities), is_pauli
    # The input is known to be |0>. Relaxation leaves that alone, where its twirl would flip it.
    _, x, y, z = matrix @ [1, 0, 0, 1]
    return faults_of(np.array([1, 1, z, z])), bool(np.hypot(x, y) < _ROUNDING)
