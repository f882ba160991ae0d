"""Aer simulators with a noise model that is written without the library."""

from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error, pauli_error


def noisy_aer(p, method="automatic", one_qubit=0):
    model, flip = NoiseModel(), pauli_error([("X", p / 2), ("I", 1 - p / 2)])
    model.add_all_qubit_quantum_error(depolarizing_error(16 * p / 15, 2), ["cx", "cz", "rxx", "ryy", "rzz"])
    model.add_all_qubit_quantum_error(flip, ["reset", "measure"])
    if one_qubit:
        gates = ["x", "y", "z", "h", "s", "sdg", "sx", "sxdg", "rz"]
        model.add_all_qubit_quantum_error(depolarizing_error(4 * one_qubit / 3, 1), gates)
    return AerSimulator(noise_model=model, method=method)
