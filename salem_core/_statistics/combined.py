"""The tally of a protocol with several runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from salem_core._statistics.estimate import Estimate
from salem_core._statistics.protocols import MitigationProtocol, gradient, is_linear
from salem_core._statistics.tally import Tally

_RESAMPLES = 200
_SUM_WARNING = (
    "the protocol is not linear, and was applied to a sum of Paulis as a whole. If they decay at different rates, "
    "the value is biased beyond its error bar: give each Pauli as an observable of its own, or use GlobalInversion"
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CombinedTally(Tally):
    """Its own sums are over all the runs, which have separate shots."""

    _runs: Sequence[Tally]
    _protocol: MitigationProtocol
    _sums: Sequence[Mapping[str, float]]

    @classmethod
    def of(
        cls, runs: Sequence[Tally], protocol: MitigationProtocol, sums: Sequence[Mapping[str, float]]
    ) -> "CombinedTally":
        return cls(**vars(sum(runs[1:], runs[0])), _runs=runs, _protocol=protocol, _sums=sums)

    def __add__(self, other: Tally) -> "CombinedTally":
        if not isinstance(other, CombinedTally) or other._protocol != self._protocol:
            raise ValueError("only tallies of the same protocol can be added")
        runs = [first + second for first, second in zip(self._runs, other._runs, strict=True)]
        return self.of(runs, self._protocol, self._sums)

    __radd__ = __add__

    def estimates(self) -> list[Estimate]:
        parts = zip(self._sums, *(run.estimates() for run in self._runs), strict=True)
        return [self._combined(terms, runs) for terms, *runs in parts]

    def _combined(self, terms: Mapping[str, float], runs: Sequence[Estimate]) -> Estimate:
        values, stderrs = np.array([(run.value, run.stderr) for run in runs]).T
        slopes = gradient(self._protocol, values)
        stderr = float(np.linalg.norm(slopes * stderrs))
        warnings = tuple(dict.fromkeys(warning for run in runs for warning in run.warnings))
        if np.count_nonzero(list(terms.values())) > 1 and not is_linear(self._protocol):
            warnings += (_SUM_WARNING,)
        resampled = np.random.default_rng(0).normal(values, stderrs, (_RESAMPLES, len(runs)))
        if not (spread := float(np.std([self._protocol.combine(each) for each in resampled]))) < 1.3 * stderr:
            stderr = spread
            warnings += (
                "the protocol is far from linear over the error bars of its runs, so its own is rough: take more shots",
            )
        return replace(
            runs[0],
            value=self._protocol.combine(values),
            stderr=stderr,
            shots=self.shots,
            accepted=self.accepted,
            effective_shots=sum(run.effective_shots for run in runs),
            observed_overhead=len(runs) * float(slopes**2 @ [run.observed_overhead for run in runs]),
            warnings=warnings,
        )


def split_shots(shots: int, runs: int) -> list[int]:
    if shots < runs:
        raise ValueError(f"the protocol has {runs} runs, so it needs at least as many shots, not {shots}")
    return [(shots + index) // runs for index in range(runs)]
