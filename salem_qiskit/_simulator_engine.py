"""Running the Estimator's programs, in one code, on the built-in simulator."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from qiskit.primitives import PubResult

from salem_core import CircuitNoise, Gate, Plan, Program, Tally, encode, simulate
from salem_core._characterization import characterize_schedule, substitution_notices
from salem_core._execution import PathLike, Workers
from salem_core._mitigation import Cost, cost_of_measuring
from salem_core._shots import check_width
from salem_qiskit._experiment import Setting
from salem_qiskit._options import Budget, Options
from salem_qiskit._pub import PlannedPub


class SimulatorEngine:
    def __init__(self, options: Options, noise: CircuitNoise, workers: Workers, checkpoint: PathLike | None) -> None:
        self.warnings: list[str] = []
        self._options, self._noise, self._workers, self._checkpoint = options, noise, workers, checkpoint
        self._programs: list[Program] = []
        self._plans: dict[tuple[str, str], Plan] = {}

    def plan(self, gates: Sequence[Gate], basis: str, paulis: Sequence[str]) -> tuple[int, Cost]:
        check_width(len(basis), gates)
        program = encode(gates, basis, code=self._options.code_for(len(basis)), noise=self._noise)
        self._programs.append(program)
        plan = self._plan(program, self._options.method)
        return len(self._programs) - 1, cost_of_measuring(plan, program._schedule, paulis)

    def plan_of(self, setting: Setting) -> Plan:
        return self._plan(self._programs[setting.program], self._options.method)

    def seconds_per_shot(self, setting: Setting) -> float:
        """Nothing, beside a backend that simulates every physical qubit."""
        return 0.0

    def run(
        self, pub: PlannedPub, budget: Budget, seeds: Iterator[np.random.SeedSequence], check_stop: Callable[[], None]
    ) -> PubResult:
        """The predicted shots, more where they fall short of the precision, and then error correction alone."""

        def sample(setting: Setting, method: str, shots: float) -> Tally:
            program = self._programs[setting.program]
            return simulate(
                program,
                self._plan(program, method),
                int(shots),
                observables=setting.sums,
                seed=next(seeds),
                workers=self._workers,
                checkpoint=self._checkpoint,
                progress=lambda _: check_stop(),
            )

        def spare() -> int:
            return budget.max_shots - sum(tally.shots for tally in tallies.values())

        method = self._options.method
        tallies = {setting: sample(setting, method, shots) for setting, shots in pub.shots().items()}
        for setting, shots in pub.further_shots(tallies, spare()).items():
            tallies[setting] += sample(setting, method, shots)
        apart = {setting: tally.shots for setting, tally in tallies.items() if budget.unmitigated and method != "ec"}
        extra = pub.unmitigated_shots(apart, spare())
        plain = {setting: sample(setting, "ec", shots) for setting, shots in extra.items()}
        result = pub.result(tallies, tallies if budget.unmitigated and method == "ec" else plain)
        result.metadata["executions"] = sum(tally.shots for tally in tallies.values()) + sum(extra.values())
        return result

    def _plan(self, program: Program, method: str) -> Plan:
        key = program._schedule.fingerprint, method
        if key not in self._plans:
            options = self._options.for_method(method)
            channels = characterize_schedule(
                program._schedule, method, threshold=options.threshold, classes=options.classes, workers=self._workers
            )
            self.warnings += substitution_notices(program._schedule, method, options.classes)
            self._plans[key] = Plan(channels, options.protocol)
        return self._plans[key]
