"""The Qiskit Estimator."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from itertools import count

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, PrimitiveResult
from qiskit.primitives.containers import EstimatorPubLike
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.providers import BackendV2

from salem_core import (
    CircuitNoise,
    Code,
    Gate,
    Plan,
    Program,
    Tally,
    characterize,
    encode,
    get_code,
    simulate,
)
from salem_core._codes.noise import paper_noise
from salem_core._plans.methods import check_threshold, get_method
from salem_core._simulator.logical import check_width
from salem_core._statistics.chunks import child_seed, seed_sequence
from salem_core._statistics.workers import count_workers
from salem_core._validation import check_count, check_positive
from salem_qiskit._experiment import Setting
from salem_qiskit._job import SalemJob
from salem_qiskit._pub import PlannedPub


class SalemEstimator(BaseEstimatorV2):
    """Expectation values from an error-corrected, noisy run of each circuit, with the logical errors mitigated.

    Args:
        backend: None for the built-in simulator.
        code: The name of a built-in code, or a ``Code``.
        noise: The physical noise. The default is the paper's: 4e-4 on two-qubit gates, and half of that
            on resets and measurements.
        method: One of ``salem_core.METHODS``.
        seed: With an integer, equal calls of ``run`` give equal results. A ``Generator`` moves on.
        threshold: The logical error rate above which the binary methods call a syndrome bad. By default
            it minimizes the overhead.
        default_precision: The standard error to aim for, where neither ``run`` nor the pub gives one.
        max_shots: A pub that would need more shots than this is refused before any is run.
        workers: The number of threads; all cores by default. It does not change the result.

    >>> from qiskit import QuantumCircuit
    >>> circuit = QuantumCircuit(1)
    >>> _ = circuit.ry(1.0, 0)
    >>> data = SalemEstimator(seed=1).run([(circuit, "Z")], precision=0.01).result()[0].data
    >>> bool(abs(data.evs - np.cos(1.0)) < 3 * data.stds)
    True
    """

    def __init__(
        self,
        backend: BackendV2 | None = None,
        code: str | Code = "steane",
        noise: CircuitNoise | None = None,
        method: str = "inv-rej",
        seed: int | np.random.Generator | None = None,
        *,
        threshold: float | None = None,
        default_precision: float = 0.015625,
        max_shots: int = 100_000_000,
        workers: int | None = None,
    ) -> None:
        if backend is not None:
            raise ValueError("only the built-in simulator is supported: pass backend=None")
        if noise is not None and not isinstance(noise, CircuitNoise):
            raise TypeError(f"noise must be a CircuitNoise, not {type(noise).__name__}")
        get_method(method)
        self._code = get_code(code)
        self._noise = paper_noise(4e-4) if noise is None else noise
        self._method = method
        self._seed = seed if seed is None or isinstance(seed, np.random.Generator) else check_count("seed", seed, 0)
        self._threshold = check_threshold(threshold)
        self._default_precision = check_positive("default_precision", default_precision)
        self._max_shots = check_count("max_shots", max_shots)
        self._workers = count_workers(workers)

    @property
    def default_precision(self) -> float:
        return self._default_precision

    def run(self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None) -> SalemJob:
        """Checks and characterizes every pub, and then returns a job that runs the shots in the background."""
        precision = self._default_precision if precision is None else check_positive("precision", precision)
        plans: dict[tuple[str, str], Plan] = {}

        def plan_for(program: Program, method: str) -> Plan:
            key = program._schedule.fingerprint, method
            if key not in plans:
                plans[key] = Plan(characterize(program, method, threshold=self._threshold))
            return plans[key]

        def planner(gates: Sequence[Gate], basis: str) -> tuple[Program, Plan]:
            check_width(len(basis), gates)
            program = encode(gates, basis, code=self._code, noise=self._noise)
            return program, plan_for(program, self._method)

        planned = [PlannedPub.of(_coerce(pub, precision), planner, self._noise._is_uniform) for pub in pubs]
        for index, pub in enumerate(planned):
            self._check_cost(index, pub)
        seed = int(self._seed.integers(1 << 63)) if isinstance(self._seed, np.random.Generator) else self._seed
        root = seed_sequence(seed)

        def work(checkpoint: Callable[[], None]) -> PrimitiveResult:
            seeds = (child_seed(root, index) for index in count())

            def runner(setting: Setting, plan: Plan, shots: int) -> Tally:
                return simulate(
                    setting.program, plan, shots, observables=setting.sums, seed=next(seeds),
                    workers=self._workers, progress=lambda _: checkpoint(),
                )  # fmt: skip

            results = [pub.run(runner, lambda each: plan_for(each.program, "ec"), self._max_shots) for pub in planned]
            for message in dict.fromkeys(message for result in results for message in result.metadata["warnings"]):
                warnings.warn(message, stacklevel=1)
            return PrimitiveResult(results, metadata={"version": 2})

        return SalemJob(work)

    def _check_cost(self, index: int, pub: PlannedPub) -> None:
        if pub.predicted_shots > self._max_shots:
            for setting in pub.settings:
                setting.plan._cost.check_feasible()
            overhead = max(setting.plan.shot_overhead for setting in pub.settings)
            raise ValueError(
                f"pub {index} needs {pub.predicted_shots:.3g} shots to reach precision {pub.pub.precision}: the "
                f"shot overhead of {self._method} is {overhead:.3g}. That is past max_shots={self._max_shots}. "
                "Raise max_shots or the precision value, or use a shorter circuit or less noise"
            )


def _coerce(pub: EstimatorPubLike, precision: float) -> EstimatorPub:
    if isinstance(pub, tuple | list) and len(pub) > 1 and isinstance(pub[0], QuantumCircuit):
        unbound = [parameter.name for parameter in pub[0].parameters]
        if unbound and (len(pub) == 2 or pub[2] is None):
            raise ValueError(
                f"the circuit has the unbound parameters {', '.join(unbound)}: give their values in the pub"
            )
    coerced = EstimatorPub.coerce(pub, precision)
    check_positive("precision", coerced.precision)
    if not np.isfinite(coerced.parameter_values.as_array()).all():
        raise ValueError("the parameter values of a pub must be finite")
    return coerced
