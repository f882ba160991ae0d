"""Backends that compute their shots in this process: how to run them, and how long that takes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator

from salem_core._algebra import Bools, Floats, Ints
from salem_core._execution import child_seed, stage
from salem_qiskit._devices.aer import aer_of_target
from salem_qiskit._devices.control import walk
from salem_qiskit._devices.execution import run_pub
from salem_qiskit._devices.kinds import is_aer, is_ibm_fake

# Equal draws run as one binding with more shots. Few sizes keep the number of runs small.
_REPEATS = (1024, 32, 1)

# On more qubits, a matrix product state is faster than a statevector: a code block has little entanglement.
_WIDEST_STATEVECTOR = 14
_STABILIZER_NAMES = {
    *("id", "x", "y", "z", "h", "s", "sdg", "sx", "sxdg", "rz", "cx", "cz", "ecr", "swap"),
    *("measure", "reset", "delay", "barrier", "if_else", "store"),
}
# Seconds for one instruction in one shot, on one core: a constant, and a part for each amplitude.
_SECONDS = {
    "stabilizer": (3e-6, 0.0),
    "matrix_product_state": (5e-4, 0.0),
    "statevector": (5e-6, 4e-9),
    "basic": (3e-5, 6e-8),
}
_SECONDS_PER_RUN = 5.0


class Simulator:
    """``noise_model`` replaces the backend's own."""

    def __init__(self, backend: BackendV2, noise_model: Any) -> None:
        self._backend, self._noise_model = backend, noise_model
        self._of_fake: dict[frozenset[int], BackendV2] = {}

    def seconds_per_shot(self, circuit: QuantumCircuit, is_clifford: bool) -> float:
        """Within a factor of a few. ``is_clifford`` is about the angles and the noise."""
        method = self._method(circuit, is_clifford)
        constant, per_amplitude = _SECONDS.get(method, _SECONDS["statevector"])
        qubits = len(active_qubits(circuit)) * (2 if method == "density_matrix" else 1)
        instructions = sum(each.name != "barrier" for _, each, _ in walk(circuit, range(circuit.num_qubits)))
        return instructions * (constant + per_amplitude * 2.0 ** min(qubits, 100))

    def sample(
        self,
        circuit: QuantumCircuit,
        is_clifford: bool,
        values: Floats,
        counts: Ints,
        shots_per_draw: int,
        seed: np.random.SeedSequence,
        check_stop: Callable[[], None],
    ) -> Bools:
        """Bits as [instance, shot, clbit], with ``counts[i]`` consecutive instances for row i of ``values``."""
        backend, options = self._backend_for(circuit), dict[str, Any]()
        if self._noise_model is not None:
            options["noise_model"] = self._noise_model
        if is_aer(backend) and self._method(circuit, is_clifford) == "matrix_product_state":
            options["method"] = "matrix_product_state"
        bits = np.empty((counts.sum(), shots_per_draw, circuit.num_clbits), dtype=bool)
        next_instance = np.cumsum(counts) - counts
        seconds_per_instance = self.seconds_per_shot(circuit, is_clifford) * shots_per_draw
        with stage("simulating on the backend", len(bits)) as advance:
            for repeats in _REPEATS:
                times, counts = np.divmod(counts, repeats)
                rows, sampled = np.repeat(values, times, axis=0), []
                for part, own_seed in _parts(rows, seconds_per_instance * repeats, child_seed(seed, repeats)):
                    check_stop()
                    sampled.append(run_pub(backend, circuit, part, repeats * shots_per_draw, own_seed, **options))
                    advance(len(part) * repeats)
                if sampled:
                    taken = zip(next_instance, times * repeats, strict=True)
                    instances = np.concatenate([np.arange(start, start + count) for start, count in taken])
                    bits[instances] = np.concatenate(sampled).reshape(len(instances), *bits.shape[1:])
                    next_instance += times * repeats
        return bits

    def _backend_for(self, circuit: QuantumCircuit) -> BackendV2:
        """IBM's local mode would build the noise of the whole device for each run."""
        if not is_ibm_fake(self._backend):
            return self._backend
        qubits = active_qubits(circuit)
        if qubits not in self._of_fake:
            self._of_fake[qubits] = aer_of_target(self._backend.target, qubits)
        return self._of_fake[qubits]

    def _method(self, circuit: QuantumCircuit, is_clifford: bool) -> str:
        """The user's choice, or Aer's own, unless that would be a statevector too wide to finish."""
        if isinstance(self._backend, BasicSimulator):
            return "basic"
        if (chosen := getattr(self._backend.options, "method", None) or "automatic") != "automatic":
            return chosen
        names = {each.name for _, each, _ in walk(circuit, range(circuit.num_qubits))}
        if is_clifford and names <= _STABILIZER_NAMES:
            return "stabilizer"
        can_choose = is_aer(self._backend) or is_ibm_fake(self._backend)
        is_wide = len(active_qubits(circuit)) > _WIDEST_STATEVECTOR
        return "matrix_product_state" if can_choose and is_wide else "statevector"


def _parts(
    rows: Floats, seconds_per_row: float, seed: np.random.SeedSequence
) -> list[tuple[Floats, np.random.SeedSequence]]:
    """A long run is cut up, so that its progress shows and it can be cancelled."""
    count = min(len(rows), math.ceil(len(rows) * seconds_per_row / _SECONDS_PER_RUN))
    if count <= 1:
        return [(rows, seed)] * bool(len(rows))
    return [(part, child_seed(seed, index)) for index, part in enumerate(np.array_split(rows, count))]


def active_qubits(circuit: QuantumCircuit) -> frozenset[int]:
    used = {qubit for each in circuit.data if each.name != "barrier" for qubit in each.qubits}
    return frozenset(circuit.find_bit(qubit).index for qubit in used)
