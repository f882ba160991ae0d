"""Reading a marked physical circuit, as it will run, into a schedule of layers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Clbit

from salem_core import Code
from salem_core._circuits.schedule import LayerKind, Schedule
from salem_core._codes.gadget import Gadget
from salem_core._physical.decoders import BlockDecoder, coset_operators, joint_decoder
from salem_core._physical.layers import PortSteps, read_layer
from salem_core._physical.steps import Step, UnmodelledError
from salem_qiskit._devices.model import DeviceNoise
from salem_qiskit._dynamic.encoding import clbit_positions
from salem_qiskit._dynamic.markers import Marker, register_name
from salem_qiskit._dynamic.regions import (
    EntangledBlocksError,
    Item,
    Positions,
    Stretch,
    find_stretches,
    identify_blocks,
    layers_of,
    split_layer,
)
from salem_qiskit._dynamic.slots import slot_angles, slot_gates
from salem_qiskit._dynamic.translation import Translator, is_rotation, relabelled


class Port(NamedTuple):
    """
    Attributes:
        blocks: The data qubits of the blocks that it holds, at the layer's end. None after a readout.
        masks: The syndrome bits and, above them, the output bits that each classical bit flips.
    """

    blocks: list[Positions]
    masks: dict[Clbit, int]
    reference: int


class Layer(NamedTuple):
    """
    Attributes:
        units: The block at each port, as the schedule numbers them.
        rotations: Their places in the circuit, in the order of the label's flip bits.
    """

    stretch: int
    kind: LayerKind
    units: list[int]
    ports: list[Port]
    rotations: list[int]


@dataclass(frozen=True, eq=False)
class Reading:
    """
    Attributes:
        written: For each stretch, the classical bits that it measures into.
    """

    stretches: list[Stretch]
    layers: list[Layer]
    written: list[set[Clbit]]
    num_blocks: int

    @property
    def schedule(self) -> Schedule:
        kinds: dict[LayerKind, int] = {}
        kind = [kinds.setdefault(layer.kind, len(kinds)) for layer in self.layers]
        blocks, moment = [(*layer.units, -1)[:2] for layer in self.layers], [layer.stretch for layer in self.layers]
        return Schedule(list(kinds), *(np.array(each, dtype=np.int32) for each in (kind, blocks, moment)))

    @property
    def tracked(self) -> bool:
        return any(stretch.marker and stretch.marker.tracked for stretch in self.stretches)


def read_circuit(circuit: QuantumCircuit, code: Code, noise: DeviceNoise, with_slots: bool) -> Reading:
    """Of the ways to tell which block is which, only a right one finds the code space in every layer."""
    errors = []
    for stretches in identify_blocks(find_stretches(circuit)):
        try:
            return _read(circuit, stretches, code, noise, with_slots)
        except UnmodelledError as error:
            errors.append(error)
    raise errors[0]


def _read(
    circuit: QuantumCircuit, stretches: list[Stretch], code: Code, noise: DeviceNoise, with_slots: bool
) -> Reading:
    """Where routing has tied the blocks together, they are all read as one wide block."""
    try:
        return _Reader(circuit, code, noise, with_slots, merged=False).read(stretches)
    except EntangledBlocksError:
        if len({tuple(stretch.blocks) for stretch in stretches[:-1]}) > 1:
            raise UnmodelledError(
                "a layer ties several blocks together, so every marker must list all the blocks"
            ) from None
        return _Reader(circuit, code, noise, with_slots, merged=True).read(stretches)


class _Reader:
    def __init__(self, circuit: QuantumCircuit, code: Code, noise: DeviceNoise, with_slots: bool, merged: bool) -> None:
        self._circuit, self._code, self._noise, self._with_slots, self._merged = (
            circuit,
            code,
            noise,
            with_slots,
            merged,
        )
        self._registers = {register.name: register for register in circuit.cregs}
        self._positions: dict[int, Positions] = {}
        self._read_out: set[int] = set()
        self._stale: set[Clbit] = set()
        # The reset that a qubit's next user starts with. A fresh qubit has a perfect one.
        self._resets = {qubit: Step("reset", (qubit,)) for qubit in range(circuit.num_qubits)}
        self._slot_steps = cache(self._slot_steps_at)

    def read(self, stretches: list[Stretch]) -> Reading:
        layers: list[Layer] = []
        written = []
        for index, stretch in enumerate(stretches):
            self._written: set[Clbit] = set()
            try:
                layers += self._read_stretch(index, stretch)
            except EntangledBlocksError:
                raise
            except UnmodelledError as error:
                where = (
                    f"the layer before marker {index + 1}" if stretch.marker else "the readout after the last marker"
                )
                raise UnmodelledError(f"{where} {error}") from None
            written.append(self._written)
        return Reading(stretches, layers, written, len(self._positions))

    def _read_stretch(self, index: int, stretch: Stretch) -> list[Layer]:
        items = [item for item in stretch.items if item.instruction.name not in ("barrier", "global_phase")]
        for item in items:
            if not item.instruction.qubits:
                raise UnmodelledError(f"has the instruction {item.instruction.name!r}, which is not supported")
        ends = (
            stretch.blocks
            if stretch.marker
            else {b: at for b, at in self._positions.items() if b not in self._read_out}
        )
        if any(len(positions) != self._code.n for positions in ends.values()):
            raise UnmodelledError(f"marks blocks that do not have the {self._code.n} data qubits of {self._code.name}")
        spans = {block: {*self._positions.get(block, ()), *ends.get(block, ())} for block in {*self._positions, *ends}}
        groups = [(sorted(ends), items)] if self._merged else layers_of(items, spans)
        layers = []
        for blocks, own in groups:
            measures = not stretch.marker or stretch.marker.gadget == "readout"
            if not blocks or self._read_out.issuperset(blocks):
                self._translate(own, ())
            elif len(blocks) > 2 and not self._merged:
                raise EntangledBlocksError
            elif own and not ends.keys() >= set(blocks):
                raise UnmodelledError("acts on a block that its marker does not list")
            elif own or (blocks[0] in ends and (measures or blocks[0] not in self._positions)):
                units = [blocks] if self._merged else [[block] for block in blocks]
                layers.append(self._read_layer(index, stretch.marker, units, own, ends, measures))
                self._read_out.update(blocks if measures else ())
        self._positions |= ends
        return layers

    def _read_layer(
        self,
        index: int,
        marker: Marker | None,
        units: list[list[int]],
        items: list[Item],
        ends: dict[int, Positions],
        measures: bool,
    ) -> Layer:
        data = [tuple(qubit for block in unit for qubit in ends[block]) for unit in units]
        gates, parts = split_layer(items, data, lambda item: is_rotation(item.instruction))
        gate_steps, ports, found = self._translate(gates, ()).steps, [], []
        for unit, part, positions in zip(units, parts, data, strict=True):
            translator = self._translate(part, positions)
            decoders, by_block = self._wiring(unit, marker, translator, ends)
            decoder, (syndrome_bits, masks) = (
                joint_decoder(self._code, decoders),
                _joined(decoders, by_block, self._code),
            )
            bits = translator.final_writes()
            steps = relabelled(translator.steps, {bits[clbit]: mask for clbit, mask in masks.items()}, syndrome_bits)
            blocks = [] if measures else [ends[block] for block in unit]
            if self._with_slots:
                steps += tuple(step for block in blocks for step in self._slot_steps(block))
            before = coset_operators(self._code, tuple(self._positions.get(block) for block in unit))
            after = coset_operators(self._code, tuple(None if measures else ends[block] for block in unit))
            ports.append(PortSteps(steps, before, after, decoder))
            found.append((blocks, masks))
        try:
            kind, references = read_layer(tuple(gate_steps), tuple(ports), self._circuit.num_qubits)
        except UnmodelledError:
            if len(ports) == 1:
                raise
            # Routing may have left an ancilla in use at the last contact of the two blocks.
            raise EntangledBlocksError from None
        rotations = [item.place for item in gates if is_rotation(item.instruction)]
        described = [Port(*each, reference) for each, reference in zip(found, references, strict=True)]
        return Layer(index, kind, [unit[0] for unit in units], described, rotations)

    def _translate(self, items: Sequence[Item], data: Positions) -> Translator:
        """An ancilla's closing reset is handed on to the layer that relies on it."""
        translator = Translator(self._noise, self._stale)
        qubits = dict.fromkeys([*data, *(wire for item in items for wire in item.wires if wire >= 0)])
        translator.steps += [self._resets.pop(qubit) for qubit in qubits if qubit in self._resets]
        for item in items:
            translator.add(item.instruction, item.wires[: len(item.instruction.qubits)])
        self._written.update(translator.writes)
        self._stale.update(translator.writes)
        used = set(data)
        for position, step in reversed(list(enumerate(translator.steps))):
            if step.name == "reset" and step.guard is None and step.qubits[0] not in used:
                self._resets[step.qubits[0]] = translator.steps.pop(position)
            used.update(step.qubits)
        return translator

    def _slot_steps_at(self, block: Positions) -> list[Step]:
        translator = Translator(self._noise, set())
        for position, angles in slot_angles(self._code):
            for gate in slot_gates(self._circuit.qubits[0], [angle.plain for angle in angles]):
                translator.add(gate, (block[position],))
        return translator.steps

    def _wiring(
        self, unit: list[int], marker: Marker | None, translator: Translator, ends: dict[int, Positions]
    ) -> tuple[tuple[BlockDecoder, ...], list[dict[Clbit, int]]]:
        """For each block: how it is decoded, and what each classical bit flips in its syndrome and outputs."""
        code, final = self._code, translator.final_writes()
        if marker and not marker.gadget:
            own = BlockDecoder(None, len(final), False), *[BlockDecoder(None, 0, False)] * (len(unit) - 1)
            return own, [{clbit: 1 << bit for bit, clbit in enumerate(final)}, *[{}] * (len(unit) - 1)]
        gadget: Gadget = getattr(code, marker.gadget if marker else "readout")
        measurements = [op for stage in gadget.stages for op in stage.operations if op.name == "measure"]
        flips = [operation.record % (1 << gadget.syndrome_bits) for operation in measurements]
        for qubit, positions in enumerate(code.readout_parities if gadget is code.readout else ()):
            for position in positions:
                flips[position] |= 1 << gadget.syndrome_bits + 2 * qubit
        decoders = []
        masks: list[dict[Clbit, int]] = []
        for block in unit:
            if marker is None:
                measured = {step.record: step.qubits[0] for step in translator.steps if step.name == "measure"}
                into = {measured[1 << bit]: clbit for clbit, bit in final.items()}
                clbits = [into.get(ends[block][operation.qubits[0]]) for operation in measurements]
            elif register := self._registers.get(register_name(marker.moment, block)):
                clbits = [register[position] for position in clbit_positions(code, gadget)]
            else:
                decoders.append(BlockDecoder(None, 0, False))
                masks.append({})
                continue
            if not final.keys() >= set(clbits):
                raise UnmodelledError(f"does not measure each data qubit or ancilla that {code.name}'s gadget does")
            decoders.append(
                BlockDecoder(gadget, gadget.syndrome_bits, gadget is code.readout or bool(marker and marker.tracked))
            )
            masks.append({clbit: mask for clbit, mask in zip(clbits, flips, strict=True) if mask})
        return tuple(decoders), masks


def _joined(
    decoders: Sequence[BlockDecoder], masks: Sequence[dict[Clbit, int]], code: Code
) -> tuple[int, dict[Clbit, int]]:
    """The blocks' syndromes side by side; above them their stabilizer bits, and then their logical ones."""
    total, shift, joined = sum(decoder.syndrome_bits for decoder in decoders), 0, {}
    for index, (decoder, own) in enumerate(zip(decoders, masks, strict=True)):
        for clbit, mask in own.items():
            logical, syndrome = divmod(mask, 1 << decoder.syndrome_bits)
            joined[clbit] = (
                syndrome << shift | logical << total + len(decoders) * len(code.stabilizers) + 2 * code.k * index
            )
        shift += decoder.syndrome_bits
    return total, joined
