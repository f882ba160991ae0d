"""The recursion over a light cone, on sparse measures.

A block's state is the signed measure of its errors over all accepted shots, after the inverses so far. A word
holds the violated stabilizers and, above them, the logical Pauli that no channel has accounted for.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from salem_core._algebra import Bools, Ints, Measure, after_inverse, point, total
from salem_core._channels import Context, SparseChannels
from salem_core._characterization.exact.cones import Cone
from salem_core._characterization.exact.grouping import Grouping
from salem_core._characterization.sparse.paths import PathOutcomes, fault_free_outcomes, sample_paths
from salem_core._circuits import LayerKind
from salem_core._execution import memoize

FEWEST_SAMPLES = 1 << 12

# What the next layer does to an output error, if it has no fault itself.
_KEPT, _REMOVED, _REJECTED = range(3)


@dataclass(frozen=True)
class SparseGrouping(Grouping):
    """Rejects the syndromes whose logical error rate on a clean input exceeds ``threshold``, if there is one.

    Attributes:
        defers: Whether a layer may leave errors to the next, whose history must then include it.
    """

    threshold: float | None = None
    defers: bool = True

    def lookahead(self, kind: LayerKind, later: LayerKind, later_port: int) -> Hashable:
        return _fates(later, self.threshold) if self.defers else None


@memoize(lambda context: 3 * context.layer.errors.nbytes + context.classes[0].nbytes)
def characterize_sparse_cone(grouping: SparseGrouping, cone: Cone, samples: int) -> Context[SparseChannels]:
    return _advance(grouping, cone, samples)[0]


@memoize(lambda classes: classes.nbytes)
def _classes(kind: LayerKind, threshold: float | None) -> Ints:
    """A syndrome that no sampled path has is bad. That can only cost shots, as the channels follow the classes."""
    if kind.nominal:
        return _classes(kind.nominal, threshold)
    count = len(kind.checks[0].recoveries)
    if threshold is None or threshold >= 1:
        return np.zeros(count, dtype=np.int32)
    outcomes, paths = sample_paths(kind, point(), FEWEST_SAMPLES)
    totals = np.bincount(outcomes.syndromes, paths.values, count)
    wrong = np.bincount(outcomes.syndromes, paths.values * (outcomes.labels != 0), count)
    bad = (wrong > threshold * totals) | (totals == 0) | (threshold == 0)
    bad[0] = False
    return bad.astype(np.int32)


@lru_cache(maxsize=1024)
def _fates(kind: LayerKind, threshold: float | None) -> bytes:
    outcomes = fault_free_outcomes(kind)
    fates = np.where(outcomes.residuals == 0, _REMOVED, _KEPT)
    fates[_classes(kind, threshold)[outcomes.syndromes] > 0] = _REJECTED
    fates[0] = _KEPT
    return fates.astype(np.uint8).tobytes()


def _booked(cone: Cone, outcomes: PathOutcomes) -> Bools:
    """The paths that make up this layer's channel. The others stay in the state, and so reach the next one's.

    An output error that the next layer rejects needs no inverse, and one that it removes may change the label
    again, which would be paid for twice. But no later layer can correct a negated angle.
    """
    (lookahead,) = cone.lookaheads
    if not isinstance(lookahead, bytes):
        return np.ones(len(outcomes.labels), dtype=bool)
    fates = np.frombuffer(lookahead, dtype=np.uint8)[outcomes.residuals]
    return (fates == _KEPT) | (fates == _REMOVED) & (outcomes.labels >> cone.kind.pauli_bits != 0)


def _advance(grouping: SparseGrouping, cone: Cone, samples: int) -> tuple[Context[SparseChannels], Measure, float]:
    """The context; and the accepted output, as what remains beside a multiple of the channel, and that multiple."""
    kind, (source,) = cone.kind, cone.inputs
    state = _output(grouping, source[0], samples) if source else point()
    outcomes, paths = sample_paths(kind, state, samples)
    classes = _classes(kind, grouping.threshold)
    of_path = classes[outcomes.syndromes]
    probabilities = np.maximum(np.bincount(of_path, paths.values, classes.max() + 1), 0)
    accepted = of_path == 0
    booked = accepted & _booked(cone, outcomes)
    mass = float(paths.values[booked].sum())
    errors = total([paths._replace(words=outcomes.labels).where(booked & (outcomes.labels != 0))])
    # Where nothing is accepted, a certain error stands in for the channel: it has no series inverse.
    errors = errors.scaled(1 / mass) if mass > 0 else Measure(np.ones(1, dtype=np.int64), np.ones(1))
    memory = np.zeros(2, dtype=np.int32)
    context = Context((classes,), (memory,), SparseChannels(probabilities.reshape(1, 1, -1, 1), errors))

    paulis, dirty = _state_words(kind, outcomes.labels), outcomes.residuals != 0
    rest = [
        Measure(paulis | outcomes.residuals, paths.values).where(accepted & dirty),
        Measure(paulis, -paths.values).where(booked & dirty),
    ]
    return context, total(rest), mass


@memoize(lambda state: state.nbytes)
def _output(grouping: SparseGrouping, cone: Cone, samples: int) -> Measure:
    """The output times the inverse channel. The channel's own part of it cancels exactly, and is never sampled."""
    context, rest, mass = _advance(grouping, cone, samples)
    inversion = context.layer.inversion
    step = total([Measure(_state_words(cone.kind, inversion.step.words), inversion.step.values)])
    state = total([point(mass), after_inverse(rest, inversion, step, samples)])
    accepted = float(state.values.sum())
    return state.scaled(1 / accepted) if accepted > 0 else point()


def _state_words(kind: LayerKind, labels: Ints) -> Ints:
    return (labels & (1 << kind.pauli_bits) - 1) << kind.checks[0].stabilizer_bits
