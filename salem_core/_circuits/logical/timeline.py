"""Cutting a logical circuit into layers, in the order of time."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple, cast

from salem_core._algebra import ROTATIONS
from salem_core._circuits.codes.code import Code
from salem_core._circuits.codes.gadget import NOTHING, Gadget
from salem_core._circuits.logical.classical import MEASURE, RESET_QUBIT, Classical, Instruction, condition_of
from salem_core._circuits.logical.gates import BARRIER, TO_Z_BASIS, TRUE, Gate, lowered, native_gates
from salem_core._circuits.logical.slots import gate_key, gate_slots

MAX_LAYERS = 4_000_000
MAX_DENSE_ROTATIONS = 4
WORD_BITS = 63


class Layer(NamedTuple):
    """Logical gates on one or two blocks, and then a gadget on each. Or, on no block, a ``classical`` instruction.

    Attributes:
        role: In a layered code, which of its physical circuits runs.
    """

    moment: int
    blocks: tuple[int, ...]
    gates: tuple[Gate, ...]
    gadget: Gadget
    classical: Classical | None = None
    role: str = ""


def logical_layers(instructions: Iterable[Instruction], basis: str, code: Code, idling: bool) -> list[Layer]:
    """In the order of time. With ``idling``, a block that waits runs one cycle in each time step."""
    layers = []
    for layer in _Timeline(basis, code, idling).layers(instructions):
        layers.append(layer)
        check_volume(len(layers))
    return sorted(layers, key=lambda layer: (layer.moment, not layer.blocks))


def check_volume(volume: int) -> None:
    if volume > MAX_LAYERS:
        raise ValueError(
            f"the circuit has at least {volume} layers, past the limit of {MAX_LAYERS}: "
            "use a shorter one, or plan from its gate counts with plan_distance"
        )


def max_rotations(code: Code) -> int:
    """How many rotations may share a cycle. On a wide block, they share one word with the coset and the record."""
    if code.k == 1:
        return MAX_DENSE_ROTATIONS
    record = max((op.record for stage in code.cycle.stages for op in stage.operations), default=0)
    return max(WORD_BITS - code.n - code.k - record.bit_length(), 1)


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
                if any(gate_key(*each, code)[0] not in code.gates for each in slots):
                    yield from ((step, native_gates(step, width)) for step in lowered(gate))
                    continue
            yield gate, native


class _Timeline:
    """Starts each layer as early as its blocks allow, and as the classical bits that it reads are known."""

    def __init__(self, basis: str, code: Code, idling: bool) -> None:
        self._basis, self._code, self._idling = basis, code, idling
        self._blocks = range(-(-len(basis) // code.k))
        # For each block: when its last layer ends, when the next may start, and its gates since the last cycle.
        self._free, self._ready, self._unchecked = ([start] * len(self._blocks) for start in (1, 1, 0))
        self._waiting: dict[int, tuple[Gate, ...]] = {}
        # The blocks that a measurement or a reset has left to be prepared again, and the moment of each bit.
        self._spent: dict[int, str] = {}
        self._known = {TRUE: 0}

    def layers(self, instructions: Iterable[Instruction]) -> Iterator[Layer]:
        yield from (Layer(0, (block,), (), self._code.preparation) for block in self._blocks)
        for is_classical, run in groupby(instructions, lambda each: isinstance(each, Classical)):
            for each in cast(Iterable[Classical], run) if is_classical else ():
                yield from self._classical(each)
            for gate, native in () if is_classical else _steps(cast(Iterable[Gate], run), len(self._basis), self._code):
                yield from self._gate(gate, native)
        yield from self._readouts()

    def _gate(self, gate: Gate, native: tuple[Gate, ...]) -> Iterator[Layer]:
        code, blocks = self._code, _blocks([gate], self._code)
        if gate.name != BARRIER:
            yield from self._prepare(blocks)
        if len(blocks) > 1:
            yield from self._check(blocks)
        start = max([self._known[condition_of(gate)] + 1, *(self._ready[block] for block in blocks)])
        if gate.name == BARRIER or len(blocks) == 1:
            for block in blocks:
                self._ready[block] = start
        if gate.name == BARRIER:
            return
        if len(blocks) == 1:
            (block,) = blocks
            self._waiting[block] = self._waiting.get(block, ()) + native
            self._unchecked[block] += gate.cycle
            rotations = sum(each.name in ROTATIONS for each in self._waiting[block])
            if gate.cycle and (self._unchecked[block] >= code.spacing or rotations >= max_rotations(code)):
                yield from self._check(blocks)
        elif gate.cycle:
            yield from self._place(blocks, start, native, code.cycle)
        else:
            raise ValueError(f"{gate.name} on {gate.qubits} joins two blocks, so it needs its own cycle")

    def _classical(self, instruction: Classical) -> Iterator[Layer]:
        """A measurement is the code's readout. The instruction itself follows as a layer on no block."""
        if self._code.k > 1:
            raise ValueError(f"{self._code.name} has several logical qubits in a block, and cannot measure just one")
        blocks = instruction.qubits
        if instruction.name != RESET_QUBIT:
            yield from self._prepare(blocks)
        yield from self._check(blocks)
        if instruction.name == MEASURE:
            yield from self._place(blocks, self._ready[blocks[0]], (), self._code.readout)
        moment = max([*(self._known[bit] for bit in instruction.reads), *(self._ready[each] - 1 for each in blocks)])
        for block in blocks:
            self._ready[block] = moment + 1
            if instruction.writes:
                self._spent[block] = instruction.name
        if instruction.writes:
            self._known[instruction.bits[0]] = moment
        yield Layer(moment, (), (), NOTHING, instruction)

    def _readouts(self) -> Iterator[Layer]:
        """A block that has been measured, and is to be read in the same basis, needs no further readout."""
        basis, k = self._basis, self._code.k
        blocks = [each for each in self._blocks if self._spent.get(each) != MEASURE or TO_Z_BASIS[basis[each]]]
        yield from self._prepare(blocks)
        yield from self._check(blocks)
        end = max(self._ready)
        for block in blocks:
            qubits = range(len(basis))[block * k : (block + 1) * k]
            change = tuple(Gate(name, (qubit,)) for qubit in qubits for name in TO_Z_BASIS[basis[qubit]])
            whole = _on_whole_block(change, len(basis), self._code) if len(change) > 1 else ()
            yield from self._place((block,), end, whole or change, self._code.readout)

    def _prepare(self, blocks: Iterable[int]) -> Iterator[Layer]:
        """After a measurement, an X in software turns the fresh |0> into the state that was found."""
        for block in blocks:
            if self._spent.pop(block, None):
                self._free[block] = self._ready[block]
                yield from self._place((block,), self._ready[block], (), self._code.preparation)

    def _check(self, blocks: Iterable[int]) -> Iterator[Layer]:
        for block in blocks:
            if self._unchecked[block]:
                yield from self._place((block,), self._ready[block], (), self._code.cycle)

    def _place(self, blocks: tuple[int, ...], moment: int, last: tuple[Gate, ...], gadget: Gadget) -> Iterator[Layer]:
        for block in blocks:
            if self._idling:
                yield from (Layer(step, (block,), (), self._code.cycle) for step in range(self._free[block], moment))
            self._free[block] = self._ready[block] = moment + 1
            self._unchecked[block] = 0
        yield Layer(moment, blocks, (*(g for block in blocks for g in self._waiting.pop(block, ())), *last), gadget)
