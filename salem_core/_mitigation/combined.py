"""The tally of a protocol with several runs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar, cast

import numpy as np

from salem_core._algebra import Floats
from salem_core._doubts import Doubt
from salem_core._execution import child_seed
from salem_core._mitigation.estimate import Estimate
from salem_core._mitigation.protocols import Extrapolation, MitigationProtocol, gradient, is_linear
from salem_core._mitigation.shifts import Shifts
from salem_core._mitigation.tally import Tally

_RESAMPLES = 200
_ROUGH = Doubt(
    "few-shots", "the protocol is far from linear over the error bars of its runs, so its own is rough: take more shots"
)
_UNRESOLVED = Doubt(
    "few-shots",
    "a Pauli was 0 within its error bar in every run, so it was extrapolated by a polynomial: "
    "if the noise alone made it that small, take more shots",
)

Run = TypeVar("Run")
Sums = Sequence[Mapping[str, float]]


class _Combination(NamedTuple):
    """What a protocol makes of one observable's runs.

    Attributes:
        gradient: By the value of each run.
        slopes: What each run's error is to be multiplied by. They are the gradient unless that gives too little.
    """

    value: float
    gradient: Floats
    slopes: Floats
    stderrs: Floats
    doubt: Doubt | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CombinedTally(Tally):
    """Its own sums are over all the runs, which have separate shots."""

    _runs: Sequence[Tally]
    _protocol: MitigationProtocol
    _sums: Sums

    @classmethod
    def of(cls, runs: Sequence[Tally], protocol: MitigationProtocol, sums: Sums) -> "CombinedTally":
        """Each run has measured ``with_terms(sums, protocol)``."""
        return cls(**vars(sum(runs[1:], runs[0])), _runs=runs, _protocol=protocol, _sums=sums)

    def __add__(self, other: Tally) -> "CombinedTally":
        if not isinstance(other, CombinedTally) or other._protocol != self._protocol:
            raise ValueError("only tallies of the same protocol can be added")
        self._check_alike(other)
        runs = [first + second for first, second in zip(self._runs, other._runs, strict=True)]
        return replace(self.of(runs, self._protocol, self._sums), _origin=self._origin)

    def __radd__(self, other: Any) -> Self:
        # Python asks the derived type first, which is what refuses a plain tally on the left.
        return cast(Self, self + other) if isinstance(other, Tally) else super().__radd__(other)

    def estimates(self) -> list[Estimate]:
        estimates, shifts = self._combined
        if shifts is None:
            return list(estimates)
        return [
            replace(each, stderr=math.hypot(each.stderr, error))._with_doubts(each.doubts)
            for each, error in zip(estimates, shifts.stderrs, strict=True)
        ]

    def _estimates_shifts(self) -> Shifts | None:
        return self._combined[1]

    @cached_property
    def _combined(self) -> tuple[list[Estimate], Shifts | None]:
        """The runs have shots of their own, but share their pools. So the error of those is kept apart."""
        alone = (replace(run, _shifts=Shifts(run._size, {})) if run._shifts else run for run in self._runs)
        rows = list(zip(*(run.estimates() for run in alone), strict=True))
        paulis = {pauli: len(self._sums) + i for i, pauli in enumerate(_separate_paulis(self._sums, self._protocol))}
        estimates, slopes = [], np.zeros((len(self._runs), len(rows), len(self._sums)))
        for index, terms in enumerate(self._sums):
            parts = {paulis[pauli]: c for pauli, c in terms.items() if c and paulis} or {index: 1.0}
            fits = [_fit(self._protocol, rows[row]) for row in parts]
            estimates.append(self._summed(rows[index], np.array(list(parts.values())), fits))
            slopes[:, list(parts), index] = np.transpose([fit.gradient for fit in fits]) * list(parts.values())
        shifts = [run._shifts @ each for run, each in zip(self._runs, slopes, strict=True) if run._shifts]
        return estimates, sum(shifts[1:], shifts[0]) if shifts else None

    def _summed(self, whole: Sequence[Estimate], coefficients: Floats, parts: Sequence[_Combination]) -> Estimate:
        """The protocol acts on each part. Parts share shots, so the error is a bound, tight if they decay alike."""
        values, _, slopes, stderrs, notes = zip(*parts, strict=True)
        errors = np.abs(coefficients)[:, None] * stderrs
        common = np.median(slopes, axis=0)
        split = np.abs(common) * [run.stderr for run in whole] + (np.abs(slopes - common) * errors).sum(axis=0)
        found = [*(doubt for run in whole for doubt in run.doubts), *filter(None, notes)]
        return replace(
            whole[0],
            value=float(coefficients @ values),
            stderr=float(np.linalg.norm(np.minimum(split, (np.abs(slopes) * errors).sum(axis=0)))),
            shots=self.shots,
            accepted=self.accepted,
            effective_shots=sum(run.effective_shots for run in whole),
            observed_overhead=len(whole) * float(common**2 @ [run.observed_overhead for run in whole]),
        )._with_doubts(found)


def _fit(protocol: MitigationProtocol, runs: Sequence[Estimate]) -> _Combination:
    values, stderrs = np.array([(run.value, run.stderr) for run in runs]).T
    note = None
    if isinstance(protocol, Extrapolation) and not is_linear(protocol) and (np.abs(values) < 4 * stderrs).all():
        protocol, note = replace(protocol, model="polynomial"), _UNRESOLVED
    slopes = derivatives = gradient(protocol, values)
    stderr = float(np.linalg.norm(slopes * stderrs))
    resampled = np.random.default_rng(0).normal(values, stderrs, (_RESAMPLES, len(runs)))
    if not (spread := float(np.std([protocol.combine(each) for each in resampled]))) < 1.3 * stderr:
        slopes, note = np.full(len(runs), spread / np.linalg.norm(stderrs)), _ROUGH
    return _Combination(protocol.combine(values), derivatives, slopes, stderrs, note)


def _separate_paulis(sums: Sums, protocol: MitigationProtocol) -> list[str]:
    if is_linear(protocol) or all(len(terms) < 2 for terms in sums):
        return []
    return list(dict.fromkeys(pauli for terms in sums for pauli in terms))


def with_terms(sums: Sums, protocol: MitigationProtocol) -> list[dict[str, float]]:
    """The sums and, for a protocol that is not linear, their Paulis: each decays at its own rate."""
    return [*map(dict, sums), *({pauli: 1.0} for pauli in _separate_paulis(sums, protocol))]


def split_runs(
    runs: Sequence[Run], shots: int, seed: np.random.SeedSequence
) -> list[tuple[Run, int, np.random.SeedSequence]]:
    """Each of a protocol's runs, with an equal share of the shots and a seed of its own."""
    if shots < len(runs):
        raise ValueError(f"the protocol has {len(runs)} runs, so it needs at least as many shots, not {shots}")
    return [(run, (shots + index) // len(runs), child_seed(seed, index)) for index, run in enumerate(runs)]
