"""The masses of each observable: by weight, and by splitting where that sees too few failures."""

import math
from dataclasses import dataclass, replace

import numpy as np

from salem_core._algebra import Floats
from salem_core._characterization.rare.job import Job
from salem_core._characterization.rare.splitting import REPLICATES, Ladder, build_ladder, split
from salem_core._characterization.rare.weight import HANDS, SHARES, WeightSampler
from salem_core._characterization.sampled.masses import Masses
from salem_core._doubts import Doubt, about

# Splitting takes over where sampling by weight would end with a larger relative error than this,
_WEIGHT_SUFFICES = 0.1
# if each observable can have this many decodings.
_MIN_SPLITTING = 100_000
# Sampling by weight then still measures the common syndromes, with this share of the budget.
_COMMON_SHARE = 0.1
# The scatter of populations is too skewed for an error bar beyond this.
_MAX_SPLITTING_ERROR = 0.25
# Sampling by weight has seen a level if it has more than this many effective paths there.
_SEEN_PATHS = 2.5
# Noise and a mild overconfidence explain a level with up to this many times too little rightly decoded mass.
_SHORTFALL = 3
_TRAINING = REPLICATES // HANDS


@dataclass(frozen=True)
class Weighted:
    """The training and the calibration masses of each observable, and how they were sampled."""

    sampling: str
    masses: tuple[tuple[Masses, Masses], ...]
    doubts: tuple[Doubt, ...]


def sample_rare(job: Job, sampling: str, precision: float, budget: int, splitting_budget: int) -> Weighted:
    """``sampling`` is ``weight``, ``splitting`` or ``auto``. The budgets count decodings: all, and the splitting's."""
    sampler, observables = WeightSampler(job, budget), job.experiment.model.num_observables
    common = int(_COMMON_SHARE * budget)
    shots = sampler.run_pilots(precision, common if sampling == "splitting" else budget - job.decoded)
    shots = min(shots, budget - job.decoded)
    hard = np.flatnonzero(sampler.relative_errors(shots) > max(precision, _WEIGHT_SUFFICES)).tolist()
    if sampling == "splitting" and sampler.sampled:
        hard = list(range(observables))
    elif sampling == "weight" or splitting_budget < _MIN_SPLITTING * len(hard):
        hard = []
    ladders = [ladder for observable in hard if (ladder := build_ladder(job, observable, sampler.first))]
    if sampling == "auto" and sum(ladder.least_budget for ladder in ladders) > budget - job.decoded - common:
        ladders = []
    shots = min(shots, budget - job.decoded)
    if len(ladders) == observables:
        shots = min(shots, common)
    elif ladders:
        shots = min(shots, budget // 2)
    masses = sampler.measure(shots)
    doubts: list[Doubt] = []
    each = min(budget - job.decoded, splitting_budget) // max(len(ladders), 1)
    for ladder in ladders:
        pair = masses[ladder.observable]
        ladder = ladder.with_doubtful(_doubtful(pair[0], sampler.exact[ladder.observable]))
        replicates = split(job, ladder, precision, each, _TRAINING)
        doubts += about(f"observable {ladder.observable}", _doubts(pair[0] + pair[1], replicates))
        if replicates[:, :, 1].any():
            masses[ladder.observable] = _merged(pair, ladder, replicates)
    completed = tuple(
        (replace(first, values=first.values + SHARES[0] * exact), replace(rest, values=rest.values + SHARES[1] * exact))
        for (first, rest), exact in zip(masses, sampler.exact, strict=True)
    )
    return Weighted("splitting" if ladders else "weight", completed, tuple(doubts))


def _doubtful(training: Masses, exact: Floats) -> int:
    """The first level up to which sampling by weight knows the rightly decoded mass to 10%."""
    right = np.cumsum(training.values[:, 0] + SHARES[0] * exact[:, 0])
    known = right**2 > 100 * (np.cumsum(training.variances[:, 0]) + training.unseen)
    return int(np.argmax(known | (right == right[-1])))


def _merged(pair: tuple[Masses, Masses], ladder: Ladder, replicates: Floats) -> tuple[Masses, Masses]:
    """Splitting replaces the cells that it covers, but not the rightly decoded mass that was seen by weight.

    That mass is mostly paths of few faults, which are rare on the upper rungs, and which the populations often miss.
    """
    target, both = ladder.targets.sum(axis=0), pair[0] + pair[1]
    target[both.values[:, 0] ** 2 > _SEEN_PATHS * both.variances[:, 0], 0] = 0
    replicates = replicates * (target > 0)
    # What one member of a population would weigh, were they all independent.
    totals = (replicates * target).sum(axis=1)
    weights = totals.var(axis=0, ddof=1) / REPLICATES / np.maximum(totals.mean(axis=0), 1e-300)
    # The populations' estimates are skewed, and a run that comes out low also scatters too little. So the error bar
    # counts one more population like the highest.
    failures = totals[:, 1]
    unseen = np.array(max(weights[1], (failures.max() - failures.mean()) / REPLICATES) ** 2)

    def hand(by_weight: Masses, own: Floats, training: bool) -> Masses:
        values = np.where(target > 0, own.sum(axis=0) / REPLICATES, by_weight.values)
        # Three less, for the variance of Student's distribution.
        deviations = (own - own.mean(axis=0)) * math.sqrt(len(own) / (len(own) - 3)) / REPLICATES
        shortfall = _shortfall(values, target, math.sqrt(by_weight.unseen))
        deviations = np.concatenate([deviations, shortfall[None]])
        units = np.divide(weights, target, out=both.units.copy(), where=target > 0)
        units[:, 0] *= values.any(axis=1)
        # Without its shortfall, a safe level would seem to fail always, and get a class that cannot be calibrated.
        values = values + training * shortfall
        return Masses(values, by_weight.variances * (target == 0), deviations, units, unseen)

    return hand(pair[0], replicates[:_TRAINING], training=True), hand(pair[1], replicates[_TRAINING:], training=False)


def _shortfall(values: Floats, target: Floats, limit: float) -> Floats:
    """The rightly decoded mass that a level's failures imply by its confidence, where far less of it was found.

    Either the classifier is overconfident or the populations missed it, and their scatter does not show which.
    Sampling by weight would have seen more than the ``limit``.
    """
    implied = np.minimum(values[:, 1] / np.where(target[:, 0] > 0, target[:, 0], np.inf), limit)
    return np.outer(np.where(implied > _SHORTFALL * values[:, 0], implied - values[:, 0], 0), [1, 0])


def _doubts(by_weight: Masses, replicates: Floats) -> list[Doubt]:
    failures, seen = replicates[:, :, 1].sum(axis=1), by_weight.values[:, 1].sum()
    mean, variance = failures.mean(), failures.var(ddof=1) / REPLICATES
    if not mean:
        return []
    if seen > 1000 * mean or seen - mean > 4 * math.sqrt(variance + by_weight.variances[:, 1].sum()):
        return [
            Doubt(
                "calibration",
                f"splitting gives {mean:.2g} for failures that sampling by weight puts at {seen:.2g}, so it has "
                "probably missed some: use sampling='weight'",
            )
        ]
    if variance > (_MAX_SPLITTING_ERROR * mean) ** 2:
        return [
            Doubt(
                "calibration",
                "a few populations dominate the splitting, so the error rate is probably too low, and its error bar "
                "too: raise max_shots",
            )
        ]
    return []
