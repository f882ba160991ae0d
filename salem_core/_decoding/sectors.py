"""Finding the detectors that matter most to an observable, such as the Z checks of a CSS code."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from salem_core._algebra import Bools, Ints
from salem_core._decoding.error_model import Component, ErrorModel, connected_labels, rows_of


@dataclass(frozen=True, eq=False)
class Sectors:
    """The sets of detectors that elementary errors connect.

    Attributes:
        labels: The sector of each detector.
        own: For each observable, the sectors of the elementary errors that flip it.
    """

    labels: Ints
    own: list[tuple[int, ...]]

    @classmethod
    def of(cls, model: ErrorModel) -> Self:
        elementary = np.flatnonzero(~_composite(model))
        return cls._of_rows(model.detectors[elementary], model.observables[elementary])

    @classmethod
    def of_elementary(cls, pieces: ErrorModel) -> Self:
        """For a model whose composite errors are already taken apart."""
        return cls._of_rows(pieces.detectors, pieces.observables)

    @classmethod
    def _of_rows(cls, detectors: Any, observables: Any) -> Self:
        labels = connected_labels(detectors)
        touched = rows_of((observables.T.astype(bool) @ detectors.astype(bool)).tocsr())
        return cls(labels, [tuple(np.unique(labels[each]).tolist()) for each in touched])


def sector_components(model: ErrorModel, observables: Iterable[int]) -> list[Component]:
    """Like ``model.components``, but without the detectors that only composite errors tie to an observable.

    A Y error is composite: it has the effect of an X and a Z error, on disjoint detectors. Each result is an exact
    marginal of the model, so leaving detectors out loses some information but no error.
    """
    sectors = Sectors.of(model)
    groups: defaultdict[tuple[int, ...], list[int]] = defaultdict(list)
    for observable in sorted(observables):
        groups[sectors.own[observable]].append(observable)
    found = []
    for sector, members in groups.items():
        kept, group = np.flatnonzero(np.isin(sectors.labels, sector)), np.array(members)
        for piece in model.marginal(kept, group).components(range(len(group))):
            found.append(Component(kept[piece.detectors], group[piece.observables], piece.model))
    return found


def _composite(model: ErrorModel) -> Bools:
    effects = [(frozenset(detectors), frozenset(observables)) for _, detectors, observables in model.errors()]
    known = set(effects)
    by_first = defaultdict(list)
    for effect in effects:
        by_first[min(effect[0], default=-1)].append(effect)
    return np.array(
        [
            any(part < whole and (whole - part, flips ^ own) in known for part, own in by_first[min(whole, default=-1)])
            for whole, flips in effects
        ],
        dtype=bool,
    )
