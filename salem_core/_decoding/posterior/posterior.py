"""The posterior of a whole model: its independent components, and the sector of each observable."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from salem_core._algebra import Bools, Bytes, Floats, Ints
from salem_core._decoding.classifier import Lazy
from salem_core._decoding.composite import CompositeClassifier, Part
from salem_core._decoding.error_model import Component, ErrorModel
from salem_core._decoding.posterior.beliefs import OWN
from salem_core._decoding.posterior.contraction import MAX_JOINT_OBSERVABLES, Contraction, Sweep
from salem_core._decoding.sectors import Sectors
from salem_core._decoding.syndromes import check_events, count_events, distinct_rows, pack
from salem_core._execution import check_count

DEFAULT_MAX_STATES = 1 << 15
_MOST_STATES = 1 << 24


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Lazy):
    """P(observable flips | syndrome), as a classifier that decodes each observable by maximum likelihood.

    Attributes:
        model: The errors.
        pieces: The same errors as decomposed for matching, if they are. They only serve to find the sectors.
        max_states: The largest table over the open detectors. More is slower and more accurate.
        workers: The number of threads; by default one for each core. It does not affect the result.

    >>> model = ErrorModel.from_errors([(0.1, [0], [0]), (0.2, [0], [])], num_detectors=1, num_observables=1)
    >>> Posterior(model).probabilities(np.array([[1]], dtype=np.uint8)).round(3)
    array([[0.692, 0.308]])
    """

    model: ErrorModel
    pieces: ErrorModel | None = None
    max_states: int = DEFAULT_MAX_STATES
    workers: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "max_states", check_count("max_states", self.max_states, minimum=2))
        if self.max_states > _MOST_STATES:
            raise ValueError(f"max_states must be at most {_MOST_STATES:,}, a table of 1 GB, not {self.max_states:,}")
        if self.workers is not None:
            check_count("workers", self.workers)

    @property
    def sweeps(self) -> set[Sweep]:
        """The kinds of sweep that ``classify`` uses: ``"exact"``, ``"sector"`` or ``"pruned"``."""
        return {contraction.sweep for _, _, contraction in self._contractions}

    @property
    def parts(self) -> list[Part]:
        return [Part(*each, exact=True) for each in self._contractions]

    @property
    def setup_seconds(self) -> float:
        return sum(contraction.setup_seconds for _, _, contraction in self._contractions)

    @property
    def seconds_per_shot(self) -> float:
        """A rough figure for one core, from the model alone."""
        return sum(contraction.seconds_per_shot for _, _, contraction in self._contractions)

    def classify(self, detection_events: Bytes) -> tuple[Bools, Floats]:
        """Decodes each observable by maximum likelihood.

        Args:
            detection_events: uint8 [shots, ceil(detectors / 8)], bit-packed as by stim.

        Returns:
            The likelier value of each observable and its log-likelihood ratio, both [shots, observables].

        Raises:
            ValueError: If the array is not packed for the model's detectors.
        """
        return self._composite.classify(detection_events)

    def probabilities(self, detection_events: Bytes) -> Floats:
        """The joint posterior of all the observables.

        Args:
            detection_events: As in ``classify``.

        Returns:
            [shot, flips], where bit k of the second index is the flip of observable k. Each row adds up to 1.

        Raises:
            ValueError: As in ``classify``, or if there are too many observables for a joint table.
        """
        model = self.model
        if model.num_observables > MAX_JOINT_OBSERVABLES:
            raise ValueError(
                f"the joint posterior takes up to {MAX_JOINT_OBSERVABLES} observables, not {model.num_observables}:"
                " use classify, which gives the posterior of each"
            )
        events = check_events(detection_events, model.num_detectors) ^ pack(model.detector_flips)
        distinct, inverse = distinct_rows(events)
        joint = self._joint.probabilities(distinct)
        joint[count_events(distinct, pack(model.silent)) > 0] = 1 / joint.shape[1]
        constant = model.observable_flips @ (1 << np.arange(model.num_observables))
        return joint[:, np.arange(joint.shape[1]) ^ constant][inverse]

    @cached_property
    def _sectors(self) -> Sectors:
        if self.pieces is not None:
            return Sectors.of_elementary(self.pieces)
        # With no observable to tell them apart, an edge passes for two edges to the boundary, and splits its sector.
        found = Sectors.of(self.model)
        owned = np.isin(found.labels, [sector for own in found.own for sector in own])
        return Sectors(np.where(owned, found.labels, len(found.labels)), found.own)

    @cached_property
    def _joint(self) -> Contraction:
        everything = Component(np.arange(self.model.num_detectors), np.arange(self.model.num_observables), self.model)
        return self._contraction(everything, np.arange(self.model.num_observables))

    @cached_property
    def _contractions(self) -> list[tuple[Ints, Ints, Contraction]]:
        return [
            (component.detectors, component.observables[group], contraction)
            for component in self.model.components(range(self.model.num_observables))
            for group, contraction in self._grouped(component)
        ]

    @cached_property
    def _composite(self) -> CompositeClassifier:
        return CompositeClassifier.of(self.model, self.parts)

    def _grouped(self, component: Component) -> Iterator[tuple[Ints, Contraction]]:
        """A table doubles with each observable, so it takes one at a time. A pruned sweep takes many at no cost."""
        groups = defaultdict(list)
        for index, observable in enumerate(component.observables.tolist()):
            groups[self._sectors.own[observable]].append(index)
        for members in map(np.array, groups.values()):
            first = self._contraction(component, members[:1])
            size = MAX_JOINT_OBSERVABLES if first.sweep == "pruned" else 1
            for group in np.split(members, range(size, len(members), size)):
                yield group, first if group.tolist() == [members[0]] else self._contraction(component, group)

    def _contraction(self, component: Component, group: Ints) -> Contraction:
        model = component.model
        if len(group) < model.num_observables:
            model = model.marginal(np.arange(model.num_detectors), group)
        own = [sector for observable in component.observables[group] for sector in self._sectors.own[observable]]
        labels = self._sectors.labels[component.detectors]
        return Contraction(model, np.where(np.isin(labels, own), OWN, labels), self.max_states, self.workers)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.model.num_detectors} detectors, max_states={self.max_states}>"
