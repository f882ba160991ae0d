"""Reading a marked physical circuit, as it will run, into a schedule of layers."""

from collections import Counter
from collections.abc import Iterator, Sequence

from qiskit import QuantumCircuit
from qiskit.circuit import Clbit
from qiskit.transpiler import Target

from salem_core import Code
from salem_core._circuits import (
    PortSteps,
    Step,
    UnmodelledError,
    coset_operators,
    joint_decoder,
    read_layer,
    with_kept_ancillas,
)
from salem_qiskit._devices import DeviceNoise, has_fractional_rzz, plain_name, with_folds
from salem_qiskit._physical.ancillas import with_ancillas_in_blocks
from salem_qiskit._physical.markers import Marker
from salem_qiskit._physical.options import Options
from salem_qiskit._physical.reading import Body, Reading, ReadLayer, ReadPort
from salem_qiskit._physical.regions import (
    EntangledBlocksError,
    Item,
    Positions,
    Stretch,
    find_stretches,
    identify_blocks,
    layers_of,
    split_layer,
)
from salem_qiskit._physical.resynthesis import with_clifford_blocks
from salem_qiskit._physical.scheduling import Timing, can_schedule, scheduled
from salem_qiskit._physical.slots import pulsed_positions
from salem_qiskit._physical.translation import Translator, is_rotation, relabelled
from salem_qiskit._physical.wiring import block_wirings, joined


def read_circuit(
    circuit: QuantumCircuit, code: Code, noise: DeviceNoise, target: Target | None, options: Options
) -> Reading:
    """Puts the circuit in the form in which it runs on the target, if there is one, and reads that."""
    circuit, rooms = with_clifford_blocks(circuit), set[int]()
    if target and has_fractional_rzz(target):
        circuit = with_folds(circuit, is_rotation)
    timed = bool(target and noise.relaxes and can_schedule(target))
    if timed:
        slots = pulsed_positions(code) if options.inserts else []
        circuit, rooms = scheduled(circuit, Timing(target, options.decouple), slots)
    errors = []
    # Of the ways to tell which block is which, only a right one finds the code space in every layer.
    for stretches, own_code in _interpretations(circuit, code):
        try:
            reading = _read(circuit, stretches, own_code, noise, rooms if timed else None)
        except UnmodelledError as error:
            errors.append(error)
        else:
            if not _keeps_flipped_ancillas(reading, own_code.n - code.n):
                return reading
    raise errors[0]


def _interpretations(circuit: QuantumCircuit, code: Code) -> Iterator[tuple[list[Stretch], Code]]:
    identified = list(identify_blocks(find_stretches(circuit)))
    yield from ((stretches, code) for stretches in identified)
    if circuit.has_control_flow_op() and not any(each.marker and each.marker.gadget for each in identified[0]):
        for stretches, count in map(with_ancillas_in_blocks, identified):
            if count:
                yield stretches, with_kept_ancillas(code, count)


def _keeps_flipped_ancillas(reading: Reading, count: int) -> bool:
    """Whether one of the last ``count`` qubits of a block, if flipped, trips a check and stays flipped."""
    for check in (check for kind in reading.schedule(False).kinds for check in kind.checks) if count else ():
        per_block = len(reading.code.stabilizers)
        for bit in (bit for bit in range(check.stabilizer_bits) if bit % per_block >= per_block - count):
            syndrome, coset = check.run(1 << bit)
            if syndrome and coset >> bit & 1:
                return True
    return False


def _read(
    circuit: QuantumCircuit, stretches: list[Stretch], code: Code, noise: DeviceNoise, rooms: set[int] | None
) -> Reading:
    """Where routing has tied the blocks together, they are all read as one wide block."""
    try:
        return _LayerReader(circuit, code, noise, rooms, merged=False).read(stretches)
    except EntangledBlocksError:
        if len({tuple(stretch.blocks) for stretch in stretches[:-1]}) > 1:
            raise UnmodelledError(
                "a layer ties several blocks together, so every marker must list all the blocks"
            ) from None
        return _LayerReader(circuit, code, noise, rooms, merged=True).read(stretches)


class _LayerReader:
    """``rooms`` is None unless the circuit was scheduled."""

    def __init__(
        self, circuit: QuantumCircuit, code: Code, noise: DeviceNoise, rooms: set[int] | None, merged: bool
    ) -> None:
        self._circuit, self._code, self._noise, self._merged = circuit, code, noise, merged
        self._registers = {register.name: register for register in circuit.cregs}
        self._positions: dict[int, Positions] = {}
        self._read_out: set[int] = set()
        self._stale: set[Clbit] = set()
        # The reset that a qubit's next user starts with. A fresh qubit has a perfect one.
        self._resets = {qubit: Step("reset", (qubit,)) for qubit in range(circuit.num_qubits)}
        self._bodies: dict[Body, int] = {}
        self._timed, self._rooms = rooms is not None, rooms or set()
        self._grounded = set(range(circuit.num_qubits))
        self._postponed: list[Item] = []

    def read(self, stretches: list[Stretch]) -> Reading:
        layers: list[ReadLayer] = []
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
        bodies, blocks = list(self._bodies), len(self._positions)
        return Reading(self._circuit, self._code, self._noise, stretches, bodies, layers, written, blocks, self._timed)

    def _read_stretch(self, index: int, stretch: Stretch) -> list[ReadLayer]:
        items = [item for item in stretch.items if item.instruction.name not in ("barrier", "global_phase")]
        for item in items:
            if not item.instruction.qubits:
                raise UnmodelledError(f"has the instruction {item.instruction.name!r}, which is not supported")
        items, self._postponed = [*self._postponed, *filter(self._can_fail, items)], []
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
            elif self._timed and not measures and self._positions.keys() >= set(blocks) and _only_waits(own):
                # No check follows, so the noise belongs to the block's next layer.
                self._postponed += [item._replace(place=-1) for item in own]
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

    def _can_fail(self, item: Item) -> bool:
        """False for a wait in |0>, which relaxation leaves alone although its twirl would not."""
        name = plain_name(item.instruction.name)
        if name == "reset":
            self._grounded.update(item.wires)
        elif name != "delay" or item.place in self._rooms:
            self._grounded.difference_update(item.wires)
        return not (self._timed and name == "delay" and item.wires[0] in self._grounded)

    def _read_layer(
        self,
        index: int,
        marker: Marker | None,
        units: list[list[int]],
        items: list[Item],
        ends: dict[int, Positions],
        measures: bool,
    ) -> ReadLayer:
        data = [tuple(qubit for block in unit for qubit in ends[block]) for unit in units]
        rooms = [item.place for item in items if item.place in self._rooms]
        items = [item for item in items if item.place not in rooms]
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
        wired = list(map(ReadPort, held, masks, references))
        return ReadLayer(index, body, [unit[0] for unit in units], wired, rotations, rooms)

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


def _only_waits(items: Sequence[Item]) -> bool:
    """Whether these are delays, with pulses that cancel."""
    names = {item.instruction.name for item in items}
    pulses = Counter(item.wires for item in items if item.instruction.name == "x")
    return "delay" in names and names <= {"delay", "x"} and not any(count % 2 for count in pulses.values())
