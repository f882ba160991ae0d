"""Running the Estimator's programs on the built-in simulator."""

from collections.abc import Callable, Sequence

import numpy as np

from salem_core import CircuitNoise, Gate, Plan, Program, Tally, characterize, encode, simulate
from salem_core._plans.cost import Cost
from salem_core._plans.folding import cost_of_measuring
from salem_core._simulator.logical import check_width
from salem_core._statistics.workers import Workers
from salem_qiskit._experiment import Setting
from salem_qiskit._options import Options


class SimulatorEngine:
    def __init__(self, options: Options, noise: CircuitNoise, workers: Workers) -> None:
        self.warnings: list[str] = []
        self._options, self._noise, self._workers = options, noise, workers
        self._programs: list[Program] = []
        self._plans: dict[tuple[str, str], Plan] = {}

    def plan(self, gates: Sequence[Gate], basis: str, paulis: Sequence[str]) -> tuple[int, Cost]:
        check_width(len(basis), gates)
        self._programs.append(encode(gates, basis, code=self._options.code_for(len(basis)), noise=self._noise))
        plan = self.plan_of(len(self._programs) - 1, self._options.method)
        return len(self._programs) - 1, cost_of_measuring(plan, self._programs[-1]._schedule, paulis)

    def plan_of(self, number: int, method: str) -> Plan:
        program = self._programs[number]
        key = program._schedule.fingerprint, method
        if key not in self._plans:
            options = self._options.for_method(method)
            channels = characterize(
                program, method, threshold=options.threshold, classes=options.classes, workers=self._workers
            )
            self._plans[key] = Plan(channels, options.protocol)
        return self._plans[key]

    def run(
        self, setting: Setting, method: str, shots: int, seed: np.random.SeedSequence, checkpoint: Callable[[], None]
    ) -> Tally:
        program, plan = self._programs[setting.program], self.plan_of(setting.program, method)
        return simulate(
            program,
            plan,
            shots,
            observables=setting.sums,
            seed=seed,
            workers=self._workers,
            progress=lambda _: checkpoint(),
        )
