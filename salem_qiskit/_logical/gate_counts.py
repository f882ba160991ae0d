"""Counting the Clifford and T gates of a circuit, without writing them all out."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from salem_core import Gate
from salem_core._algebra import Ints
from salem_core._circuits import BARRIER, MEASURE, PAULIS, RESET_QUBIT, GateCounts, Instruction, in_layer_gates
from salem_core._execution import check_positive
from salem_qiskit._logical.circuit import read_logical
from salem_qiskit._logical.synthesis import SYNTHESIS_SHARE, is_rotation, rotation_sequence

# Synthesis takes about 10 ms. Further angles count like these, whose sequences hardly differ in length.
_MAX_SYNTHESIZED = 200
_STEPS = {"rz": 2, MEASURE: 2, RESET_QUBIT: 2, "h": 1, "s": 1, "cx": 1, "id": 1}


class _GateRun(NamedTuple):
    """Gates in a row: how many of each there are, their time steps, and the steps at which T gates start."""

    names: Counter[str]
    steps: int
    t_steps: Ints

    @classmethod
    def of(cls, instructions: Iterable[Instruction]) -> "_GateRun":
        names = [each.name for each in instructions if each.name not in PAULIS]
        starts = np.cumsum([0, *(_STEPS.get(name, 0) for name in names)])
        return cls(Counter(names), int(starts[-1]), starts[:-1][np.array(names, dtype=str) == "rz"])


def count_gates(circuit: QuantumCircuit, *, precision: float = 0.01) -> GateCounts:
    """The size of a whole circuit in a surface code, for ``salem_stim.plan_distance``.

    Args:
        circuit: With values for all its parameters. Each gate starts as early as its qubits allow.
        precision: That of the result. Rotations are synthesized to a tenth of it, as the Estimator does.

    Returns:
        The counts, with as many blocks for magic states as are ever in use at once.

    Raises:
        ValueError: If the circuit has free parameters, no qubit, or an instruction that the Estimator refuses.

    >>> circuit = QuantumCircuit(3)
    >>> _ = circuit.ccx(0, 1, 2)
    >>> count_gates(circuit).t
    7
    """
    if circuit.parameters:
        raise ValueError(f"the T count depends on the angles, so give {circuit.parameters[0]} a value first")
    logical = read_logical(circuit, [])
    gates = in_layer_gates(logical.instructions, "Z" * logical.width)
    error = SYNTHESIS_SHARE * check_positive("precision", precision) / max(sum(map(is_rotation, gates)), 1)
    by_name = {name: _GateRun.of([Gate(name, ())]) for name in {each.name for each in gates}}
    by_angle: dict[float, _GateRun] = {}
    synthesized: list[_GateRun] = []
    clocks, totals, consumed = [0] * logical.width, Counter[str](), np.zeros(1, dtype=np.int32)
    for each in (each for each in gates if each.name in _STEPS or each.name == BARRIER):
        run = by_name[each.name]
        if isinstance(each, Gate) and is_rotation(each):
            if each.angle not in by_angle and len(synthesized) < _MAX_SYNTHESIZED:
                synthesized.append(_GateRun.of(rotation_sequence(float(each.angle), error)[0]))
            run = by_angle.setdefault(each.angle, synthesized[len(by_angle) % len(synthesized)])
        start = max((clocks[qubit] for qubit in each.qubits), default=0)
        for qubit in each.qubits:
            clocks[qubit] = start + run.steps
        totals.update(run.names)
        if len(run.t_steps):
            consumed = consumed if start + run.steps < len(consumed) else np.pad(consumed, (0, start + run.steps))
            consumed[start + run.t_steps] += 1
    return GateCounts(
        qubits=logical.width,
        t=totals["rz"],
        h=totals["h"],
        s=totals["s"],
        cx=totals["cx"],
        measurements=totals[MEASURE] + totals[RESET_QUBIT],
        depth=max(clocks, default=0),
        # A state is made in the time step before the one that consumes it.
        magic_blocks=int(np.convolve(consumed, [1, 1]).max()),
    )
