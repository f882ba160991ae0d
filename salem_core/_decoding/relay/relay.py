"""The classifier ``relay``: the lightest of several solutions, and its gap to the lightest rival."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from salem_core._algebra import Bools, Bytes, Floats, Ints
from salem_core._decoding.classifier import Lazy
from salem_core._decoding.composite import Part
from salem_core._decoding.error_model import ErrorModel
from salem_core._decoding.relay.evidence import ITERATIONS, Evidence, to_priors
from salem_core._decoding.relay.lanes import LANES
from salem_core._decoding.relay.legs import ITERATIONS_PER_LEG, NO_SOLUTION, Findings, run_legs
from salem_core._decoding.relay.min_sum import UNIT, Checks, Shorts
from salem_core._decoding.rivals import rival_weights
from salem_core._decoding.sectors import Sectors
from salem_core._decoding.syndromes import SyndromeSpace, pack, unpack
from salem_core._decoding.table import TableClassifier

# A shot ends when so many legs agree. More of them find more rivals, so a model gets as many as make this many messages
# in an iteration of each. Where the search for rivals follows anyway, more than a few gain nothing.
_FEWEST_AGREEING, _MOST_AGREEING, _AGREEING_MESSAGES = 3, 24, 250_000
_AGREEING_BEFORE_SEARCH = 8
# A larger model takes more legs to solve all at once, but no shot may take more messages than this, about a second.
_DETECTORS_PER_LEG, _MIN_LEGS, _MAX_MESSAGES = 2, 20, 3e8
# The search for rivals takes time in the square of the detectors. Up to the first number it follows every shot, up to
# the second only those on which the legs are not unanimous.
_ALWAYS_SEARCHED, _MAX_SEARCHED = 200, 5000
_CAP = 32.0
# Shots times errors in one batch. Lanes idle while its slowest shot ends, so it is as large as memory allows.
_BATCH_ENTRIES = 1 << 24
# Near the threshold a few shots take most of the time, so the pilot that counts it has as many as this work allows.
_MOST_PILOT_SHOTS, _PILOT_MESSAGES = 256, 10**7

# The costs on one core with AVX-512, idle lanes included.
_SECONDS_PER_MESSAGE = 2.5e-10
# More messages than this outgrow the cache, and each then takes so many times as long.
_CACHED_MESSAGES, _UNCACHED_SLOWDOWN = 100_000, 3
_SECONDS_PER_ERROR = 1e-8
_SEARCH_SECONDS_PER_ERROR, _SEARCH_SECONDS_PER_PAIR = 6e-8, 1.5e-9


@dataclass(frozen=True, eq=False)
class RelayClassifier(Lazy):
    """Relay belief propagation on the sector of some observables, with priors from the other detectors.

    The confidence is how much heavier the lightest solution with the observable's other value is, among those of the
    legs and of a search by ordered statistics. It shrinks if the legs ran out before enough of them agreed.

    Attributes:
        model: The errors, on all the detectors.
        own: The detectors of the sector.
        sector: The marginal model on them.
        evidence: From the other detectors, if there are any.

    >>> model = ErrorModel.from_errors([(0.1, [0, 1, 2], [0]), (0.1, [0], []), (0.1, [1, 2], [])], 3, 1)
    >>> flips, gaps = RelayClassifier.of(model, np.arange(3)).classify(np.array([[0b111]], dtype=np.uint8))
    >>> flips, np.exp(gaps).round()
    (array([[ True]]), array([[9.]]))
    """

    model: ErrorModel
    own: Ints
    sector: ErrorModel
    evidence: Evidence | None

    @classmethod
    def of(cls, model: ErrorModel, own: Ints) -> Self:
        if len(own) in (0, model.num_detectors):
            return cls(model, np.arange(model.num_detectors), model, None)
        sector = model.marginal(own, np.arange(model.num_observables))
        return cls(model, own, sector, Evidence.of(model, own, sector))

    @property
    def setup_seconds(self) -> float:
        return 0.1 + 4e-5 * self.model.num_errors

    @cached_property
    def seconds_per_shot(self) -> float:
        """From the work that some fixed syndromes take, which is counted and not timed."""
        shots = min(max(_PILOT_MESSAGES // self.sector.detectors.nnz, LANES), _MOST_PILOT_SHOTS)
        syndromes = self.model.sample(shots, np.random.default_rng(0))
        found = self._run(self._own(syndromes), self._priors(syndromes))
        sector, messages = self.sector, found.iterations.mean() * self.sector.detectors.nnz
        if self.evidence is not None:
            messages += ITERATIONS * len(self.evidence.checks.members) + self.evidence.conditionals.nnz
        search = _SEARCH_SECONDS_PER_ERROR * sector.num_errors + _SEARCH_SECONDS_PER_PAIR * sector.num_detectors**2
        messages *= _UNCACHED_SLOWDOWN if sector.detectors.nnz > _CACHED_MESSAGES else 1
        seconds = _SECONDS_PER_MESSAGE * messages + _SECONDS_PER_ERROR * sector.num_errors
        # Syndromes of one fault recur, and are decoded once in a batch.
        faults = float(self.model.probabilities.sum())
        new = 1 - np.exp(-faults) * (1 + faults)
        return 3e-7 + float(new * (5e-6 + seconds + self._is_searched(found).mean() * search))

    def classify(self, detection_events: Bytes) -> tuple[Bools, Floats]:
        shape = len(detection_events), self.model.num_observables
        flips, confidences = np.empty(shape, dtype=bool), np.empty(shape)
        size = max(LANES, _BATCH_ENTRIES // self.sector.num_errors)
        for start in range(0, len(detection_events), size):
            batch = slice(start, start + size)
            flips[batch], confidences[batch] = self._classify(unpack(detection_events[batch], self.model.num_detectors))
        return flips, confidences

    @cached_property
    def _checks(self) -> Checks:
        return Checks.of(self.sector)

    @cached_property
    def _keys(self) -> Shorts:
        # The raw stream of a bit generator, unlike a distribution, stays the same in every version of NumPy.
        return np.random.PCG64(0).random_raw(self.sector.num_errors).astype(np.int16) | 1

    @cached_property
    def _space(self) -> SyndromeSpace:
        return SyndromeSpace.of(self.sector)

    @property
    def _agreeing_legs(self) -> int:
        if self.sector.num_detectors <= _ALWAYS_SEARCHED:
            return _AGREEING_BEFORE_SEARCH
        return min(max(_AGREEING_MESSAGES // self.sector.detectors.nnz, _FEWEST_AGREEING), _MOST_AGREEING)

    @property
    def _max_legs(self) -> int:
        affordable = int(_MAX_MESSAGES / (ITERATIONS_PER_LEG * self.sector.detectors.nnz))
        return max(_MIN_LEGS, min(self.sector.num_detectors // _DETECTORS_PER_LEG, affordable))

    def _classify(self, syndromes: Bools) -> tuple[Bools, Floats]:
        own, priors = self._own(syndromes), self._priors(syndromes)
        found = self._run(own, priors)
        weights, searched = found.weights.astype(float), self._is_searched(found)
        if (unsolved := searched & (found.agreeing == 0)).any():
            # A syndrome that the model cannot produce stays without a solution, and so gets no confidence.
            searched[unsolved] = self._space.contains(pack(own[unsolved]))
        for shot in np.flatnonzero(searched):
            weights[shot] = np.minimum(weights[shot], self._rivals(own[shot], priors[shot], found.suspects[shot]))
        gaps = (weights[:, 1] - weights[:, 0]) / UNIT
        support = (1 + found.agreeing[:, None]) / (1 + self._agreeing_legs)
        return np.where(gaps == 0, found.flips, gaps < 0), support * np.minimum(np.abs(gaps), _CAP)

    def _own(self, syndromes: Bools) -> Bools:
        return np.ascontiguousarray(syndromes[:, self.own])

    def _priors(self, syndromes: Bools) -> Shorts:
        if self.evidence is None:
            return np.tile(to_priors(self.sector.probabilities), (len(syndromes), 1))
        return self.evidence.priors(syndromes)

    def _run(self, syndromes: Bools, priors: Shorts) -> Findings:
        shots, observables = len(syndromes), self.sector.observables
        found = Findings(
            weights=np.full((shots, 2, observables.shape[1]), NO_SOLUTION),
            flips=np.zeros((shots, observables.shape[1]), dtype=bool),
            agreeing=np.zeros(shots, dtype=np.int64),
            legs=np.zeros(shots, dtype=np.int64),
            iterations=np.zeros(shots, dtype=np.int64),
            suspects=np.zeros_like(priors),
        )
        limits = np.array([self._agreeing_legs, self._max_legs])
        run_legs(self._checks, (observables.indptr, observables.indices), self._keys, syndromes, priors, found, limits)
        return found

    def _is_searched(self, found: Findings) -> Bools:
        size = self.sector.num_detectors
        is_disputed = (found.weights.max(axis=1).min(axis=1) < NO_SOLUTION) | (found.agreeing < self._agreeing_legs)
        return (is_disputed | (size <= _ALWAYS_SEARCHED)) & (size <= _MAX_SEARCHED)

    def _rivals(self, syndrome: Bools, priors: Shorts, suspects: Shorts) -> Floats:
        detectors, observables = self.sector.detectors, self.sector.observables
        return rival_weights(
            syndrome,
            np.argsort(suspects, kind="stable"),
            priors.astype(float),
            (detectors.indptr, detectors.indices),
            (observables.indptr, observables.indices),
            self.sector.num_observables,
        )


def relay_parts(model: ErrorModel, observables: Iterable[int]) -> list[Part]:
    """A classifier for each independent component of the model, and within it for each sector of these observables."""
    sectors, parts = Sectors.of(model), []
    for component in model.components(observables):
        if not len(component.detectors):
            parts.append(Part(component.detectors, component.observables, TableClassifier(component.model), exact=True))
            continue
        groups = defaultdict(list)
        for index, observable in enumerate(component.observables.tolist()):
            groups[sectors.own[observable]].append(index)
        for labels, group in groups.items():
            errors = component.model
            if len(groups) > 1:
                errors = errors.marginal(np.arange(errors.num_detectors), np.array(group))
            own = np.flatnonzero(np.isin(sectors.labels[component.detectors], labels))
            parts.append(Part(component.detectors, component.observables[group], RelayClassifier.of(errors, own)))
    return parts
