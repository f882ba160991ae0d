"""Reading a marked physical circuit, as it will run, into a schedule of layers."""

from collections.abc import Sequence

from qiskit import QuantumCircuit
from qiskit.circuit import Clbit

from salem_core import Code
from salem_core._physical.decoders import coset_operators, joint_decoder
from salem_core._physical.layers import PortSteps, read_layer
from salem_core._physical.steps import Step, UnmodelledError
from salem_qiskit._devices.model import DeviceNoise
from salem_qiskit._dynamic.markers import Marker
from salem_qiskit._dynamic.reading import Body, Layer, Port, Reading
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
from salem_qiskit._dynamic.resynthesis import with_clifford_blocks
from salem_qiskit._dynamic.translation import Translator, is_rotation, relabelled
from salem_qiskit._dynamic.wiring import block_wirings, joined


def read_circuit(circuit: QuantumCircuit, code: Code, noise: DeviceNoise) -> Reading:
    """Of the ways to tell which block is which, only a right one finds the code space in every layer."""
    circuit, errors = with_clifford_blocks(circuit), []
    for stretches in identify_blocks(find_stretches(circuit)):
        try:
            return _read(circuit, stretches, code, noise)
        except UnmodelledError as error:
            errors.append(error)
    raise errors[0]


def _read(circuit: QuantumCircuit, stretches: list[Stretch], code: Code, noise: DeviceNoise) -> Reading:
    """Where routing has tied the blocks together, they are all read as one wide block."""
    try:
        return _Reader(circuit, code, noise, merged=False).read(stretches)
    except EntangledBlocksError:
        if len({tuple(stretch.blocks) for stretch in stretches[:-1]}) > 1:
            raise UnmodelledError(
                "a layer ties several blocks together, so every marker must list all the blocks"
            ) from None
        return _Reader(circuit, code, noise, merged=True).read(stretches)


class _Reader:
    def __init__(self, circuit: QuantumCircuit, code: Code, noise: DeviceNoise, merged: bool) -> None:
        self._circuit, self._code, self._noise, self._merged = circuit, code, noise, merged
        self._registers = {register.name: register for register in circuit.cregs}
        self._positions: dict[int, Positions] = {}
        self._read_out: set[int] = set()
        self._stale: set[Clbit] = set()
        # The reset that a qubit's next user starts with. A fresh qubit has a perfect one.
        self._resets = {qubit: Step("reset", (qubit,)) for qubit in range(circuit.num_qubits)}
        self._bodies: dict[Body, int] = {}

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
        return Reading(
            self._circuit, self._code, self._noise, stretches, list(self._bodies), layers, written, len(self._positions)
        )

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
        gate_steps, ports, masks = tuple(self._translate(gates, ()).steps), [], []
        for unit, part in zip(units, parts, strict=True):
            port, own = self._read_port(marker, {block: ends[block] for block in unit}, part, measures)
            ports.append(port)
            masks.append(own)
        held = tuple(() if measures else tuple(ends[block] for block in unit) for unit in units)
        try:
            _, references = read_layer(gate_steps, tuple(ports), self._circuit.num_qubits)
        except UnmodelledError:
            if len(ports) == 1:
                raise
            # Routing may have left an ancilla in use at the last contact of the two blocks.
            raise EntangledBlocksError from None
        rotations = [item.place for item in gates if is_rotation(item.instruction)]
        body = self._bodies.setdefault(Body(gate_steps, tuple(ports), held), len(self._bodies))
        return Layer(index, body, [unit[0] for unit in units], list(map(Port, held, masks, references)), rotations)

    def _read_port(
        self, marker: Marker | None, blocks: dict[int, Positions], items: list[Item], measures: bool
    ) -> tuple[PortSteps, dict[Clbit, int]]:
        code, translator = self._code, self._translate(items, tuple(q for at in blocks.values() for q in at))
        wirings = block_wirings(code, blocks, marker, translator, self._registers)
        decoder = joint_decoder(code, tuple(wiring.decoder for wiring in wirings))
        (syndrome_bits, masks), bits = joined(code, wirings), translator.final_writes()
        steps = relabelled(translator.steps, {bits[clbit]: mask for clbit, mask in masks.items()}, syndrome_bits)
        before = coset_operators(code, tuple(map(self._positions.get, blocks)))
        after = coset_operators(code, tuple(None if measures else at for at in blocks.values()))
        return PortSteps(steps, before, after, decoder), masks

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
