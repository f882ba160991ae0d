"""Independent error mechanisms, and the detectors and observables that each flips."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from salem_core._algebra import Bools, Floats, Ints
from salem_core._execution import check_probability

Error = tuple[float, Sequence[int], Sequence[int]]


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """Mechanisms with distinct effects and probabilities in (0, 1/2], on top of constant flips.

    ``detectors`` and ``observables`` are sparse 0/1 matrices with a row for each mechanism.

    >>> model = ErrorModel.from_errors([(0.9, [0], [0]), (0.1, [0], [0])], num_detectors=1, num_observables=1)
    >>> model.probabilities.round(2), model.detector_flips
    (array([0.18]), array([ True]))
    """

    probabilities: Floats
    detectors: Any
    observables: Any
    detector_flips: Bools
    observable_flips: Bools

    @classmethod
    def from_errors(cls, errors: Iterable[Error], num_detectors: int, num_observables: int) -> Self:
        """From (probability, detectors, observables) triples. An index that is listed twice cancels."""
        detector_flips, observable_flips = np.zeros(num_detectors, dtype=bool), np.zeros(num_observables, dtype=bool)
        merged: dict[tuple[tuple[int, ...], tuple[int, ...]], float] = {}
        for p, detectors, observables in errors:
            effect = odd_members(detectors), odd_members(observables)
            if not 0 <= p <= 0.5:
                p = 1 - check_probability("an error's probability", p)
                detector_flips[list(effect[0])] ^= True
                observable_flips[list(effect[1])] ^= True
            if p > 0 and any(effect):
                other = merged.get(effect, 0.0)
                merged[effect] = min(p + other - 2 * p * other, 0.5)
        return cls(
            np.array(list(merged.values()), dtype=float),
            incidence([effect[0] for effect in merged], num_detectors),
            incidence([effect[1] for effect in merged], num_observables),
            detector_flips,
            observable_flips,
        )

    @property
    def num_errors(self) -> int:
        return len(self.probabilities)

    @property
    def num_detectors(self) -> int:
        return len(self.detector_flips)

    @property
    def num_observables(self) -> int:
        return len(self.observable_flips)

    @property
    def weights(self) -> Floats:
        """log((1 - p) / p) of each mechanism."""
        return np.log1p(-self.probabilities) - np.log(self.probabilities)

    @property
    def silent(self) -> Bools:
        """The detectors that no mechanism flips."""
        return np.bincount(self.detectors.indices, minlength=self.num_detectors) == 0

    @property
    def is_graphlike(self) -> bool:
        return bool(np.all(np.diff(self.detectors.indptr) <= 2))

    @property
    def mean_events(self) -> float:
        """The expected number of detection events in a shot, without the constant flips."""
        logs = np.log(np.maximum(1 - 2 * self.probabilities, 1e-300))
        return float(-np.expm1(self.detectors.T @ logs).sum() / 2)

    def errors(self) -> Iterator[Error]:
        return zip(self.probabilities.tolist(), rows_of(self.detectors), rows_of(self.observables), strict=True)

    def sample(self, shots: int, rng: np.random.Generator) -> Bools:
        """Detection events as [shot, detector]."""
        # A mechanism happens if a Poisson count is odd, so only the faults cost time.
        means = -np.log(np.maximum(1 - 2 * self.probabilities, 1e-9)) / 2
        errors = np.repeat(np.arange(self.num_errors), rng.poisson(shots * means))
        entries = np.ones(len(errors), dtype=np.uint8), (rng.integers(shots, size=len(errors)), errors)
        events = (csr_array(entries, shape=(shots, self.num_errors)) @ self.detectors).toarray()
        return (events % 2 == 1) ^ self.detector_flips

    def marginal(self, detectors: Ints, observables: Ints, errors: Ints | slice = slice(None)) -> "ErrorModel":
        """What the given mechanisms do to the given bits, which are renumbered. Constant flips are left out."""
        effects = rows_of(self.detectors[errors][:, detectors]), rows_of(self.observables[errors][:, observables])
        kept = zip(self.probabilities[errors].tolist(), *effects, strict=True)
        return ErrorModel.from_errors(kept, len(detectors), len(observables))

    def components(self, observables: Iterable[int]) -> list["Component"]:
        """The independent pieces of the model that flip any of these observables.

        A piece is a connected set of detectors, or the undetectable mechanisms of one observable.
        """
        wanted = np.array(sorted(observables), dtype=np.int64)
        labels = connected_labels(self.detectors)
        detected = np.diff(self.detectors.indptr) > 0
        error_labels = np.full(self.num_errors, -1)
        error_labels[detected] = labels[self.detectors.indices[self.detectors.indptr[:-1][detected]]]
        rows, columns = self.observables[:, wanted].nonzero()
        flipped: defaultdict[int, set[int]] = defaultdict(set)
        for label, observable in zip(error_labels[rows].tolist(), wanted[columns].tolist(), strict=True):
            flipped[label].add(observable)
        found = []
        for label, members in sorted(flipped.items()):
            detectors, errors = np.flatnonzero(labels == label), np.flatnonzero(error_labels == label)
            for group in np.array(sorted(members)).reshape((-1, 1) if label < 0 else (1, -1)):
                found.append(Component(detectors, group, self.marginal(detectors, group, errors)))
        return found


@dataclass(frozen=True, eq=False)
class Component:
    """A small model, with the numbers that its detectors and observables have in a larger one."""

    detectors: Ints
    observables: Ints
    model: ErrorModel

    def split(self) -> list["Component"]:
        """The same detectors once for each observable."""
        if len(self.observables) == 1:
            return [self]
        everything = np.arange(len(self.detectors))
        return [
            Component(self.detectors, self.observables[[index]], self.model.marginal(everything, np.array([index])))
            for index in range(len(self.observables))
        ]


def odd_members(indices: Sequence[int]) -> tuple[int, ...]:
    """The indices that occur an odd number of times, in order."""
    members = set(indices)
    if len(members) < len(indices):
        members = {index for index in members if indices.count(index) % 2}
    return tuple(sorted(members))


def rows_of(matrix: Any) -> list[list[int]]:
    """The occupied columns of each row of a CSR matrix."""
    indices = matrix.indices.tolist()
    return [indices[start:stop] for start, stop in pairwise(matrix.indptr.tolist())]


def connected_labels(matrix: Any) -> Ints:
    """A label for each column, shared by the columns that a chain of rows joins."""
    linked = matrix.astype(bool)
    return connected_components(linked.T @ linked, directed=False)[1]


def incidence(rows: Sequence[Sequence[int]], width: int) -> Any:
    """The sparse 0/1 matrix with these occupied columns in each row."""
    indices = np.fromiter(chain.from_iterable(rows), dtype=np.int32)
    if outside := indices[(indices < 0) | (indices >= width)].tolist():
        raise ValueError(f"an error flips bit {outside[0]}, but there are only {width}: count them from 0")
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    return csr_array((np.ones(len(indices), dtype=np.uint8), indices, starts), shape=(len(rows), width))
