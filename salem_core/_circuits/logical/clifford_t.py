"""Logical circuits in the gates of a layered code: H, S, CX and Z rotations, with Paulis in software."""

import math
from collections.abc import Iterable, Iterator

from salem_core._algebra import QUARTER_TURNS, ROTATIONS
from salem_core._circuits.logical.classical import RESET_QUBIT, Classical, Instruction, condition_of
from salem_core._circuits.logical.gates import BARRIER, TO_Z_BASIS, TRUE, Angle, Gate, lowered, native_gates

PAULIS = ("x", "y", "z")

_EIGHTH_TURN_TOLERANCE = 1e-10
# The gates before and after a Z rotation that turn it about another axis.
_AXES = {"rx": (("h",), ("h",)), "ry": (("sdg", "h"), ("h", "s")), "rz": ((), ())}
# Each entry is a gate, and its qubits by their positions among those of the gate that it replaces.
_EQUALS = {
    "sdg": (("s", 0), ("z", 0)),
    "sx": (("h", 0), ("s", 0), ("h", 0)),
    "sxdg": (("h", 0), ("sdg", 0), ("h", 0)),
    "cz": (("h", 1), ("cx", 0, 1), ("h", 1)),
    "swap": (("cx", 0, 1), ("cx", 1, 0), ("cx", 0, 1)),
}


def is_t_gate(gate: Gate) -> bool:
    """Of a Z rotation that is not Clifford. Every odd multiple of pi / 4 is T or its inverse, up to a Z."""
    return abs(math.cos(2 * gate.angle)) < _EIGHTH_TURN_TOLERANCE


def in_layer_gates(instructions: Iterable[Instruction], basis: str) -> list[Instruction]:
    """The same circuit, followed by the gates after which measuring Z measures the ``basis``."""
    changes = [Gate(name, (qubit,)) for qubit, letter in enumerate(basis) for name in TO_Z_BASIS[letter]]
    result: list[Instruction] = []
    # For each qubit, where the Paulis stand that no layer has taken up yet.
    pending: dict[int, list[int]] = {}
    dropped: set[int] = set()
    for instruction in [*instructions, *changes]:
        for each in _expanded(instruction, len(basis)):
            if each.name in PAULIS and isinstance(each, Gate):
                pending.setdefault(each.qubits[0], []).append(len(result))
            elif each.name not in (BARRIER, *PAULIS):
                # A reset has no layer of its own, and what a Pauli did to the qubit before it does not matter.
                waiting = [position for qubit in each.qubits for position in pending.pop(qubit, [])]
                dropped.update(waiting if each.name == RESET_QUBIT else ())
            result.append(each)
    return [each for position, each in enumerate(result) if position not in dropped]


def _expanded(instruction: Instruction, width: int) -> Iterator[Instruction]:
    if isinstance(instruction, Classical) or instruction.name == BARRIER:
        yield instruction
        return
    for gate in native_gates(instruction, width):
        if (parts := _one_step(gate)) is None:
            yield gate._replace(cycle=gate.name not in PAULIS)
        else:
            yield from (each for part in parts for each in _expanded(part, width))


def _one_step(gate: Gate) -> list[Instruction] | None:
    """Simpler gates that equal it; None if it is one of the code's."""
    name, qubits = gate.name, gate.qubits
    if name in _EQUALS:
        return [Gate(each, tuple(qubits[i] for i in positions)) for each, *positions in _EQUALS[name]]
    if len(qubits) == 2 and name in (*ROTATIONS, *QUARTER_TURNS):
        return list(lowered(gate))
    if name in ("rx", "ry"):
        before, after = ([Gate(each, qubits) for each in names] for names in _AXES[name])
        return [*before, gate._replace(name="rz"), *after]
    if (bit := condition_of(gate)) != TRUE:
        # Conditional X gates negate the second half of the angle, so that the halves add up where they would cancel.
        flip, half = Classical("x", qubits, (bit,)), gate.angle / 2
        return [Gate(name, qubits, half), flip, Gate(name, qubits, -half), flip]
    return None


def check_t_gate(gate: Gate) -> None:
    """An angle that a run gives anew is the business of whoever gives it."""
    if not (is_t_gate(gate) or isinstance(gate.angle, Angle)):
        raise ValueError(
            f"this code has T gates and no other rotations, but qubit {gate.qubits[0]} is turned by {gate.angle}: use "
            "multiples of pi / 4, or SalemEstimator, which synthesizes any angle"
        )
