"""Planning the pubs of one call: each in its code, with its experiments, and within its budget."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.providers import BackendV2

from salem_core import Code
from salem_core._circuits import AnyCode
from salem_core._doubts import Doubt, distinct, remark
from salem_core._execution import Workers, tracked
from salem_core._mitigation import count_runs, get_method
from salem_core._shots import MAX_STATEVECTOR_QUBITS
from salem_qiskit._logical import DistributionPub, after_measuring, needs_paulis, read_logical, term_sum
from salem_qiskit._physical import Options
from salem_qiskit._planning.backend_engine import BackendEngine
from salem_qiskit._planning.code_choice import AUTO, Planned, Priced, plan_in_best_code
from salem_qiskit._planning.design import ExperimentDesigner, Rules
from salem_qiskit._planning.kept import Kept
from salem_qiskit._planning.simulator_engine import SimulatorEngine
from salem_qiskit._results import PlannedPub

AnyEngine = BackendEngine | SimulatorEngine

# Encoding is said to lose if it takes this many times the shots of the unencoded circuit.
_LOSS = 1.15
_DEPHASED = remark(
    "convention",
    "the circuit ends by measuring qubits on which an observable has X or Y, so those terms are 0, as they are for "
    "BackendEstimatorV2. If that is not meant, call circuit.remove_final_measurements()",
)


@dataclass(frozen=True)
class Planner:
    """
    Attributes:
        code: As the user named it, if at all.
        noise: On the built-in simulator, a ``CircuitNoise``.
        notices: What is said of every result.
        adapter_for: Asked at each call, since a recalibration changes a device's terms.
    """

    options: Options
    code: str | AnyCode | None
    backend: BackendV2 | None
    noise: Any
    shots_per_draw: int
    transpile_options: dict[str, Any]
    workers: Workers
    notices: list[Doubt]
    kept: Kept
    adapter_for: Callable[[BackendV2], Priced]

    def plan(
        self,
        pubs: Sequence[EstimatorPub],
        max_shots: int | None,
        worst_case: bool = False,
        chosen: Sequence[str | None] | None = None,
    ) -> list[Planned]:
        """Without ``max_shots`` nothing is going to run, so no pub is too costly or too wide.

        ``chosen`` names the code of each pub in an earlier start of the call, whichever would be the cheapest now.
        """
        device = None if self.backend is None else self.adapter_for(self.backend)
        engine_of, planned = cache(partial(self._engine, runs=max_shots is not None)), []

        def attempt(index: int, code: str | AnyCode) -> Planned:
            engine = engine_of(code)
            found = Planned(self._plan_pub(pubs[index], engine, code), engine, device.terms if device else None)
            if max_shots is not None:
                self._check_shots(index, found, max_shots, worst_case)
            return found

        for index in tracked(range(len(pubs)), "planning pubs", len(pubs)):
            code = chosen[index] if chosen and self.code in (None, AUTO) else self.code
            planned.append(plan_in_best_code(code, partial(attempt, index), device))
        return planned

    def _engine(self, code: str | AnyCode, runs: bool) -> AnyEngine:
        options = replace(self.options, code=code)
        if self.backend is None:
            return SimulatorEngine(options, self.noise, self.workers, self.kept, runs)
        return BackendEngine(options, self.backend, self.noise, self.shots_per_draw, self.transpile_options, self.kept)

    def _plan_pub(self, pub: EstimatorPub, engine: AnyEngine, code: str | AnyCode) -> PlannedPub:
        name, rules = code if isinstance(code, str) else code.name, self._rules(code)
        planned = PlannedPub(
            pub.shape, pub.precision, pub.circuit.metadata, [], [], [*self.notices], self.shots_per_draw, name
        )
        bindings, observables = (
            np.broadcast_to(np.arange(each.size).reshape(each.shape), pub.shape).ravel()
            for each in (pub.parameter_values, pub.observables)
        )
        only_paulis, values = needs_paulis(self.options.protocol), pub.parameter_values
        sums = [term_sum(observable, only_paulis) for observable in pub.observables.ravel().tolist()]
        sizes = [sum(abs(c) for term, c in terms.items() if term.strip("I")) for terms in sums]
        precision = pub.precision / (max(sizes, default=0) or 1)
        locations = list(np.ndindex(values.shape)) if len(bindings) else []
        for binding, location in enumerate(tracked(locations, "planning parameter values", len(locations))):
            positions = np.flatnonzero(bindings == binding)
            logical = read_logical(values.bind(pub.circuit, location), planned.doubts)
            designer = ExperimentDesigner(logical, engine, rules, planned.doubts, precision)
            asked = [sums[i] for i in observables[positions]]
            if isinstance(pub, DistributionPub):
                planned.experiments.append(designer.for_distribution())
            else:
                measured = [qubit for qubit in set(logical.final.values()) if qubit < pub.circuit.num_qubits]
                left = [after_measuring(terms, measured) for terms in asked] if measured else asked
                planned.doubts.extend([_DEPHASED] * (left != asked))
                planned.experiments.append(designer.for_observables(left))
            planned.positions.append(positions.tolist())
        planned.doubts[:] = distinct([*planned.doubts, *engine.doubts, *self._loss(planned)])
        return planned

    def _rules(self, code: str | AnyCode) -> Rules:
        method, on_backend = self.options.method, self.backend is not None
        # A layout of the user's has a place for every qubit.
        narrows = _removes_noise(self.options) and "initial_layout" not in self.transpile_options
        own = replace(self.options, code=code).simulated_code(2)
        defers = f"{own.name} cannot measure one logical qubit of a block" * (own.k > 1)
        block = code.k if isinstance(code, Code) else 1
        if on_backend:
            return Rules(method, True, narrows, None, "on a backend no logical qubit is measured before the end", block)
        return Rules(method, self.noise._is_uniform, narrows, MAX_STATEVECTOR_QUBITS, defers, block)

    def _loss(self, pub: PlannedPub) -> list[Doubt]:
        if not (_removes_noise(self.options) and pub.overhead > _LOSS * pub.unencoded_overhead):
            return []
        return [
            remark(
                "cost",
                f"encoding loses here: {pub.code} has an overhead of {pub.overhead:.3g} on {pub.physical_qubits} "
                f"qubits, and mitigating the unencoded circuit would have {pub.unencoded_overhead:.3g}",
            )
        ]

    def _check_shots(self, index: int, planned: Planned, max_shots: int, worst_case: bool) -> None:
        pub = planned.pub
        if (shots := sum(pub.shots(worst_case).values())) > max_shots:
            for setting in pub.settings:
                planned.engine.plan_of(setting)._cost.check_feasible()
            raise ValueError(
                f"pub {index} needs {shots:.3g} shots to reach precision {pub.precision} in {pub.code}: the shot "
                f"overhead of {self.options.method} is {max(setting.shot_overhead for setting in pub.settings):.3g}. "
                f"That is past max_shots={max_shots}. Raise max_shots or the precision value, or use a "
                "shorter circuit or less noise"
            )


def _removes_noise(options: Options) -> bool:
    """Whether the value aimed at is the noiseless one, so that it does not matter which noise a run meets."""
    protocol = options.protocol
    if protocol is None or count_runs(protocol) > 1:
        return get_method(options.method).inverts
    # A protocol is a function of the fidelities, so it is tried on a few. A noiseless target has all fidelities 1.
    trial_fidelities = np.array([1, 0.9, 0.5])
    return bool(np.all(np.array(protocol.targets(trial_fidelities)) == 1))
