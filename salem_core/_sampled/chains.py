"""Shots that chain several independent copies of a circuit."""

import numpy as np

from salem_core._arrays import Bools, Ints
from salem_core._sampled.plan import ClassPlan
from salem_core._statistics.tally import Tally


class Chains:
    """The running products of a batch of shots, to which copies are added."""

    def __init__(self, plan: ClassPlan, shots: int) -> None:
        self._plan = plan
        self._class_counts = np.zeros((shots, len(plan.log_weights)), dtype=np.int64)
        self._wrong = np.zeros(shots, dtype=bool)
        self._steps = 0

    def extend(self, levels: Ints, wrong: Bools) -> None:
        """Both are indexed by [shot, copy]."""
        classes, (shots, count) = self._plan.classes[levels], self._class_counts.shape
        if self._plan.cost.stops_early:
            rejected = np.isinf(self._plan.log_weights)
            stops = rejected[classes]
            steps = np.where(stops.any(axis=1), stops.argmax(axis=1) + 1, levels.shape[1])
            self._steps += int(steps[~self._class_counts[:, rejected].any(axis=1)].sum())
        cells = classes + count * np.arange(shots)[:, None]
        self._class_counts += np.bincount(cells.ravel(), minlength=shots * count).reshape(shots, count)
        self._wrong ^= np.logical_xor.reduce(wrong, axis=1)

    def tally(self) -> Tally:
        plan, counts = self._plan, self._class_counts
        kept = np.isfinite(plan.log_weights)
        log_weights = np.where(counts[:, ~kept].any(axis=1), -np.inf, counts[:, kept] @ plan.log_weights[kept])
        outcomes = 1.0 - 2.0 * ((self._wrong + counts[:, plan.signs < 0].sum(axis=1)) % 2)
        log_factors = counts @ plan.log_factors
        saved = len(counts) - self._steps / plan.cost.volume if plan.cost.stops_early else 0.0
        return Tally.from_shots(log_weights, log_factors, outcomes[:, None], bounds=np.ones(1), time_saved=saved)
