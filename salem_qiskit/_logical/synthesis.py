"""Rotations as Clifford and T gates, for codes that have no others."""

import math
import time
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import groupby
from threading import Lock
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit, synthesis
from qiskit.converters import circuit_to_dag
from qiskit.quantum_info import Operator
from qiskit.transpiler import passes

from salem_core import Gate
from salem_core._circuits import Instruction, check_volume, in_layer_gates, is_t_gate

SYNTHESIS_SHARE = 0.1
"""Synthesis may shift a value by this share of its precision."""

_EIGHTH_TURNS = {"t": 1, "s": 2, "z": 4, "sdg": 6, "tdg": 7}
_EIGHTH_TURN = math.pi / 4
# Each bit of accuracy takes about three T gates, each of which is three layers and an H. This is safely below that.
_LAYERS_PER_BIT = 9
# Below this, a sequence's error cannot be told from the rounding of its matrix.
_SMALLEST_ERROR = 1e-14
# The search gives up on a factor by the clock, after 50 ms. It needs far less, unless the process is paused.
_HARMLESS_PAUSE_SECONDS, _ATTEMPTS = 0.04, 3
# The search keeps its precision and its caches in global variables.
_SEARCHING = Lock()


class Synthesized(NamedTuple):
    """
    Attributes:
        error: A bound on the shift of an observable of size 1, or of a probability.
    """

    instructions: list[Instruction]
    error: float

    @property
    def t_count(self) -> int:
        return sum(each.name == "rz" for each in self.instructions)


def is_rotation(instruction: Instruction) -> bool:
    """Of a layered code's gates: whether it needs synthesis."""
    return isinstance(instruction, Gate) and instruction.name == "rz" and not is_t_gate(instruction)


def synthesize(instructions: Iterable[Instruction], width: int, error: float) -> Synthesized:
    """The rotations share the ``error`` equally."""
    gates = in_layer_gates(instructions, "Z" * width)
    rotations = sum(map(is_rotation, gates))
    each_error = error / max(rotations, 1)
    check_volume(int(rotations * _LAYERS_PER_BIT * -math.log2(each_error)))
    result: list[Instruction] = []
    total = 0.0
    for gate in gates:
        if isinstance(gate, Gate) and is_rotation(gate):
            sequence, own_error = rotation_sequence(float(gate.angle), each_error)
            result += [each._replace(qubits=gate.qubits) for each in sequence]
            total += own_error
        else:
            result.append(gate)
    return Synthesized(result, total)


@lru_cache(maxsize=4096)
def rotation_sequence(angle: float, error: float) -> tuple[Sequence[Gate], float]:
    """For a Z rotation of qubit 0, by Ross and Selinger's algorithm; and the error that it really has.

    A unitary at the distance e from the right one, up to a phase, shifts an observable of size 1 by at most 2e.
    """
    if not hasattr(synthesis, "gridsynth_rz"):
        raise ImportError(
            "synthesizing rotations into T gates needs Qiskit 2.3: upgrade it, or use multiples of pi / 4"
        )
    angle = math.atan2(math.sin(angle), math.cos(angle))
    nearest = round(angle / _EIGHTH_TURN) * _EIGHTH_TURN
    if abs(angle - nearest) <= error:
        return tuple(_in_one_layer(nearest)), abs(angle - nearest)
    circuit = _search(angle, max(error / 2, _SMALLEST_ERROR))
    difference = np.diag(np.exp([0.5j * angle, -0.5j * angle])) @ Operator(circuit).data
    phase = np.trace(difference) / abs(np.trace(difference))
    gates: list[Gate] = []
    for is_diagonal, run in groupby((each.name for each in circuit.data), _EIGHTH_TURNS.__contains__):
        if is_diagonal:
            gates += _in_one_layer(sum(_EIGHTH_TURNS[name] for name in run) % 8 * _EIGHTH_TURN)
        else:
            gates += [Gate(name, (0,)) for name in run]
    return tuple(gates), 2 * float(np.linalg.norm(difference - phase * np.eye(2), 2))


def _search(angle: float, distance: float) -> QuantumCircuit:
    """Qiskit's ``gridsynth_rz``, as it answers in a new process that has a core to itself."""
    with _SEARCHING:
        for _ in range(_ATTEMPTS):
            _forget_earlier_searches()
            start = _seconds_paused()
            circuit = synthesis.gridsynth_rz(angle, distance)
            if _seconds_paused() - start < _HARMLESS_PAUSE_SECONDS:
                break
    return circuit


def _seconds_paused() -> float:
    return time.perf_counter() - time.thread_time()


def _forget_earlier_searches() -> None:
    """The search caches the factors and roots that it finds with seeded random numbers. A hit in that cache skips some
    of those numbers, and so leads to another sequence. From Qiskit 2.5 on, this pass begins by emptying the caches.
    """
    if hasattr(passes, "SynthesizeRZRotations"):
        trivial = QuantumCircuit(1)
        trivial.rz(0.0, 0)
        passes.SynthesizeRZRotations().run(circuit_to_dag(trivial))


def _in_one_layer(angle: float) -> list[Gate]:
    """A multiple of pi / 4: a T gate, an S gate or nothing, with a Pauli."""
    gates = in_layer_gates([Gate("rz", (0,), angle)], "Z")
    return [each for each in gates if isinstance(each, Gate) and each.name != "id"]
