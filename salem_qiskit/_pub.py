"""Running the experiments of one pub, and broadcasting their results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.primitives import DataBin, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from salem_core import Estimate, Plan, Tally
from salem_core._arrays import Floats, Ints
from salem_qiskit._experiment import Experiment, Planner, Setting, design_experiment, shots_for
from salem_qiskit._logical_gates import logical_gates
from salem_qiskit._observables import pauli_sum

_TOLERATED_EXCESS = 1.02

Runner = Callable[[Setting, Plan, int], Tally]
"""Runs a setting under a plan for a number of fresh shots."""


@dataclass(frozen=True, eq=False)
class PlannedPub:
    """
    Attributes:
        experiments: One for each set of parameter values.
        positions: For each experiment, where its observables stand in the flattened result.
    """

    pub: EstimatorPub
    experiments: list[Experiment]
    positions: Sequence[Ints]
    warnings: list[str]

    @classmethod
    def of(cls, pub: EstimatorPub, planner: Planner, renumber: bool) -> "PlannedPub":
        bindings, observables = (
            np.broadcast_to(np.arange(each.size).reshape(each.shape), pub.shape).ravel()
            for each in (pub.parameter_values, pub.observables)
        )
        sums = [pauli_sum(observable) for observable in pub.observables.ravel().tolist()]
        experiments, positions = [], []
        warnings: list[str] = []
        for binding, location in enumerate(np.ndindex(pub.parameter_values.shape) if len(bindings) else ()):
            positions.append(np.flatnonzero(bindings == binding))
            gates = logical_gates(pub.parameter_values.bind(pub.circuit, location), warnings)
            experiments.append(
                design_experiment(gates, [sums[i] for i in observables[positions[-1]]], planner, renumber)
            )
        return cls(pub, experiments, positions, warnings)

    @property
    def settings(self) -> list[Setting]:
        return [setting for experiment in self.experiments for setting in experiment.settings]

    @property
    def predicted_shots(self) -> float:
        return sum(float(experiment.predicted_shots(self.pub.precision).sum()) for experiment in self.experiments)

    def run(self, runner: Runner, unmitigated: Callable[[Setting], Plan], max_shots: int) -> PubResult:
        results = np.zeros((4, self.pub.size))
        spare = max_shots - self.predicted_shots
        tallies: list[Tally] = []
        warnings = list(self.warnings)
        for experiment, positions in zip(self.experiments, self.positions, strict=True):
            settings, shots = experiment.settings, experiment.predicted_shots(self.pub.precision)
            mitigated = [runner(s, s.plan, int(count)) for s, count in zip(settings, shots, strict=True)]
            extra = self._missing_shots(experiment, mitigated)
            if extra.sum() > spare:
                warnings.append(f"max_shots={max_shots} stopped the run before it reached the precision")
                extra = np.floor(extra * spare / extra.sum())
            spare -= extra.sum()
            for i in np.flatnonzero(extra):
                mitigated[i] += runner(settings[i], settings[i].plan, int(extra[i]))
            plain = [
                tally if s.plan.method == "ec" else runner(s, unmitigated(s), round(tally.shots / s.plan.shot_overhead))
                for s, tally in zip(settings, mitigated, strict=True)
            ]
            results[:, positions] = [*_combine(experiment, mitigated), *_combine(experiment, plain)]
            tallies += mitigated
        evs, stds, plain_evs, plain_stds = (row.reshape(self.pub.shape) for row in results)
        estimates = [tally.estimates()[0] for tally in tallies]
        warnings += [warning for estimate in estimates for warning in estimate.warnings]
        metadata = {
            "target_precision": self.pub.precision,
            "circuit_metadata": self.pub.circuit.metadata,
            **_costs([setting.plan for setting in self.settings], estimates),
            "unmitigated_evs": plain_evs,
            "unmitigated_stds": plain_stds,
            "warnings": list(dict.fromkeys(warnings)),
        }
        return PubResult(DataBin(evs=evs, stds=stds, shape=self.pub.shape), metadata)

    def _missing_shots(self, experiment: Experiment, tallies: Sequence[Tally]) -> Floats:
        """The further shots that correlated terms need: never more than the worst case predicts."""
        precision, shots = self.pub.precision, np.array([tally.shots for tally in tallies], dtype=float)
        stderrs = experiment.spread([[estimate.stderr for estimate in tally.estimates()] for tally in tallies])
        if np.linalg.norm(stderrs, axis=0).max() <= _TOLERATED_EXCESS * precision:
            return np.zeros_like(shots)
        needed = shots_for(stderrs * np.sqrt(shots)[:, None], precision / _TOLERATED_EXCESS)
        return np.maximum(np.minimum(np.ceil(needed), experiment.predicted_shots(precision, order=1)) - shots, 0)


def _combine(experiment: Experiment, tallies: Sequence[Tally]) -> tuple[Floats, Floats]:
    estimates = [tally.estimates() for tally in tallies]
    values = experiment.spread([[estimate.value for estimate in part] for part in estimates])
    stderrs = experiment.spread([[estimate.stderr for estimate in part] for part in estimates])
    return experiment.constants + values.sum(axis=0), np.linalg.norm(stderrs, axis=0)


def _costs(plans: Sequence[Plan], estimates: Sequence[Estimate]) -> dict[str, Any]:
    shots = sum(estimate.shots for estimate in estimates)
    accepted = sum(estimate.accepted for estimate in estimates)
    return {
        "shots": shots,
        "accepted": accepted,
        "acceptance": accepted / shots if shots else 1.0,
        "effective_shots": sum(estimate.effective_shots for estimate in estimates),
        "overhead": max((plan.overhead for plan in plans), default=1.0),
        "observed_overhead": max((estimate.observed_overhead for estimate in estimates), default=1.0),
    }
