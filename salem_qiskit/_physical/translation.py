"""From Qiskit instructions to noisy steps."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Clbit, ParameterExpression
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator

from salem_core._algebra import CLIFFORD_GATES, ROTATIONS, Bools, Ints, span
from salem_core._circuits import GATES, READOUT, RESET, WAITING, OneOf, Step, UnmodelledError
from salem_qiskit._devices import DeviceNoise, fold_of, plain_name
from salem_qiskit._physical.choices import BodyChoice, choice_of

MAX_CONDITION_BITS = 20

_AXES = {**ROTATIONS, "p": "Z", "u1": "Z", "rzx": "ZX"}
_SOURCES = {"measure": READOUT, "reset": RESET, "delay": WAITING, "id": WAITING}
_STANDARD = get_standard_gate_name_mapping()

Writes = tuple[tuple[int, OneOf | None], ...]
"""The record bit and the guard of each measurement into one classical bit, from the last unconditional one on."""


def is_rotation(instruction: CircuitInstruction) -> bool:
    """Whether it is a Pauli rotation that is not known to be Clifford."""
    if instruction.name not in _AXES or not instruction.is_standard_gate():
        return False
    (angle,) = instruction.params
    return isinstance(angle, ParameterExpression) or abs(math.sin(2 * angle)) > 1e-9


class Translator:
    """Collects the steps of one part of a layer. Each measurement writes a record bit of its own, in order.

    Attributes:
        writes: By classical bit.
        stale: The classical bits that may hold a value from another layer.
    """

    def __init__(self, noise: DeviceNoise, stale: Mapping[Clbit, Any] | set[Clbit]) -> None:
        self.steps: list[Step] = []
        self.writes: dict[Clbit, Writes] = {}
        self._noise, self._stale, self._count = noise, stale, 0

    def add(
        self,
        instruction: CircuitInstruction,
        qubits: tuple[int, ...],
        outer: Mapping[Clbit, Clbit] | None = None,
        guard: OneOf | None = None,
    ) -> None:
        """``outer`` maps the classical bits of a body to those of the whole circuit."""
        name = instruction.name
        if name in ("if_else", "switch_case"):
            self._add_conditional(instruction, qubits, outer, guard)
            return
        if name == "barrier" or not qubits:
            if name not in ("barrier", "global_phase"):
                raise UnmodelledError(f"has the instruction {name!r}, which is not supported")
            return
        duration = (instruction.params[0], instruction.operation.unit) if name == "delay" else None
        step = self._ideal_step(instruction, qubits)
        label = instruction.label if fold_of(instruction) is None else None
        faults = self._noise.faults(name, qubits, label=label, duration=duration)
        step = step._replace(faults=faults, guard=guard, source=_SOURCES.get(plain_name(name), GATES))
        if step.name == "measure":
            (clbit,) = instruction.clbits
            clbit = outer[clbit] if outer else clbit
            # A measurement that always runs leaves nothing of the earlier ones.
            self.writes[clbit] = (*(self.writes.get(clbit, ()) if guard else ()), (self._count, guard))
            step = step._replace(record=1 << self._count, misread=self._noise.readout_flip(qubits[0], name))
            self._count += 1
        self.steps.append(step)

    @staticmethod
    def _ideal_step(instruction: CircuitInstruction, qubits: tuple[int, ...]) -> Step:
        name = plain_name(instruction.name)
        if name in ("measure", "reset"):
            return Step(name, qubits)
        if name == "delay":
            return Step("gates", qubits)
        if is_rotation(instruction):
            return Step("rotation", qubits, axis=_AXES[name])
        if not instruction.is_standard_gate():
            raise UnmodelledError(f"has the instruction {name!r}, which is not supported: decompose or unroll it first")
        if instruction.is_parameterized() or (gates := _clifford(name, tuple(instruction.params))) is None:
            raise UnmodelledError(f"has a {name} gate that is not Clifford: write it with {', '.join(_AXES)}")
        return Step("gates", qubits, gates=gates)

    def _add_conditional(
        self,
        instruction: CircuitInstruction,
        qubits: tuple[int, ...],
        outer: Mapping[Clbit, Clbit] | None,
        guard: OneOf | None,
    ) -> None:
        operation = instruction.operation
        choice, bits = choice_of(operation)
        read = [outer.get(bit, bit) for bit in bits] if outer else bits
        if outer and any(own != bit and bit in outer.values() for bit, own in zip(bits, read, strict=True)):
            raise UnmodelledError(
                "has a nested condition whose body's classical bits were permuted, which Qiskit and Aer read "
                "differently: build it on the circuit's own bits"
            )
        written = tuple(self.writes.get(clbit, ()) for clbit in read)
        for clbit, writes in zip(read, written, strict=True):
            if clbit in self._stale and (not writes or writes[0][1]):
                raise UnmodelledError("has a condition on a classical bit that an earlier layer or another block wrote")
        for inner, body in zip(_guards(choice, written, guard), operation.blocks, strict=True):
            if body.num_clbits != len(instruction.clbits):
                raise UnmodelledError("has a nested condition that compose broke: build it on the circuit's own bits")
            wires = dict(zip(body.qubits, qubits, strict=True))
            clbits = {
                bit: outer[own] if outer else own for bit, own in zip(body.clbits, instruction.clbits, strict=True)
            }
            for each in body.data if inner.values else ():
                self.add(each, tuple(wires[qubit] for qubit in each.qubits), clbits, inner)

    def final_writes(self) -> dict[Clbit, int]:
        """The classical bits that end up as one record bit, and that bit."""
        return {clbit: writes[0][0] for clbit, writes in self.writes.items() if len(writes) == 1}


def relabelled(steps: Iterable[Step], masks: Mapping[int, int], syndrome_bits: int) -> tuple[Step, ...]:
    """Sends record bit i to ``masks[i]``: syndrome bits, and output bits above them.

    A bit that a guard reads, and that has no syndrome bit to itself, gets a scratch bit.
    """
    steps = list(steps)
    read = 0
    for step in steps:
        read |= step.guard.mask if step.guard else 0
    images: dict[int, int] = {}
    for bit in (bit for bit in range(read.bit_length()) if read >> bit & 1):
        mask = masks.get(bit, 0)
        alone = mask.bit_count() == 1 and not any(other & mask for key, other in masks.items() if key != bit)
        images[bit] = (
            mask if alone else 1 << syndrome_bits + sum(image >> syndrome_bits > 0 for image in images.values())
        )
    table = tuple(images.items())

    def moved(step: Step) -> Step:
        step = step._replace(guard=step.guard and _moved_guard(step.guard, table))
        if not step.record:
            return step
        bit = step.record.bit_length() - 1
        outputs, record = divmod(masks.get(bit, 0), 1 << syndrome_bits)
        return step._replace(record=record | images.get(bit, 0), outputs=outputs)

    return tuple(map(moved, steps))


@lru_cache(maxsize=512)
def _moved_guard(guard: OneOf, images: Sequence[tuple[int, int]]) -> OneOf:
    words = np.array([guard.mask, *guard.values], dtype=np.int64)
    mask, *values = sum(((words >> bit & 1) * image for bit, image in images), 0 * words).tolist()
    return OneOf(mask, frozenset(values))


@lru_cache(maxsize=512)
def _guards(choice: BodyChoice, written: tuple[Writes, ...], guard: OneOf | None) -> list[OneOf]:
    """When each body runs, from what was measured into each bit that the choice reads."""
    mask = guard.mask if guard else 0
    for writes in written:
        # A skipped measurement leaves its record bit at 0, so only an overwrite depends on its guard.
        for bit, when in writes:
            mask |= 1 << bit | (when.mask if when and bit != writes[0][0] else 0)
    if mask.bit_count() > MAX_CONDITION_BITS or mask >> 62:
        raise UnmodelledError(f"has a condition on more than {MAX_CONDITION_BITS} outcomes")
    records = span(1 << bit for bit in range(mask.bit_length()) if mask >> bit & 1)
    chosen = choice.runs([_value(writes, records) for writes in written], len(records))
    return [OneOf(mask, frozenset(records[runs & _holds(guard, records)].tolist())) for runs in chosen]


def _value(writes: Writes, records: Ints) -> Bools:
    value = np.zeros(len(records), dtype=bool)
    for index, (bit, when) in enumerate(writes):
        value = np.where(_holds(when, records) if index else True, records >> bit & 1 == 1, value)
    return value


def _holds(guard: OneOf | None, records: Ints) -> Bools:
    if guard is None:
        return np.ones(len(records), dtype=bool)
    return np.isin(records & guard.mask, np.fromiter(guard.values, np.int64, len(guard.values)))


@lru_cache(maxsize=1024)
def _clifford(name: str, params: tuple[float, ...]) -> tuple[tuple[str, tuple[int, ...]], ...] | None:
    """A standard gate in the basic Clifford gates, or None."""
    if name in CLIFFORD_GATES:
        return ((name, tuple(range(CLIFFORD_GATES[name]))),)
    try:
        circuit: QuantumCircuit = Clifford.from_operator(Operator(_STANDARD[name].base_class(*params))).to_circuit()
    except QiskitError:
        return None
    return tuple((each.name, tuple(circuit.find_bit(q).index for q in each.qubits)) for each in circuit.data)
