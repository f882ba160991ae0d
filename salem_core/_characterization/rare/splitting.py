"""Splitting: populations of rare fault paths are carried down a ladder of noise strengths.

Each population is a sequential Monte Carlo sampler on a fixed ladder. Its estimate is unbiased however slowly its
Metropolis chains mix, and the scatter of independent populations gives the error bar.
"""

import math
from typing import NamedTuple

import numpy as np

from salem_core._algebra import Bools, Floats, Ints
from salem_core._characterization.rare.experiment import DecodedModel
from salem_core._characterization.rare.job import Job
from salem_core._characterization.rare.moves import Moves
from salem_core._characterization.rare.paths import Paths
from salem_core._characterization.sampled.counts import LEVELS, level_confidences

REPLICATES = 32

_START_RATE = 0.02
_START_SHOTS = 1000
_START_GROWTH = 1.5
_MAX_START_FAULTS = 500
# From one rung to the next, the log-weights of paths have about this standard deviation.
_STEP = 0.5
_MOVES = 16
# About this fraction of the proposals needs a decoding.
_MOVED = 0.6
_POPULATIONS = 16, 2048
_MAX_CONFIDENCE = 30.0


class Ladder(NamedTuple):
    """
    Attributes:
        first: Paths with fewer faults are left out.
        scales: The factor on all odds at each rung, down to 1.
        draws: For each member of a population, the paths drawn at the top rung.
        targets: [population, level, outcome]. A population follows the probability of a path times this.
    """

    observable: int
    first: int
    scales: Floats
    draws: int
    targets: Floats

    @property
    def cost(self) -> int:
        """Decodings for each member of the two populations."""
        return math.ceil(self.draws + 2 * _MOVED * _MOVES * len(self.scales))

    @property
    def least_budget(self) -> int:
        return REPLICATES * _POPULATIONS[0] * self.cost

    def with_doubtful(self, level: int) -> "Ladder":
        """Adds a population of the rightly decoded paths below a level, which are too rare for sampling by weight.

        If confidences are log-likelihood ratios, its tilt spreads it over the levels as the failures are spread.
        """
        target = np.zeros((1, LEVELS, 2))
        target[0, :level, 0] = np.exp(-np.clip(level_confidences()[:level], 0, _MAX_CONFIDENCE))
        return self._replace(targets=np.concatenate([self.targets, target]))


def build_ladder(job: Job, observable: int, first: int) -> Ladder | None:
    """For a population of failures. Raises the noise until they are common; None if they never are."""
    odds = job.experiment.odds
    scale = max(1.0, 1 / float(odds.sum()))
    while (rate := job.total(_count_failures, (observable, first, scale), job.chunks(_START_SHOTS))) < _START_RATE:
        scale *= _START_GROWTH if rate else _START_GROWTH**2
        if scale * odds.min() > 3 or (scale * odds / (1 + scale * odds)).sum() > _MAX_START_FAULTS:
            return None
    scales = [scale]
    while scale > 1:
        variance = (scale * odds / (1 + scale * odds) ** 2).sum()
        scale = max(1.0, scale * math.exp(-_STEP / math.sqrt(variance + 0.5)))
        scales.append(scale)
    failures = np.tile([0.0, 1.0], (1, LEVELS, 1))
    return Ladder(observable, first, np.array(scales), math.ceil(1 / rate), failures)


def split(job: Job, ladder: Ladder, precision: float, budget: int, training: int) -> Floats:
    """Independent estimates of the masses, as [replicate, level, outcome].

    Only the first ``training`` of them decide when to stop.
    """
    round_cost = REPLICATES * ladder.cost
    members = int(np.clip(budget // round_cost, *_POPULATIONS))
    affordable, rounds, wanted = max(1, budget // (members * round_cost)), 0, 1
    sums = np.zeros((REPLICATES, LEVELS, 2))
    while rounds < wanted:
        sums += job.total(_replicate, ladder, [members * ladder.cost] * REPLICATES * (wanted - rounds))
        failures, rounds = sums[:training, :, 1].sum(axis=1), wanted
        error = failures.std(ddof=1) / failures.mean() / math.sqrt(REPLICATES) if failures.any() else 1.0
        wanted = min(math.ceil(rounds * (error / precision) ** 2), affordable)
    return sums / rounds


def _count_failures(
    experiment: DecodedModel, settings: tuple[int, int, float], size: int, _: int, seed: np.random.SeedSequence
) -> float:
    observable, first, scale = settings
    paths = experiment.draw(size, scale, np.random.default_rng(seed))
    return float((experiment.judge(paths)[1][:, observable] & (paths.sizes >= first)).sum() / _START_SHOTS)


def _replicate(experiment: DecodedModel, ladder: Ladder, size: int, start: int, seed: np.random.SeedSequence) -> Floats:
    rng, members = np.random.default_rng(seed), size // ladder.cost
    paths = experiment.draw(members * ladder.draws, ladder.scales[0], rng)
    cells, moves = _cells(experiment, ladder, paths), Moves.of(experiment)
    masses = np.zeros((REPLICATES, 2 * LEVELS))
    for target in ladder.targets.reshape(-1, 2 * LEVELS):
        masses[start // size % REPLICATES] += _descend(experiment, moves, ladder, target, paths, cells, members, rng)
    return masses.reshape(REPLICATES, LEVELS, 2)


def _descend(
    experiment: DecodedModel,
    moves: Moves,
    ladder: Ladder,
    target: Floats,
    paths: Paths,
    cells: Ints,
    members: int,
    rng: np.random.Generator,
) -> Floats:
    """The mass of each cell in which the target is positive, from paths that were drawn at the top rung."""
    weights, masses = target[cells] * (paths.sizes >= ladder.first), np.zeros(len(target))
    if not weights.any():
        return masses
    log_mass, previous = 0.0, ladder.scales[0]
    for scale in ladder.scales:
        lightest = paths.sizes[weights > 0].min()
        weights = weights * (scale / previous) ** np.maximum(paths.sizes - lightest, 0)
        log_mass += math.log(weights.mean()) + lightest * math.log(scale / previous)
        log_mass += experiment.log_normalization(previous) - experiment.log_normalization(scale)
        cumulative = np.cumsum(weights)
        chosen = np.searchsorted(cumulative, (np.arange(1, members + 1) - rng.random()) / members * cumulative[-1])
        paths, cells, weights, previous = paths.take(chosen), cells[chosen], np.ones(members), scale
        for _ in range(_MOVES):
            proposed, moved = moves.propose(paths, scale, rng)
            moved &= proposed.sizes >= ladder.first
            new = cells.copy()
            new[moved] = _cells(experiment, ladder, proposed.take(moved))
            accepted: Bools = moved & (rng.random(members) * target[cells] < target[new])
            paths, cells = paths.updated(accepted, proposed), np.where(accepted, new, cells)
            if scale == 1:
                masses += np.bincount(cells, 1 / target[cells], len(target))
    return masses * math.exp(log_mass) / (members * _MOVES)


def _cells(experiment: DecodedModel, ladder: Ladder, paths: Paths) -> Ints:
    cells = np.empty(len(paths.sizes), dtype=np.int64)
    for start in range(0, len(cells), experiment.chunk):
        rows = slice(start, start + experiment.chunk)
        levels, wrong = experiment.judge(paths.take(rows))
        cells[rows] = 2 * levels[:, ladder.observable] + wrong[:, ladder.observable]
    return cells
