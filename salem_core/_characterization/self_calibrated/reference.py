"""What the error model expects of each shot: the log-likelihood ratio that self-calibration starts from."""

from typing import NamedTuple, Self

import numpy as np

from salem_core._algebra import Floats, Ints
from salem_core._characterization.sampled.counts import LEVELS, by_class, level_confidences
from salem_core._characterization.sampled.partition import optimal_classes
from salem_core._characterization.self_calibrated.entries import Entries

# A level holds the confidences from its own up to one that is 4.5% larger, on average.
_LEVEL_WIDTH = 0.045
_MAX_FIDELITY = 1 - 1e-15
# Simulated shots are split at these quantiles of their number of detection events.
_QUANTILES = (0.05, 0.15, 0.35, 0.65, 0.9)


class Reference(NamedTuple):
    """For each of a run's entries.

    Attributes:
        variances: Of the fidelity that its ratio stands for.
        groups: Entries of one group have the same ratio, and share its error.
        shots: The number of simulated shots that all this rests on.
    """

    ratios: Floats
    variances: Floats
    groups: Ints
    shots: float

    @classmethod
    def of_likelihoods(cls, run: Entries) -> Self:
        """For a classifier whose confidences are the ratios. A small model has few, which lie anywhere in a level."""
        ratios = np.clip(level_confidences()[run.levels], -6e4, 6e4) * (1 + _LEVEL_WIDTH / 2)
        slopes = (1 - np.tanh(ratios / 2) ** 2) / 2
        return cls(ratios, (slopes * ratios * _LEVEL_WIDTH) ** 2 / 12, run.levels, np.inf)

    @classmethod
    def of_fidelities(cls, run: Entries, by_level: Floats) -> Self:
        """For testing a calibration, which has given each level a fidelity."""
        ratios = 2 * np.arctanh(np.clip(by_level[run.levels], -_MAX_FIDELITY, _MAX_FIDELITY))
        return cls(ratios, 0 * ratios, run.levels, np.inf)

    @classmethod
    def of_simulation(cls, run: Entries, training: Entries, simulated: Entries) -> Self:
        """For any other classifier, from the model's own shots: one set chooses the groups, and one measures them.

        A matching's gap, for one, fails at a rate that does not vanish in its surest shots, and that grows with the
        number of events. The model knows both, and a fit that had to find them would overshoot.
        """
        cuts = np.unique(training.event_quantiles(_QUANTILES))
        cuts = cuts[cuts < training.events.max()]
        classes = np.array([optimal_classes(each) for each in _counts(training, cuts)])
        # Numbered on from one range of events to the next.
        sizes = classes.max(axis=1) + 1
        classes += (np.cumsum(sizes) - sizes)[:, None]
        right, wrong = np.maximum(by_class(_counts(simulated, cuts).reshape(-1, 2), classes.ravel()).T, 0.5)
        groups = classes[np.searchsorted(cuts, run.events), run.levels]
        variances = 4 * right * wrong / (right + wrong) ** 3
        return cls(np.log(right / wrong)[groups], variances[groups], groups, float(simulated.shots.sum()))

    def level_errors(self, run: Entries) -> Floats:
        """Independent errors of the levels' fidelities, which add up to as much as those of the groups."""
        in_group = np.bincount(self.groups, run.shots)[self.groups]
        return np.sqrt(
            run.by_level(in_group * self.variances) / np.maximum(np.bincount(run.levels, run.shots, LEVELS), 1)
        )


def _counts(entries: Entries, cuts: Floats) -> Ints:
    """By [range of events, level, whether the decoder was wrong]."""
    outcomes = np.column_stack([entries.shots + entries.sums, entries.shots - entries.sums]) // 2
    counts = np.zeros((len(cuts) + 1, LEVELS, 2), dtype=np.int64)
    np.add.at(counts, (np.searchsorted(cuts, entries.events), entries.levels), outcomes.astype(np.int64))
    return counts
