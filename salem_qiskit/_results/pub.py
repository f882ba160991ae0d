"""The experiments of one pub, and the broadcasting of their results. A planned pub is plain data."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives import DataBin, PrimitiveResult, PubResult
from scipy.sparse import eye_array

from salem_core import Estimate, NoEstimateError
from salem_core._algebra import Floats
from salem_core._doubts import Doubt, distinct, is_trusted, issue, messages, remark, restored_doubts, stored_doubts
from salem_core._mitigation import AnyTally, Shifts
from salem_qiskit._results.distribution import distribution_of
from salem_qiskit._results.experiment import MIN_SHOTS, Experiment, Setting, left_to_shots, shots_for

_TOLERATED_EXCESS = 1.02
_WIDEST = np.finfo(float).max

Tallies = Mapping[Setting, AnyTally]
Estimates = Mapping[Setting, Sequence[Estimate]]


class _Parts(NamedTuple):
    """Of one experiment.

    Attributes:
        values, own_errors: As [setting, observable]. The errors are those that no two settings share.
        pool_errors: For each observable, that from the layers' samples, which all settings share.
    """

    values: Floats
    own_errors: Floats
    pool_errors: Floats

    @property
    def stderrs(self) -> Floats:
        return np.hypot(np.linalg.norm(self.own_errors, axis=0), self.pool_errors)


@dataclass(frozen=True, eq=False)
class PlannedPub:
    """
    Attributes:
        experiments: One for each set of parameter values.
        positions: For each experiment, where its observables stand in the flattened result.
        reuse: By how much the reuse of draws can multiply the variance.
        code: Its name. A record of version 1 has none.
    """

    shape: Sequence[int]
    precision: float | None
    circuit_metadata: dict[str, Any]
    experiments: list[Experiment]
    positions: list[list[int]]
    doubts: list[Doubt]
    reuse: int = 1
    code: str | None = None

    def stored(self) -> dict[str, Any]:
        data = asdict(self, dict_factory=lambda items: {name: value for name, value in items if name != "layered"})
        return data | {"doubts": stored_doubts(self.doubts)}

    @classmethod
    def restore(cls, data: Mapping[str, Any]) -> "PlannedPub":
        """The inverse of ``stored``."""
        experiments = [
            Experiment(each["constants"], [Setting(**s) for s in each["settings"]]) for each in data["experiments"]
        ]
        fields: dict[str, Any] = {**data, "experiments": experiments}
        # Before version 3 a record had only the messages.
        fields["doubts"] = list(restored_doubts(data["doubts"] if "doubts" in data else fields.pop("warnings")))
        return cls(**fields)

    @property
    def settings(self) -> list[Setting]:
        return [setting for experiment in self.experiments for setting in experiment.settings]

    @property
    def overhead(self) -> float:
        return max((setting.overhead for setting in self.settings), default=1.0)

    @property
    def unencoded_overhead(self) -> float:
        return max((setting.unencoded_overhead for setting in self.settings), default=1.0)

    @property
    def physical_qubits(self) -> int:
        return max((setting.physical_qubits for setting in self.settings), default=0)

    @property
    def synthesis(self) -> dict[str, Any]:
        """In a layered code: the most T gates of any program, and the most that synthesis can shift any value."""
        counts = [setting.layered.t_count for setting in self.settings if setting.layered]
        if not counts:
            return {}
        shifts = (each.layered_errors("synthesis_error").sum(axis=0).max(initial=0) for each in self.experiments)
        return {"t_count": max(counts), "synthesis_error": float(max(shifts))}

    def shots(self, worst_case: bool = False) -> dict[Setting, float]:
        """What each setting needs for the precision: if terms and shots are uncorrelated, or in any case."""
        assert self.precision is not None
        counts = (each.predicted_shots(self.precision, 1 if worst_case else 2) for each in self.experiments)
        shots = dict(zip(self.settings, (count for part in counts for count in part.tolist()), strict=True))
        # Shots that share a draw still average their outcomes, but not the factor of the draw.
        for setting in shots if worst_case else ():
            shots[setting] *= self.reuse - (self.reuse - 1) / setting.shot_overhead
        draws = {each: max(count / self.reuse, MIN_SHOTS * each.shot_overhead) for each, count in shots.items()}
        return {each: self.reuse * float(np.ceil(count)) for each, count in draws.items()}

    def further_shots(self, tallies: Tallies, spare: float) -> dict[Setting, int]:
        """What is still needed where correlations leave the error bar too wide, up to ``spare`` shots in all."""
        ceilings, further = self.shots(worst_case=True), dict[Setting, int]()
        if all(setting in tallies and tallies[setting].shots >= shots for setting, shots in ceilings.items()):
            return further
        found = _estimates(self.settings, tallies)[0]
        for experiment in (each for each in self.experiments if found.keys() >= set(each.settings)):
            extra = self._missing_shots(experiment, found, tallies, ceilings)
            if extra.sum() > spare:
                self.doubts.append(remark("precision", "max_shots stopped the run before it reached the precision"))
                extra = np.floor(extra * max(spare, 0) / extra.sum())
            extra -= extra % self.reuse
            spare -= extra.sum()
            further |= {experiment.settings[index]: int(extra[index]) for index in np.flatnonzero(extra)}
        return further

    def unmitigated_shots(self, mitigated: Mapping[Setting, float], spare: float) -> dict[Setting, int]:
        """For a run of its own that is as precise as the ``mitigated`` shots, up to ``spare`` shots in all."""
        wanted = {setting: round(shots / setting.shot_overhead) for setting, shots in mitigated.items()}
        if (total := sum(wanted.values())) > spare:
            self.doubts.append(
                remark("precision", "max_shots left too few shots for the unmitigated value to reach the precision")
            )
            wanted = {setting: int(shots * spare / total) for setting, shots in wanted.items()}
        return {setting: shots - shots % self.reuse for setting, shots in wanted.items() if shots >= self.reuse}

    def values(self, tallies: Tallies) -> tuple[Floats, Floats]:
        """The expectation values and their errors. One that needs a setting without an estimate is NaN."""
        return self._values(_estimates(self.settings, tallies)[0], tallies)

    def pool_error(self, tallies: Tallies) -> float:
        """The largest error that the samples of a layered code give any value."""
        layered = (each for each in self.experiments if any(setting.layered for setting in each.settings))
        parts = (_parts(each, _estimates(each.settings, tallies)[0], tallies) for each in layered)
        return float(max((each.pool_errors.max() for each in parts), default=0))

    def result(
        self, mitigated: Tallies, unmitigated: Tallies, doubts: Sequence[Doubt] = (), shifted: Sequence[Tallies] = ()
    ) -> PubResult:
        """``shifted`` are the tallies one standard error away, along each direction of a fit of the noise."""
        found, problems = _estimates(self.settings, mitigated)
        (evs, stds), (plain_evs, plain_stds) = self._values(found, mitigated), self.values(unmitigated)
        # All settings share the fit, so its error is that of their sum.
        stds = np.linalg.norm([stds, *(self.values(each)[0] - evs for each in shifted)], axis=0) if shifted else stds
        shared, estimates = [*self.doubts, *doubts], [estimate for each in found.values() for estimate in each]
        said = distinct([*shared, *(doubt for each in estimates for doubt in each.doubts), *problems])
        # A constant observable has no error bar for a doubt to exceed.
        narrowest = float(np.min(stds, where=stds != 0, initial=_WIDEST))
        metadata = {
            "target_precision": self.precision,
            "circuit_metadata": self.circuit_metadata,
            "code": self.code,
            "overhead": self.overhead,
            **_costs([each[0] for each in found.values()]),
            "physical_qubits": self.physical_qubits,
            "unencoded_overhead": self.unencoded_overhead,
            **self.synthesis,
            "light_cone": not all(setting.is_whole for setting in self.settings),
            "unmitigated_evs": plain_evs,
            "unmitigated_stds": plain_stds,
            "trusted": is_trusted([*shared, *problems], narrowest) and all(each.trusted for each in estimates),
            "doubts": list(said),
            "warnings": list(messages(said)),
        }
        for setting in (each for each in found if each.outcomes):
            others = [each[setting] for each in shifted]
            metadata["distribution"] = distribution_of(setting, mitigated[setting], unmitigated.get(setting), others)
        return PubResult(DataBin(evs=evs, stds=np.asarray(stds), shape=tuple(self.shape)), metadata)

    def _values(self, found: Estimates, tallies: Tallies) -> tuple[Floats, Floats]:
        evs, stds = np.zeros((2, int(np.prod(self.shape))))
        for experiment, positions in zip(self.experiments, self.positions, strict=True):
            parts = _parts(experiment, found, tallies)
            evs[positions], stds[positions] = experiment.constants + parts.values.sum(axis=0), parts.stderrs
        return evs.reshape(self.shape), stds.reshape(self.shape)

    def _missing_shots(
        self, experiment: Experiment, found: Estimates, tallies: Tallies, ceilings: Mapping[Setting, float]
    ) -> Floats:
        assert self.precision is not None
        shots = np.array([found[setting][0].shots for setting in experiment.settings], dtype=float)
        parts = _parts(experiment, found, tallies)
        if parts.stderrs.max() <= _TOLERATED_EXCESS * self.precision:
            return np.zeros_like(shots)
        deviations = parts.own_errors * np.sqrt(shots)[:, None] / left_to_shots(parts.pool_errors, self.precision)
        needed = shots_for(deviations, self.precision / _TOLERATED_EXCESS)
        return np.maximum(
            np.ceil(np.minimum(needed, [ceilings[setting] for setting in experiment.settings])) - shots, 0
        )


def primitive_result(results: Sequence[PubResult]) -> PrimitiveResult:
    """Raises ``NoEstimateError`` if there is nothing else to report."""
    values = [value for result in results for value in result.data.evs.ravel()]
    if values and np.isnan(values).all():
        raise NoEstimateError("; ".join(reversed(messages(_doubts_of(results)))))
    return PrimitiveResult(results, metadata={"version": 2})


def with_warnings(results: PrimitiveResult) -> PrimitiveResult:
    """Issues the pubs' doubts as warnings, from the line that called the caller."""
    issue(_doubts_of(results), stacklevel=3)
    return results


def _doubts_of(results: Iterable[PubResult]) -> tuple[Doubt, ...]:
    """A job that release 0.2.0 has pickled holds only the messages."""
    stored = (each.metadata.get("doubts") or restored_doubts(each.metadata["warnings"]) for each in results)
    return distinct(doubt for doubts in stored for doubt in doubts)


def _estimates(settings: Sequence[Setting], tallies: Tallies) -> tuple[Estimates, list[Doubt]]:
    """Of those settings that have any, and why the others do not."""
    found, problems = {}, []
    for setting in settings:
        if setting not in tallies:
            problems.append(
                Doubt("no-estimate", "all the shots of a measurement setting are missing, so there is no estimate")
            )
            continue
        try:
            found[setting] = tallies[setting].estimates()
        except NoEstimateError as error:
            problems.append(Doubt("no-estimate", str(error)))
    return found, problems


def _parts(experiment: Experiment, found: Estimates, tallies: Tallies) -> _Parts:
    estimates = [found.get(setting) for setting in experiment.settings]
    values, stderrs = (
        experiment.spread([[getattr(each, name) for each in part] if part else [np.nan] for part in estimates])
        for name in ("value", "stderr")
    )
    size = len(experiment.constants)
    total = Shifts(size, {})
    for row, setting in zip(stderrs, experiment.settings, strict=True):
        if setting in found and (shifts := tallies[setting]._estimates_shifts()):
            row[setting.targets] = np.sqrt((row[setting.targets] ** 2 - shifts.stderrs**2).clip(0))
            total += shifts @ eye_array(size, format="csr")[setting.targets]
    return _Parts(values, stderrs, total.stderrs)


def _costs(estimates: Sequence[Estimate]) -> dict[str, Any]:
    shots = sum(estimate.shots for estimate in estimates)
    accepted = sum(estimate.accepted for estimate in estimates)
    return {
        "shots": shots,
        "accepted": accepted,
        "acceptance": accepted / shots if shots else 1.0,
        "effective_shots": sum(estimate.effective_shots for estimate in estimates),
        "observed_overhead": max((estimate.observed_overhead for estimate in estimates), default=1.0),
    }
