"""Encoding a logical circuit into error-corrected layers."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from salem_core._channels.pauli import ROTATIONS, parse_pauli
from salem_core._circuits.gates import TO_Z_BASIS, Gate, native_gates
from salem_core._circuits.schedule import LayerKind, Schedule, layer_kind
from salem_core._codes.check import compile_check
from salem_core._codes.code import Code
from salem_core._codes.gadget import Gadget
from salem_core._codes.library import get_code
from salem_core._codes.noise import CircuitNoise
from salem_core._codes.segment import compile_segment
from salem_core._validation import check_count

MAX_LAYERS = 4_000_000
MAX_QUBITS = 1000
MAX_LAYER_ROTATIONS = 4

BARRIER = "barrier"


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """An error-corrected circuit under noise, from ``encode`` or ``memory_program``.

    Attributes:
        basis: The Pauli that is measured on each logical qubit at the end.
    """

    code: Code
    basis: str
    _schedule: Schedule
    _layer_gates: Sequence[tuple[Gate, ...]]
    # Gates of an ideal preparation and readout.
    _before: tuple[Gate, ...] = ()
    _after: tuple[Gate, ...] = ()

    @property
    def volume(self) -> int:
        """The number of layers: gates with their cycle, preparations and readouts."""
        return len(self._schedule)

    @property
    def depth(self) -> int:
        """The number of time steps, where layers on different blocks run side by side."""
        return int(self._schedule.moment[-1]) + 1

    def __repr__(self) -> str:
        return f"<Program of {self.volume} layers on {len(self.basis)} qubit(s) in {self.code.name}>"


class _Layer(NamedTuple):
    moment: int
    blocks: tuple[int, ...]
    gates: tuple[Gate, ...]
    gadget: Gadget


def encode(gates: Iterable[Gate], basis: str, *, code: str | Code = "steane", noise: CircuitNoise) -> Program:
    """Prepares |0...0>, applies the gates, and measures qubit q in ``basis[q]``, all of it under noise.

    ``Gate("barrier", qubits)`` makes these qubits wait for each other. With idle noise, a block that waits
    runs one cycle in each time step.

    >>> encode([Gate("h", (0,)), Gate("cx", (0, 1))], "XX", noise=CircuitNoise(two_qubit=1e-3))
    <Program of 6 layers on 2 qubit(s) in steane>
    """
    code = get_code(code)
    parse_pauli(basis)
    if len(basis) > MAX_QUBITS:
        raise ValueError(f"the circuit has {len(basis)} logical qubits, past the limit of {MAX_QUBITS}")
    layers = []
    for layer in _layers(gates, basis, code, noise._has_idling):
        layers.append(layer)
        _check_volume(len(layers))
    layers.sort(key=lambda layer: layer.moment)
    kinds: dict[LayerKind, int] = {}
    kind = [kinds.setdefault(_kind_of(layer, code, noise), len(kinds)) for layer in layers]
    blocks = np.array([(*layer.blocks, -1)[:2] for layer in layers], dtype=np.int32)
    moment = np.array([layer.moment for layer in layers], dtype=np.int32)
    schedule = Schedule(list(kinds), np.array(kind, dtype=np.int32), blocks, moment)
    return Program(code, basis, schedule, [layer.gates for layer in layers])


def memory_program(volume: int, *, code: str | Code = "steane", noise: CircuitNoise, basis: str = "Z") -> Program:
    """``volume`` cycles on one block, between an ideal preparation and an ideal readout in ``basis``."""
    code = get_code(code)
    volume = check_count("volume", volume)
    _check_volume(volume)
    if basis not in ("X", "Z"):
        raise ValueError(f"basis must be 'X' or 'Z', not {basis!r}")
    kind = _kind_of(_Layer(0, (0,), (), code.cycle), code, noise)
    blocks = np.tile(np.array([0, -1], dtype=np.int32), (volume, 1))
    schedule = Schedule([kind], np.zeros(volume, dtype=np.int32), blocks, np.arange(volume, dtype=np.int32))
    change = tuple(Gate(name, (qubit,)) for qubit in range(code.k) for name in TO_Z_BASIS[basis])
    return Program(code, basis * code.k, schedule, [()] * volume, change, change)


def _check_volume(volume: int) -> None:
    if volume > MAX_LAYERS:
        raise ValueError(f"the circuit has at least {volume} layers, past the limit of {MAX_LAYERS}")


def _layers(gates: Iterable[Gate], basis: str, code: Code, idling: bool) -> Iterator[_Layer]:
    """Starts each layer as early as its blocks allow."""
    num_blocks = -(-len(basis) // code.k)
    free, ready = [1] * num_blocks, [1] * num_blocks
    waiting: dict[int, tuple[Gate, ...]] = {}

    def place(blocks: tuple[int, ...], moment: int, last: tuple[Gate, ...], gadget: Gadget) -> Iterator[_Layer]:
        for block in blocks:
            if idling:
                yield from (_Layer(step, (block,), (), code.cycle) for step in range(free[block], moment))
            free[block] = ready[block] = moment + 1
        yield _Layer(moment, blocks, (*(g for block in blocks for g in waiting.pop(block, ())), *last), gadget)

    yield from (_Layer(0, (block,), (), code.preparation) for block in range(num_blocks))
    for gate in gates:
        native = () if gate.name == BARRIER else native_gates(gate, len(basis))
        blocks = tuple(dict.fromkeys(qubit // code.k for qubit in gate.qubits))
        start = max((ready[block] for block in blocks), default=0)
        if gate.name == BARRIER:
            for block in blocks:
                ready[block] = start
        elif gate.cycle:
            yield from place(blocks, start, native, code.cycle)
        elif len(blocks) == 1:
            waiting[blocks[0]] = waiting.get(blocks[0], ()) + native
        else:
            raise ValueError(f"{gate.name} on {gate.qubits} joins two blocks, so it needs its own cycle")
    end = max(ready)
    for block in range(num_blocks):
        qubits = range(len(basis))[block * code.k : (block + 1) * code.k]
        change = tuple(Gate(name, (qubit,)) for qubit in qubits for name in TO_Z_BASIS[basis[qubit]])
        yield from place((block,), end, change, code.readout)


def _kind_of(layer: _Layer, code: Code, noise: CircuitNoise) -> LayerKind:
    def slot(qubit: int) -> int:
        return layer.blocks.index(qubit // code.k) * code.k + qubit % code.k

    gates = tuple((gate.name, tuple(map(slot, gate.qubits))) for gate in layer.gates)
    blocks = tuple(range(len(layer.blocks))) if noise._is_uniform else layer.blocks
    return _compile_kind(code, noise, gates, layer.gadget, blocks)


@lru_cache(maxsize=4096)
def _compile_kind(
    code: Code,
    noise: CircuitNoise,
    gates: tuple[tuple[str, tuple[int, ...]], ...],
    gadget: Gadget,
    blocks: tuple[int, ...],
) -> LayerKind:
    operations = []
    for name, slots in gates:
        first_port = min(slots) // code.k
        key = name, tuple(slot - first_port * code.k for slot in slots)
        if key not in code.gates:
            raise ValueError(f"{code.name} has no gadget for {name} on its logical qubits {key[1]}")
        shift = first_port * code.block_size
        operations += [op._replace(qubits=tuple(q + shift for q in op.qubits)) for op in code.gates[key]]
    flips = sum(name in ROTATIONS for name, _ in gates)
    if flips > MAX_LAYER_ROTATIONS:
        raise ValueError(f"{flips} rotations share one cycle, past the limit of {MAX_LAYER_ROTATIONS}")
    checks = tuple(compile_check(code, gadget, noise, block) for block in blocks)
    return layer_kind(compile_segment(code, operations, noise, blocks), flips, checks)
