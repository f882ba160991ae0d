"""What one of IBM's jobs may hold, by IBM's guide to job limits, and packing pubs into few jobs."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit

from salem_core._algebra import Bools, Floats
from salem_qiskit._devices.control import broadcast_share, walk
from salem_qiskit._devices.instructions import plain_name

MAX_EXECUTIONS = 10_000_000
MAX_INSTRUCTIONS = 26_800_000
"""Of the control system, on any one qubit, with each binding counted."""

_INSTRUCTIONS = {"barrier": 0, "rz": 1, "delay": 1, "measure": 10, "reset": 17}
_PULSE, _TWO_QUBIT_GATE, _INITIALIZATION = 2, 5, 50


class CircuitLoad:
    """What a circuit takes of a job's limits."""

    def __init__(self, circuit: QuantumCircuit, is_limited: bool = True) -> None:
        counts = Counter[int]()
        for _, instruction, qubits in walk(circuit, range(circuit.num_qubits)):
            usual = _PULSE if len(qubits) == 1 else _TWO_QUBIT_GATE
            counts.update(dict.fromkeys(qubits, _INSTRUCTIONS.get(plain_name(instruction.name), usual)))
        # One more for the rz that a circuit without parameters may get.
        self._instructions = _INITIALIZATION + max(counts.values(), default=0) + 1
        self._broadcasts = broadcast_share(circuit)
        self._is_limited = is_limited

    def of_pub(self, bindings: int, shots: int) -> Floats:
        """The parts of the limits on executions, instructions and broadcasts."""
        executions, instructions = bindings * shots, bindings * self._instructions
        parts = np.array([executions / MAX_EXECUTIONS, instructions / MAX_INSTRUCTIONS, self._broadcasts])
        return parts if self._is_limited else np.zeros_like(parts)


def fits(loads: Floats) -> Bools:
    """For each load along the last axis."""
    return np.all(loads <= 1 + 1e-9, axis=-1)


def pack_into_jobs(loads: Sequence[Floats]) -> list[list[int]]:
    """The pubs of each job. The largest pub comes first, and each goes into the first job that has room."""
    jobs: list[list[int]] = []
    used, smallest = np.zeros_like(loads), np.min(loads, axis=0, initial=np.inf)
    # So many jobs at the front have no room for any pub. Passing them over keeps thousands of jobs quick.
    full = 0
    for pub in sorted(range(len(loads)), key=lambda pub: -loads[pub].max()):
        while full < len(jobs) and not fits(used[full] + smallest):
            full += 1
        job = full + int(np.append(fits(used[full : len(jobs)] + loads[pub]), True).argmax())
        if job == len(jobs):
            jobs.append([])
        jobs[job].append(pub)
        used[job] += loads[pub]
    return [sorted(job) for job in jobs]
