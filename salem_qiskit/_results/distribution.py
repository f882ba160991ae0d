"""The mitigated distribution of a circuit's measured bits."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from salem_core._mitigation import AnyTally, OutcomeTally
from salem_qiskit._results.experiment import Setting


class ByOutcome(dict[str, Any]):
    """It lists the bit strings that a shot has shown, and gives ``otherwise`` for any other of their length."""

    def __init__(self, items: Iterable[tuple[str, Any]] = (), width: int = 0, otherwise: Any = 0) -> None:
        super().__init__(items)
        self._width, self._otherwise = width, otherwise

    def __missing__(self, key: str) -> Any:
        if not isinstance(key, str) or len(key) != self._width or key.strip("01"):
            raise KeyError(f"{key!r} is not a string of {self._width} bits")
        return self._otherwise


@dataclass(frozen=True, kw_only=True)
class Distribution:
    """What ``SalemEstimator.probabilities`` returns.

    A key has all clbits, with clbit 0 rightmost and no spaces. A bit string that no shot has shown is not listed, but
    can be looked up.

    Attributes:
        values: The mitigated quasi-probabilities. They are unbiased, so one that is truly 0 is often slightly negative.
        stderrs: The standard error of each.
        counts: Those of error correction alone; empty with ``unmitigated=False``.
        metadata: As in a result of ``run``, without the keys for expectation values.

    >>> found = Distribution(values={"0": 1.02, "1": -0.02}, stderrs={"0": 0.02, "1": 0.02}, counts={"0": 95, "1": 5})
    >>> found.nearest()
    {'0': 1.0}
    """

    values: dict[str, float]
    stderrs: dict[str, float]
    counts: dict[str, int]
    metadata: dict[str, Any] = field(default_factory=dict, repr=False)

    def nearest(self) -> dict[str, float]:
        """The true distribution that is nearest to ``values``, in Euclidean distance.

        Returns:
            Its probabilities that are not 0. Unlike ``values`` they are slightly biased, towards the likely outcomes.
        """
        # All values move by one shift, and those that it would make negative become 0.
        descending = np.sort(list(self.values.values()))[::-1]
        shifts = (np.cumsum(descending) - 1) / np.arange(1, len(descending) + 1)
        shift = float(shifts[descending > shifts][-1])
        return {key: value - shift for key, value in self.values.items() if value > shift}


def distribution_of(
    setting: Setting, mitigated: AnyTally, unmitigated: AnyTally | None, shifted: Sequence[AnyTally]
) -> Distribution:
    """``shifted`` are as in ``PlannedPub.result``."""
    assert setting.outcomes is not None
    columns = setting.outcomes[2]
    values, stderrs = _by_outcome(mitigated, columns)
    for other, _ in (_by_outcome(each, columns) for each in shifted):
        stderrs.update({key: float(np.hypot(stderrs[key], other[key] - value)) for key, value in values.items()})
    counts = ByOutcome(width=len(columns))
    if unmitigated is not None:
        counts.update(
            {key: round(share * unmitigated.shots) for key, share in _by_outcome(unmitigated, columns)[0].items()}
        )
    return Distribution(values=values, stderrs=stderrs, counts=counts)


def _by_outcome(tally: AnyTally, columns: Sequence[int]) -> tuple[ByOutcome, ByOutcome]:
    """The values and their errors. The column -1 is 0 in every shot."""
    tally = cast(OutcomeTally, tally)
    bits = np.pad(np.unpackbits(tally.outcomes, axis=1, bitorder="little"), ((0, 0), (0, 1)))
    keys = [row.tobytes().decode() for row in bits[:, list(reversed(columns))] + np.uint8(ord("0"))]
    values, stderrs = (
        ByOutcome(sorted(zip(keys, each, strict=False)), len(columns), each[-1])
        for each in map(np.ndarray.tolist, tally.probabilities())
    )
    return values, stderrs
