"""Running a program under a plan on the built-in simulator."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from salem_core._algebra import check_measured
from salem_core._circuits import Program
from salem_core._execution import (
    PathLike,
    ProgressOption,
    Runner,
    Seed,
    Workers,
    check_count,
    count_shots,
    key_of,
    reporting,
    shots_stage,
)
from salem_core._mitigation import (
    Origin,
    Plan,
    Tally,
    get_method,
)
from salem_core._shots.simulator.logical import LogicalCircuit
from salem_core._shots.simulator.prepared import PreparedProgram

Observable = str | Mapping[str, float]


def simulate(
    program: Program,
    plan: Plan,
    shots: int,
    *,
    observables: Sequence[Observable] | None = None,
    seed: Seed = None,
    workers: Workers = None,
    checkpoint: PathLike | None = None,
    progress: ProgressOption = None,
) -> Tally:
    """Samples physical faults, decodes them, and mitigates each shot as the plan says.

    Each shot follows the paper's Algorithm 2, and the tally weights them as its Algorithm 3 does.

    Args:
        program: From ``encode`` or ``memory_program``.
        plan: Made from a characterization of this program.
        shots: All shots, rejected ones included. The runs of a protocol share them.
        observables: Paulis with qubit 0 leftmost, or real sums of them, that have on each qubit either I
            or the program's ``basis``. The default is the basis itself.
        seed: Fixes the faults and the draws.
        workers: A number of threads, by default all cores, or any ``Executor``. It does not change the result.
        checkpoint: A file that keeps the finished chunks, so that the same call goes on where it was stopped.
        progress: True shows a bar in a terminal or a notebook, and False is silent. A function is called with the
            number of shots in each finished chunk. Unless it is False, a long wait is announced on standard error.

    Returns:
        The sums over the shots. Its ``estimates()`` has one value for each observable.

    Raises:
        ValueError: If the plan is for another program or its overhead is too large for any number of shots; if an
            observable is not measured in the program's basis; or if a circuit with non-Clifford gates is too wide.

    >>> from salem_core import CircuitNoise, characterize, memory_program
    >>> program = memory_program(100, noise=CircuitNoise(two_qubit=1e-3))
    >>> (found,) = simulate(program, Plan(characterize(program, threshold=0.2)), 10_000, seed=1).estimates()
    >>> abs(found.value - 1) < 5 * found.stderr
    True
    """
    shots = check_count("shots", shots)
    if plan.characterization._fingerprint != program._schedule.fingerprint:
        raise ValueError("the plan was characterized for another circuit, code or noise")
    plan._cost.check_feasible()
    sums = _checked([program.basis] if observables is None else observables, program.basis)
    runner = Runner(workers, checkpoint, count_shots)
    with reporting("simulating", progress), shots_stage("simulating shots", shots):
        prepared = PreparedProgram(program, plan)
        tally = cast(Tally, prepared.run(sums, shots, runner.seed(seed), runner))
    return replace(tally, _origin=_origin(program, prepared.circuit, plan, sums))


def _origin(program: Program, circuit: LogicalCircuit, plan: Plan, sums: Sequence[Mapping[str, float]]) -> Origin:
    """A protocol counts by the noise that it leaves, and a threshold only where nothing undoes its effect."""
    probe = np.array([1, 0.9, 0.5])
    left = np.array(plan.protocol.targets(probe) if plan.protocol else [probe**0], dtype=float)
    is_unbiased = get_method(plan.method).inverts and (left == 1).all()
    logical = repr(circuit.stabilizers), circuit.rotations, circuit.angles
    return Origin(
        key_of(program._schedule.fingerprint, program.basis, *logical),
        key_of(plan.method, left, None if is_unbiased else plan.characterization.threshold),
        key_of([sorted((pauli, float(c)) for pauli, c in terms.items() if c) for terms in sums]),
    )


def _checked(observables: Sequence[Observable], basis: str) -> list[Mapping[str, float]]:
    if isinstance(observables, str | Mapping) or not observables or not all(observables):
        raise ValueError(f"observables must be a list of Paulis or of non-empty sums, not {observables!r}")
    sums = [{observable: 1.0} if isinstance(observable, str) else observable for observable in observables]
    for pauli, coefficient in (term for terms in sums for term in terms.items()):
        check_measured(pauli, basis)
        if not np.isfinite(coefficient):
            raise ValueError("the coefficients of an observable must be finite")
    return sums
