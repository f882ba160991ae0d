"""Planning the Estimator's programs, in one code, as physical circuits for a backend."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from qiskit.circuit import Parameter
from qiskit.providers import BackendV2

from salem_core import CircuitNoise, Gate, Plan
from salem_core._algebra import ROTATIONS
from salem_core._circuits import is_non_clifford
from salem_core._mitigation import Cost, cost_of_measuring, split_runs
from salem_qiskit._batches import Purpose, Request
from salem_qiskit._devices.aer import aer_noise_model
from salem_qiskit._devices.kinds import is_aer, is_simulated
from salem_qiskit._devices.noise import device_noise
from salem_qiskit._devices.simulator import Simulator
from salem_qiskit._devices.twirl import TWIRLED
from salem_qiskit._dynamic.template import Template
from salem_qiskit._experiment import Setting
from salem_qiskit._logical_gates import SymbolicAngle
from salem_qiskit._options import Options
from salem_qiskit._placement import Placer

# The shots without a correction serve as the unmitigated run if they give it at least this part of the information.
_ENOUGH_PLAIN = 0.5

# In a program's shape, this angle stands for any that is not Clifford.
_ANY_ANGLE = 1.0
_Shape = tuple[tuple[Gate, ...], str]


class BackendEngine:
    """Programs that differ only in their angles share one transpiled and characterized template.

    Attributes:
        simulator: None unless the backend is one.
    """

    def __init__(
        self, options: Options, backend: BackendV2, noise: Any, shots_per_draw: int, transpile_options: dict[str, Any]
    ) -> None:
        self.warnings: list[str] = []
        self._shots_per_draw, self._placer = shots_per_draw, Placer(backend, options, noise, transpile_options)
        if self._placer.misses_waits:
            self.warnings.append(
                "the noise of waiting qubits is left out, which biases the result: it needs a target with durations, "
                "T1, T2 and delay, or a CircuitNoise with an idle rate"
            )
        self._simulated_noise = device_noise(backend) if noise is not None and is_aer(backend) else None
        noise_model = None
        if self._simulated_noise and not backend.options.noise_model:
            # Mitigating noise that the simulator does not have would bias the result the other way.
            self._simulated_noise, noise_model = None, _as_aer_model(noise)
        self.simulator = Simulator(backend, noise_model) if is_simulated(backend) else None
        self._programs: list[tuple[Template, dict[Parameter, float]]] = []
        self._angle = cache(lambda index: Parameter(f"angle_{index}"))
        self._template = cache(self._new_template)
        self._unmitigated = cache(lambda template: Template(template.reading, template.options.for_method("ec")))

    def plan(self, gates: Sequence[Gate], basis: str, paulis: Sequence[str]) -> tuple[int, Cost]:
        free = [is_non_clifford(gate, len(basis)) for gate in gates]
        shape = tuple(
            gate._replace(angle=_ANY_ANGLE) if is_free else gate for gate, is_free in zip(gates, free, strict=True)
        )
        angles = [gate.angle for gate, is_free in zip(gates, free, strict=True) if is_free]
        template = self._template((shape, basis))
        self._programs.append((template, {self._angle(index): angle for index, angle in enumerate(angles)}))
        return len(self._programs) - 1, cost_of_measuring(template.plan, template.model.schedule, paulis)

    def plan_of(self, setting: Setting) -> Plan:
        return self._programs[setting.program][0].plan

    def seconds_per_shot(self, setting: Setting) -> float:
        """Of a simulator; 0 for a device."""
        template = self._programs[setting.program][0]
        return self.simulator.seconds_per_shot(template.circuit, is_clifford(template)) if self.simulator else 0.0

    def needs_unmitigated_run(self, setting: Setting) -> bool:
        return self._programs[setting.program][0].plain_share * setting.shot_overhead < _ENOUGH_PLAIN

    def requests(
        self, setting: Setting, purpose: Purpose, shots: int, seed: np.random.SeedSequence
    ) -> Iterator[Request]:
        """One for each of a protocol's runs. Shots that are only for the unmitigated value draw nothing."""
        template, angles = self._programs[setting.program]
        instances = -(-shots // self._shots_per_draw)
        if not (purpose.mitigated and template.runs):
            template = template if purpose.mitigated else self._unmitigated(template)
            yield Request(purpose, template, angles, instances, self._shots_per_draw, seed)
            return
        runs = split_runs(template.runs, max(instances, len(template.runs)), seed)
        for index, (run, count, run_seed) in enumerate(runs):
            yield Request(purpose._replace(run=index), run, angles, count, self._shots_per_draw, run_seed)

    def _new_template(self, program: _Shape) -> Template:
        shape, basis = program
        angles = (SymbolicAngle(self._angle(index)) for index in range(len(shape)))
        gates = [g._replace(angle=next(angles)) if g.name in ROTATIONS and g.angle == _ANY_ANGLE else g for g in shape]
        template, stated = self._placer.template(gates, basis), self._placer.noise
        self.warnings += template.warnings
        if self._simulated_noise and (difference := stated.differs_from(self._simulated_noise, stated.looked_up)):
            self.warnings.append(f"the stated noise is not the backend's, so the result may be biased: {difference}")
        return template


def is_clifford(template: Template) -> bool:
    """Whether all its angles are multiples of pi / 2, and all its noise is Pauli noise."""
    return not template.source_parameters and TWIRLED not in template.warnings


def _as_aer_model(noise: Any) -> Any:
    from qiskit_aer.noise import NoiseModel

    if isinstance(noise, CircuitNoise):
        return aer_noise_model(noise)
    if not isinstance(noise, NoiseModel):
        raise ValueError(
            "the simulator has no noise model: build it with AerSimulator.from_backend, or pass a NoiseModel"
        )
    return noise
