"""The exact probability of an observable's flip, for every syndrome of a small model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from salem_core._algebra import Bools, Bytes, Floats, Ints
from salem_core._decoding.classifier import Lazy
from salem_core._decoding.error_model import ErrorModel
from salem_core._decoding.syndromes import SyndromeSpace, select_bits
from salem_core._execution import kernel

MAX_TABLE_RANK = 24


@dataclass(frozen=True, eq=False)
class TableClassifier(Lazy):
    """Maximum likelihood for a model with one observable and at most ``MAX_TABLE_RANK`` independent detectors.

    The confidence is the exact log-likelihood ratio, or 0 for a syndrome that the model cannot produce.
    """

    model: ErrorModel

    @cached_property
    def _space(self) -> SyndromeSpace:
        return SyndromeSpace.of(self.model)

    @cached_property
    def _effects(self) -> Ints:
        """What each error XORs into the index of the table: the observable, then the free detectors."""
        free = self._space.free
        return self.model.detectors[:, free] @ (2 << np.arange(len(free))) + self.model.observables.toarray()[:, 0]

    @cached_property
    def _joint(self) -> Floats:
        order = np.argsort(self._effects, kind="stable")
        return _convolve(self._effects[order], self.model.probabilities[order], self.entries).reshape(-1, 2)

    @property
    def entries(self) -> int:
        return 2 << len(self._space.free)

    @property
    def setup_seconds(self) -> float:
        return 2e-9 * (2.0 ** np.frexp(self._effects)[1]).sum() + 5e-9 * self.entries

    @property
    def seconds_per_shot(self) -> float:
        return 2e-7

    def classify(self, detection_events: Bytes) -> tuple[Bools, Floats]:
        index = select_bits(detection_events, self._space.free)
        joint = self._joint[index @ (1 << 8 * np.arange(index.shape[1]))]
        known = self._space.contains(detection_events) & joint.any(axis=1)
        with np.errstate(divide="ignore"):
            logs = np.log(np.where(known[:, None], joint, 1))
        ratios = logs[:, :1] - logs[:, 1:]
        return ratios < 0, np.abs(ratios)


@kernel()
def _convolve(effects: Ints, probabilities: Floats, entries: int) -> Floats:
    # Only positive terms are added, so rare syndromes keep their relative accuracy, which a Walsh transform would
    # lose. The effects ascend, so most of them touch just the start of the table.
    joint = np.zeros(entries)
    joint[0] = 1
    half = 1
    for error in range(len(effects)):
        effect, p = effects[error], probabilities[error]
        while 2 * half <= effect:
            half *= 2
        for index in range(half if effect else 0):
            low, high = joint[index], joint[index ^ effect]
            joint[index], joint[index ^ effect] = (1 - p) * low + p * high, (1 - p) * high + p * low
    return joint
