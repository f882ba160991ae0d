"""The Qiskit Estimator."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, PrimitiveResult
from qiskit.primitives.containers import EstimatorPubLike
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from salem_core import CircuitNoise, Code, MitigationProtocol
from salem_core._circuits import paper_noise, surface_distance
from salem_core._doubts import Doubt, remark
from salem_core._execution import (
    PathLike,
    Runner,
    Workers,
    check_count,
    check_positive,
    check_workers,
    child_seed,
    progress_bars,
    seed_sequence,
    stage,
)
from salem_qiskit._backend_engine import BackendEngine
from salem_qiskit._backend_run import BackendRun
from salem_qiskit._checkpoint import JobCheckpoint
from salem_qiskit._code_choice import AUTO, DEFAULT_CODE, Planned, warn_if_slow
from salem_qiskit._coercion import coerce_pubs, distribution_pub
from salem_qiskit._devices.control import control_of
from salem_qiskit._devices.kinds import backend_of
from salem_qiskit._devices.noise import device_noise
from salem_qiskit._devices.typical import typical_rates_of_target
from salem_qiskit._distribution import Distribution
from salem_qiskit._forecast import Forecast, forecast_of
from salem_qiskit._job import CheckStop, SalemJob
from salem_qiskit._kept import Kept
from salem_qiskit._logical.observables import needs_paulis
from salem_qiskit._options import Budget, Options
from salem_qiskit._planning import Planner
from salem_qiskit._pub import primitive_result
from salem_qiskit._record import Record
from salem_qiskit._requests import Requests
from salem_qiskit._sampler_pubs import prepared_pubs
from salem_qiskit._simulator_engine import SimulatorEngine
from salem_stim import StimCode, surface_code

_DEFAULT_RATE = 4e-4
_ABOUT_VALUES = ("unmitigated_evs", "unmitigated_stds", "evs_before_refit", "stds_before_refit")


class SalemEstimator(BaseEstimatorV2):
    """Expectation values from an error-corrected, noisy run of each circuit, with the logical errors mitigated.

    Args:
        backend: None for the built-in simulator, any ``BackendV2``, or one of IBM's ``Batch`` or ``Session``.
        code: The name of a built-in code, a ``Code``, or ``"auto"`` for the one of least predicted cost. By default
            it is ``"steane"`` or, with a warning, ``"auto"`` on a backend where that cannot run. The built-in
            simulator also takes ``"surface-5"``, ``"surface-7"`` and so on, or any ``salem_stim.StimCode``.
        noise: The physical noise. On the built-in simulator it is a ``CircuitNoise``, by default the paper's:
            4e-4 on two-qubit gates, and half of that on resets and measurements. A ``Target`` stands for its typical
            rates there. On a backend it may also be an Aer ``NoiseModel``, and by default is the backend's own.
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
        progress: Whether work that takes some seconds shows a bar, in a terminal or a notebook.

    Raises:
        TypeError: If ``noise`` is neither a ``CircuitNoise`` nor a ``Target`` on the built-in simulator.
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
        code: str | Code | StimCode | None = None,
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
        progress: bool = True,
    ) -> None:
        self._mode, self._backend = backend, None if backend is None else backend_of(backend)
        notices: list[Doubt] = []
        if backend is None:
            noise = _simulated_noise(noise, notices)
            code = surface_code(distance) if (distance := surface_distance(code)) else code
            if control or twirl or shots_per_draw != 1 or transpile_options:
                raise ValueError("control, twirl, shots_per_draw and transpile_options need a backend")
        elif isinstance(code, StimCode):
            raise ValueError(f"{code.name} runs only on the built-in simulator: leave out the backend")
        elif noise is not None:
            device_noise(noise)
        control = control or (control_of(self._backend) if self._backend else "full")
        checked_code = DEFAULT_CODE if code is None or code == AUTO else code
        options = Options(checked_code, method, threshold, control, twirl, classes, protocol, dynamical_decoupling)
        on_device = check_count("shots_per_draw", shots_per_draw), dict(transpile_options or {})
        self._planner = Planner(
            options, code, self._backend, noise, *on_device, check_workers(workers), notices, Kept()
        )
        self._seed = seed if seed is None or isinstance(seed, np.random.Generator) else check_count("seed", seed, 0)
        self._default_precision = check_positive("default_precision", default_precision)
        self._budget = Budget(check_count("max_shots", max_shots), bool(unmitigated))
        self._checkpoint, self._progress = checkpoint, bool(progress)

    @property
    def default_precision(self) -> float:
        """The standard error to aim for, where neither ``run`` nor the pub gives one."""
        return self._default_precision

    def run(self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None) -> SalemJob:
        """Checks and characterizes every pub, submits a device's jobs, and returns without waiting for the shots.

        Args:
            pubs: As for any ``BaseEstimatorV2``.
            precision: The standard error to aim for, where a pub gives none. 0 means the default, with a warning.

        Returns:
            A job that has, besides the usual methods, ``job_ids()`` for its jobs on the device.

        Raises:
            ValueError: If a pub cannot run, or needs more than ``max_shots``. Nothing has been submitted then.
        """
        return self._start(coerce_pubs(pubs, precision, self._default_precision))

    def probabilities(
        self, circuit: QuantumCircuit, parameter_values: Any = None, *, precision: float | None = None
    ) -> Distribution:
        """Runs a circuit, and waits for the mitigated probability of each bit string that it measures.

        Args:
            circuit: If it has no measurement, all its qubits are measured at the end.
            parameter_values: One value for each of its parameters, or a dictionary of them.
            precision: No probability's standard error is to exceed this.

        Returns:
            The quasi-probabilities with their error bars, and the counts of error correction alone.

        Raises:
            ValueError: Where ``run`` does, or if the protocol is global inversion or has several runs.
            NoEstimateError: If no shot was accepted.

        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.x(0)
        >>> round(SalemEstimator(seed=1).probabilities(circuit).values["01"], 1)
        1.0
        """
        (result,) = self._start([self._distribution_pub(circuit, parameter_values, precision)]).result()
        metadata = {key: value for key, value in result.metadata.items() if key not in _ABOUT_VALUES}
        return replace(metadata.pop("distribution"), metadata=metadata)

    def plan(
        self, pubs: Iterable[EstimatorPubLike | QuantumCircuit], *, precision: float | None = None
    ) -> list[Forecast]:
        """Characterizes the pubs, and predicts what they cost. It runs no shot, and so takes circuits of any width.

        Args:
            pubs: As in ``run``. A circuit alone stands for its ``probabilities``.
            precision: As in ``run``.

        Returns:
            For each pub its shots, overhead and qubits, and the overhead of mitigating it with no code.

        Raises:
            ValueError: If a pub cannot run in the code or on the backend.
        """
        coerced = [
            self._distribution_pub(pub, None, precision)
            if isinstance(pub, QuantumCircuit)
            else coerce_pubs([pub], precision, self._default_precision)[0]
            for pub in ([pubs] if isinstance(pubs, QuantumCircuit) else pubs)
        ]
        with progress_bars(self._progress):
            return [forecast_of(pub) for pub, _ in self._planner.plan(coerced, max_shots=None)]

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
        coerced = coerce_pubs(pubs, precision, self._default_precision)
        with progress_bars(self._progress):
            requests = self._requests(self._planner.plan(coerced, self._budget.max_shots, worst_case=True))
        return prepared_pubs(requests.first(worst_case=True), requests.record, requests.affordable), requests.record

    def _distribution_pub(self, circuit: QuantumCircuit, values: Any, precision: float | None) -> EstimatorPub:
        if needs_paulis(self._planner.options.protocol):
            raise ValueError(
                "this protocol treats each Pauli on its own, so it gives no distribution: use local inversion"
            )
        return distribution_pub(circuit, values, precision, self._default_precision)

    def _start(self, pubs: Sequence[EstimatorPub]) -> SalemJob:
        with progress_bars(self._progress):
            if self._backend is None:
                planned = self._planner.plan(pubs, self._budget.max_shots)
                return SalemJob(partial(self._simulate, planned, self._root()))
            checkpoint, run = None, None
            if self._checkpoint is not None:
                checkpoint = JobCheckpoint(self._checkpoint, pubs, self._identity(self._backend, pubs))
                if saved := checkpoint.load(self._planner.options.protocol):
                    run = BackendRun.resume(self._backend, saved, checkpoint)
            if run is None:
                planned = self._planner.plan(pubs, self._budget.max_shots)
                warn_if_slow(planned)
                run = BackendRun.start(self._backend, self._mode, self._requests(planned), checkpoint)
            return SalemJob(run.finish, run)

    def _identity(self, backend: BackendV2, pubs: Sequence[EstimatorPub]) -> list[Any]:
        """All that tells one call from another with the same circuits and observables."""
        own = self._planner
        options = [*vars(own.options).values(), own.shots_per_draw, own.transpile_options, self._budget.unmitigated]
        return [backend.name, own.code, own.noise, self._seed, *options, [type(pub).__name__ for pub in pubs]]

    def _root(self) -> np.random.SeedSequence:
        seed = int(self._seed.integers(1 << 63)) if isinstance(self._seed, np.random.Generator) else self._seed
        return seed_sequence(seed) if self._backend else Runner(checkpoint=self._checkpoint).seed(seed)

    def _requests(self, planned: Sequence[Planned]) -> Requests:
        engines = [engine for _, engine in planned if isinstance(engine, BackendEngine)]
        return Requests(
            Record([pub for pub, _ in planned], self._planner.options.protocol), engines, self._budget, self._root()
        )

    def _simulate(self, planned: Sequence[Planned], root: np.random.SeedSequence, stop: CheckStop) -> PrimitiveResult:
        seeds = (child_seed(root, index) for index in count())
        engines = [(pub, engine) for pub, engine in planned if isinstance(engine, SimulatorEngine)]
        extra = self._budget.unmitigated and self._planner.options.method != "ec"
        total = sum(n * (1 + extra / each.shot_overhead) for pub, _ in engines for each, n in pub.shots().items())
        with stage("shots", total) as advance:

            def report(shots: int) -> None:
                stop()
                advance(shots)

            runner = Runner(self._planner.workers, self._checkpoint, report)
            return primitive_result([engine.run(pub, self._budget, seeds, runner) for pub, engine in engines])


def _simulated_noise(noise: Any, notices: list[Doubt]) -> CircuitNoise:
    if isinstance(noise, Target):
        noise = typical_rates_of_target(noise)
        rates = ", ".join(f"{kind}={rate:g}" for kind, rate in vars(noise).items() if rate)
        notices.append(
            remark(
                "substitution",
                f"the built-in simulator gives all qubits the target's typical rates, and no routing: {rates}",
            )
        )
    if not isinstance(noise, CircuitNoise | None):
        raise TypeError(
            f"on the built-in simulator, noise must be a CircuitNoise or a Target, not {type(noise).__name__}"
        )
    return noise or paper_noise(_DEFAULT_RATE)
