"""Writing the template: the circuit with a parameter wherever a draw enters."""

from collections import Counter
from collections.abc import Sequence
from contextlib import nullcontext
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import CircuitInstruction, Clbit, Parameter
from qiskit.circuit.classical import expr

from salem_core._algebra import span
from salem_core._circuits import LayerKind
from salem_core._shots import Drawer, Wiring
from salem_qiskit._devices import FOLDED_ANGLES, fold_of, with_registers
from salem_qiskit._physical.conditions import all_of, append_if, table_condition
from salem_qiskit._physical.reading import Reading, ReadLayer
from salem_qiskit._physical.regions import Stretch
from salem_qiskit._physical.renaming import Renamer
from salem_qiskit._physical.slots import DrawnAngle, slot_angles, slot_gates


class _Wired(NamedTuple):
    """A port's wiring, on the classical bits of the template."""

    bits: list[Clbit]
    masks: list[int]
    reference: int


class Insertion:
    """
    Attributes:
        parameters: For each new parameter, its slot in ``Draws.labels`` and how it follows from the label.
        wirings: For each layer and port.
    """

    def __init__(self, reading: Reading, drawer: Drawer, inserts: bool, stops_early: bool) -> None:
        self.circuit = reading.circuit.copy_empty_like()
        self.parameters: dict[Parameter, tuple[int, DrawnAngle]] = {}
        self._source, self._code, self._drawer, self._inserts = reading.circuit, reading.code, drawer, inserts
        self._wired: list[list[_Wired]] = []
        self._stopped = Clbit() if stops_early else None
        if self._stopped:
            self.circuit.add_register(ClassicalRegister(name="salem_stopped", bits=[self._stopped]))
        of_stretch: list[list[ReadLayer]] = [[] for _ in reading.stretches]
        for layer in reading.layers:
            of_stretch[layer.stretch].append(layer)
        to_come = Counter(bit for written in reading.written for bit in written)
        for stretch, written, layers in zip(reading.stretches, reading.written, of_stretch, strict=True):
            # A bit that a later layer measures into again would lose this layer's syndrome.
            to_come.subtract(written)
            self._add_stretch(stretch, layers, [bit for bit in written if to_come[bit]])
        self._bind_folds()
        self.circuit, self.registers = with_registers(self.circuit)
        place = {bit: index for index, bit in enumerate(self.circuit.clbits)}
        self.wirings = [
            [Wiring([place[bit] for bit in port.bits], port.masks, port.reference) for port in ports]
            for ports in self._wired
        ]

    def _add_stretch(self, stretch: Stretch, layers: Sequence[ReadLayer], reused: Sequence[Clbit]) -> None:
        fresh = {bit: Clbit() for bit in sorted(reused, key=lambda bit: self._source.find_bit(bit).index)}
        self.circuit.add_bits(fresh.values())
        instructions = {item.place: item.instruction for item in stretch.items}
        tail, may_have_stopped = QuantumCircuit(self.circuit.qubits), bool(self._wired and layers)
        for index, layer in enumerate(layers, len(self._wired)):
            self._wired.append(
                [
                    _Wired([fresh.get(bit, bit) for bit in port.masks], list(port.masks.values()), port.reference)
                    for port in layer.ports
                ]
            )
            self._free_angles(index, layer, instructions)
            for place in layer.rooms if self._inserts else ():
                del instructions[place]
            self._close(index, layer, self._wired[index], tail)
        self._write(
            [*map(Renamer(self.circuit, fresh).moved, instructions.values()), *tail.data], guarded=may_have_stopped
        )
        if stretch.barrier:
            self.circuit._append(stretch.barrier.instruction)

    def _kind(self, index: int) -> LayerKind:
        return self._drawer.schedule.kinds[int(self._drawer.schedule.kind[index])]

    def _parameter(self, slot: int, angle: DrawnAngle) -> Parameter:
        parameter = Parameter(f"salem_{len(self.parameters):07d}")
        self.parameters[parameter] = slot, angle
        return parameter

    def _free_angles(self, index: int, layer: ReadLayer, instructions: dict[int, CircuitInstruction]) -> None:
        for bit, place in enumerate(layer.rotations if self._inserts else ()):
            operation = instructions[place].operation
            angle = DrawnAngle(1 << self._kind(index).pauli_bits + bit, operation.params[0], -operation.params[0])
            freed = operation.base_class(
                self._parameter(int(self._drawer.first_slot[index]), angle), label=operation.label
            )
            instructions[place] = instructions[place].replace(operation=freed)

    def _bind_folds(self) -> None:
        """Makes each gate of a fractional rotation's fold follow from the angle that the draw leaves it."""
        members = [(place, each) for place, each in enumerate(self.circuit.data) if fold_of(each) is not None]
        angles = {fold_of(each): each.params[0] for _, each in members if each.name == "rzz"}
        parameters = {}
        for fold, value in angles.items():
            slot, angle = self.parameters.get(value, (0, DrawnAngle(0, value, value)))
            for name, folded in FOLDED_ANGLES.items():
                parameters[fold, name] = self._parameter(slot, angle._replace(folded=folded))
        for place, each in members:
            gate = each.operation.base_class(parameters[fold_of(each), each.name])
            self.circuit.data[place] = each.replace(operation=gate)

    def _close(self, index: int, layer: ReadLayer, wired: Sequence[_Wired], tail: QuantumCircuit) -> None:
        """Adds the drawn Pauli of the shot's cell, and notes a rejection."""
        if not layer.ports[0].blocks:
            return
        characterization = self._drawer.plan.characterization
        which = characterization._context_of_layer[index]
        context, branches = characterization._contexts[which], self._drawer.branches[which]
        kept = self._drawer.plan._inversions[which].weights.reshape(context.layer.probabilities.shape[2:]) > 0
        read = [bit for port in wired for bit in port.bits]
        tail.add_bits([bit for bit in read if bit not in set(tail.clbits)])

        def in_class(port: int, chosen: Any) -> expr.Expr | bool:
            bits, masks, reference = wired[port]
            return table_condition(np.isin(context.classes[port][span(masks) ^ reference], chosen), bits)

        # Bits that are never drawn need no parameter of their own.
        checks = self._kind(index).checks
        drawn = sum(check.label_mask << port * check.logical_bits for port, check in enumerate(checks))
        drawn = -1 if self._drawer.twirl else drawn
        cells: list[list[int]] = np.argwhere(kept).tolist() if branches.size > 1 else [[]]
        for branch, cell in enumerate(cells if self._inserts else ()):
            condition = all_of([in_class(port, chosen) for port, chosen in enumerate(cell[: len(wired)])])
            body = self._slot(int(self._drawer.first_slot[index]) + branch, layer, drawn)
            body.add_bits(read)
            append_if(tail, condition, body)
        if self._stopped and not kept.all():
            good = all_of([in_class(port, np.flatnonzero(kept.any(axis=1 - port))) for port in range(len(wired))])
            self._stop_unless(good, read, layer, tail)

    def _stop_unless(self, good: expr.Expr | bool, read: list[Clbit], layer: ReadLayer, tail: QuantumCircuit) -> None:
        # Aer misplaces a store in a body that has no qubit.
        body = QuantumCircuit([self.circuit.qubits[layer.ports[0].blocks[0][0]]], [self._stopped, *read])
        body.store(self._stopped, True)
        if self._stopped not in tail.clbits:
            tail.add_bits([self._stopped])
        append_if(tail, not good if isinstance(good, bool) else expr.logic_not(good), body)

    def _slot(self, slot: int, layer: ReadLayer, drawn: int) -> QuantumCircuit:
        blocks, angles = [block for port in layer.ports for block in port.blocks], slot_angles(self._code)
        body = QuantumCircuit([self.circuit.qubits[block[position]] for block in blocks for position, _ in angles])
        parameter = cache(lambda angle: self._parameter(slot, angle) if angle.mask else angle.plain)
        for index, block in enumerate(blocks):
            for position, own in angles:
                masks = (angle.mask << 2 * self._code.k * index & drawn for angle in own)
                values = [parameter(angle._replace(mask=mask)) for angle, mask in zip(own, masks, strict=True)]
                for gate in slot_gates(self.circuit.qubits[block[position]], values):
                    body._append(gate)
        return body

    def _write(self, instructions: Sequence[CircuitInstruction], guarded: bool) -> None:
        guarded = guarded and self._stopped is not None and bool(instructions)
        with self.circuit.if_test((self._stopped, False)) if guarded else nullcontext():
            for instruction in instructions:
                (self.circuit.append if guarded else self.circuit._append)(instruction)
