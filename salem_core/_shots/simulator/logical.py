"""The ideal logical circuit, with every Clifford gate moved to the start.

What is left is a stabilizer state, a list of *steps*, and a measurement of Z on each qubit. A step is a Pauli rotation,
the measurement of a Pauli, or logic on classical bits. A logical error moves the other way, to the end: it negates the
later steps with which it anticommutes, and flips some of the measured bits.

A circuit without rotations has no steps. Each measurement in it is a CX onto a further qubit, and each conditional
Pauli is moved to the end, like an error.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from salem_core._algebra import ROTATIONS, Floats, Ints, PauliColumns, Words, solve_parities, to_words, transpose
from salem_core._circuits import (
    AND,
    MEASURE,
    RESET_QUBIT,
    TRUE,
    XOR,
    Angle,
    Classical,
    Gate,
    Instruction,
    Program,
    condition_of,
    has_rotations,
)

MAX_STATEVECTOR_QUBITS = 20
Z_SHIFT = 32
ROTATING, MEASURING, ANDING, XORING = range(4)

_KIND_OF = {MEASURE: MEASURING, AND: ANDING, XOR: XORING}
_WORD = 64

_Pauli = tuple[int, int, int]
"""(x, z, k) is i^k X^x Z^z, where x and z are masks of qubits."""


@dataclass(frozen=True, eq=False)
class LogicalCircuit:
    """
    Attributes:
        stabilizers: Generators of the state on which the steps act.
        rotations: For each step, (x, z, k) of its Pauli P = i^k X^x Z^z. A rotation is exp(-i angle P / 2).
        first_rotation: For each layer, and for the end, the number of steps before it.
        errors: [layer, bit of its label, word]: the measured bits that this Pauli flips. In a circuit with
            rotations, the Z part that it has at the end follows from bit ``Z_SHIFT`` on.
        end_rotation: For each layer, the number of steps up to its error. Classical instructions come after that.
        controls: For each step, its kind; the bit that it writes, or that a rotation needs; and two that logic reads.
        sources: For each step, the position of its angle among those that a run gives anew, or -1.
        feedback: Without rotations, the logic and the conditional Paulis, the latter with the bits that they flip.
        first_bit, num_bits: Where the classical bits stand among the measured ones, and their number.
    """

    stabilizers: list[_Pauli]
    rotations: Ints
    angles: Floats
    first_rotation: Ints
    errors: Words
    end_rotation: Ints
    controls: Ints
    sources: Ints
    feedback: list[tuple[Classical, Words]]
    first_bit: int
    num_bits: int

    @classmethod
    def of(cls, program: Program) -> "LogicalCircuit":
        width = program.code.k * (int(program._schedule.blocks.max()) + 1 - len(program._reused))
        check_width(width, _instructions(program))
        rotates = any(gate.name in ROTATIONS for gates in program._layer_gates for gate in gates)
        num_bits = max((each.bits[0] + 1 for _, each in program._classical), default=0)
        stabilizers, steps, paulis = _moved_to_start(program, width, 0 if rotates else num_bits)
        errors, feedback = _errors(program, width, 0 if rotates else num_bits, rotates)

        own = np.array(
            [sum(gate.name in ROTATIONS for gate in gates) if gates else 0 for gates in program._layer_gates]
        )
        following = [layer for layer, each in program._classical for _ in _parts(each)] if rotates else []
        first_rotation = np.concatenate([[0], np.cumsum(own + np.bincount(following, minlength=len(own)))])
        angles = [each.angle if isinstance(each, Gate) else np.pi for each in steps]
        return cls(
            stabilizers,
            np.array(paulis, dtype=np.int64).reshape(-1, 3),
            np.array(angles, dtype=float),
            first_rotation,
            errors,
            first_rotation[:-1] + own,
            np.array(list(map(_control, steps)), dtype=np.int64).reshape(-1, 4),
            np.array([angle.source if isinstance(angle, Angle) else -1 for angle in angles], dtype=np.int64),
            feedback,
            _WORD if rotates else width,
            num_bits,
        )

    @property
    def words(self) -> int:
        """The length of a shot's measured bits."""
        return -(-(self.first_bit + self.num_bits) // _WORD)

    @property
    def identity(self) -> tuple[Any, ...]:
        """Stands for it in a checkpoint, where that of a circuit without classical bits must not change."""
        unitary = self.stabilizers, self.rotations, self.angles, self.first_rotation, self.errors
        return (*unitary, self.controls, self.feedback) if self.num_bits else unitary

    def with_angles(self, angles: Sequence[float]) -> "LogicalCircuit":
        if not len(angles):
            return self
        return replace(self, angles=np.where(self.sources < 0, self.angles, np.array(angles)[self.sources]))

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

    def feed_forward(self, bits: Words) -> None:
        """Applies the ``feedback`` to the measured bits of a circuit without rotations, in place."""

        def read(bit: int) -> Words:
            word, shift = divmod(self.first_bit + bit, _WORD)
            return bits[:, word, None] >> np.uint64(shift) & np.uint64(1) | np.uint64(bit == TRUE)

        for instruction, flipped in self.feedback:
            values = list(map(read, instruction.reads))
            bits ^= flipped * (values[0] ^ values[1] if instruction.name == XOR else values[0] & values[-1])


def check_width(width: int, instructions: Iterable[Instruction]) -> None:
    if width > MAX_STATEVECTOR_QUBITS and has_rotations(instructions, width):
        raise ValueError(
            f"the circuit has {width} logical qubits and non-Clifford gates; the built-in simulator's "
            f"limit for such circuits is {MAX_STATEVECTOR_QUBITS} qubits"
        )


def _parts(instruction: Classical) -> list[Classical]:
    """A reset is a measurement, and an X if that gave 1."""
    names = (MEASURE, "x") if instruction.name == RESET_QUBIT else (instruction.name,)
    return [instruction._replace(name=name) for name in names]


def _classical_by_layer(program: Program) -> dict[int, list[Classical]]:
    by_layer: dict[int, list[Classical]] = {}
    for layer, instruction in program._classical:
        by_layer.setdefault(layer, []).extend(_parts(instruction))
    return by_layer


def _instructions(program: Program) -> Iterator[Instruction]:
    classical = _classical_by_layer(program)
    yield from program._before
    for layer, gates in enumerate(program._layer_gates):
        yield from gates
        yield from classical.get(layer, ())
    yield from program._after


def _control(step: Instruction) -> tuple[int, ...]:
    """A conditional Pauli is a rotation by pi."""
    if isinstance(step, Gate):
        return ROTATING, condition_of(step), 0, 0
    return (_KIND_OF.get(step.name, ROTATING), *step.bits, 0, 0)[:4]


def _moved_to_start(program: Program, width: int, records: int) -> tuple[list[_Pauli], list[Instruction], list[_Pauli]]:
    """The stabilizers, the steps, and their Paulis. With qubits for ``records``, no classical instruction is a step."""
    size = width + records
    columns, steps = PauliColumns([2 << 2 * qubit for qubit in range(size)], size), list[Instruction]()
    for each in _instructions(program):
        if isinstance(each, Classical) and records:
            if each.name == MEASURE:
                columns.apply("cx", (each.qubits[0], width + each.bits[0]))
        elif isinstance(each, Classical) or each.name in ROTATIONS:
            axis = ROTATIONS.get(each.name) or ("Z" if each.name == MEASURE else each.name.upper())
            columns.multiply(1 << size + len(steps), axis[: len(each.qubits)], each.qubits)
            steps.append(each)
        else:
            columns.apply(each.name, each.qubits)
    rows = zip(*(transpose(part, size + len(steps)) for part in (columns.x, columns.z, [columns.signs])), strict=True)
    paulis = [(x, z, ((x & z).bit_count() + 2 * sign) % 4) for x, z, sign in rows]
    return paulis[:size], steps, paulis[size:]


def _errors(program: Program, width: int, records: int, with_z: bool) -> tuple[Words, list[tuple[Classical, Words]]]:
    """The ``errors`` and the ``feedback``, by pulling the measured operators back through the Clifford gates."""
    final = [2 << 2 * qubit for qubit in range(width + records)]
    if with_z:
        final += [0] * (Z_SHIFT - width) + [1 << 2 * qubit for qubit in range(width)]
    columns = PauliColumns(final, width + records)
    for gate in reversed(program._after):
        columns.apply(gate.name, gate.qubits)
    k, blocks, classical = program.code.k, program._schedule.blocks, _classical_by_layer(program) if records else {}
    homes = [*range(width // k), *program._reused]
    words, ports = -(-len(final) // _WORD), 1 + int(blocks[:, 1].max() >= 0)
    errors, feedback = np.zeros((program.volume, 2 * k * ports, words), dtype=np.uint64), []
    # A layer without gates on the same blocks as the next has the same row, which makes deep memories cheap.
    repeats = np.array([not gates for gates in program._layer_gates[1:]], dtype=bool)
    is_end = np.append(~repeats | (blocks[1:] != blocks[:-1]).any(axis=1), True)
    is_end[list(classical)] = True
    ends = np.flatnonzero(is_end)
    for start, end in reversed(list(zip(np.append(0, ends[:-1] + 1).tolist(), ends.tolist(), strict=True))):
        for each in reversed(classical.get(end, [])):
            if each.name == MEASURE:
                columns.apply("cx", (each.qubits[0], width + each.bits[0]))
            else:
                feedback.append((each, to_words([_flipped(each, columns, width)], words)))
        qubits = [homes[block] * k + i for block in blocks[end].tolist() if block >= 0 for i in range(k)]
        errors[start : end + 1, : 2 * len(qubits)] = to_words(columns.flipped_by(qubits), words)
        for gate in reversed(program._layer_gates[start]):
            if gate.name not in ROTATIONS:
                columns.apply(gate.name, gate.qubits)
    return errors, feedback[::-1]


def _flipped(instruction: Classical, columns: PauliColumns, width: int) -> int:
    """The measured bits that logic or a conditional Pauli flips where it comes out true."""
    if instruction.writes:
        return 1 << width + instruction.bits[0]
    by_x, by_z = columns.flipped_by(instruction.qubits)
    return by_x * (instruction.name != "z") ^ by_z * (instruction.name != "x")
