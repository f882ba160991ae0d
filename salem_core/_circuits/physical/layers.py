"""From the steps of one layer, on any physical qubits, to a ``LayerKind`` like that of a built-in gadget.

A layer is logical gates, and then a measuring gadget on each block (the paper's Appendix A). It is read backwards:

1. Each block's gadget becomes stages, which say which operators the gadget reads at its input (``stages``).
2. Those operators are pulled back through the gates, to the code's operators at the layer's start.
3. So far all values are absolute: a stabilizer may be -1 by design. The layer is run once without faults, and that run
   is subtracted, so that a set bit means an error. The same run shows whether the layer keeps the code space.
"""

from collections.abc import Sequence
from functools import lru_cache, reduce
from operator import or_
from typing import NamedTuple

from salem_core._algebra import apply_columns, dual, x_bits
from salem_core._circuits.codes.check import Check
from salem_core._circuits.codes.gadget import Condition, OneOf
from salem_core._circuits.codes.segment import Segment
from salem_core._circuits.logical.schedule import LayerKind, layer_kind
from salem_core._circuits.physical.stages import ReadStage, read_stages
from salem_core._circuits.physical.steps import LEAVES_CODE_SPACE, Pulled, Step, UnmodelledError, pull_back


class PortSteps(NamedTuple):
    """The part of a layer that concerns one block alone.

    Attributes:
        before, after: The operator of each coset bit, on physical qubits. Zeros before a preparation and
            after a readout.
        decoder: A check that has all but its stages.
    """

    steps: tuple[Step, ...]
    before: tuple[int, ...]
    after: tuple[int, ...]
    decoder: Check

    @property
    def is_preparation(self) -> bool:
        return not any(self.before)

    @property
    def is_readout(self) -> bool:
        return not any(self.after)


class _IdealRun(NamedTuple):
    """How a block's stages end without faults.

    Attributes:
        state: The coset bits whose operators are -1.
        random: The coset bits whose operators have no definite value.
        record: The measured bits.
    """

    state: int
    random: int
    record: int


@lru_cache(maxsize=1024)
def read_layer(gates: tuple[Step, ...], ports: tuple[PortSteps, ...], num_qubits: int) -> tuple[LayerKind, list[int]]:
    """The layer, and for each port the syndrome that is measured without faults."""
    gadgets = [read_stages(port.steps, port.after, port.decoder.stabilizer_bits, num_qubits) for port in ports]
    pulled = pull_back(gates, [pauli for _, basis in gadgets for pauli in basis], num_qubits, with_flips=True)
    segment = _gate_segment(pulled, ports)
    coset_bits, checks, references = len(ports[0].before), [], []
    for index, (port, (stages, _)) in enumerate(zip(ports, gadgets, strict=True)):
        signs, random = (_field(bits, index, coset_bits) for bits in (segment.offset, pulled.random))
        check, reference = _relative_check(port, stages, signs, random)
        checks.append(check)
        references.append(reference)
    rotations = len(pulled.rows) - pulled.width
    return layer_kind(segment._replace(offset=0), rotations, tuple(checks)), references


def _gate_segment(pulled: Pulled, ports: Sequence[PortSteps]) -> Segment:
    """The gates as a map on the blocks' cosets. No stabilizer may depend on a logical operator or on an angle."""
    try:
        segment = pulled.segment([pauli for port in ports for pauli in port.before])
    except ValueError:
        raise UnmodelledError(LEAVES_CODE_SPACE) from None
    of_one_block = (1 << ports[0].decoder.stabilizer_bits) - 1
    stabilizers = sum(of_one_block << index * len(ports[0].before) for index in range(len(ports)))
    if (_reached(segment, ~stabilizers) | pulled.turned) & stabilizers:
        raise UnmodelledError(LEAVES_CODE_SPACE)
    return segment


def _relative_check(port: PortSteps, stages: Sequence[ReadStage], signs: int, random: int) -> tuple[Check, int]:
    """The gadget relative to its run without faults, and that run's syndrome.

    Args:
        signs, random: The bits of the gadget's input that the gates set, and that they randomize.
    """
    guards, segments = [stage.guard or Condition() for stage in stages], [stage.segment for stage in stages]
    segments[0] = segments[0]._replace(offset=segments[0].apply(signs))
    ideal = _run_without_faults([stages[0]._replace(segment=segments[0]), *stages[1:]], random)
    if _field(ideal.state | ideal.random, 0, port.decoder.stabilizer_bits):
        raise UnmodelledError(LEAVES_CODE_SPACE)

    # The last stage always runs, so it can subtract the ideal state and syndrome.
    syndrome, last = ideal.record % len(port.decoder.recoveries), segments[-1]
    segments[-1] = last._replace(offset=last.offset ^ ideal.state ^ (syndrome << last.width))
    first, *later = zip(guards, segments, strict=True)
    check = port.decoder._replace(
        stages=(first, *((guard, segment) for guard, segment in later if not _is_idle(segment))),
        label_mask=_label_mask(port, ideal.random >> port.decoder.stabilizer_bits),
    )
    if not port.is_preparation:
        _check_branches(check)
    return check, syndrome


def _run_without_faults(stages: Sequence[ReadStage], random: int) -> _IdealRun:
    state = record = 0
    for guard, segment, randomized in stages:
        spread = _reached(segment, random) | randomized
        if spread >> segment.width:
            raise UnmodelledError("has a measurement whose outcome is random even without faults")
        # A stage that may be skipped does not settle what was random before it.
        random = spread | (random if guard else 0)
        if guard is None or guard.holds(record):
            flips, state = divmod(segment.apply(state), 1 << segment.width)
            record ^= flips
    return _IdealRun(state, random, record)


def _label_mask(port: PortSteps, random: int) -> int:
    """The logical bits whose flip matters afterwards, given those that are random."""
    qubits = (len(port.after) - port.decoder.stabilizer_bits) // 2
    if random and not port.is_preparation:
        raise UnmodelledError("resets or measures a data qubit before the readout")
    if port.is_readout:
        return x_bits(qubits)
    # Where just one of a qubit's two bits is random, it is in an eigenstate of the Pauli that flips that bit alone.
    # That Pauli does nothing. ``dual`` exchanges each qubit's two bits.
    harmless = random & ~dual(random)
    return (4**qubits - 1) & ~harmless


def _check_branches(check: Check) -> None:
    """Follows each logical bit through every stage, and requires that no branch treats it differently."""
    for bit in range(check.stabilizer_bits, check.coset_bits):
        state = 1 << bit
        for guard, segment in check.stages:
            moved = apply_columns(segment.columns, state)
            if isinstance(guard, OneOf) and moved != state:
                raise UnmodelledError("has a conditional that applies a logical gate other than a Pauli")
            state = moved


def _reached(segment: Segment, inputs: int) -> int:
    """The bits of a segment's effect that depend on any of these input bits."""
    return reduce(or_, (column for bit, column in enumerate(segment.columns) if inputs >> bit & 1), 0)


def _field(bits: int, index: int, width: int) -> int:
    """Of fields of equal width that are packed side by side, the one with this index."""
    return (bits >> index * width) % (1 << width)


def _is_idle(segment: Segment) -> bool:
    identity = tuple(1 << bit for bit in range(segment.width))
    return segment == Segment(identity, (), segment.width)
