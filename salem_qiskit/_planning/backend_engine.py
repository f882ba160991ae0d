"""Planning the Estimator's programs, in one code, as physical circuits for a backend."""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any, NamedTuple, cast

import numpy as np
from qiskit.circuit import Parameter
from qiskit.providers import BackendV2

from salem_core import CircuitNoise, Gate, Plan
from salem_core._circuits import Angle, Instruction, Shape, UnmodelledError, instructions_of, split_angles
from salem_core._doubts import Doubt
from salem_core._execution import is_foreign
from salem_core._mitigation import cost_of_measuring, split_runs
from salem_qiskit._devices import (
    COHERENT,
    TWIRLED,
    Simulator,
    active_qubits,
    aer_noise_model,
    device_noise,
    is_aer,
    is_simulated,
    typical_rates,
)
from salem_qiskit._logical import SymbolicAngle
from salem_qiskit._physical import Options, Placer, Purpose, Request, Template
from salem_qiskit._planning.design import Placed
from salem_qiskit._planning.kept import Kept
from salem_qiskit._results import Setting

# The shots without a correction serve as the unmitigated run if they give it at least this part of the information.
_ENOUGH_PLAIN = 0.5


class _Built(NamedTuple):
    """
    Attributes:
        noise: The faults of each operation that was considered, and ``typical`` their rates.
    """

    template: Template
    parameters: list[Parameter]
    noise: dict[tuple[Any, ...], dict[int, float]]
    physical_qubits: int
    typical: CircuitNoise


class _Refused(NamedTuple):
    """A circuit that was laid out and could not be characterized. That takes too long to find out for each pub."""

    error: ValueError
    noise: dict[tuple[Any, ...], dict[int, float]]


class BackendEngine:
    """Programs that differ only in their angles share one transpiled and characterized template.

    Attributes:
        simulator: None unless the backend is one.
    """

    def __init__(
        self,
        options: Options,
        backend: BackendV2,
        noise: Any,
        shots_per_draw: int,
        transpile_options: dict[str, Any],
        kept: Kept,
    ) -> None:
        self.doubts: list[Doubt] = []
        self._shots_per_draw, self._placer = shots_per_draw, Placer(backend, options, noise, transpile_options)
        if self._placer.misses_waits:
            self.doubts.append(
                Doubt(
                    "approximation",
                    "the noise of waiting qubits is left out, which biases the result: it needs a target with "
                    "durations, T1, T2 and delay, or a CircuitNoise with an idle rate",
                )
            )
        self._simulated_noise = device_noise(backend) if noise is not None and is_aer(backend) else None
        noise_model = None
        if self._simulated_noise and not backend.options.noise_model:
            # Mitigating noise that the simulator does not have would bias the result the other way.
            self._simulated_noise, noise_model = None, _as_aer_model(noise)
        self.simulator = Simulator(backend, noise_model) if is_simulated(backend) else None
        self._programs: list[tuple[Template, dict[Parameter, float]]] = []
        self._code, self._kept = options.code, kept
        self._unmitigated = cache(lambda template: Template(template.reading, template.options.for_method("ec")))

    def plan(self, instructions: Sequence[Instruction], basis: str, paulis: Sequence[str], precision: float) -> Placed:
        """The instructions are all gates. A device's channels are exact, so the precision does not matter."""
        shape, angles = split_angles(instructions, len(basis))
        built = self._kept.get((self._code, shape, basis), partial(self._build, shape, basis), self._is_current)
        if isinstance(built, _Refused):
            raise ValueError(str(built.error)) from built.error
        template, stated = built.template, self._placer.noise
        self._programs.append((template, dict(zip(built.parameters, angles, strict=True))))
        self.doubts += template.doubts
        if self._simulated_noise and (difference := stated.differs_from(self._simulated_noise, built.noise)):
            self.doubts.append(
                Doubt(
                    "model-mismatch",
                    f"the stated noise is not the backend's, so the result may be biased: {difference}",
                )
            )
        cost = cost_of_measuring(template.plan, template.model.schedule, paulis)
        return Placed(len(self._programs) - 1, cost, built.physical_qubits, built.typical)

    def template_of(self, setting: Setting) -> Template:
        return self._programs[setting.program][0]

    def plan_of(self, setting: Setting) -> Plan:
        return self.template_of(setting).plan

    def seconds_per_shot(self, setting: Setting) -> float:
        """Of a simulator; 0 for a device."""
        template = self._programs[setting.program][0]
        return self.simulator.seconds_per_shot(template.circuit, is_clifford(template)) if self.simulator else 0.0

    def needs_unmitigated_run(self, setting: Setting) -> bool:
        return self._programs[setting.program][0].plain_share * setting.shot_overhead < _ENOUGH_PLAIN

    def requests(
        self, setting: Setting, purpose: Purpose, shots: int, seed: np.random.SeedSequence
    ) -> Iterator[Request]:
        """One for each of a protocol's runs, unless the purpose names one. An unmitigated run draws nothing."""
        template, angles = self._programs[setting.program]
        instances = -(-shots // self._shots_per_draw)
        if purpose.run is not None:
            yield Request(purpose, template.runs[purpose.run], angles, instances, self._shots_per_draw, seed)
            return
        if not (purpose.mitigated and template.runs):
            template = template if purpose.mitigated else self._unmitigated(template)
            yield Request(purpose, template, angles, instances, self._shots_per_draw, seed)
            return
        runs = split_runs(template.runs, max(instances, len(template.runs)), seed)
        for index, (run, count, run_seed) in enumerate(runs):
            yield Request(purpose._replace(run=index), run, angles, count, self._shots_per_draw, run_seed)

    def _build(self, shape: Shape, basis: str) -> _Built | _Refused:
        gates, parameters = cast(list[Gate], instructions_of(shape)), list[Parameter]()
        for index, gate in enumerate(gates):
            if isinstance(gate.angle, Angle):
                parameters.append(Parameter(f"angle_{len(parameters)}"))
                gates[index] = gate._replace(angle=SymbolicAngle(parameters[-1]))
        noise = self._placer.noise
        try:
            template = self._placer.template(gates, basis)
        except ValueError as error:
            if not isinstance(error.__cause__, UnmodelledError):
                raise
            return _Refused(error, noise.snapshot(noise.looked_up))
        # The device's waits differ too much from one another to have a typical rate.
        typical = typical_rates(noise, [each for each in noise.looked_up if each[0] != "delay"])
        return _Built(
            template, parameters, noise.snapshot(noise.looked_up), len(active_qubits(template.circuit)), typical
        )

    def _is_current(self, built: _Built | _Refused) -> bool:
        """Whether the device still has the noise for which an earlier call built this."""
        try:
            return self._placer.noise.snapshot(built.noise) == built.noise
        except ValueError as error:
            if is_foreign(error):
                raise
            return False


def is_clifford(template: Template) -> bool:
    """Whether all its angles are multiples of pi / 2, and all its noise is Pauli noise."""
    return not template.source_parameters and {TWIRLED, COHERENT}.isdisjoint(template.doubts)


def _as_aer_model(noise: Any) -> Any:
    from qiskit_aer.noise import NoiseModel

    if isinstance(noise, CircuitNoise):
        return aer_noise_model(noise)
    if not isinstance(noise, NoiseModel):
        raise ValueError(
            "the simulator has no noise model: build it with AerSimulator.from_backend, or pass a NoiseModel"
        )
    return noise
