"""Measurements in the middle of a logical circuit, and what depends on their outcomes."""

from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any, NamedTuple

from salem_core._algebra import ROTATIONS
from salem_core._circuits.logical.gates import TRUE, Angle, Gate, is_non_clifford

MEASURE, RESET_QUBIT, AND, XOR = "measure", "reset", "and", "xor"


class Classical(NamedTuple):
    """An instruction that writes or reads classical bits. They are numbered from 1, and each is written once.

    ==============  =============================================================
    measure, reset  writes the outcome to ``bits[0]``; a reset then leaves |0>
    and, xor        writes ``bits[0]``, from the two others
    x, y, z         applies that Pauli, in software, if ``bits[0]`` is 1
    ==============  =============================================================

    Any other conditional gate is made of rotations, each with an ``Angle``.
    """

    name: str
    qubits: tuple[int, ...]
    bits: tuple[int, ...]

    @property
    def writes(self) -> bool:
        return self.name in (MEASURE, RESET_QUBIT, AND, XOR)

    @property
    def reads(self) -> tuple[int, ...]:
        return self.bits[1:] if self.writes else self.bits


Instruction = Gate | Classical
Shape = tuple[tuple[Any, ...], ...]


def condition_of(gate: Gate) -> int:
    return gate.angle.bit if isinstance(gate.angle, Angle) else TRUE


def is_dynamic(instructions: Iterable[Instruction]) -> bool:
    return any(isinstance(each, Classical) for each in instructions)


def has_rotations(instructions: Iterable[Instruction], width: int) -> bool:
    return any(isinstance(each, Gate) and is_non_clifford(each, width) for each in instructions)


def split_angles(instructions: Sequence[Instruction], width: int) -> tuple[Shape, list[float]]:
    """What circuits have in common that differ only in angles which are not Clifford, and those angles."""
    shape: list[tuple[Any, ...]] = []
    angles = []
    for each in instructions:
        if isinstance(each, Gate) and each.name in ROTATIONS and is_non_clifford(each, width):
            shape.append((each.name, each.qubits, each.cycle, condition_of(each)))
            angles.append(float(each.angle))
        else:
            shape.append((each,))
    return tuple(shape), angles


def instructions_of(shape: Shape) -> list[Instruction]:
    """With an ``Angle`` in place of each that was split off."""
    instructions: list[Any] = []
    sources = count()
    for entry in shape:
        if len(entry) == 1:
            instructions.append(entry[0])
        else:
            name, qubits, cycle, bit = entry
            instructions.append(Gate(name, qubits, Angle(0.0, bit, next(sources)), cycle))
    return instructions
