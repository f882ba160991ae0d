"""The masses of each observable, from paths that have a chain of faults added."""

import math
from dataclasses import replace

import numpy as np

from salem_core._characterization.rare.characterize import Weighted
from salem_core._characterization.rare.experiment import DecodedModel
from salem_core._characterization.rare.job import Job
from salem_core._characterization.rare.pool import Pool
from salem_core._characterization.rare.weight import HANDS, SHARES
from salem_core._characterization.sampled.masses import Masses
from salem_core._execution import add

# With fewer paths, the weights are too skewed to tell how many more are needed.
_FIRST_PATHS = 16_000
_MAX_GROWTH = 8
_BIT_FLIP = np.eye(2)


def sample_chains(job: Job, precision: float, budget: int) -> Weighted:
    """Until each error rate has this relative error, or ``budget`` paths are decoded. The training paths decide."""
    pools: list[list[Pool]] | None = None
    taken, wanted = 0, max(min(_FIRST_PATHS, budget), 2 * HANDS)
    while pools is None or taken < wanted:
        training = math.ceil((wanted - taken) / HANDS)
        sizes = training, max(wanted - taken - training, 1)
        pools, taken = add(pools, [job.total(_sample, None, job.chunks(size)) for size in sizes]), wanted
        outcomes = [pool.outcomes(_BIT_FLIP) for pool in pools[0]]
        variances = [
            each.error_rate_variance / each.error_rate**2 if each.error_rate else math.inf for each in outcomes
        ]
        needed = taken * min(max(variances) / HANDS / precision**2, _MAX_GROWTH)
        wanted = min(math.ceil(1.1 * needed), budget) if needed > taken else taken
    masses = tuple(
        (_masses(first, SHARES[0]), _masses(second, SHARES[1])) for first, second in zip(*pools, strict=True)
    )
    return Weighted("chains", masses, ())


def _sample(experiment: DecodedModel, _: None, size: int, __: int, seed: np.random.SeedSequence) -> list[Pool]:
    paths, weights = experiment.tilted.draw(size, np.random.default_rng(seed))
    levels, wrong = experiment.judge(paths)
    return [Pool.of(levels[:, [each]], wrong[:, [each]], weights) for each in range(wrong.shape[1])]


def _masses(pool: Pool, share: float) -> Masses:
    """In a unit in which the two hands add up to 1."""
    whole = pool.outcomes(_BIT_FLIP).masses
    variances = {"variances": share**2 * whole.variances, "unseen": np.array(share**2 * whole.unseen)}
    return replace(whole, values=share * whole.values, units=share * whole.units, **variances)
