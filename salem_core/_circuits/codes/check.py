"""A measuring gadget under noise: a cycle, a preparation or a readout."""

from collections.abc import Iterator
from copy import copy
from functools import lru_cache
from typing import NamedTuple

from salem_core._algebra import apply_columns, parse_pauli, x_bits, x_part
from salem_core._circuits.codes.code import Code
from salem_core._circuits.codes.gadget import Condition, Gadget, OneOf
from salem_core._circuits.codes.noise import CircuitNoise
from salem_core._circuits.codes.segment import Segment, compile_segment

EVERY_FAULT = CircuitNoise(two_qubit=0.1, one_qubit=0.1, reset=0.1, measure=0.1, idle=0.1)
"""Noise under which every fault can happen, for enumerating them."""


class Check(NamedTuple):
    """A gadget's stages as segments, with its decoder.

    Attributes:
        recoveries: The coset of the recovery, by syndrome.
        correctable: For each set of violated stabilizers, the one coset that the fault-free cycle corrects.
            An error is such a coset times a logical Pauli: that is what "its logical error" means.
        label_mask: The logical bits that matter afterwards. Z does nothing to a state that has just been
            prepared or measured.
        summary: As in ``Gadget``: empty, or as long as ``recoveries``.
    """

    stages: tuple[tuple[Condition | OneOf, Segment], ...]
    recoveries: tuple[int, ...]
    correctable: tuple[int, ...]
    label_mask: int
    summary: tuple[int, ...] = ()

    def __hash__(self) -> int:
        # Checks are keys of caches, and their tables are long. A sample of the faults tells most apart.
        return hash((len(self.recoveries), self.label_mask, *(segment.faults[::16] for _, segment in self.stages)))

    @property
    def stabilizer_bits(self) -> int:
        return len(self.correctable).bit_length() - 1

    @property
    def coset_bits(self) -> int:
        return len(self.stages[0][1].columns)

    @property
    def logical_bits(self) -> int:
        return self.coset_bits - self.stabilizer_bits

    def run(self, coset: int, fault: tuple[int, int] = (-1, 0)) -> tuple[int, int]:
        """The syndrome and the output coset, with at most one fault: (stage, effect)."""
        record = 0
        for index, (condition, segment) in enumerate(self.stages):
            if condition.holds(record):
                effect = segment.apply(coset) ^ (fault[1] if index == fault[0] else 0)
                flips, coset = divmod(effect, 1 << segment.width)
                record ^= flips
        syndrome = record % len(self.recoveries)
        return syndrome, coset ^ self.recoveries[syndrome]

    def single_faults(self) -> Iterator[tuple[int, int]]:
        """The syndrome and output coset of each single fault on a clean input."""
        for index, (_, segment) in enumerate(self.stages):
            for effect in segment.effects:
                yield self.run(0, (index, effect))


def compile_check(code: Code, gadget: Gadget, noise: CircuitNoise, block: int = 0) -> Check:
    all_bits = 4**code.k - 1
    label_mask = all_bits if gadget is code.cycle else x_bits(code.k)
    return bare_check(code, gadget, noise, block)._replace(correctable=_correctable(code), label_mask=label_mask)


def bare_check(code: Code, gadget: Gadget, noise: CircuitNoise, block: int = 0) -> Check:
    """A check that does not yet know which errors are correctable."""
    if gadget is code.readout and _leaves_code_space(code):
        return _unencoding_readout(code, noise, block)
    stages = tuple((when, compile_segment(code, operations, noise, (block,))) for operations, when in gadget.stages)
    return Check(stages, _recoveries(code, gadget), (), 0, gadget.summary)


def _leaves_code_space(code: Code) -> bool:
    """Whether the readout has gates, or measures an operator of the code only in part."""
    has_gates = any(op.name != "measure" for stage in code.readout.stages for op in stage.operations)
    return has_gates or any(x_part(operator) not in (0, operator) for operator in code._coset_operators)


def _unencoding_readout(code: Code, noise: CircuitNoise, block: int) -> Check:
    """All that remains of the block after such a readout is its logical outcome."""
    ((operations, condition),), bits = code.readout.stages, code.readout.syndrome_bits
    checks, width = len(code.stabilizers), len(code._coset_operators)
    images = code._at_readout(code.logical_z).z
    # The outcomes are followed as further record bits, and no operator is watched at the output.
    recording = [op._replace(record=op.record | images[op.qubits[0]] << bits) for op in operations]
    unwatched = copy(code)
    vars(unwatched).update(_coset_errors=code._coset_errors, _coset_operators=(0,) * width)
    segment = compile_segment(unwatched, recording, noise, (block,))
    flip_bits = [1 << checks + 2 * qubit for qubit in range(code.k)]

    def moved(effect: int) -> int:
        return effect % (1 << width + bits) | apply_columns(flip_bits, effect >> width + bits)

    faults = tuple(tuple((moved(effect), p) for effect, p in location) for location in segment.faults)
    recoveries = tuple(coset & sum(flip_bits) for coset in _recoveries(code, code.readout))
    return Check(((condition, Segment(tuple(map(moved, segment.columns)), faults, width)),), recoveries, (), 0)


@lru_cache(maxsize=64)
def _recoveries(code: Code, gadget: Gadget) -> tuple[int, ...]:
    cosets = {recovery: code._coset(parse_pauli(recovery)) for recovery in set(gadget.recoveries.values())}
    recoveries = [0] * (1 << gadget.syndrome_bits)
    for syndrome, recovery in gadget.recoveries.items():
        recoveries[syndrome] = cosets[recovery]
    return tuple(recoveries)


@lru_cache(maxsize=16)
def _correctable(code: Code) -> tuple[int, ...]:
    cycle, size = bare_check(code, code.cycle, CircuitNoise(), 0), 1 << len(code.stabilizers)
    return tuple(violated | cycle.run(violated)[1] & -size for violated in range(size))
