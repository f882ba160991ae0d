"""Running the Estimator's programs, in one code, on the built-in simulator."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from qiskit.primitives import PubResult

from salem_core import CircuitNoise, GlobalInversion, Plan, Program
from salem_core._characterization import DEFAULT_LAYER_PRECISION, characterize_schedule, substitution_notices
from salem_core._circuits import (
    Instruction,
    LayeredCode,
    Reach,
    Shape,
    encode_instructions,
    instructions_of,
    is_dynamic,
    reach_of,
    split_angles,
)
from salem_core._doubts import Doubt, remark
from salem_core._execution import Runner, Workers, add, key_of
from salem_core._mitigation import AnyTally, cost_of_measuring
from salem_core._shots import MAX_STATEVECTOR_QUBITS, PreparedProgram
from salem_qiskit._logical import SYNTHESIS_SHARE, synthesize
from salem_qiskit._physical import Options, ShotBudget
from salem_qiskit._planning.design import Placed
from salem_qiskit._planning.kept import Kept
from salem_qiskit._results import Layered, PlannedPub, Setting

# The samples of a layered code may have this share of the precision. The shots then need an eighth more.
_CHANNEL_SHARE = 1 / 3
# Past this share, further shots no longer make up for them.
_TOO_FEW_SAMPLES = 0.85


class _Compiled(NamedTuple):
    """All that the programs of one shape share.

    Attributes:
        by_method: Filled as the methods are needed.
        precision: That to which a layered code is sampled.
        reach: In a layered code, the errors that matter to what is measured.
    """

    program: Program
    by_method: dict[str, PreparedProgram]
    notices: list[Doubt]
    precision: float
    reach: Reach | None


class SimulatorEngine:
    """With ``runs`` false it only plans, and then takes programs of any width."""

    def __init__(self, options: Options, noise: CircuitNoise, workers: Workers, kept: Kept, runs: bool) -> None:
        self.doubts: list[Doubt] = []
        self._options, self._noise, self._workers, self._kept, self._runs = options, noise, workers, kept, runs
        self._programs: list[tuple[_Compiled, list[float]]] = []

    def plan(self, instructions: Sequence[Instruction], basis: str, paulis: Sequence[str], precision: float) -> Placed:
        synthesized, sampled_to = None, DEFAULT_LAYER_PRECISION
        if isinstance(self._options.code, LayeredCode):
            synthesized = synthesize(instructions, len(basis), SYNTHESIS_SHARE * precision)
            instructions, sampled_to = synthesized.instructions, _CHANNEL_SHARE * precision
        shape, angles = split_angles(instructions, len(basis))
        if self._runs and angles:
            self._check_width(len(basis))
        if isinstance(self._options.protocol, GlobalInversion) and is_dynamic(instructions):
            raise ValueError(
                "global inversion needs a circuit that measures or resets only at its end: use local inversion"
            )
        form = shape, basis, sampled_to, () if synthesized is None else tuple(paulis)
        compiled = self._kept.get((self._options.code, *form), partial(self._compile, *form))
        self._programs.append((compiled, angles))
        self.doubts += compiled.notices
        program, prepared = compiled.program, self._prepared(compiled, self._options.method)
        cost = cost_of_measuring(prepared.plan, program._schedule, paulis)
        placed = Placed(len(self._programs) - 1, cost, program._blocks * program.code.block_size, self._noise)
        if synthesized is None:
            return placed
        channel_error = prepared.channel_errors(prepared.plan).sampling
        # A run finds out what the samples do to its own values, and speaks then.
        if not self._runs and channel_error > _TOO_FEW_SAMPLES * precision:
            worst = f"may leave an error of {channel_error:.1g} of the observable's size"
            self.doubts.append(_too_few_samples(program.code.name, worst))
        return placed._replace(layered=Layered(synthesized.t_count, synthesized.error, channel_error))

    def plan_of(self, setting: Setting) -> Plan:
        return self._prepared(self._programs[setting.program][0], self._options.method).plan

    def seconds_per_shot(self, setting: Setting) -> float:
        """Nothing, beside a backend that simulates every physical qubit."""
        return 0.0

    def run(
        self, pub: PlannedPub, budget: ShotBudget, seeds: Iterator[np.random.SeedSequence], runner: Runner
    ) -> PubResult:
        """The predicted shots, more where they fall short of the precision, and then error correction alone."""

        def sample(setting: Setting, method: str, shots: float) -> AnyTally:
            compiled, angles = self._programs[setting.program]
            return self._prepared(compiled, method).run(setting.measured, int(shots), next(seeds), runner, angles)

        def spare() -> int:
            return budget.max_shots - sum(tally.shots for tally in tallies.values())

        method = self._options.method
        tallies = {setting: sample(setting, method, shots) for setting, shots in pub.shots().items()}
        for setting, shots in pub.further_shots(tallies, spare()).items():
            tallies[setting] = add(tallies[setting], sample(setting, method, shots))
        apart = {setting: tally.shots for setting, tally in tallies.items() if budget.unmitigated and method != "ec"}
        extra = pub.unmitigated_shots(apart, spare())
        plain = {setting: sample(setting, "ec", shots) for setting, shots in extra.items()}
        if (error := pub.pool_error(tallies)) > _TOO_FEW_SAMPLES * (pub.precision or 0):
            pub.doubts.append(_too_few_samples(str(pub.code), f"leave an error of {error:.2g}"))
        result = pub.result(tallies, tallies if budget.unmitigated and method == "ec" else plain)
        result.metadata["executions"] = sum(tally.shots for tally in tallies.values()) + sum(extra.values())
        return result

    def _check_width(self, qubits: int) -> None:
        k = self._options.simulated_code(qubits).k
        if (width := -(-qubits // k) * k) > MAX_STATEVECTOR_QUBITS:
            remedy = "measure fewer qubits, or use a shallower circuit"
            if not self._noise._is_uniform:
                remedy = "with noise set per qubit, all qubits below the cone's last count too, so use the first ones"
            raise ValueError(
                f"the light cone of what is measured has non-Clifford gates and fills {width} logical qubits; the "
                f"built-in simulator's limit for that is {MAX_STATEVECTOR_QUBITS} qubits: {remedy}"
            )

    def _compile(self, shape: Shape, basis: str, precision: float, paulis: Sequence[str]) -> _Compiled:
        options = self._options
        program = encode_instructions(instructions_of(shape), basis, options.simulated_code(len(basis)), self._noise)
        notices = substitution_notices(program._schedule, options.method, options.classes)
        return _Compiled(program, {}, notices, precision, reach_of(program, paulis))

    def _prepared(self, compiled: _Compiled, method: str) -> PreparedProgram:
        """Programs whose layers have the same faults share their plan."""
        if method not in compiled.by_method:
            key = compiled.program._schedule.fingerprint, method, compiled.precision, key_of(compiled.reach)
            plan = self._kept.get(key, partial(self._characterize, compiled, method))
            compiled.by_method[method] = PreparedProgram(compiled.program, plan)
        return compiled.by_method[method]

    def _characterize(self, compiled: _Compiled, method: str) -> Plan:
        options = self._options.for_method(method)
        channels = characterize_schedule(
            compiled.program._schedule,
            method,
            threshold=options.threshold,
            classes=options.classes,
            workers=self._workers,
            precision=compiled.precision,
            reach=compiled.reach,
        )
        return Plan(channels, options.protocol)


def _too_few_samples(code: str, effect: str) -> Doubt:
    return remark(
        "precision",
        f"the samples of {code}'s layers alone {effect}, so the error bar may exceed the precision: give the code more "
        "seconds, as in surface_code(7, seconds=3600)",
    )
