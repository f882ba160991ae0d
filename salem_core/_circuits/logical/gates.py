"""The gates of a logical circuit."""

import math
from typing import NamedTuple

from salem_core._algebra import ARITIES, QUARTER_TURNS, ROTATIONS, check_gate

_CLIFFORD_TOLERANCE = 1e-10
_CLIFFORD_TURNS = {
    "rx": (("id",), ("sx",), ("x",), ("sxdg",)),
    "ry": (("id",), ("z", "h"), ("y",), ("h", "z")),
    "rz": (("id",), ("s",), ("z",), ("sdg",)),
    **{f"r{a}{a}": (("id",), (f"s{a}{a}",), (a,), (f"s{a}{a}dg",)) for a in "xyz"},
}

BARRIER = "barrier"

TO_Z_BASIS = {"I": (), "Z": (), "X": ("h",), "Y": ("sx",)}
"""The gates after which measuring Z measures each Pauli."""


class Gate(NamedTuple):
    """A logical gate, for ``encode``.

    Each gate is followed by an error-correction cycle on its blocks, unless the code has a wider ``spacing``.

    Attributes:
        name: id, x, y, z, h, s, sdg, sx, sxdg, cx or cz; a rotation rx, ry, rz, rxx, ryy or rzz; or barrier.
        qubits: The logical qubits, the control first.
        angle: Of a rotation, in radians.
        cycle: If false, a gate on one block shares the cycle of that block's next gate.

    >>> Gate("rz", (0,), 0.3)
    Gate(name='rz', qubits=(0,), angle=0.3, cycle=True)
    """

    name: str
    qubits: tuple[int, ...]
    angle: float = 0.0
    cycle: bool = True


TRUE = 0
"""The classical bit that is always 1."""


class Angle(float):
    """An angle that can differ between runs of one circuit, so that it is never taken for a Clifford one.

    Attributes:
        bit: Where this classical bit is 0, the rotation runs with the angle 0, and so with the same noise.
        source: Its position among the values that a run gives anew, or -1.
    """

    bit: int
    source: int

    def __new__(cls, value: float, bit: int = TRUE, source: int = -1) -> "Angle":
        angle = super().__new__(cls, value)
        angle.bit, angle.source = bit, source
        return angle


def native_gates(gate: Gate, num_qubits: int) -> tuple[Gate, ...]:
    """The gate itself or, for a rotation by a multiple of pi / 2, the Clifford gates that it equals."""
    check_gate(gate.name, gate.qubits, num_qubits)
    if gate.name not in ROTATIONS:
        return (gate,)
    if not math.isfinite(gate.angle):
        raise ValueError(f"the angle of {gate.name} must be finite, not {gate.angle}")
    if isinstance(gate.angle, Angle):
        return (gate,)
    # Sine and cosine reduce large angles exactly, which division by pi does not.
    turns = math.atan2(math.sin(gate.angle), math.cos(gate.angle)) / (math.pi / 2)
    if abs(turns - round(turns)) > _CLIFFORD_TOLERANCE:
        return (gate,)
    return tuple(
        Gate(name, qubits)
        for name in _CLIFFORD_TURNS[gate.name][round(turns) % 4]
        for qubits in ([gate.qubits] if ARITIES[name] == 2 else [(qubit,) for qubit in gate.qubits])
    )


def lowered(gate: Gate) -> tuple[Gate, ...]:
    """A two-qubit rotation as cx, rz, cx between changes of basis. Any other gate stays as it is."""
    name, angle = QUARTER_TURNS.get(gate.name, (gate.name, gate.angle))
    if len(ROTATIONS.get(name, "")) != 2:
        return (gate,)
    change = [Gate(each, (qubit,)) for qubit in gate.qubits for each in TO_Z_BASIS[ROTATIONS[name][0]]]
    undo = [each._replace(name="sxdg") if each.name == "sx" else each for each in change]
    steps = *change, Gate("cx", gate.qubits), Gate("rz", gate.qubits[1:], angle), Gate("cx", gate.qubits), *undo
    return tuple(step._replace(cycle=gate.cycle) for step in steps)


def is_non_clifford(gate: Gate, num_qubits: int) -> bool:
    return gate.name in ROTATIONS and native_gates(gate, num_qubits) == (gate,)
