"""The Qiskit Estimator."""

import math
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
from salem_core._circuits import CODES, paper_noise, surface_distance
from salem_core._doubts import Doubt, remark
from salem_core._execution import (
    PathLike,
    ProgressOption,
    Runner,
    Workers,
    check_count,
    check_positive,
    check_progress,
    check_workers,
    child_seed,
    count_shots,
    reporting,
    seed_sequence,
    shots_stage,
)
from salem_qiskit._devices import backend_of, control_of, device_noise, typical_rates_of_target, warn_user
from salem_qiskit._job import SalemJob
from salem_qiskit._logical import coerce_pubs, distribution_pub, needs_paulis
from salem_qiskit._physical import Options, ShotBudget
from salem_qiskit._planning import (
    AUTO,
    DEFAULT_CODE,
    BackendEngine,
    Forecast,
    Kept,
    Planned,
    Planner,
    SimulatorEngine,
    forecast_of,
    warn_if_slow,
)
from salem_qiskit._results import Distribution, Record, primitive_result
from salem_qiskit._running import (
    BackendRun,
    Cap,
    CheckStop,
    JobCheckpoint,
    OutOfReachError,
    Requests,
    adapter_for,
    call_key,
    expected_seconds,
    placement_key,
    prepared_pubs,
)
from salem_stim import StimCode, surface_code
from salem_stim._codes import MAX_SURFACE_DISTANCE

_DEFAULT_RATE = 4e-4
_ABOUT_VALUES = ("unmitigated_evs", "unmitigated_stds", "evs_before_refit", "stds_before_refit")


class SalemEstimator(BaseEstimatorV2):
    """Expectation values from an error-corrected, noisy run of each circuit, with the logical errors mitigated.

    Args:
        backend: None for the built-in simulator, any ``BackendV2``, or one of IBM's ``Batch`` or ``Session``.
        code: The name of a built-in code, a ``Code``, or ``"auto"`` for the one of least predicted cost. By default
            it is the cheapest on a device, and ``"steane"`` on a simulator that can run it. The built-in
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
        max_qpu_seconds: No call takes more of a device's time than this, by the forecast. One that needs more is
            refused before any job is submitted. Without it, a call of over ten minutes only warns.
        workers: A number of threads, by default all cores, or any ``Executor``. It does not change the result.
        control: On a backend, the control flow to use: ``"full"``, ``"flat"`` or ``"none"``. By default its own.
        twirl: On a backend, runs each layer between a random logical Pauli and its image.
        shots_per_draw: On a backend, more shots for each draw mean fewer bindings, and more shots in all.
        transpile_options: On a backend, arguments for ``transpile``, such as ``initial_layout``.
        unmitigated: Whether to report the value of error correction alone, which may take further shots.
        dynamical_decoupling: On a device whose waits are scheduled, whether the long ones get two X pulses.
        checkpoint: A file from which the same call goes on after a crash. On a device it submits no job twice.
        progress: True shows a bar in a terminal or a notebook, and elsewhere announces long waits on standard error.
            False is silent. A function is called with the number of shots in each finished chunk.

    Raises:
        TypeError: If ``noise`` is neither a ``CircuitNoise`` nor a ``Target`` on the built-in simulator.
        ValueError: If an option is out of range, does not apply to the method, or needs a backend that is not given.
            ``max_qpu_seconds`` needs one that states the durations of its instructions.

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
        max_qpu_seconds: float | None = None,
        workers: Workers = None,
        control: str | None = None,
        twirl: bool = False,
        shots_per_draw: int = 1,
        transpile_options: dict[str, Any] | None = None,
        unmitigated: bool = True,
        dynamical_decoupling: bool = True,
        checkpoint: PathLike | None = None,
        progress: ProgressOption = True,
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
        _check_name(code)
        checked_code = DEFAULT_CODE if code is None or code == AUTO else code
        options = Options(checked_code, method, threshold, control, twirl, classes, protocol, dynamical_decoupling)
        on_device = check_count("shots_per_draw", shots_per_draw), dict(transpile_options or {})
        self._planner = Planner(
            options, code, self._backend, noise, *on_device, check_workers(workers), notices, Kept(), adapter_for
        )
        self._seed = seed if seed is None or isinstance(seed, np.random.Generator) else check_count("seed", seed, 0)
        self._default_precision = check_positive("default_precision", default_precision)
        self._budget = ShotBudget(check_count("max_shots", max_shots), bool(unmitigated))
        self._checkpoint, self._progress = checkpoint, check_progress(progress)
        self._max_seconds = math.inf if max_qpu_seconds is None else _checked_cap(max_qpu_seconds, self._backend)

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
            ValueError: If a pub cannot run, or needs more than ``max_shots``, or the call needs more than
                ``max_qpu_seconds``. Nothing has been submitted then.
        """
        return self._start(coerce_pubs(pubs, precision, self._default_precision))[0]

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
        (result,) = _awaited(*self._start([self._distribution_pub(circuit, parameter_values, precision)]))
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
            For each pub its shots, QPU time, overhead and qubits, and the overhead of mitigating it with no code.

        Raises:
            ValueError: If a pub cannot run in the code or on the backend.
        """
        coerced = [
            self._distribution_pub(pub, None, precision)
            if isinstance(pub, QuantumCircuit)
            else coerce_pubs([pub], precision, self._default_precision)[0]
            for pub in ([pubs] if isinstance(pubs, QuantumCircuit) else pubs)
        ]
        with reporting("planning", self._progress):
            return [forecast_of(each.pub, self._qpu_seconds(each)) for each in self._planned(coerced, None)]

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
                ``max_shots``, or the pubs need more than ``max_qpu_seconds``.
        """
        if self._backend is None:
            raise ValueError("prepare makes pubs for a backend, and this Estimator has none")
        coerced = coerce_pubs(pubs, precision, self._default_precision)
        with reporting("planning", self._progress):
            planned = self._planned(coerced, self._budget.max_shots, worst_case=True)
        source, terms = self._requests(planned, self._root()), adapter_for(self._backend).terms
        requests, cap = source.first(worst_case=True), Cap(self._max_seconds)
        return prepared_pubs(requests, source.record, source.affordable, terms, cap), source.record

    def _distribution_pub(self, circuit: QuantumCircuit, values: Any, precision: float | None) -> EstimatorPub:
        if needs_paulis(self._planner.options.protocol):
            raise ValueError(
                "this protocol treats each Pauli on its own, so it gives no distribution: use local inversion"
            )
        return distribution_pub(circuit, values, precision, self._default_precision)

    def _planned(self, pubs: Sequence[EstimatorPub], max_shots: int | None, worst_case: bool = False) -> list[Planned]:
        self._planner.kept.begin_call(placement_key(self._planner))
        return self._planner.plan(pubs, max_shots, worst_case)

    def _qpu_seconds(self, planned: Planned) -> float | None:
        if planned.terms is None or not planned.terms.states_durations:
            return None
        if not math.isfinite(shots := sum(planned.pub.shots().values())):
            return math.inf
        # A pub that run() would refuse is forecast as if max_shots were raised, and a generator does not move on.
        budget = self._budget if shots <= self._budget.max_shots else self._budget._replace(max_shots=4 * int(shots))
        source = self._requests([planned], seed_sequence(self._seed if isinstance(self._seed, int) else 0), budget)
        return expected_seconds(source.first(worst_case=False), planned.terms, source.affordable)

    def _start(self, pubs: Sequence[EstimatorPub]) -> tuple[SalemJob, BackendRun | None]:
        with reporting("planning", self._progress):
            if self._backend is None:
                planned = self._planned(pubs, self._budget.max_shots)
                return SalemJob(partial(self._simulate, planned, self._root())), None
            device, checkpoint = adapter_for(self._mode), None
            if self._checkpoint is not None:
                key = call_key(self._planner, pubs, self._seed, self._budget)
                checkpoint = JobCheckpoint(self._checkpoint, key, self._planner.options.protocol, device.terms)
                # A resumed call may have to plan them after run() has returned, and the user has edited a circuit.
                pubs = list(map(_snapshot, pubs))
            run = BackendRun(device, partial(self._plan_call, pubs, self._root()), self._max_seconds, checkpoint)
            return SalemJob(run.finish, run), run

    def _plan_call(self, pubs: Sequence[EstimatorPub], root: np.random.SeedSequence, begun: Record | None) -> Requests:
        if begun is None:
            planned = self._planned(pubs, self._budget.max_shots)
            warn_if_slow(planned)
        else:
            # This may run in the job's thread, beside another call that uses what the Estimator keeps.
            planned = replace(self._planner, kept=Kept()).plan(pubs, None, chosen=[pub.code for pub in begun._pubs])
        return self._requests(planned, root, record=begun)

    def _root(self) -> np.random.SeedSequence:
        seed = int(self._seed.integers(1 << 63)) if isinstance(self._seed, np.random.Generator) else self._seed
        return seed_sequence(seed) if self._backend else Runner(checkpoint=self._checkpoint).seed(seed)

    def _requests(
        self,
        planned: Sequence[Planned],
        root: np.random.SeedSequence,
        budget: ShotBudget | None = None,
        record: Record | None = None,
    ) -> Requests:
        on_backend = [(pub, engine) for pub, engine, _ in planned if isinstance(engine, BackendEngine)]
        record = record or Record([pub for pub, _ in on_backend], self._planner.options.protocol)
        return Requests(record, on_backend, budget or self._budget, root)

    def _simulate(self, planned: Sequence[Planned], root: np.random.SeedSequence, stop: CheckStop) -> PrimitiveResult:
        seeds = (child_seed(root, index) for index in count())
        engines = [(pub, engine) for pub, engine, _ in planned if isinstance(engine, SimulatorEngine)]
        extra = self._budget.unmitigated and self._planner.options.method != "ec"
        total = sum(n * (1 + extra / each.shot_overhead) for pub, _ in engines for each, n in pub.shots().items())
        with shots_stage("shots", total):

            def report(shots: int) -> None:
                stop()
                count_shots(shots)

            runner = Runner(self._planner.workers, self._checkpoint, report)
            return primitive_result([engine.run(pub, self._budget, seeds, runner) for pub, engine in engines])


def _awaited(job: SalemJob, run: BackendRun | None) -> PrimitiveResult:
    """For a caller who never gets the job, and so could neither ask again nor cancel."""
    while True:
        try:
            return job.result()
        except OutOfReachError as error:
            warn_user(f"the device cannot be reached, and the wait goes on: {error.__cause__}")
        except KeyboardInterrupt:
            if run:
                run.abandon()
            raise


def _snapshot(pub: EstimatorPub) -> EstimatorPub:
    return type(pub)(pub.circuit.copy(), pub.observables, pub.parameter_values, pub.precision, validate=False)


def _check_name(code: object) -> None:
    """The Estimator knows more names than ``get_code`` does."""
    if isinstance(code, str) and code not in (AUTO, *CODES) and not surface_distance(code):
        large = ", ".join(f"surface-{distance}" for distance in range(5, MAX_SURFACE_DISTANCE + 1, 2))
        raise ValueError(
            f"unknown code {code!r}: use a Code, or one of {', '.join(CODES)}; {large} on the built-in simulator; or "
            f"{AUTO} for the cheapest"
        )


def _checked_cap(seconds: float, backend: BackendV2 | None) -> float:
    check_positive("max_qpu_seconds", seconds)
    if backend is None or not adapter_for(backend).terms.states_durations:
        reason = f"{backend.name} states no durations" if backend else "the built-in simulator takes no QPU time"
        raise ValueError(f"max_qpu_seconds cannot be checked, since {reason}: leave it out, and set max_shots instead")
    return float(seconds)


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
