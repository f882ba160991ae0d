"""The ideal logical circuit, with every Clifford gate moved to the start.

What is left is a stabilizer state, a list of Pauli rotations, and a measurement of Z on each qubit.
A logical error moves the other way, to the end: it negates the later rotations with which it
anticommutes, and flips some of the measured bits.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from salem_core._algebra import ROTATIONS, Floats, Ints, PauliColumns, Words, solve_parities, to_words, transpose
from salem_core._circuits import Gate, Program, is_non_clifford

MAX_STATEVECTOR_QUBITS = 20
Z_SHIFT = 32

_Pauli = tuple[int, int, int]
"""(x, z, k) is i^k X^x Z^z, where x and z are masks of qubits."""


@dataclass(frozen=True, eq=False)
class LogicalCircuit:
    """
    Attributes:
        stabilizers: Generators of the state on which the rotations act.
        rotations: Rows (x, z, k) for each rotation exp(-i angle P / 2), where P is i^k X^x Z^z.
        first_rotation: For each layer, and for the end, the number of rotations before it.
        errors: [layer, bit of its label, word]: the measured bits that this Pauli flips. In a circuit with
            rotations, the Z part that it has at the end follows from bit ``Z_SHIFT`` on.
    """

    stabilizers: list[_Pauli]
    rotations: Ints
    angles: Floats
    first_rotation: Ints
    errors: Words

    @classmethod
    def of(cls, program: Program) -> "LogicalCircuit":
        width = program.code.k * (int(program._schedule.blocks.max()) + 1)
        counts = [sum(gate.name in ROTATIONS for gate in gates) if gates else 0 for gates in program._layer_gates]
        first_rotation = np.concatenate([[0], np.cumsum(counts)])
        check_width(width, _all_gates(program))
        columns = PauliColumns([2 << 2 * qubit for qubit in range(width)], width)
        angles: list[float] = []
        for gate in _all_gates(program):
            if gate.name in ROTATIONS:
                columns.multiply(1 << width + len(angles), ROTATIONS[gate.name], gate.qubits)
                angles.append(gate.angle)
            else:
                columns.apply(gate.name, gate.qubits)
        count = width + len(angles)
        rows = zip(
            transpose(columns.x, count),
            transpose(columns.z, count),
            transpose([columns.signs], count),
            strict=True,
        )
        paulis = [(x, z, ((x & z).bit_count() + 2 * sign) % 4) for x, z, sign in rows]
        rotations = np.array(paulis[width:], dtype=np.int64).reshape(-1, 3)
        return cls(paulis[:width], rotations, np.array(angles), first_rotation, _errors(program, width, bool(angles)))

    @cached_property
    def support(self) -> tuple[int, list[int]]:
        """The bit strings in the stabilizer state: one of them, and a basis of their differences."""
        pivots: dict[int, _Pauli] = {}
        masks: list[int] = []
        parities = 0
        for x, z, k in self.stabilizers:
            while pivot := pivots.get(x.bit_length()):
                x, z, k = x ^ pivot[0], z ^ pivot[1], (k + pivot[2] + 2 * (z & pivot[0]).bit_count()) % 4
            if x:
                pivots[x.bit_length()] = x, z, k
            else:
                parities |= k // 2 << len(masks)
                masks.append(z)
        return solve_parities(masks, parities, len(self.stabilizers)), [x for x, _, _ in pivots.values()]

    def sample_stabilizer_state(self, shots: int, rng: np.random.Generator) -> Words:
        origin, *directions = to_words([self.support[0], *self.support[1]], self.errors.shape[2])
        bits = np.tile(origin, (shots, 1))
        for direction in directions:
            bits ^= rng.integers(2, size=(shots, 1), dtype=np.uint64) * direction
        return bits


def check_width(width: int, gates: Iterable[Gate]) -> None:
    if width > MAX_STATEVECTOR_QUBITS and any(is_non_clifford(gate, width) for gate in gates):
        raise ValueError(
            f"the circuit has {width} logical qubits and non-Clifford gates; the built-in simulator's "
            f"limit for such circuits is {MAX_STATEVECTOR_QUBITS} qubits"
        )


def _all_gates(program: Program) -> Iterator[Gate]:
    yield from program._before
    for gates in program._layer_gates:
        yield from gates
    yield from program._after


def _errors(program: Program, width: int, with_z: bool) -> Words:
    final = [2 << 2 * qubit for qubit in range(width)]
    if with_z:
        final += [0] * (Z_SHIFT - width) + [1 << 2 * qubit for qubit in range(width)]
    columns = PauliColumns(final, width)
    for gate in reversed(program._after):
        columns.apply(gate.name, gate.qubits)
    k, blocks = program.code.k, program._schedule.blocks
    words, ports = -(-len(final) // 64), 1 + int(blocks[:, 1].max() >= 0)
    errors = np.zeros((program.volume, 2 * k * ports, words), dtype=np.uint64)
    # A layer without gates on the same blocks as the next has the same row, which makes deep memories cheap.
    repeats = np.array([not gates for gates in program._layer_gates[1:]], dtype=bool)
    ends = np.flatnonzero(np.append(~repeats | (blocks[1:] != blocks[:-1]).any(axis=1), True))
    for start, end in reversed(list(zip(np.append(0, ends[:-1] + 1).tolist(), ends.tolist(), strict=True))):
        qubits = [block * k + i for block in blocks[end].tolist() if block >= 0 for i in range(k)]
        errors[start : end + 1, : 2 * len(qubits)] = to_words(columns.flipped_by(qubits), words)
        for gate in reversed(program._layer_gates[start]):
            if gate.name not in ROTATIONS:
                columns.apply(gate.name, gate.qubits)
    return errors
