"""The Qiskit Estimator."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, partial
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
from salem_core._circuits import paper_noise
from salem_core._execution import (
    PathLike,
    Runner,
    Workers,
    check_count,
    check_positive,
    check_workers,
    child_seed,
    seed_sequence,
)
from salem_qiskit._backend_engine import BackendEngine
from salem_qiskit._backend_run import BackendRun
from salem_qiskit._checkpoint import JobCheckpoint
from salem_qiskit._code_choice import AUTO, DEFAULT_CODE, Planned, plan_in_best_code, warn_if_slow
from salem_qiskit._devices.control import control_of
from salem_qiskit._devices.kinds import backend_of
from salem_qiskit._devices.noise import device_noise
from salem_qiskit._job import CheckStop, SalemJob
from salem_qiskit._options import Budget, Options
from salem_qiskit._pub import PlannedPub, primitive_result
from salem_qiskit._record import Record
from salem_qiskit._requests import Requests
from salem_qiskit._sampler_pubs import prepared_pubs
from salem_qiskit._simulator_engine import SimulatorEngine

_DEFAULT_RATE = 4e-4


class SalemEstimator(BaseEstimatorV2):
    """Expectation values from an error-corrected, noisy run of each circuit, with the logical errors mitigated.

    Args:
        backend: None for the built-in simulator, any ``BackendV2``, or one of IBM's ``Batch`` or ``Session``.
        code: The name of a built-in code, a ``Code``, or ``"auto"`` for the one of least predicted cost. By default
            it is ``"steane"`` or, with a warning, ``"auto"`` on a backend where that cannot run.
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
        max_shots: No pub takes more shots than this in all. One that needs more is refused before any is run.
        workers: A number of threads, by default all cores, or any ``Executor``. It does not change the result.
        control: On a backend, the control flow to use: ``"full"``, ``"flat"`` or ``"none"``. By default its own.
        twirl: On a backend, runs each layer between a random logical Pauli and its image.
        shots_per_draw: On a backend, more shots for each draw mean fewer bindings, and more shots in all.
        transpile_options: On a backend, arguments for ``transpile``, such as ``initial_layout``.
        unmitigated: Whether to report the value of error correction alone, which may take further shots.
        dynamical_decoupling: On a device whose waits are scheduled, whether the long ones get two X pulses.
        checkpoint: A file from which the same call goes on after a crash. On a device it submits nothing again.

    Raises:
        TypeError: If ``noise`` is not a ``CircuitNoise`` on the built-in simulator.
        ValueError: If an option is out of range, does not apply to the method, or needs a backend that is not given.

    >>> from qiskit import QuantumCircuit
    >>> circuit = QuantumCircuit(1)
    >>> _ = circuit.ry(1.0, 0)
    >>> data = SalemEstimator(seed=1).run([(circuit, "Z")], precision=0.01).result()[0].data
    >>> bool(abs(data.evs - np.cos(1.0)) < 3 * data.stds)
    True
    """

    def __init__(
        self,
        backend: Any = None,
        code: str | Code | None = None,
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
        unmitigated: bool = True,
        dynamical_decoupling: bool = True,
        checkpoint: PathLike | None = None,
    ) -> None:
        self._mode, self._backend = backend, None if backend is None else backend_of(backend)
        if backend is None:
            if noise is not None and not isinstance(noise, CircuitNoise):
                raise TypeError(f"on the built-in simulator, noise must be a CircuitNoise, not {type(noise).__name__}")
            if control or twirl or shots_per_draw != 1 or transpile_options:
                raise ValueError("control, twirl, shots_per_draw and transpile_options need a backend")
        elif noise is not None:
            device_noise(noise)
        self._code, self._noise, self._checkpoint = code, noise, checkpoint
        control = control or (control_of(self._backend) if self._backend else "full")
        checked_code = DEFAULT_CODE if code is None or code == AUTO else code
        self._options = Options(
            checked_code, method, threshold, control, twirl, classes, protocol, dynamical_decoupling
        )
        self._shots_per_draw = check_count("shots_per_draw", shots_per_draw)
        self._transpile_options = dict(transpile_options or {})
        self._seed = seed if seed is None or isinstance(seed, np.random.Generator) else check_count("seed", seed, 0)
        self._default_precision = check_positive("default_precision", default_precision)
        self._budget = Budget(check_count("max_shots", max_shots), bool(unmitigated))
        self._workers = check_workers(workers)

    @property
    def default_precision(self) -> float:
        """The standard error to aim for, where neither ``run`` nor the pub gives one."""
        return self._default_precision

    def run(self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None) -> SalemJob:
        """Checks and characterizes every pub, submits a device's jobs, and returns without waiting for the shots.

        Args:
            pubs: As for any ``BaseEstimatorV2``.
            precision: The standard error to aim for, where a pub gives none.

        Returns:
            A job that has, besides the usual methods, ``job_ids()`` for its jobs on the device.

        Raises:
            ValueError: If a pub cannot run, or needs more than ``max_shots``. Nothing has been submitted then.
        """
        coerced = self._coerced(pubs, precision)
        if self._backend is None:
            return SalemJob(partial(self._simulate, self._plan(coerced, worst_case=False), self._root()))
        checkpoint, run = None, None
        if self._checkpoint is not None:
            checkpoint = JobCheckpoint(self._checkpoint, coerced, self._identity(self._backend))
            if saved := checkpoint.load(self._options.protocol):
                run = BackendRun.resume(self._backend, saved, checkpoint)
        if run is None:
            planned = self._plan(coerced, worst_case=False)
            warn_if_slow(planned)
            run = BackendRun.start(self._backend, self._mode, self._requests(planned), checkpoint)
        return SalemJob(run.finish, run)

    def prepare(
        self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None
    ) -> tuple[list[SamplerPub], Record]:
        """Does what ``run`` does before submitting, so that you can run the shots yourself.

        No shots can be added later, so there are enough for the worst case.

        Args:
            pubs, precision: As in ``run``.

        Returns:
            Pubs for one call of a ``SamplerV2`` on the backend, and the record that ``postprocess`` needs for them.

        Raises:
            ValueError: If there is no backend, the protocol has several runs, or a pub cannot run or needs more than
                ``max_shots``.
        """
        if self._backend is None:
            raise ValueError("prepare makes pubs for a backend, and this Estimator has none")
        requests = self._requests(self._plan(self._coerced(pubs, precision), worst_case=True))
        return prepared_pubs(requests.first(worst_case=True), requests.record, requests.affordable), requests.record

    def _coerced(self, pubs: Iterable[EstimatorPubLike], precision: float | None) -> list[EstimatorPub]:
        precision = self._default_precision if precision is None else check_positive("precision", precision)
        return [_coerce(pub, precision) for pub in pubs]

    def _identity(self, backend: BackendV2) -> list[Any]:
        """All that tells one call from another with the same pubs."""
        options = [*vars(self._options).values(), self._shots_per_draw, self._transpile_options]
        return [backend.name, self._code, self._noise, self._seed, self._budget.unmitigated, *options]

    def _root(self) -> np.random.SeedSequence:
        seed = int(self._seed.integers(1 << 63)) if isinstance(self._seed, np.random.Generator) else self._seed
        return seed_sequence(seed) if self._backend else Runner(checkpoint=self._checkpoint).seed(seed)

    def _requests(self, planned: Sequence[Planned]) -> Requests:
        engines = [engine for _, engine in planned if isinstance(engine, BackendEngine)]
        return Requests(
            Record([pub for pub, _ in planned], self._options.protocol), engines, self._budget, self._root()
        )

    def _simulate(self, planned: Sequence[Planned], root: np.random.SeedSequence, stop: CheckStop) -> PrimitiveResult:
        seeds = (child_seed(root, index) for index in count())
        engines = [(pub, engine) for pub, engine in planned if isinstance(engine, SimulatorEngine)]
        return primitive_result([engine.run(pub, self._budget, seeds, stop) for pub, engine in engines])

    def _plan(self, pubs: Sequence[EstimatorPub], worst_case: bool) -> list[Planned]:
        engine_of, planned = cache(self._engine), []
        for index, pub in enumerate(pubs):
            attempt = partial(self._plan_pub, engine_of, index, pub, worst_case)
            planned.append(plan_in_best_code(self._code, attempt, on_backend=self._backend is not None))
        return planned

    def _engine(self, code: str | Code) -> BackendEngine | SimulatorEngine:
        options = replace(self._options, code=code)
        if self._backend is None:
            return SimulatorEngine(options, self._noise or paper_noise(_DEFAULT_RATE), self._workers, self._checkpoint)
        return BackendEngine(options, self._backend, self._noise, self._shots_per_draw, self._transpile_options)

    def _plan_pub(
        self,
        engine_of: Callable[[str | Code], BackendEngine | SimulatorEngine],
        index: int,
        pub: EstimatorPub,
        worst_case: bool,
        code: str | Code,
    ) -> Planned:
        engine, name, max_shots = engine_of(code), code if isinstance(code, str) else code.name, self._budget.max_shots
        renumber = self._backend is not None or self._noise is None or self._noise._is_uniform
        planned = PlannedPub.of(pub, engine.plan, renumber, self._shots_per_draw, name)
        planned.warnings.extend(engine.warnings)
        if (shots := sum(planned.shots(worst_case).values())) > max_shots:
            for setting in planned.settings:
                engine.plan_of(setting)._cost.check_feasible()
            raise ValueError(
                f"pub {index} needs {shots:.3g} shots to reach precision {pub.precision} in {name}: the shot overhead "
                f"of {self._options.method} is {max(setting.shot_overhead for setting in planned.settings):.3g}. "
                f"That is past max_shots={max_shots}. Raise max_shots or the precision value, or use a "
                "shorter circuit or less noise"
            )
        return Planned(planned, engine)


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
