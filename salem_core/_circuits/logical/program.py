"""Encoding a logical circuit into error-corrected layers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from salem_core._algebra import ROTATIONS, Ints, parse_pauli
from salem_core._circuits.codes.check import compile_check
from salem_core._circuits.codes.code import Code
from salem_core._circuits.codes.gadget import Gadget
from salem_core._circuits.codes.layered import INJECT, WAIT, LayeredCode
from salem_core._circuits.codes.library import get_code
from salem_core._circuits.codes.noise import CircuitNoise
from salem_core._circuits.codes.segment import compile_segment
from salem_core._circuits.logical.classical import Classical, Instruction
from salem_core._circuits.logical.gates import TO_Z_BASIS, Gate
from salem_core._circuits.logical.relevance import without_harmless_errors
from salem_core._circuits.logical.sampled import BARE, SampledKind, sampled_from, sampled_kind, sampled_layers
from salem_core._circuits.logical.schedule import LayerKind, Schedule, layer_kind
from salem_core._circuits.logical.slots import Slots, gate_slots, physical_operations
from salem_core._circuits.logical.timeline import Layer, check_volume, logical_layers, max_rotations
from salem_core._execution import check_count

MAX_QUBITS = 1000

AnyCode = Code | LayeredCode

_NOISELESS = CircuitNoise()


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """An error-corrected circuit under noise, from ``encode`` or ``memory_program``.

    Attributes:
        code: The code of every block.
        basis: The Pauli that is measured on each logical qubit at the end.

    >>> program = encode([Gate("h", (0,)), Gate("cx", (0, 1))], "XX", noise=CircuitNoise(two_qubit=1e-3))
    >>> program.volume, program.depth
    (6, 4)
    """

    code: AnyCode
    basis: str
    _schedule: Schedule
    _layer_gates: Sequence[tuple[Gate, ...]]
    _noise: CircuitNoise
    # Gates of an ideal preparation and readout.
    _before: tuple[Gate, ...] = ()
    _after: tuple[Gate, ...] = ()
    # Each with the index of the layer that it follows.
    _classical: tuple[tuple[int, Classical], ...] = ()
    # A block that is prepared again has a new number in the schedule. These are the blocks that those stand for.
    _reused: tuple[int, ...] = ()

    @property
    def volume(self) -> int:
        """The number of layers: gates with their cycle, preparations and readouts."""
        return len(self._schedule)

    @property
    def depth(self) -> int:
        """The number of time steps, where layers on different blocks run side by side."""
        return int(self._schedule.moment[-1]) + 1

    @property
    def _blocks(self) -> int:
        """Those of the logical qubits, and as many as hold magic states at one time."""
        schedule, own = self._schedule, -(-len(self.basis) // self.code.k)
        injects = np.array([isinstance(kind, SampledKind) and kind.sampled.name == INJECT for kind in schedule.kinds])
        # A state is made in the time step before the one that consumes it.
        consumed = np.bincount(schedule.moment, injects[schedule.kind])
        return own + int(np.convolve(consumed, [1, 1]).max())

    def __repr__(self) -> str:
        return f"<Program of {self.volume} layers on {len(self.basis)} qubit(s) in {self.code.name}>"


def encode(gates: Iterable[Gate], basis: str, *, code: str | AnyCode = "steane", noise: CircuitNoise) -> Program:
    """Builds the error-corrected circuit that prepares |0...0>, applies some gates, and measures every qubit.

    Args:
        gates: In the order of time. ``Gate("barrier", qubits)`` makes these qubits wait for each other.
        basis: Qubit q is measured in ``basis[q]``. Its length is the number of logical qubits, at most 1,000.
        code: A ``Code``, or the name of a built-in one. A ``salem_stim.StimCode`` takes only rotations by multiples of
            pi / 4, and its waiting blocks always run their rounds.
        noise: It acts on the preparation and the readout too. With idle noise, a block that waits runs one cycle in
            each time step.

    Returns:
        The program, for ``characterize`` and ``simulate``.

    Raises:
        ValueError: If a gate is unknown, does not fit the qubits or has no gadget in the code; if ``basis`` is not a
            Pauli; or if the circuit is too large.

    >>> encode([Gate("h", (0,)), Gate("cx", (0, 1))], "XX", noise=CircuitNoise(two_qubit=1e-3))
    <Program of 6 layers on 2 qubit(s) in steane>
    """
    return encode_instructions(gates, basis, code, noise)


def encode_instructions(
    instructions: Iterable[Instruction], basis: str, code: str | AnyCode, noise: CircuitNoise
) -> Program:
    """As ``encode``, with measurements and feed-forward too."""
    parse_pauli(basis)
    code = code if isinstance(code, LayeredCode) else get_code(code, num_qubits=len(basis))
    if len(basis) > MAX_QUBITS:
        raise ValueError(
            f"the circuit has {len(basis)} logical qubits, past the limit of {MAX_QUBITS}: "
            "measure fewer of them, or plan from its gate counts with plan_distance"
        )
    if isinstance(code, LayeredCode):
        carrier, timeline = BARE, list(sampled_layers(instructions, basis))
    else:
        carrier, timeline = code, logical_layers(instructions, basis, code, noise._has_idling)
    layers: list[Layer] = []
    classical = []
    for layer in timeline:
        if layer.classical is None:
            layers.append(layer)
        else:
            classical.append((len(layers) - 1, layer.classical))
    kinds: dict[LayerKind, int] = {}
    kind = [kinds.setdefault(_kind_of(layer, code, noise), len(kinds)) for layer in layers]
    blocks, reused = _numbered_anew(layers, carrier)
    moment = np.array([layer.moment for layer in layers], dtype=np.int32)
    schedule = Schedule(list(kinds), np.array(kind, dtype=np.int32), blocks, moment)
    schedule = without_harmless_errors(schedule, code) if isinstance(code, Code) else schedule
    layer_gates = [layer.gates for layer in layers]
    return Program(code, basis, schedule, layer_gates, noise, _classical=tuple(classical), _reused=reused)


def _numbered_anew(layers: Sequence[Layer], code: Code) -> tuple[Ints, tuple[int, ...]]:
    """Each layer's blocks. Nothing outlives a preparation, so the layers before it are those of another block."""
    numbers, reused, rows = list[int](), list[int](), []
    for layer in layers:
        if not layer.moment:
            numbers.append(len(numbers))
        elif layer.gadget is code.preparation:
            numbers[layer.blocks[0]] = len(numbers) + len(reused)
            reused.append(layer.blocks[0])
        rows.append((*(numbers[block] for block in layer.blocks), -1)[:2])
    return np.array(rows, dtype=np.int32), tuple(reused)


def memory_program(volume: int, *, code: str | AnyCode = "steane", noise: CircuitNoise, basis: str = "Z") -> Program:
    """Builds a memory: cycles on one block, between an ideal preparation and an ideal readout.

    Args:
        volume: The number of cycles.
        code: A ``Code``, the name of a built-in one, or a ``salem_stim.StimCode``, whose cycle is a layer of waiting.
        noise: That of the cycles.
        basis: ``"X"`` or ``"Z"``: the Pauli whose +1 state each logical qubit starts in, and which is measured.

    Returns:
        The program, for ``characterize`` and ``simulate``. Its ideal value is 1.

    Raises:
        ValueError: If the code or the basis is unknown, or ``volume`` is not a positive integer or is too large.

    >>> memory_program(100, noise=CircuitNoise(two_qubit=1e-3))
    <Program of 100 layers on 1 qubit(s) in steane>
    """
    code = code if isinstance(code, LayeredCode) else get_code(code)
    volume = check_count("volume", volume)
    check_volume(volume)
    if basis not in ("X", "Z"):
        raise ValueError(f"basis must be 'X' or 'Z', not {basis!r}")
    kind = _kind_of(Layer(0, (0,), (), (code if isinstance(code, Code) else BARE).cycle, role=WAIT), code, noise)
    blocks = np.tile(np.array([0, -1], dtype=np.int32), (volume, 1))
    schedule = Schedule([kind], np.zeros(volume, dtype=np.int32), blocks, np.arange(volume, dtype=np.int32))
    change = tuple(Gate(name, (qubit,)) for qubit in range(code.k) for name in TO_Z_BASIS[basis])
    return Program(code, basis * code.k, schedule, [()] * volume, noise, change, change)


def _kind_of(layer: Layer, code: AnyCode, noise: CircuitNoise) -> LayerKind:
    if isinstance(code, LayeredCode):
        return sampled_kind(_kind_of(layer, BARE, _NOISELESS), sampled_from(code, layer.role, noise))
    blocks = tuple(range(len(layer.blocks))) if noise._is_uniform else layer.blocks
    return _compile_kind(code, noise, gate_slots(layer.gates, layer.blocks, code), layer.gadget, blocks)


@lru_cache(maxsize=4096)
def _compile_kind(
    code: Code, noise: CircuitNoise, gates: tuple[Slots, ...], gadget: Gadget, blocks: tuple[int, ...]
) -> LayerKind:
    flips, limit = sum(name in ROTATIONS for name, _ in gates), max_rotations(code)
    if flips > limit:
        raise ValueError(f"{flips} rotations share one cycle, past the limit of {limit}")
    checks = tuple(compile_check(code, gadget, noise, block) for block in blocks)
    return layer_kind(compile_segment(code, physical_operations(gates, code), noise, blocks), flips, checks)
