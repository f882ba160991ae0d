"""Running the Estimator's programs as dynamic circuits on a backend."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.providers import BackendV2

from salem_core import CircuitNoise, Gate, Plan, Tally
from salem_core._arrays import Bools, Floats
from salem_core._channels.pauli import ROTATIONS
from salem_core._circuits.gates import is_non_clifford
from salem_core._physical.draws import Draws
from salem_core._plans.cost import Cost
from salem_core._plans.folding import cost_of_measuring
from salem_core._statistics.chunks import child_seed
from salem_core._statistics.combined import CombinedTally, split_shots, with_terms
from salem_qiskit._devices.aer import aer_noise_model
from salem_qiskit._devices.control import check_control, check_isa
from salem_qiskit._devices.execution import run_pub
from salem_qiskit._devices.kinds import is_aer
from salem_qiskit._devices.noise import device_noise
from salem_qiskit._dynamic.encoding import encode_circuit, tracks_recoveries
from salem_qiskit._dynamic.reader import read_circuit
from salem_qiskit._dynamic.reading import Reading
from salem_qiskit._dynamic.template import Template
from salem_qiskit._experiment import Setting
from salem_qiskit._logical_gates import SymbolicAngle
from salem_qiskit._options import Options

# Equal draws run as one binding with more shots. Few sizes keep the number of runs small.
_REPEATS = (1024, 32, 1)

_Program = tuple[tuple[Gate, ...], str]


class BackendEngine:
    """Programs that differ only in their angles share one transpiled and characterized template."""

    def __init__(
        self, options: Options, backend: BackendV2, noise: Any, shots_per_draw: int, transpile_options: dict[str, Any]
    ) -> None:
        self.warnings: list[str] = []
        self._options, self._backend, self._shots_per_draw = options, backend, shots_per_draw
        self._transpile_options = transpile_options
        self._idling = isinstance(noise, CircuitNoise) and noise._has_idling
        self._noise = device_noise(backend if noise is None else noise)
        self._simulated = device_noise(backend) if noise is not None and is_aer(backend) else None
        self._noise_model = None
        if self._simulated and not backend.options.noise_model:
            # Mitigating noise that the simulator does not have would bias the result the other way.
            self._simulated, self._noise_model = None, _as_aer_model(noise)
        self._programs: list[tuple[_Program, list[float]]] = []
        self._angles: list[Parameter] = []
        self._readings: dict[_Program, Reading] = {}
        self._templates: dict[tuple[_Program, str], Template] = {}

    def plan(self, gates: Sequence[Gate], basis: str, paulis: Sequence[str]) -> tuple[int, Cost]:
        free = [is_non_clifford(gate, len(basis)) for gate in gates]
        shape = tuple(gate._replace(angle=1.0) if is_free else gate for gate, is_free in zip(gates, free, strict=True))
        self._programs.append(
            ((shape, basis), [gate.angle for gate, is_free in zip(gates, free, strict=True) if is_free])
        )
        template = self.template(len(self._programs) - 1, self._options.method)
        return len(self._programs) - 1, cost_of_measuring(template.plan, template.schedule, paulis)

    def plan_of(self, number: int, method: str) -> Plan:
        return self.template(number, method).plan

    def template(self, number: int, method: str) -> Template:
        program, angles = self._programs[number]
        if (program, method) not in self._templates:
            options = self._options.for_method(method)
            if program not in self._readings:
                # The unmitigated value is that of the same circuit, whichever method that was written for.
                circuit = self._transpiled(program, len(angles), tracks_recoveries(self._options, bool(angles)))
                self._readings[program] = read_circuit(circuit, options.code_for(len(program[1])), self._noise)
            template = Template(self._readings[program], options)
            check_control(template.circuit, options.control)
            check_isa(template.circuit, self._backend.target)
            self.warnings += template.warnings
            if self._simulated and (difference := self._noise.differs_from(self._simulated, self._noise.looked_up)):
                self.warnings.append(f"the stated noise is not the backend's, so the result is biased: {difference}")
            self._templates[program, method] = template
        return self._templates[program, method]

    def batches(
        self, number: int, template: Template, shots: int, seed: np.random.SeedSequence
    ) -> Iterator[tuple[Floats, Draws]]:
        values = dict(zip(self._angles, self._programs[number][1], strict=False))
        return template.batches(shots, self._shots_per_draw, seed, values)

    def run(
        self, setting: Setting, method: str, shots: int, seed: np.random.SeedSequence, checkpoint: Callable[[], None]
    ) -> Tally:
        template = self.template(setting.program, method)
        if template.plan.protocol is None or not template.runs:
            return self._run(setting, template, shots, seed, checkpoint)
        parts = enumerate(zip(template.runs, split_shots(shots, len(template.runs)), strict=True))
        measured = replace(setting, sums=with_terms(setting.sums, template.plan.protocol))
        runs = [self._run(measured, run, count, child_seed(seed, index), checkpoint) for index, (run, count) in parts]
        return CombinedTally.of(runs, template.plan.protocol, setting.sums)

    def _run(
        self,
        setting: Setting,
        template: Template,
        shots: int,
        seed: np.random.SeedSequence,
        checkpoint: Callable[[], None],
    ) -> Tally:
        """A batch that fails costs its own shots and no others."""
        failures = []
        tallies: list[Tally] = []
        for index, (values, draws) in enumerate(self.batches(setting.program, template, shots, child_seed(seed, 0))):
            checkpoint()
            try:
                bits = self._sample(template.circuit, values, child_seed(seed, 1, index))
            except Exception as error:
                failures.append(error)
                if len(failures) > len(tallies) + 1:
                    break
            else:
                tallies.append(template.readback.tally(bits, draws, setting.sums))
        if not tallies:
            raise failures[0]
        if failures:
            self.warnings.append(
                f"{len(failures)} job(s) failed, so the result has fewer shots than planned: {failures[0]}"
            )
        return sum(tallies[1:], tallies[0])

    def _sample(self, circuit: QuantumCircuit, values: Floats, seed: np.random.SeedSequence) -> Bools:
        rows, row_of, counts = np.unique(values, axis=0, return_inverse=True, return_counts=True)
        waiting = np.split(np.argsort(row_of.ravel(), kind="stable"), np.cumsum(counts)[:-1])
        bits = np.empty((len(values), self._shots_per_draw, circuit.num_clbits), dtype=bool)
        for repeats in _REPEATS:
            times, counts = np.divmod(counts, repeats)
            if times.any():
                instances = np.concatenate(
                    [own[left : left + n * repeats] for own, left, n in zip(waiting, counts, times, strict=True)]
                )
                sampled = run_pub(
                    self._backend, circuit, np.repeat(rows, times, axis=0), repeats * self._shots_per_draw,
                    child_seed(seed, repeats), noise_model=self._noise_model,
                )  # fmt: skip
                bits[instances] = sampled.reshape(len(instances), *bits.shape[1:])
        return bits

    def _transpiled(self, program: _Program, num_angles: int, tracked: bool) -> QuantumCircuit:
        self._angles += [Parameter(f"angle_{index}") for index in range(len(self._angles), num_angles)]
        (shape, basis), angles, target = program, map(SymbolicAngle, self._angles), self._backend.target
        gates = [
            gate._replace(angle=next(angles)) if gate.name in ROTATIONS and gate.angle == 1 else gate for gate in shape
        ]
        code = self._options.code_for(len(basis))
        options = {"nested": self._options.control == "full", "tracked": tracked, "idling": self._idling}
        # Where any qubit reaches any other, nothing needs routing, and so nothing is optimized.
        direct = not self._transpile_options and target.build_coupling_map() is None
        circuit = encode_circuit(gates, basis, code, fenced=not direct, **options)
        if target.num_qubits is not None and circuit.num_qubits > target.num_qubits:
            raise ValueError(
                f"{len(basis)} logical qubit(s) in {code.name} need {circuit.num_qubits} physical qubits, and "
                f"{self._backend.name} has {target.num_qubits}"
            )
        if direct and _is_supported(circuit, target):
            return circuit
        defaults = {"optimization_level": 0 if direct else 1, "seed_transpiler": 0}
        return transpile(circuit, self._backend, **defaults | self._transpile_options)


def _is_supported(circuit: QuantumCircuit, target: Any) -> bool:
    try:
        check_isa(circuit, target)
    except ValueError:
        return False
    return True


def _as_aer_model(noise: Any) -> Any:
    from qiskit_aer.noise import NoiseModel

    if isinstance(noise, CircuitNoise):
        return aer_noise_model(noise)
    if not isinstance(noise, NoiseModel):
        raise ValueError(
            "the simulator has no noise model: build it with AerSimulator.from_backend, or pass a NoiseModel"
        )
    return noise
