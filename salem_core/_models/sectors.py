"""Finding the detectors that matter most to an observable, such as the Z checks of a CSS code."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from salem_core._arrays import Bools
from salem_core._models.error_model import Component, ErrorModel, connected_labels


def sector_components(model: ErrorModel, observables: Iterable[int]) -> list[Component]:
    """Like ``model.components``, but without the detectors that only composite errors tie to an observable.

    A Y error is composite: it has the effect of an X and a Z error, on disjoint detectors. Each result is an exact
    marginal of the model, so leaving detectors out loses some information but no error.
    """
    elementary = np.flatnonzero(~_composite(model))
    detectors, flips = model.detectors[elementary], model.observables[elementary].tocsc()
    labels = connected_labels(detectors)
    groups: defaultdict[tuple[int, ...], list[int]] = defaultdict(list)
    for observable in sorted(observables):
        errors = flips.indices[flips.indptr[observable] : flips.indptr[observable + 1]]
        groups[tuple(np.unique(labels[detectors[errors].indices]).tolist())].append(observable)
    found = []
    for sector, members in groups.items():
        kept, group = np.flatnonzero(np.isin(labels, sector)), np.array(members)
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
