"""Cutting a marked circuit into stretches, a stretch into layers, and a layer into its gates and its ports."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from scipy.cluster.hierarchy import DisjointSet

from salem_core._circuits import UnmodelledError
from salem_qiskit._physical.choices import choice_of
from salem_qiskit._physical.markers import Marker

Positions = tuple[int, ...]


class EntangledBlocksError(UnmodelledError):
    """The blocks of a layer cannot be followed one or two at a time."""


class Item(NamedTuple):
    """An instruction, its place in the circuit, and its wires: q for qubit q, and ~c for classical bit c."""

    place: int
    instruction: CircuitInstruction
    wires: tuple[int, ...]


class Stretch(NamedTuple):
    """What leads up to a marker or, without one, to the end.

    Attributes:
        blocks: Where the data qubits of the marker's blocks are.
    """

    items: list[Item]
    marker: Marker | None
    barrier: Item | None
    blocks: dict[int, Positions]


def find_stretches(circuit: QuantumCircuit) -> list[Stretch]:
    wire = {bit: index for index, bit in enumerate(circuit.qubits)} | {bit: ~i for i, bit in enumerate(circuit.clbits)}
    found: list[Stretch] = []
    pending: list[Item] = []
    for index, instruction in enumerate(circuit.data):
        bits = [*instruction.qubits, *instruction.clbits]
        if instruction.name in ("if_else", "switch_case"):
            bits += choice_of(instruction.operation)[1]
        item, marker = Item(index, instruction, tuple(wire[bit] for bit in bits)), Marker.of(instruction)
        if marker is None:
            pending.append(item)
            continue
        data = [item.wires[block * marker.size :][: marker.size] for block in range(marker.blocks)]
        before, pending = causal_past(pending, item.wires)
        found.append(Stretch(before, marker, item, dict(enumerate(data))))
    if not found:
        raise UnmodelledError("the circuit has no layers: mark them with mark_layer, or encode it with EncodePass")
    return [*found, Stretch(pending, None, None, {})]


def identify_blocks(stretches: list[Stretch]) -> Iterator[list[Stretch]]:
    """A block keeps its place in markers that list all blocks, even through routing. Or it keeps its qubits."""
    if len({len(stretch.blocks) for stretch in stretches[:-1]}) == 1:
        yield stretches
    known: dict[Positions, int] = {}
    by_qubits = [
        each._replace(blocks={known.setdefault(at, len(known)): at for at in each.blocks.values()})
        for each in stretches
    ]
    if any(len(each.blocks) < len(known) for each in stretches[:-1]):
        yield by_qubits


def causal_past(items: Sequence[Item], wires: Iterable[int]) -> tuple[list[Item], list[Item]]:
    """The items that must come before the end of these wires, and the others."""
    reached = set(wires)
    past: list[Item] = []
    rest: list[Item] = []
    for item in reversed(items):
        inside = not reached.isdisjoint(item.wires)
        (past if inside else rest).append(item)
        if inside:
            reached.update(item.wires)
    return past[::-1], rest[::-1]


def layers_of(items: Sequence[Item], ends: dict[int, set[int]]) -> list[tuple[list[int], list[Item]]]:
    """The sets of blocks that interact, each with its items. ``ends`` has the qubits where a block starts or ends."""
    groups = DisjointSet(("block", block) for block in ends)

    def join(first: object, second: object) -> None:
        groups.add(first)
        groups.add(second)
        groups.merge(first, second)

    for block, qubits in ends.items():
        for qubit in qubits:
            join(("block", block), qubit)
    for item in items:
        for wire in item.wires:
            join(item.wires[0], wire)
    layers: dict[object, tuple[list[int], list[Item]]] = {}
    for block in sorted(ends):
        layers.setdefault(groups["block", block], ([], []))[0].append(block)
    for item in items:
        layers.setdefault(groups[item.wires[0]], ([], []))[1].append(item)
    return list(layers.values())


def split_layer(
    items: Sequence[Item], ports: Sequence[Positions], is_rotation: Callable[[Item], bool]
) -> tuple[list[Item], list[list[Item]]]:
    """The gates, which are all up to the rotations and to the last contact of two ports, and what follows on each."""
    owner = {qubit: port for port, qubits in enumerate(ports) for qubit in qubits}
    groups = DisjointSet([*owner, *(wire for item in items for wire in item.wires)])
    for qubits in ports:
        for qubit in qubits:
            groups.merge(qubits[0], qubit)
    frozen: set[int] = set()
    gates: list[Item] = []
    later: list[Item] = []
    for item in reversed(items):
        roots = {groups[wire] for wire in item.wires}
        joins = sum(groups[qubits[0]] in roots for qubits in ports) > 1
        if joins or not frozen.isdisjoint(item.wires) or is_rotation(item):
            if any(wire < 0 for wire in item.wires):
                if len(ports) > 1:
                    raise EntangledBlocksError
                raise UnmodelledError("measures before a non-Clifford rotation: put a marker between the two")
            frozen.update(item.wires)
            gates.append(item)
        else:
            later.append(item)
            for wire in item.wires:
                groups.merge(item.wires[0], wire)
    port_of = {groups[qubits[0]]: port for port, qubits in enumerate(ports)}
    return gates[::-1], [
        [i for i in reversed(later) if port_of.get(groups[i.wires[0]], 0) == p] for p in range(len(ports))
    ]
