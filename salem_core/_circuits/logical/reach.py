"""Which logical errors of a layered program can reach what is measured.

Followed backwards, every observable stays a combination of the Paulis in one group. The group starts from the measured
Paulis, and Clifford gates conjugate it. A rotation that commutes with all of it does nothing, whatever its angle, and
any other adds its axis. A measurement in the middle adds its Z, since later gates may depend on the outcome.

An error acts on the observables only by the signs that it gives to this group. So two errors that give the same signs
are one error, and one that gives none is harmless, whatever other errors the shot has.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from salem_core._algebra import ROTATIONS, Ints, PauliColumns
from salem_core._circuits.logical.classical import MEASURE, RESET_QUBIT, Classical
from salem_core._circuits.logical.gates import Gate
from salem_core._circuits.logical.program import Program
from salem_core._circuits.logical.sampled import Projection

# A group has at most two generators for each qubit. Those beyond are weeded out once there are this many times more.
_SPARE_GENERATORS = 16


class Reach(NamedTuple):
    """For each layer, the index of its projection: the error that stands for each, or none if it is harmless."""

    projections: tuple[Projection, ...]
    of_layer: Ints


def reach_of(program: Program, terms: Iterable[str] | None = None) -> Reach | None:
    """None if every error counts: in a small code, and in a memory, whose channels serve both of its bases.

    Args:
        terms: What is measured, with the letters 0 and 1 for a qubit whose own outcome is read. By default all are.
    """
    schedule, width = program._schedule, len(program.basis)
    if not schedule.is_sampled or _is_memory(program):
        return None
    group = _Group(["0" * width] if terms is None else terms, width)
    homes, classical = [*range(width), *program._reused], list(program._classical)
    numbers: dict[Projection, int] = {}
    of_layer = np.empty(len(schedule), dtype=np.int32)
    for layer, blocks in reversed(list(enumerate(schedule.blocks.tolist()))):
        while classical and classical[-1][0] == layer:
            group.undo_classical(classical.pop()[1])
        signs = group.columns.flipped_by([homes[block] for block in blocks if block >= 0])
        # A layer has at most one rotation, and the bit that negates it is the last of its label.
        for gate in reversed(program._layer_gates[layer]):
            signs += group.undo_gate(gate)
        of_layer[layer] = numbers.setdefault(_projection(tuple(signs)), len(numbers))
        group.weed()
    return Reach(tuple(numbers), of_layer)


def _is_memory(program: Program) -> bool:
    """Its ends are ideal, so it has no layer of preparation."""
    return len(program._schedule.kinds) == 1


class _Group:
    """Its generators are the rows of ``columns``, and their signs mean nothing."""

    def __init__(self, terms: Iterable[str], width: int) -> None:
        self.columns, self._size = PauliColumns([], width), 0
        read: set[int] = set()
        for term in terms:
            self._add_z([qubit for qubit, letter in enumerate(term) if letter in "XYZ"])
            read.update(qubit for qubit, letter in enumerate(term) if letter in "01")
        for qubit in sorted(read):
            self._add_z([qubit])

    def undo_gate(self, gate: Gate) -> list[int]:
        """For a rotation, the sign that negating it gives: that of the generator which it adds, if it adds one."""
        if gate.name not in ROTATIONS:
            self.columns.apply(gate.name, gate.qubits)
            return []
        # The only rotation of a layered code is about Z.
        return [self._add_z(gate.qubits) if self.columns.x[gate.qubits[0]] else 0]

    def undo_classical(self, instruction: Classical) -> None:
        """Logic and conditional Paulis change only signs. A reset has no readout, so nothing reads its outcome."""
        if instruction.name in (MEASURE, RESET_QUBIT):
            (qubit,) = instruction.qubits
            self.columns.x[qubit] = 0
            if instruction.name == MEASURE:
                self._add_z([qubit])
            else:
                self.columns.z[qubit] = 0

    def weed(self) -> None:
        """Keeps the numbers short in a deep circuit. Only the linear relations among the columns matter."""
        width = len(self.columns.x)
        if self._size > _SPARE_GENERATORS * 2 * width:
            short = _coordinates([*self.columns.x, *self.columns.z])
            self.columns.x, self.columns.z, self._size = short[:width], short[width:], 2 * width

    def _add_z(self, qubits: Sequence[int]) -> int:
        row, self._size = 1 << self._size, self._size + 1
        self.columns.multiply(row, "Z" * len(qubits), qubits)
        return row


@lru_cache(maxsize=4096)
def _projection(signs: tuple[int, ...]) -> Projection:
    """From the signs that each bit of a label gives."""
    images = _coordinates(signs)
    return () if images == [1 << bit for bit in range(len(signs))] else tuple(images)


def _coordinates(vectors: Sequence[int]) -> list[int]:
    """Each vector as an XOR of those that are independent of all before them, by a mask of their positions."""
    pivots: dict[int, tuple[int, int]] = {}
    found = []
    for position, vector in enumerate(vectors):
        rest, mask = vector, 0
        while pivot := pivots.get(rest.bit_length()):
            rest, mask = rest ^ pivot[0], mask ^ pivot[1]
        if rest:
            pivots[rest.bit_length()] = rest, mask | 1 << position
        found.append(1 << position if rest else mask)
    return found
