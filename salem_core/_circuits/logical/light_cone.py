"""The instructions of a logical circuit that can change what is measured.

The observables are followed backwards. On each qubit they have nothing, or only one Pauli letter, or anything. A gate
that commutes with those letters leaves them as they are, so the cone is narrower than the causal one.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from salem_core._algebra import ROTATIONS
from salem_core._circuits.logical.classical import RESET_QUBIT, Classical, Instruction, condition_of
from salem_core._circuits.logical.gates import BARRIER, native_gates

_ANY = "XYZ"
# A gate is a function of these Paulis, one on each of its qubits.
_AXES = {**ROTATIONS, "cx": "ZX", "cz": "ZZ", "measure": "Z"}
# What a Clifford gate on one qubit makes of X, Y and Z, up to signs.
_IMAGES = {
    **dict.fromkeys(("id", "x", "y", "z"), "XYZ"),
    **dict.fromkeys(("s", "sdg"), "YXZ"),
    **dict.fromkeys(("sx", "sxdg"), "XZY"),
    "h": "ZYX",
}


class LightCone(NamedTuple):
    """
    Attributes:
        qubits: Those that it acts on or that are measured, in increasing order.
        is_whole: Whether it has every gate of the circuit.
    """

    instructions: list[Instruction]
    qubits: list[int]
    is_whole: bool


def light_cone(instructions: Sequence[Instruction], paulis: Iterable[str], bits: Iterable[int] = ()) -> LightCone:
    """Of these Paulis at the end, and of these classical bits.

    A gate is left out only if it needs a qubit that is not in the cone yet, so a noisy circuit stays as long as it was.
    """
    letters: dict[int, str] = {}
    for pauli in paulis:
        for qubit, letter in enumerate(pauli):
            if letter != "I":
                _widen(letters, qubit, letter)
    used, needed, kept = set(letters), set(bits), []
    for each in reversed(instructions):
        if each.name == BARRIER:
            kept.append(each)
        elif _undo(each, letters, needed):
            kept.append(each)
            used.update(each.qubits)
    kept = [each for each in kept if each.name != BARRIER or used.intersection(each.qubits)]
    gates, all_gates = (sum(each.name not in (BARRIER, "id") for each in part) for part in (kept, instructions))
    return LightCone(kept[::-1], sorted(used), gates == all_gates)


def whole_circuit(instructions: Sequence[Instruction], paulis: Iterable[str]) -> LightCone:
    """Without the qubits that only wait and are not measured."""
    used = {qubit for each in instructions if each.name not in (BARRIER, "id") for qubit in each.qubits}
    used.update(qubit for pauli in paulis for qubit, letter in enumerate(pauli) if letter != "I")
    return LightCone(list(instructions), sorted(used), True)


def _undo(instruction: Instruction, letters: dict[int, str], needed: set[int]) -> bool:
    """Takes the letters and the needed bits back through an instruction, and says whether it is in the cone."""
    qubits, inside = instruction.qubits, [qubit in letters for qubit in instruction.qubits]
    if isinstance(instruction, Classical):
        is_read = instruction.writes and instruction.bits[0] in needed
        if not (is_read or any(inside)):
            return False
        needed.update(instruction.reads)
        if instruction.name == RESET_QUBIT:
            del letters[qubits[0]]
        elif instruction.name in _AXES:
            _widen(letters, qubits[0], "Z")
        return True
    if not any(inside):
        return False
    if len(qubits) == 1 and (native := native_gates(instruction, qubits[0] + 1))[0].name in _IMAGES:
        for gate in reversed(native) if letters[qubits[0]] != _ANY else ():
            letters[qubits[0]] = _IMAGES[gate.name][_ANY.index(letters[qubits[0]])]
        return True
    axes = _AXES.get(instruction.name, [_ANY] * len(qubits))
    commutes = all(letters.get(qubit, axis) == axis != _ANY for qubit, axis in zip(qubits, axes, strict=True))
    if commutes and not all(inside):
        return False
    for qubit, axis in () if commutes else zip(qubits, axes, strict=True):
        _widen(letters, qubit, axis)
    needed.add(condition_of(instruction))
    return True


def _widen(letters: dict[int, str], qubit: int, letter: str) -> None:
    letters[qubit] = letter if letters.get(qubit, letter) == letter else _ANY


def renumbered(instructions: Sequence[Instruction], positions: Mapping[int, int]) -> list[Instruction]:
    """On the qubits that have a position. Only barriers and waiting qubits may lack one."""
    moved: list[Instruction] = []
    for each in instructions:
        qubits = tuple(positions[qubit] for qubit in each.qubits if qubit in positions)
        if qubits == each.qubits:
            moved += [each] * bool(qubits or isinstance(each, Classical))
        elif qubits:
            moved.append(each._replace(qubits=qubits))
    return moved
