"""The tally of a protocol with several runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar, cast

import numpy as np

from salem_core._algebra import Floats
from salem_core._doubts import Doubt
from salem_core._execution import child_seed
from salem_core._mitigation.estimate import Estimate
from salem_core._mitigation.protocols import Extrapolation, MitigationProtocol, gradient, is_linear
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
        rows = list(zip(*(run.estimates() for run in self._runs), strict=True))
        paulis = dict(zip(_separate_paulis(self._sums, self._protocol), rows[len(self._sums) :], strict=True))
        results = []
        for terms, whole in zip(self._sums, rows, strict=False):
            parts = [(c, paulis[pauli]) for pauli, c in terms.items() if c] if paulis else []
            results.append(self._summed(whole, parts or [(1.0, whole)]))
        return results

    def _summed(self, whole: Sequence[Estimate], parts: Sequence[tuple[float, Sequence[Estimate]]]) -> Estimate:
        """The protocol acts on each part. Parts share shots, so the error is a bound, tight if they decay alike."""
        coefficients = np.array([coefficient for coefficient, _ in parts])
        values, slopes, notes = zip(*(_combine(self._protocol, runs) for _, runs in parts), strict=True)
        errors = np.abs(coefficients)[:, None] * [[run.stderr for run in runs] for _, runs in parts]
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


def _combine(protocol: MitigationProtocol, runs: Sequence[Estimate]) -> tuple[float, Floats, Doubt | None]:
    """The result, its slope in the value of each run, and any doubt."""
    values, stderrs = np.array([(run.value, run.stderr) for run in runs]).T
    note = None
    if isinstance(protocol, Extrapolation) and not is_linear(protocol) and (np.abs(values) < 4 * stderrs).all():
        protocol, note = replace(protocol, model="polynomial"), _UNRESOLVED
    slopes = gradient(protocol, values)
    stderr = float(np.linalg.norm(slopes * stderrs))
    resampled = np.random.default_rng(0).normal(values, stderrs, (_RESAMPLES, len(runs)))
    if not (spread := float(np.std([protocol.combine(each) for each in resampled]))) < 1.3 * stderr:
        slopes, note = np.full(len(runs), spread / np.linalg.norm(stderrs)), _ROUGH
    return protocol.combine(values), slopes, note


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
