"""What each input error and each fault of a non-adaptive circuit does, as XOR effects on bits."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from salem_core._algebra import ROTATIONS, Floats, PauliColumns, apply_columns, gather_bits, parse_pauli
from salem_core._circuits.codes.code import Code
from salem_core._circuits.codes.gadget import Operation
from salem_core._circuits.codes.noise import CircuitNoise, Faults


class Segment(NamedTuple):
    """A noisy, non-adaptive circuit on one or more blocks.

    An effect holds the output coset of each block in its lowest ``width`` bits. Above them are the
    flipped bits of the record or, for a circuit with rotations, one bit for each angle that is negated.

    Attributes:
        columns: The effect of each bit of the input cosets.
        faults: The effects of the faults at each noisy location. Faults without effect are left out.
        width: Between the stages of a gadget that was read from a circuit, there may be further bits for
            ancillas, so that this differs from ``len(columns)``.
        offset: The effect that it has in any case, as a recovery does.
        sources: If it was read from a physical circuit, the source of noise at each location of ``faults``.
    """

    columns: tuple[int, ...]
    faults: tuple[Faults, ...]
    width: int
    offset: int = 0
    sources: tuple[str, ...] = ()

    def __repr__(self) -> str:
        # The fingerprint of a stored characterization hashes this text, so it must not change.
        return f"Segment(columns={self.columns}, faults={self.faults}, width={self.width}, offset={self.offset})"

    def apply(self, errors: int) -> int:
        """The effect without faults."""
        return apply_columns(self.columns, errors) ^ self.offset

    @property
    def effects(self) -> list[int]:
        return [effect for location in self.faults for effect, _ in location]

    def fault_distribution(self, bits: Sequence[int], max_weight: int | None = None) -> Floats:
        """The probability of each combined effect, of which the listed bits are kept and packed.

        Row w has exactly w faults. Without ``max_weight`` there is one row, with any number of faults.
        """
        index = np.arange(1 << len(bits))
        out = np.zeros((1 if max_weight is None else max_weight + 1, len(index)))
        out[0, 0] = 1
        for location in self.faults:
            struck = np.zeros_like(out)
            for effect, probability in location:
                struck += probability * out[:, index ^ gather_bits(effect, bits)]
            out *= max(0.0, 1 - sum(probability for _, probability in location))
            if max_weight is None:
                out += struck
            else:
                out[1:] += struck[:-1]
        return out


def compile_segment(
    code: Code, operations: Sequence[Operation], noise: CircuitNoise, blocks: Sequence[int] = (0,)
) -> Segment:
    """Finds every effect in one backward pass, by pulling the output's operators through the circuit."""
    size = code.block_size
    shifts = [2 * size * port for port in range(len(blocks))]
    outputs = [operator << shift for shift in shifts for operator in code._coset_operators]
    watched = PauliColumns(outputs, size * len(blocks))
    angle_bit = len(outputs) + sum(operation.name in ROTATIONS for operation in operations)
    faults = []
    for name, qubits, record in reversed(with_idling(code, operations, len(blocks))):
        if name == "measure":
            watched.z[qubits[0]] ^= record << len(outputs)
            watched.x[qubits[0]] = 0
        physical = [blocks[qubit // size] * size + qubit % size for qubit in qubits]
        faults.append(fault_effects(noise._faults(name, physical), watched.flipped_by(qubits)))
        if name == "reset":
            watched.x[qubits[0]] = watched.z[qubits[0]] = 0
        elif name in ROTATIONS:
            angle_bit -= 1
            watched.multiply(1 << angle_bit, ROTATIONS[name], qubits)
        elif name not in ("measure", "idle"):
            watched.apply(name, qubits)

    columns = watched.flipped_by(range(size * len(blocks)))
    harmless = [*map(parse_pauli, code.stabilizers), *(1 << bit for bit in range(2 * code.n, 2 * size))]
    if any(apply_columns(columns, error << shift) for shift in shifts for error in harmless):
        raise ValueError(f"a gadget of {code.name} leaves the code space, or uses an ancilla before its reset")
    inputs = tuple(apply_columns(columns, error << shift) for shift in shifts for error in code._coset_errors)
    return Segment(inputs, tuple(location for location in reversed(faults) if location), len(inputs))


def fault_effects(paulis: Faults, columns: Sequence[int]) -> Faults:
    merged: dict[int, float] = defaultdict(float)
    for pauli, probability in paulis:
        merged[apply_columns(columns, pauli)] += probability
    return tuple(sorted(item for item in merged.items() if item[0]))


def with_idling(code: Code, operations: Sequence[Operation], num_blocks: int) -> list[Operation]:
    """Starts each operation as early as possible, and adds ``idle`` for every step that a qubit waits."""
    clock = [0] * (code.block_size * num_blocks)
    out = []
    for operation in operations:
        start = max(clock[qubit] for qubit in operation.qubits)
        for qubit in operation.qubits:
            out += [Operation("idle", (qubit,))] * (start - clock[qubit])
            clock[qubit] = start + 1
        out.append(operation)
    end = max(clock)
    for qubit, time in enumerate(clock):
        if qubit % code.block_size < code.n:
            out += [Operation("idle", (qubit,))] * (end - time)
    return out
