"""Keeping IBM's fractional ``rzz`` within its calibrated angles, [0, pi/2], whichever sign a draw gives it.

Write an angle as a + k pi with |a| <= pi/2. Up to a phase, rzz of it is

    X^s on the first qubit, rzz(|a|), X^s on the first qubit, and Z^k on both,    where s = 1 if a < 0.

The X are ``rx`` pulses that always run, by an angle of 0 or pi, so that their noise does not depend on the draw.
"""

import math
import re
from collections.abc import Callable

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, ParameterExpression
from qiskit.circuit.library import HGate, RXGate, RZGate, RZZGate, SXGate
from qiskit.transpiler import Target

_LABEL = re.compile(r"salem fold (\d+)")
_ROUNDING = 1e-9
_TO_ZZ = {"rxx": HGate(), "ryy": SXGate(), "rzz": None}


def _reduced(angle: float) -> float:
    """The a above. It is +pi/2 at the edge of its range, where that saves the pulses."""
    reduced = math.remainder(angle, math.pi)
    return math.pi / 2 if abs(reduced) > math.pi / 2 - _ROUNDING else reduced


FOLDED_ANGLES: dict[str, Callable[[float], float]] = {
    "rx": lambda angle: math.pi * (_reduced(angle) < 0),
    "rzz": lambda angle: abs(_reduced(angle)),
    "rz": lambda angle: math.pi * (round((angle - _reduced(angle)) / math.pi) % 2),
}
"""The angle of each gate of the fold, from that of the rotation."""


def has_fractional_rzz(target: Target) -> bool:
    # Qiskit 2.1 knows no bounds on angles, and IBM's runtime needs a later one.
    return "rzz" in target and hasattr(target, "gate_has_angle_bounds") and target.gate_has_angle_bounds("rzz")


def fold_of(instruction: CircuitInstruction) -> int | None:
    """The number of the fold that a gate belongs to."""
    match = _LABEL.fullmatch(instruction.label or "")
    return int(match[1]) if match else None


def as_rzz(circuit: QuantumCircuit) -> QuantumCircuit:
    """Writes each two-qubit rotation with ``rzz``, so that it takes one gate and not two.

    Its angle is a parameter, or a quarter turn that is made legal at once.
    """
    out = circuit.copy_empty_like()
    for instruction in circuit.data:
        if instruction.name not in _TO_ZZ:
            out._append(instruction)
            continue
        (angle,), qubits = instruction.params, instruction.qubits
        turn = _TO_ZZ[instruction.name]
        if turn:
            out.append(turn, [qubits])
        out.barrier(qubits)
        if isinstance(angle, ParameterExpression):
            out.rzz(angle, *qubits)
        else:
            out.rzz(FOLDED_ANGLES["rzz"](angle), *qubits)
            out.rz(FOLDED_ANGLES["rz"](angle), qubits)
        out.barrier(qubits)
        if turn:
            out.append(turn.inverse(), [qubits])
    return out


def with_folds(circuit: QuantumCircuit, is_rotation: Callable[[CircuitInstruction], bool]) -> QuantumCircuit:
    """Surrounds each non-Clifford ``rzz`` with the other gates of its fold, labelled, and as yet by the angle 0."""
    out, folds = circuit.copy_empty_like(), 0
    for instruction in circuit.data:
        if instruction.name != "rzz" or not is_rotation(instruction):
            out._append(instruction)
            continue
        label, (first, second) = f"salem fold {folds}", instruction.qubits
        out.append(RXGate(0.0, label=label), [first])
        out.append(RZZGate(instruction.params[0], label=label), [first, second])
        out.append(RXGate(0.0, label=label), [first])
        out.append(RZGate(0.0, label=label), [[first, second]])
        folds += 1
    return out
