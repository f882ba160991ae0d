"""Cutting a logical circuit into layers, and the physical operations of each."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from salem_core._algebra import ROTATIONS
from salem_core._circuits.codes.code import Code
from salem_core._circuits.codes.gadget import Gadget, Operation
from salem_core._circuits.logical.gates import BARRIER, TO_Z_BASIS, Gate, lowered, native_gates

MAX_LAYERS = 4_000_000
MAX_DENSE_ROTATIONS = 4
WORD_BITS = 63

Slots = tuple[str, tuple[int, ...]]
"""A logical gate, with its qubits numbered through the blocks of its layer."""


class Layer(NamedTuple):
    """Logical gates on one or two blocks, and then a gadget on each."""

    moment: int
    blocks: tuple[int, ...]
    gates: tuple[Gate, ...]
    gadget: Gadget


class PhysicalLayer(NamedTuple):
    """
    Attributes:
        operations: The gates before the gadget. Qubit i of ``blocks[p]`` is number ``p * code.block_size + i``.
        angles: Of each rotation among them, in order, which is also that of the label's flip bits.
    """

    moment: int
    blocks: tuple[int, ...]
    operations: tuple[Operation, ...]
    angles: tuple[float, ...]
    gadget: Gadget


def physical_layers(gates: Iterable[Gate], basis: str, code: Code, idling: bool) -> Iterator[PhysicalLayer]:
    """The layers of ``encode``, in the order of its schedule."""
    for moment, blocks, logical, gadget in logical_layers(gates, basis, code, idling):
        angles = tuple(gate.angle for gate in logical if gate.name in ROTATIONS)
        yield PhysicalLayer(
            moment, blocks, physical_operations(gate_slots(logical, blocks, code), code), angles, gadget
        )


def logical_layers(gates: Iterable[Gate], basis: str, code: Code, idling: bool) -> list[Layer]:
    """In the order of time. With ``idling``, a block that waits runs one cycle in each time step."""
    layers = []
    for layer in _layers(gates, basis, code, idling):
        layers.append(layer)
        check_volume(len(layers))
    return sorted(layers, key=lambda layer: layer.moment)


def check_volume(volume: int) -> None:
    if volume > MAX_LAYERS:
        raise ValueError(f"the circuit has at least {volume} layers, past the limit of {MAX_LAYERS}")


def max_rotations(code: Code) -> int:
    """How many rotations may share a cycle. On a wide block, they share one word with the coset and the record."""
    if code.k == 1:
        return MAX_DENSE_ROTATIONS
    record = max((op.record for stage in code.cycle.stages for op in stage.operations), default=0)
    return max(WORD_BITS - code.n - code.k - record.bit_length(), 1)


def gate_slots(gates: Iterable[Gate], blocks: Sequence[int], code: Code) -> tuple[Slots, ...]:
    k = code.k
    return tuple((gate.name, tuple(blocks.index(q // k) * k + q % k for q in gate.qubits)) for gate in gates)


def physical_operations(gates: Sequence[Slots], code: Code) -> tuple[Operation, ...]:
    """A run of one gate on every qubit of a block uses the code's gadget for the whole block, if it has one."""
    operations: list[Operation] = []
    position, block = 0, tuple(range(code.k))
    while position < len(gates):
        name, slots = gates[position]
        if (name, block) in code.gates and sorted(gates[position : position + code.k]) == [(name, (q,)) for q in block]:
            slots, position = block, position + code.k - 1
        position += 1
        key, first_port = _key(name, slots, code)
        if key not in code.gates:
            raise ValueError(f"{code.name} has no gadget for {name} on its logical qubits {key[1]}")
        shift = first_port * code.block_size
        operations += [op._replace(qubits=tuple(q + shift for q in op.qubits)) for op in code.gates[key]]
    return tuple(operations)


def _key(name: str, slots: tuple[int, ...], code: Code) -> tuple[Slots, int]:
    """The gate as ``code.gates`` lists it, and the first port that it touches."""
    port = min(slots) // code.k
    return (name, tuple(slot - port * code.k for slot in slots)), port


def _blocks(gates: Iterable[Gate], code: Code) -> tuple[int, ...]:
    return tuple(dict.fromkeys(qubit // code.k for gate in gates for qubit in gate.qubits))


def _on_whole_block(gates: Sequence[Gate], width: int, code: Code) -> tuple[Gate, ...]:
    """The gates, with the spare qubits included, if they are one gate on each qubit in use of one block."""
    name, first = gates[0].name, gates[0].qubits[0] // code.k * code.k
    block = range(first, first + code.k)
    whole = tuple(Gate(name, (qubit,)) for qubit in block)
    covered = sorted(gate[:2] for gate in gates) == [gate[:2] for gate in whole[: width - first]]
    return whole if covered and (name, tuple(range(code.k))) in code.gates else ()


def _steps(gates: Iterable[Gate], width: int, code: Code) -> Iterator[tuple[Gate, tuple[Gate, ...]]]:
    """Each gate that counts as one for the spacing, with the gates of the code that it consists of."""
    for name, group in groupby(gates, lambda gate: gate.name):
        if code.k > 1 and name == "h":
            run = [each for gate in group for each in (native_gates(gate, width))]
            while run:
                count = min(code.k, width - run[0].qubits[0] // code.k * code.k)
                whole = _on_whole_block(run[:count], width, code) if count > 1 else ()
                yield run[count - 1 if whole else 0], whole or (run[0],)
                del run[: count if whole else 1]
            continue
        for gate in group:
            native = () if name == BARRIER else native_gates(gate, width)
            if len(gate.qubits) == 2 and native:
                slots = gate_slots(native, _blocks([gate], code), code)
                if any(_key(*each, code)[0] not in code.gates for each in slots):
                    yield from ((step, native_gates(step, width)) for step in lowered(gate))
                    continue
            yield gate, native


def _layers(gates: Iterable[Gate], basis: str, code: Code, idling: bool) -> Iterator[Layer]:
    """Starts each layer as early as its blocks allow."""
    num_blocks, limit = -(-len(basis) // code.k), max_rotations(code)
    free, ready, unchecked = [1] * num_blocks, [1] * num_blocks, [0] * num_blocks
    waiting: dict[int, tuple[Gate, ...]] = {}

    def place(blocks: tuple[int, ...], moment: int, last: tuple[Gate, ...], gadget: Gadget) -> Iterator[Layer]:
        for block in blocks:
            if idling:
                yield from (Layer(step, (block,), (), code.cycle) for step in range(free[block], moment))
            free[block] = ready[block] = moment + 1
            unchecked[block] = 0
        yield Layer(moment, blocks, (*(g for block in blocks for g in waiting.pop(block, ())), *last), gadget)

    def check(blocks: Iterable[int]) -> Iterator[Layer]:
        for block in blocks:
            if unchecked[block]:
                yield from place((block,), ready[block], (), code.cycle)

    yield from (Layer(0, (block,), (), code.preparation) for block in range(num_blocks))
    for gate, native in _steps(gates, len(basis), code):
        blocks = _blocks([gate], code)
        if len(blocks) > 1:
            yield from check(blocks)
        start = max((ready[block] for block in blocks), default=0)
        if gate.name == BARRIER:
            for block in blocks:
                ready[block] = start
        elif len(blocks) == 1:
            (block,) = blocks
            waiting[block] = waiting.get(block, ()) + native
            unchecked[block] += gate.cycle
            if gate.cycle and (
                unchecked[block] >= code.spacing or sum(each.name in ROTATIONS for each in waiting[block]) >= limit
            ):
                yield from check(blocks)
        elif gate.cycle:
            yield from place(blocks, start, native, code.cycle)
        else:
            raise ValueError(f"{gate.name} on {gate.qubits} joins two blocks, so it needs its own cycle")
    yield from check(range(num_blocks))
    end = max(ready)
    for block in range(num_blocks):
        qubits = range(len(basis))[block * code.k : (block + 1) * code.k]
        change = tuple(Gate(name, (qubit,)) for qubit in qubits for name in TO_Z_BASIS[basis[qubit]])
        whole = _on_whole_block(change, len(basis), code) if len(change) > 1 else ()
        yield from place((block,), end, whole or change, code.readout)
