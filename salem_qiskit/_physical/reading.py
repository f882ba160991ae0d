"""What is known of a marked physical circuit once it has been read."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Clbit

from salem_core import Code
from salem_core._circuits import LayerKind, PortSteps, Schedule, Step, read_layer
from salem_qiskit._devices import DeviceNoise
from salem_qiskit._physical.regions import Positions, Stretch
from salem_qiskit._physical.slots import slot_angles, slot_gates
from salem_qiskit._physical.translation import Translator


class ReadPort(NamedTuple):
    """
    Attributes:
        blocks: The data qubits of the blocks that it holds, at the layer's end. None after a readout.
        masks: The syndrome bits and, above them, the output bits that each classical bit flips.
    """

    blocks: tuple[Positions, ...]
    masks: dict[Clbit, int]
    reference: int


class Body(NamedTuple):
    """The steps of a layer, which name no classical bit, so that equal layers share them."""

    gates: tuple[Step, ...]
    ports: tuple[PortSteps, ...]
    blocks: tuple[tuple[Positions, ...], ...]


class ReadLayer(NamedTuple):
    """
    Attributes:
        body: Its position in ``Reading.bodies``.
        units: The block at each port, as the schedule numbers them.
        rotations: Their places in the circuit, in the order of the label's flip bits.
        rooms: The places of the delays that the gates of its drawn Pauli replace.
    """

    stretch: int
    body: int
    units: list[int]
    ports: list[ReadPort]
    rotations: list[int]
    rooms: list[int]


@dataclass(frozen=True, eq=False)
class Reading:
    """
    Attributes:
        written: For each stretch, the classical bits that it measures into.
        timed: Whether the circuit was scheduled.
    """

    circuit: QuantumCircuit
    code: Code
    noise: DeviceNoise
    stretches: list[Stretch]
    bodies: list[Body]
    layers: list[ReadLayer]
    written: list[set[Clbit]]
    num_blocks: int
    timed: bool

    @property
    def tracked(self) -> bool:
        return any(stretch.marker and stretch.marker.tracked for stretch in self.stretches)

    def schedule(self, with_slots: bool) -> Schedule:
        """``with_slots`` adds the noise of the gates that will carry the drawn Paulis."""
        slot_steps = cache(self._slot_steps)
        kinds: dict[LayerKind, int] = {}
        of_body = []
        for gates, ports, held in self.bodies:
            closed = tuple(
                port._replace(steps=port.steps + slot_steps(blocks if with_slots else ()))
                for port, blocks in zip(ports, held, strict=True)
            )
            of_body.append(kinds.setdefault(read_layer(gates, closed, self.circuit.num_qubits)[0], len(kinds)))
        rows = [(of_body[layer.body], (*layer.units, -1)[:2], layer.stretch) for layer in self.layers]
        return Schedule(list(kinds), *(np.array(column, dtype=np.int32) for column in zip(*rows, strict=True)))

    def _slot_steps(self, blocks: tuple[Positions, ...]) -> tuple[Step, ...]:
        translator = Translator(self.noise, set())
        for block in blocks:
            for position, angles in slot_angles(self.code):
                for gate in slot_gates(self.circuit.qubits[0], [angle.plain for angle in angles]):
                    translator.add(gate, (block[position],))
        return tuple(translator.steps)
