"""A circuit with measurements and feed-forward as one without: each outcome stays on a qubit, which controls the gates.

This serves where a block cannot be measured and prepared again. It takes a new qubit for each reset, for each
measurement of a qubit that is used again, and for each AND of two bits.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from salem_core._algebra import ROTATIONS
from salem_core._circuits.logical.classical import MEASURE, RESET_QUBIT, XOR, Classical, Instruction, condition_of
from salem_core._circuits.logical.gates import BARRIER, TRUE, Gate


class Deferred(NamedTuple):
    """
    Attributes:
        wires: For each qubit of the circuit, the one that stands for it at the end.
        bits: For each bit that was asked for, the qubit whose final Z outcome it is.
    """

    gates: list[Gate]
    width: int
    wires: list[int]
    bits: list[int]


class _Parity(NamedTuple):
    """A classical bit, as the XOR of some qubits' Z values and a constant."""

    qubits: frozenset[int]
    constant: bool = False


def defer_measurements(instructions: Sequence[Instruction], basis: str, bits: Sequence[int] = ()) -> Deferred:
    """``basis`` is what is measured at the end."""
    writer = _Deferrer(len(basis))
    for each, is_used_again in zip(instructions, _used_again(instructions, basis), strict=True):
        if isinstance(each, Classical):
            writer.classical(each, is_used_again)
        else:
            writer.gate(each)
    outputs = [writer.qubit_of(bit) for bit in bits]
    return Deferred(writer.gates, writer.width, writer.wires, outputs)


def _used_again(instructions: Sequence[Instruction], basis: str) -> list[bool]:
    """For each, whether something acts on its qubits afterwards, before they are reset."""
    used, found = {qubit for qubit, letter in enumerate(basis) if letter in "XY"}, []
    for each in reversed(instructions):
        found.append(not used.isdisjoint(each.qubits))
        if each.name == RESET_QUBIT:
            used.difference_update(each.qubits)
        elif each.name not in (BARRIER, "id", MEASURE):
            used.update(each.qubits)
    return found[::-1]


class _Deferrer:
    def __init__(self, width: int) -> None:
        self.gates: list[Gate] = []
        self.width, self.wires = width, list(range(width))
        self._parities = {TRUE: _Parity(frozenset(), True)}

    def gate(self, gate: Gate) -> None:
        moved = gate._replace(qubits=tuple(self.wires[qubit] for qubit in gate.qubits), angle=float(gate.angle))
        bit = condition_of(gate)
        self.gates += [moved] if bit == TRUE else _rotation_if(self._parities[bit], moved)

    def classical(self, instruction: Classical, is_used_again: bool) -> None:
        name, bit, inputs = instruction.name, instruction.bits[0], [self._parities[each] for each in instruction.reads]
        if name == RESET_QUBIT:
            self.wires[instruction.qubits[0]] = self._new_qubit()
        elif name == MEASURE:
            outcome = _Parity(frozenset([self.wires[instruction.qubits[0]]]))
            self._parities[bit] = self._copy(outcome) if is_used_again else outcome
        elif name == XOR:
            first, second = inputs
            self._parities[bit] = _Parity(first.qubits ^ second.qubits, first.constant ^ second.constant)
        elif instruction.writes:
            self._parities[bit] = self._product(*inputs)
        else:
            self.gates += _pauli_if(inputs[0], name, self.wires[instruction.qubits[0]])

    def qubit_of(self, bit: int) -> int:
        parity = self._parities[bit]
        (qubit,) = (parity if len(parity.qubits) == 1 and not parity.constant else self._copy(parity)).qubits
        return qubit

    def _copy(self, parity: _Parity) -> _Parity:
        qubit = self._new_qubit()
        self.gates += _pauli_if(parity, "x", qubit)
        return _Parity(frozenset([qubit]))

    def _product(self, first: _Parity, second: _Parity) -> _Parity:
        """Two quarter turns on the one bit, which add up only if the other bit reverses the second."""
        qubit = self._new_qubit()
        for angle in (math.pi / 2, -math.pi / 2):
            self.gates += [*_rotation_if(first, Gate("rx", (qubit,), angle)), *_pauli_if(second, "z", qubit)]
        return _Parity(frozenset([qubit]))

    def _new_qubit(self) -> int:
        self.width += 1
        return self.width - 1


def _pauli_if(parity: _Parity, name: str, qubit: int) -> Iterator[Gate]:
    """Up to a phase that depends on the bits, which nothing can see. So Y is X and Z."""
    if parity.constant:
        yield Gate(name, (qubit,))
    for letter in {"y": "xz"}.get(name, name):
        yield from (Gate(f"c{letter}", (control, qubit)) for control in sorted(parity.qubits))


def _rotation_if(parity: _Parity, gate: Gate) -> Iterator[Gate]:
    """Two opposite halves, which add up only if a Pauli that anticommutes with the axis reverses the second."""
    reversing = "x" if ROTATIONS[gate.name][0] == "Z" else "z"
    for sign in (1, -1):
        yield gate._replace(angle=sign * gate.angle / 2)
        yield from _pauli_if(parity, reversing, gate.qubits[0])
