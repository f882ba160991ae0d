"""The gates that apply a drawn logical Pauli. They always run, so that their noise does not depend on the draw."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

from qiskit.circuit import CircuitInstruction, Qubit
from qiskit.circuit.library import RZGate, SXGate

from salem_core import Code
from salem_core._algebra import parse_pauli


class DrawnAngle(NamedTuple):
    """An angle that is ``plain``, or ``drawn`` where the label has odd parity on ``mask``, and then ``folded``."""

    mask: int
    plain: Any
    drawn: Any
    folded: Callable[[float], float] = float


@cache
def slot_angles(code: Code) -> list[tuple[int, tuple[DrawnAngle, ...]]]:
    """For each data qubit on which a logical Pauli acts: rz by one angle, or sx, rz, sx, rz by two."""
    logicals = [parse_pauli(pauli) for pair in zip(code.logical_x, code.logical_z, strict=True) for pauli in pair]
    found: list[tuple[int, tuple[DrawnAngle, ...]]] = []
    for qubit in range(code.n):
        x, z = (sum((pauli >> 2 * qubit + part & 1) << i for i, pauli in enumerate(logicals)) for part in (0, 1))
        if x:
            # sx rz(0) sx is X, and sx rz(pi) sx is Z.
            found.append((qubit, (DrawnAngle(x, math.pi, 0.0), DrawnAngle(x ^ z, math.pi, 0.0))))
        elif z:
            found.append((qubit, (DrawnAngle(z, 0.0, math.pi),)))
    return found


def slot_gates(qubit: Qubit, values: Sequence[Any]) -> list[CircuitInstruction]:
    gates = [RZGate(values[0])] if len(values) == 1 else [SXGate(), RZGate(values[0]), SXGate(), RZGate(values[1])]
    return [CircuitInstruction(gate, (qubit,)) for gate in gates]


def pulsed_positions(code: Code) -> list[int]:
    """The data qubits whose gates take time."""
    return [position for position, angles in slot_angles(code) if len(angles) == 2]
