"""Measuring what each stray error does to each value: the S of ``Shifts``.

A *probe* is a pair of shots of the logical circuit. Both have the errors that the plan leaves, drawn from the channels
of ``Leftover``, and one has a stray error besides, in a random layer of its context. The mean difference of their
outcomes is the derivative of the value by that error's rate. This asks nothing of the circuit or of what is measured,
and it has no overhead, since nothing is cancelled.

Let the rates have the standard deviations s, and let n probes be shared out in proportion to them. Their own noise then
adds about 2 (sum s)^2 / n times the variance of an outcome to that of a value. N effective shots give it 1 / N times
that variance, so few probes are needed unless the pools dominate the error bar.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from salem_core._algebra import Floats, Ints
from salem_core._characterization import Leftover
from salem_core._execution import child_seed
from salem_core._mitigation import AnyTally, Shifts
from salem_core._shots.simulator.frames import frames_with
from salem_core._shots.simulator.sampler import Sampler

# The probes' noise may add this share to the variance from the shots, if that takes no more than so many for each shot.
_TOLERATED_NOISE, _MOST_PER_SHOT = 0.005, 1 / 8
_FEWEST_PER_STRAY = 2


class _Errors(NamedTuple):
    shots: Ints
    layers: Ints
    labels: Ints


def probed_shifts(
    sampler: Sampler, leftover: Leftover, tally: AnyTally, overhead: float, chunk: int, seed: np.random.SeedSequence
) -> Shifts:
    """Of the values in the tally, whose shots had this overhead."""
    counts = _counts(leftover.response.deviations, tally.shots, overhead)
    ends, total = np.cumsum(counts), int(counts.sum())
    table = csc_array((len(counts), tally._size))
    for start in range(0, total, chunk):
        rng = np.random.default_rng(child_seed(seed, start))
        probes = np.arange(start, min(start + chunk, total))
        strays = np.searchsorted(ends, probes, side="right")
        # The probes of one stray error are spread evenly over its layers.
        places = (probes - (ends - counts)[strays] + rng.random(len(probes))) / counts[strays]
        left, factors = _left_errors(leftover, len(probes), rng)
        both = _Errors(*map(np.concatenate, zip(left, _stray_errors(leftover, strays, places), strict=True)))
        means = csc_array((factors / counts[strays], (strays, probes - start)), shape=(len(counts), len(probes)))
        for sign, errors in ((1, both), (-1, left)):
            frames = frames_with(sampler.tables[0], sampler.effects, len(probes), *errors)
            # The two shots of a probe share their random numbers, so that much of their noise cancels.
            bits = sampler.measure(frames, np.random.default_rng(child_seed(seed, start, 0)))
            table += sign * means @ sampler.reader.values(bits, tally)
    return Shifts.of(leftover.response, table)


def _counts(deviations: Floats, shots: int, overhead: float) -> Ints:
    """The probes of each stray error."""
    spread = float(deviations.sum())
    if not spread:
        return np.zeros(len(deviations), dtype=np.int64)
    total = shots * min(2 * spread**2 / overhead / _TOLERATED_NOISE, _MOST_PER_SHOT)
    return np.maximum(np.ceil(total * deviations / spread), _FEWEST_PER_STRAY * (deviations > 0)).astype(np.int64)


def _stray_errors(leftover: Leftover, strays: Ints, places: Floats) -> _Errors:
    """One in each shot, at a place between 0 and 1 among the layers of its context."""
    contexts, labels = leftover.strays[strays].T
    layers = np.empty(len(strays), dtype=np.int64)
    for context in np.unique(contexts):
        own, chosen = leftover.layers[context], contexts == context
        layers[chosen] = own.take((places[chosen] * len(own)).astype(np.int64), mode="clip")
    return _Errors(np.arange(len(strays)), layers, labels)


def _left_errors(leftover: Leftover, shots: int, rng: np.random.Generator) -> tuple[_Errors, Floats]:
    """Draws from the quasi-probabilities that the plan leaves, and each shot's factor."""
    factors, found = np.ones(shots), [np.zeros((3, 0), dtype=np.int64)]
    for layers, channel in zip(leftover.layers, leftover.channels, strict=True):
        sizes, slots = np.abs(channel), shots * len(layers)
        factors *= sizes.sum() ** len(layers)
        if count := rng.binomial(slots, sizes[1:].sum() / sizes.sum()):
            owners, positions = np.divmod(rng.choice(slots, count, replace=False, shuffle=False), len(layers))
            labels = 1 + rng.choice(len(sizes) - 1, count, p=sizes[1:] / sizes[1:].sum())
            np.multiply.at(factors, owners, np.sign(channel[labels]))
            found.append(np.stack([owners, layers[positions], labels]))
    return _Errors(*np.hstack(found)), factors
