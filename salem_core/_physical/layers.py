"""From the steps of one layer, on any physical qubits, to the form that P2LC works on.

Between stages, the state is the values of a few Pauli operators: those that the rest of the layer depends on.
They are found by pulling the code's operators back from the layer's end, so it does not matter where routing
has put the qubits in between.
"""

from collections.abc import Sequence
from functools import lru_cache, reduce
from itertools import groupby
from operator import or_
from typing import NamedTuple

from salem_core._arrays import XorBasis, apply_columns
from salem_core._circuits.schedule import LayerKind, layer_kind
from salem_core._codes.check import Check
from salem_core._codes.gadget import Condition, OneOf
from salem_core._codes.segment import Segment
from salem_core._physical.steps import Pulled, Step, UnmodelledError, pull_back

_LEAVES = (
    "does not map the code space to itself: it measures or turns something that is not a stabilizer, uses an "
    "ancilla before resetting it, or its markers do not list the data qubits in the code's order"
)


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


class _Operator(NamedTuple):
    pauli: int
    logical_bit: int | None


class _Stage(NamedTuple):
    guard: OneOf | None
    segment: Segment
    random: int


@lru_cache(maxsize=1024)
def read_layer(gates: tuple[Step, ...], ports: tuple[PortSteps, ...], num_qubits: int) -> tuple[LayerKind, list[int]]:
    """The layer, and for each port the syndrome that is measured without faults."""
    found = [_read_stages(port, num_qubits) for port in ports]
    pulled = pull_back(gates, [pauli for _, coordinates in found for pauli in coordinates], num_qubits, True)
    try:
        segment = pulled.segment([pauli for port in ports for pauli in port.before])
    except ValueError:
        raise UnmodelledError(_LEAVES) from None
    width, checks_bits = len(ports[0].before), ports[0].decoder.stabilizer_bits
    stabilizers = sum((1 << checks_bits) - 1 << index * width for index in range(len(ports)))
    from_logical = (column for bit, column in enumerate(segment.columns) if not stabilizers >> bit & 1)
    if reduce(or_, from_logical, pulled.turned) & stabilizers:
        raise UnmodelledError(_LEAVES)
    finished = [
        _finish(port, stages, *((bits >> index * width) % (1 << width) for bits in (segment.offset, pulled.random)))
        for index, (port, (stages, _)) in enumerate(zip(ports, found, strict=True))
    ]
    flips = len(pulled.rows) - pulled.width
    kind = layer_kind(segment._replace(offset=0), flips, tuple(check for check, _ in finished))
    return kind, [reference for _, reference in finished]


def _read_stages(port: PortSteps, num_qubits: int) -> tuple[list[_Stage], list[int]]:
    """The stages, and the operator that each bit of their input stands for."""
    checks_bits, width = port.decoder.stabilizer_bits, len(port.after)
    basis = [_Operator(pauli, None if bit < checks_bits else bit) for bit, pauli in enumerate(port.after)]
    runs = _runs(port.steps) if any(port.after) else [(None, port.steps)]
    stages: list[_Stage] = []
    while runs:
        guard, steps = runs.pop()
        pulled = _pull(steps, basis, num_qubits)
        if guard is not None:
            # Skipped, the stage leaves the state as it is, so one basis must serve on both of its sides.
            while extra := _independent([_Operator(row, None) for row in pulled.rows], basis):
                identity = _pull((), basis, num_qubits)
                basis = basis + extra
                stages.append(_Stage(None, identity.segment(_paulis(basis)), 0))
                pulled = _pull(steps, basis, num_qubits)
        else:
            tags = [*(operator.logical_bit for operator in basis), *[None] * (len(pulled.rows) - len(basis))]
            earlier = _independent(
                sorted(map(_Operator, pulled.rows, tags), key=lambda o: o.logical_bit is not None), []
            )
            if len(earlier) > width and runs and runs[-1][0] is None:
                runs[-1] = None, runs[-1][1] + steps
                continue
            basis = earlier if runs else _coordinates(earlier, checks_bits, width)
        stages.append(_Stage(guard, pulled.segment(_paulis(basis)), pulled.random))
    return stages[::-1], _paulis(basis)


def _runs(steps: Sequence[Step]) -> list[tuple[OneOf | None, tuple[Step, ...]]]:
    """Steps with one guard, cut after each round of measurements. The first and the last run are unguarded."""
    runs: list[tuple[OneOf | None, tuple[Step, ...]]] = [(None, ())]
    for guard, group in groupby(steps, lambda step: step.guard):
        pieces: list[list[Step]] = [[]]
        for step in group:
            if guard is None and step.name == "reset" and pieces[-1] and pieces[-1][-1].name == "measure":
                pieces.append([])
            pieces[-1].append(step)
        runs += [(guard, tuple(piece)) for piece in pieces]
    return [*runs, (None, ())]


def _pull(steps: Sequence[Step], basis: Sequence[_Operator], num_qubits: int) -> Pulled:
    pulled = pull_back(steps, _paulis(basis), num_qubits)
    if pulled.turned:
        raise UnmodelledError("has a non-Clifford or unbound rotation inside a conditional")
    return pulled


def _paulis(basis: Sequence[_Operator]) -> list[int]:
    return [operator.pauli for operator in basis]


def _independent(candidates: Sequence[_Operator], known: Sequence[_Operator]) -> list[_Operator]:
    span = XorBasis(_paulis(known))
    return [operator for operator in candidates if span.add(operator.pauli)]


def _coordinates(basis: Sequence[_Operator], checks_bits: int, width: int) -> list[_Operator]:
    """The basis in the layout of a coset, so that each logical bit passes through the stages unchanged."""
    checks = [operator for operator in basis if operator.logical_bit is None]
    if len(checks) > checks_bits:
        raise UnmodelledError(_LEAVES)
    placed = dict(enumerate(checks)) | {each.logical_bit: each for each in basis if each.logical_bit is not None}
    return [placed.get(bit, _Operator(0, None)) for bit in range(width)]


def _finish(port: PortSteps, stages: list[_Stage], offset: int, random: int) -> tuple[Check, int]:
    """Makes the stages' values relative to the run without faults, and finds the logical bits that matter."""
    decoder = port.decoder
    first, last = 0, len(stages) - 1
    segments = [stage.segment for stage in stages]
    segments[first] = segments[first]._replace(offset=segments[first].apply(offset))
    state = record = 0
    for (guard, _, randomized), segment in zip(stages, segments, strict=True):
        spread = reduce(or_, (column for bit, column in enumerate(segment.columns) if random >> bit & 1), randomized)
        if spread >> segment.width:
            raise UnmodelledError("has a measurement whose outcome is random even without faults")
        random = spread | (random if guard else 0)
        if guard is None or guard.holds(record):
            flips, state = divmod(segment.apply(state), 1 << segment.width)
            record ^= flips
    if (state | random) % (1 << decoder.stabilizer_bits):
        raise UnmodelledError(_LEAVES)
    reference = record % len(decoder.recoveries)
    segments[last] = segments[last]._replace(offset=segments[last].offset ^ state ^ reference << segments[last].width)

    all_bits = (1 << len(port.after) - decoder.stabilizer_bits) - 1
    random >>= decoder.stabilizer_bits
    partners = (random & all_bits // 3) << 1 | random >> 1 & all_bits // 3
    if random and any(port.before):
        raise UnmodelledError("resets or measures a data qubit before the readout")
    # On a prepared eigenstate of one logical Pauli, that Pauli does nothing.
    label_mask = all_bits & ~(random & ~partners) if any(port.after) else all_bits // 3
    guarded = tuple((stage.guard or Condition(), segment) for stage, segment in zip(stages, segments, strict=True))
    check = decoder._replace(
        stages=tuple(each for i, each in enumerate(guarded) if i == first or not _is_idle(each[1])),
        label_mask=label_mask,
    )
    if any(port.before):
        _check_branches(check)
    return check, reference


def _is_idle(segment: Segment) -> bool:
    identity = tuple(1 << bit for bit in range(segment.width))
    return segment == Segment(identity, (), segment.width)


def _check_branches(check: Check) -> None:
    """Follows each logical bit through every stage, and requires that no branch treats it differently."""
    for bit in range(check.stabilizer_bits, check.coset_bits):
        state = 1 << bit
        for guard, segment in check.stages:
            moved = apply_columns(segment.columns, state)
            if isinstance(guard, OneOf) and moved != state:
                raise UnmodelledError("has a conditional that applies a logical gate other than a Pauli")
            state = moved
