"""Cutting one block's steps into stages, each a linear map on a few bits.

Between two stages, the state is the values of a few Pauli operators: those that the rest of the layer depends on. They
are found by pulling the code's operators back from the layer's end, so it does not matter where routing has put the
qubits in between. That list of operators is a *basis*, and bit i of a state says whether the error flips operator i.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from salem_core._algebra import XorBasis
from salem_core._circuits.codes.gadget import OneOf
from salem_core._circuits.codes.segment import Segment
from salem_core._circuits.physical.steps import LEAVES_CODE_SPACE, Pulled, Step, UnmodelledError, pull_back


class ReadStage(NamedTuple):
    """
    Attributes:
        guard: When it runs, if not always.
        random: The bits of its effect that are random even without faults.
    """

    guard: OneOf | None
    segment: Segment
    random: int


class _Operator(NamedTuple):
    """A Pauli on physical qubits and, if it stands for one of the code's logical operators, that one's coset bit."""

    pauli: int
    logical_bit: int | None = None


class _Run(NamedTuple):
    """Consecutive steps under one guard."""

    guard: OneOf | None
    steps: tuple[Step, ...]


_NO_STEPS = _Run(None, ())


def read_stages(
    steps: tuple[Step, ...], after: Sequence[int], stabilizer_bits: int, num_qubits: int
) -> tuple[list[ReadStage], list[int]]:
    """The stages in the order of time, and the basis at their input.

    Args:
        after: The operator of each coset bit at the end; zeros after a readout, which is read as one stage.
    """
    basis = [_Operator(pauli, None if bit < stabilizer_bits else bit) for bit, pauli in enumerate(after)]
    runs = _split(steps) if any(after) else [_Run(None, steps)]
    backwards: list[ReadStage] = []
    while runs:
        run = runs.pop()
        pulled = _pull(run.steps, basis, num_qubits)
        if run.guard is not None:
            # Skipped, the stage leaves the state as it is, so one basis must serve on both of its sides. The basis
            # grows until the stage needs nothing outside it, and a stage without steps then forgets what was added.
            while missing := _independent([_Operator(row) for row in pulled.rows], basis):
                forgetting = _pull((), basis, num_qubits)
                basis = basis + missing
                backwards.append(ReadStage(None, forgetting.segment(_paulis(basis)), 0))
                pulled = _pull(run.steps, basis, num_qubits)
        else:
            earlier = _basis_before(pulled, basis)
            if len(earlier) > len(after) and runs and runs[-1].guard is None:
                # Cutting here would need more bits than a coset has, so the run joins the one before it.
                runs[-1] = _Run(None, runs[-1].steps + run.steps)
                continue
            basis = earlier if runs else _as_coset(earlier, stabilizer_bits, len(after))
        backwards.append(ReadStage(run.guard, pulled.segment(_paulis(basis)), pulled.random))
    return backwards[::-1], _paulis(basis)


def _split(steps: Sequence[Step]) -> list[_Run]:
    """Cuts where the guard changes, and where an unguarded reset follows a measurement.

    An empty run is added at either end, so that the first and the last are unguarded.
    """
    runs = [_NO_STEPS]
    for guard, group in groupby(steps, lambda step: step.guard):
        rounds: list[list[Step]] = [[]]
        for step in group:
            follows_measurement = bool(rounds[-1]) and rounds[-1][-1].name == "measure"
            if guard is None and step.name == "reset" and follows_measurement:
                rounds.append([])
            rounds[-1].append(step)
        runs += [_Run(guard, tuple(each)) for each in rounds]
    return [*runs, _NO_STEPS]


def _pull(steps: Sequence[Step], basis: Sequence[_Operator], num_qubits: int) -> Pulled:
    pulled = pull_back(steps, _paulis(basis), num_qubits)
    if pulled.turned:
        raise UnmodelledError("has a non-Clifford or unbound rotation inside a conditional, or after its checks begin")
    return pulled


def _basis_before(pulled: Pulled, basis: Sequence[_Operator]) -> list[_Operator]:
    """Independent operators that span a pulled basis and the measurements on the way. The logical ones come last."""
    carried = [operator._replace(pauli=row) for operator, row in zip(basis, pulled.rows, strict=False)]
    measured = [_Operator(row) for row in pulled.rows[len(basis) :]]
    return _independent(sorted(carried + measured, key=lambda operator: operator.logical_bit is not None), [])


def _as_coset(basis: Sequence[_Operator], stabilizer_bits: int, coset_bits: int) -> list[_Operator]:
    """The basis in the layout of a coset, so that each logical bit passes through the stages unchanged."""
    checks = [operator for operator in basis if operator.logical_bit is None]
    if len(checks) > stabilizer_bits:
        raise UnmodelledError(LEAVES_CODE_SPACE)
    logicals = {operator.logical_bit: operator for operator in basis if operator.logical_bit is not None}
    at_bit = dict(enumerate(checks)) | logicals
    return [at_bit.get(bit, _Operator(0)) for bit in range(coset_bits)]


def _independent(candidates: Sequence[_Operator], known: Sequence[_Operator]) -> list[_Operator]:
    """Those that are no product of the known ones and of earlier candidates."""
    span = XorBasis(_paulis(known))
    return [operator for operator in candidates if span.add(operator.pauli)]


def _paulis(basis: Sequence[_Operator]) -> list[int]:
    return [operator.pauli for operator in basis]
