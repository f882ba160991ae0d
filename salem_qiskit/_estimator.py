"""The Qiskit Estimator."""

from collections.abc import Callable, Iterable
from itertools import count
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, PrimitiveResult
from qiskit.primitives.containers import EstimatorPubLike
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2

from salem_core import CircuitNoise, Code, MitigationProtocol
from salem_core._codes.noise import paper_noise
from salem_core._statistics.chunks import child_seed, seed_sequence
from salem_core._statistics.workers import Workers, check_workers
from salem_core._validation import check_count, check_positive
from salem_qiskit._backend_engine import BackendEngine
from salem_qiskit._devices.control import control_of
from salem_qiskit._devices.noise import device_noise
from salem_qiskit._job import SalemJob
from salem_qiskit._options import Options
from salem_qiskit._pub import PlannedPub
from salem_qiskit._record import Record, primitive_result
from salem_qiskit._simulator_engine import SimulatorEngine


class SalemEstimator(BaseEstimatorV2):
    """Expectation values from an error-corrected, noisy run of each circuit, with the logical errors mitigated.

    Args:
        backend: None for the built-in simulator, or any ``BackendV2``.
        code: The name of a built-in code, or a ``Code``.
        noise: The physical noise. On the built-in simulator it is a ``CircuitNoise``, by default the paper's:
            4e-4 on two-qubit gates, and half of that on resets and measurements. On a backend it may also be a
            ``Target`` or an Aer ``NoiseModel``, and by default is the backend's own.
        method: One of ``salem_core.METHODS``.
        seed: With an integer, equal calls of ``run`` give equal results. A ``Generator`` moves on.
        threshold: The logical error rate above which the binary methods call a syndrome bad. By default
            it minimizes the overhead.
        classes: Gives a binary method up to this many classes.
        protocol: ``Power``, ``Extrapolation``, ``GlobalInversion`` or your own, in place of local inversion.
        default_precision: The standard error to aim for, where neither ``run`` nor the pub gives one.
        max_shots: A pub that would need more shots than this is refused before any is run.
        workers: A number of threads, by default all cores, or any ``Executor``. It does not change the result.
        control: On a backend, the control flow to use: ``"full"``, ``"flat"`` or ``"none"``. By default its own.
        twirl: On a backend, runs each layer between a random logical Pauli and its image.
        shots_per_draw: On a backend, more shots for each draw mean fewer bindings, and more shots in all.
        transpile_options: On a backend, arguments for ``transpile``, such as ``initial_layout``.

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
        noise: Any = None,
        method: str = "inv-rej",
        seed: int | np.random.Generator | None = None,
        *,
        threshold: float | None = None,
        classes: int | None = None,
        protocol: MitigationProtocol | None = None,
        default_precision: float = 0.015625,
        max_shots: int = 100_000_000,
        workers: Workers = None,
        control: str | None = None,
        twirl: bool = False,
        shots_per_draw: int = 1,
        transpile_options: dict[str, Any] | None = None,
    ) -> None:
        if backend is None:
            if noise is not None and not isinstance(noise, CircuitNoise):
                raise TypeError(f"on the built-in simulator, noise must be a CircuitNoise, not {type(noise).__name__}")
            if control or twirl or shots_per_draw != 1 or transpile_options:
                raise ValueError("control, twirl, shots_per_draw and transpile_options need a backend")
        elif not isinstance(backend, BackendV2):
            raise TypeError(f"backend must be a BackendV2 or None, not {type(backend).__name__}")
        elif noise is not None:
            device_noise(noise)
        self._backend, self._noise = backend, noise
        self._options = Options(
            code, method, threshold, control or (control_of(backend) if backend else "full"), twirl, classes, protocol
        )
        self._shots_per_draw = check_count("shots_per_draw", shots_per_draw)
        self._transpile_options = dict(transpile_options or {})
        self._seed = seed if seed is None or isinstance(seed, np.random.Generator) else check_count("seed", seed, 0)
        self._default_precision = check_positive("default_precision", default_precision)
        self._max_shots = check_count("max_shots", max_shots)
        self._workers = check_workers(workers)

    @property
    def default_precision(self) -> float:
        return self._default_precision

    def run(self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None) -> SalemJob:
        """Checks and characterizes every pub, and then returns a job that runs the shots in the background."""
        engine: SimulatorEngine | BackendEngine
        if self._backend is None:
            engine = SimulatorEngine(self._options, self._noise or paper_noise(4e-4), self._workers)
        else:
            engine = self._backend_engine()
        planned, root, method = (
            self._plan(engine, pubs, precision, worst_case=False),
            self._root(),
            self._options.method,
        )

        def work(checkpoint: Callable[[], None]) -> PrimitiveResult:
            seeds, results = (child_seed(root, index) for index in count()), []
            for pub in planned:
                tallies = pub.run(
                    lambda each, shots: engine.run(each, method, shots, next(seeds), checkpoint), self._max_shots
                )
                plain = (
                    tallies
                    if method == "ec"
                    else {
                        each: engine.run(each, "ec", round(tally.shots / each.shot_overhead), next(seeds), checkpoint)
                        for each, tally in tallies.items()
                    }
                )
                results.append(pub.result(tallies, plain, engine.warnings))
            return primitive_result(results)

        return SalemJob(work)

    def prepare(
        self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None
    ) -> tuple[list[SamplerPub], Record]:
        """Pubs for a ``SamplerV2`` on the backend, and the record from which ``postprocess`` makes the estimates.

        No shots can be added later, so there are enough for the worst case.
        """
        if self._backend is None:
            raise ValueError("prepare makes pubs for a backend, and this Estimator has none")
        engine = self._backend_engine()
        planned, root = self._plan(engine, pubs, precision, worst_case=True), self._root()
        record, prepared = Record(planned), []
        for index, (setting, shots) in enumerate(
            item for pub in planned for item in pub.shots(worst_case=True).items()
        ):
            for mitigated, method, share in [(True, self._options.method, 1), (False, "ec", setting.shot_overhead)]:
                template = engine.template(setting.program, method)
                batches = engine.batches(
                    setting.program, template, round(shots / share), child_seed(root, index, mitigated)
                )
                prepared += record._add(index, mitigated, template, batches, self._shots_per_draw)
        for pub in planned:
            pub.warnings.extend(engine.warnings)
        return prepared, record

    def _backend_engine(self) -> BackendEngine:
        return BackendEngine(self._options, self._backend, self._noise, self._shots_per_draw, self._transpile_options)

    def _root(self) -> np.random.SeedSequence:
        return seed_sequence(
            int(self._seed.integers(1 << 63)) if isinstance(self._seed, np.random.Generator) else self._seed
        )

    def _plan(
        self,
        engine: SimulatorEngine | BackendEngine,
        pubs: Iterable[EstimatorPubLike],
        precision: float | None,
        worst_case: bool,
    ) -> list[PlannedPub]:
        precision = self._default_precision if precision is None else check_positive("precision", precision)
        renumber = self._backend is not None or self._noise is None or self._noise._is_uniform
        planned = [PlannedPub.of(_coerce(pub, precision), engine.plan, renumber, self._shots_per_draw) for pub in pubs]
        for index, pub in enumerate(planned):
            if (shots := sum(pub.shots(worst_case).values())) > self._max_shots:
                for setting in pub.settings:
                    engine.plan_of(setting.program, self._options.method)._cost.check_feasible()
                raise ValueError(
                    f"pub {index} needs {shots:.3g} shots to reach precision {pub.precision}: the shot overhead of "
                    f"{self._options.method} is {max(setting.shot_overhead for setting in pub.settings):.3g}. "
                    f"That is past max_shots={self._max_shots}. Raise max_shots or the precision value, or use a "
                    "shorter circuit or less noise"
                )
        return planned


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
