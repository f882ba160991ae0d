"""What the detectors outside an observable's sector say about the errors inside it.

An error of the whole model has a part in the sector and a part outside, as a Y error has an X and a Z part. Belief
propagation gives the chance q(z) of each outer part z. An inner part x then has the probability
P(x with no outer part) + sum over z of P(x | z) q(z).
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit

from salem_core._algebra import Bools, Floats, Ints
from salem_core._decoding.error_model import ErrorModel, rows_of
from salem_core._decoding.relay.lanes import LANES
from salem_core._decoding.relay.min_sum import MAX_MESSAGE, UNIT, Checks, Shorts, soft_beliefs
from salem_core._execution import kernel

# Few and damped iterations leave the beliefs unsure, which serves better than a solution of the outer parts.
ITERATIONS = 6
_DAMPING = 0.4
# An inner part keeps this share of its probability whatever the outer detectors say, since they can be misread.
_KEPT_SHARE = 0.5
# Logarithms are looked up by the exponent and the first bits of a float32, so that all machines agree on them.
_DROPPED_BITS = 18


def to_priors(probabilities: Floats) -> Shorts:
    """Log-odds for min-sum. They stay positive, so that the lightest explanation has no needless error."""
    chances = np.clip(probabilities, np.exp(-MAX_MESSAGE / UNIT), 0.5)
    return np.maximum(np.rint(UNIT * np.log(1 / chances - 1)), 1).astype(np.int16)


_FLOATS_UP_TO_ONE = np.arange(1 << _DROPPED_BITS - 1, np.float32(1).view(np.int32), 1 << _DROPPED_BITS, dtype=np.int32)
_PRIOR_OF_FLOAT = to_priors(_FLOATS_UP_TO_ONE.view(np.float32).astype(float))
_CHANCE_OF_BELIEF = expit(-np.arange(-MAX_MESSAGE, MAX_MESSAGE + 1) / UNIT).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Evidence:
    """
    Attributes:
        detectors: Those outside the sector.
        checks, outer_priors: The model of the outer parts.
        base: The probability that each inner part has when no outer part happened.
        conditionals: What each outer part adds to it, as a sparse matrix [inner part, outer part].
    """

    detectors: Ints
    checks: Checks
    outer_priors: Shorts
    base: Floats
    conditionals: Any

    @classmethod
    def of(cls, model: ErrorModel, own: Ints, sector: ErrorModel) -> Self:
        """``sector`` is the marginal of ``model`` on the detectors ``own``, which must leave some out."""
        others, nothing = np.setdiff1d(np.arange(model.num_detectors), own), np.arange(0)
        outer = model.marginal(others, nothing)
        inner_parts = _parts(model, own, np.arange(model.num_observables), sector)
        outer_parts = _parts(model, others, nothing, outer)
        both = (inner_parts >= 0) & (outer_parts >= 0)
        entries = model.probabilities[both], (inner_parts[both], outer_parts[both])
        joint = csr_array(entries, shape=(sector.num_errors, outer.num_errors))
        base = np.maximum(sector.probabilities - joint.sum(axis=1), _KEPT_SHARE * sector.probabilities)
        conditionals = csr_array(joint / outer.probabilities, dtype=np.float32)
        return cls(others, Checks.of(outer), to_priors(outer.probabilities), base.astype(np.float32), conditionals)

    def priors(self, syndromes: Bools) -> Shorts:
        """From the syndromes of the whole model to the log-odds of the inner parts, as [shot, part]."""
        outer, matrix = np.ascontiguousarray(syndromes[:, self.detectors]), self.conditionals
        priors = np.empty((len(syndromes), len(self.base)), dtype=np.int16)
        for start in range(0, len(syndromes), LANES):
            block = slice(start, start + LANES)
            beliefs = soft_beliefs(self.checks, self.outer_priors, outer[block], ITERATIONS, _DAMPING)
            _reweigh(beliefs, self.base, matrix.indptr, matrix.indices, matrix.data, priors[block])
        return priors


def _parts(model: ErrorModel, detectors: Ints, observables: Ints, marginal: ErrorModel) -> Ints:
    """For each error, the error of the marginal on these bits that has the same effect on them; -1 if it has none."""
    numbers = {(tuple(fired), tuple(flips)): part for part, (_, fired, flips) in enumerate(marginal.errors())}
    effects = zip(rows_of(model.detectors[:, detectors]), rows_of(model.observables[:, observables]), strict=True)
    return np.array([numbers.get((tuple(sorted(fired)), tuple(sorted(flips))), -1) for fired, flips in effects])


@kernel()
def _reweigh(beliefs: Shorts, base: Floats, starts: Ints, columns: Ints, values: Floats, priors: Shorts) -> None:
    chances = np.empty(beliefs.shape, dtype=np.float32)
    for outer in range(len(beliefs)):
        for lane in range(LANES):
            belief = min(max(beliefs[outer, lane], -MAX_MESSAGE), MAX_MESSAGE)
            chances[outer, lane] = _CHANCE_OF_BELIEF[belief + MAX_MESSAGE]
    total = np.empty(LANES, dtype=np.float32)
    bits = total.view(np.int32)
    for inner in range(len(base)):
        total[:] = base[inner]
        for entry in range(starts[inner], starts[inner + 1]):
            value, row = values[entry], np.uint64(columns[entry])
            for lane in range(len(total)):
                total[lane] += value * chances[row, lane]
        for lane in range(len(priors)):
            priors[lane, inner] = _PRIOR_OF_FLOAT[min(bits[lane] >> _DROPPED_BITS, len(_PRIOR_OF_FLOAT) - 1)]
