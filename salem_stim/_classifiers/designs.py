"""How each named classifier is put together for a model, and what it would cost."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from salem_core._algebra import Bytes, Ints
from salem_core._decoding import (
    MAX_TABLE_RANK,
    Component,
    CorrelatedClassifier,
    ErrorModel,
    Part,
    Posterior,
    RelayClassifier,
    TableClassifier,
    pack,
    rank_exceeds,
    relay_parts,
    sector_components,
)
from salem_core._doubts import Doubt, remark
from salem_stim._classifiers.bplsd import BpLsdClassifier, has_ldpc
from salem_stim._classifiers.gap import GapClassifier, MatchingClassifier
from salem_stim._classifiers.graphlike import misfits

_MAX_TABLE_ENTRIES = 1 << 26
_SMALL_TABLE_ENTRIES = 1 << 23
_MAX_BPLSD_DETECTORS = 20_000


class NotApplicableError(ValueError):
    """The classifier cannot serve this model."""


@dataclass
class Design:
    parts: list[Part] = field(default_factory=list)
    setup_seconds: float = 0.0
    seconds_per_shot: float = 1e-7
    doubts: list[Doubt] = field(default_factory=list)
    gives_likelihoods: bool = False

    def add(self, component: Component, kind: type[MatchingClassifier | BpLsdClassifier | TableClassifier]) -> None:
        classifier = kind(component.model) if len(component.detectors) else TableClassifier(component.model)
        self.parts.append(Part(component.detectors, component.observables, classifier, kind is TableClassifier))
        self.setup_seconds += classifier.setup_seconds
        self.seconds_per_shot += classifier.seconds_per_shot

    def seconds(self, shots: int) -> float:
        return self.setup_seconds + shots * self.seconds_per_shot


@dataclass(frozen=True)
class ClassifierDesigner:
    """Designs classifiers for a model; ``pieces`` is that model as decomposed for matching."""

    model: ErrorModel
    pieces: ErrorModel

    def named(self, name: str, has_decoder: bool) -> Design:
        """The design of ``count`` is that of the quickest decoder, which it needs unless it is given one."""
        if name == "gap":
            return self.matching(GapClassifier)
        if name != "count":
            return getattr(self, name)()
        if has_decoder:
            return Design()
        with suppress(NotApplicableError):
            return self.table(small=True)
        return self.matching(MatchingClassifier)

    def table(self, small: bool = False) -> Design:
        design = Design(gives_likelihoods=True)
        for component in self._tabulated(self._observables, _SMALL_TABLE_ENTRIES if small else _MAX_TABLE_ENTRIES):
            design.add(component, TableClassifier)
        return design

    def posterior(self) -> Design:
        # The pipeline runs a process on each core.
        posterior = Posterior(self.model, None if self.pieces is self.model else self.pieces, workers=1)
        seconds = posterior.setup_seconds, 1e-7 + posterior.seconds_per_shot
        return Design(posterior.parts, *seconds, gives_likelihoods="pruned" not in posterior.sweeps)

    def relay(self) -> Design:
        design = Design(relay_parts(self.model, self._observables))
        for part in design.parts:
            if isinstance(part.classifier, RelayClassifier):
                design.setup_seconds += part.classifier.setup_seconds
                design.seconds_per_shot += part.classifier.seconds_per_shot
        return design

    def bplsd(self) -> Design:
        design = Design()
        self._add_bplsd(design, self._observables)
        return design

    def matching(self, kind: type[MatchingClassifier]) -> Design:
        """Matching for the observables that have a graph, and the best other classifier for the rest."""
        design = Design()
        for component in self._graphs:
            design.add(component, kind)
        cyclic = [
            int(part.observables[0])
            for part in design.parts
            if isinstance(part.classifier, GapClassifier) and not part.classifier.on_boundary
        ]
        if cyclic:
            design.doubts.append(
                remark(
                    "decoder",
                    f"The gap does not fully apply to {_listed(cyclic)}, on a cycle in the bulk of the matching graph:"
                    " shots with many detection events fall back to the weight of their matching.",
                )
            )
        if rest := self.without_graph:
            try:
                for component in self._tabulated(rest, _SMALL_TABLE_ENTRIES):
                    design.add(component, TableClassifier)
                fallback = "the exact table"
            except NotApplicableError:
                self._add_bplsd(design, rest)
                fallback = "BP+LSD"
            if kind is GapClassifier:
                design.doubts.append(
                    remark(
                        "decoder",
                        f"The gap does not apply to {_listed(rest)}, whose errors are not graphlike: using {fallback}.",
                    )
                )
        return design

    def correlated(self) -> Design:
        classifier = self.regions
        if rest := set(self.model.observables.indices.tolist()) - set(classifier.observables.tolist()):
            raise NotApplicableError(
                f"correlated matching needs errors that split into the edges of a graph, and those of {_listed(rest)}"
                " do not: use the classifier 'auto'"
            )
        if not classifier.graphs:
            return Design()
        part = Part(np.arange(self.model.num_detectors), classifier.observables, classifier)
        return Design([part], classifier.setup_seconds, classifier.seconds_per_shot)

    @cached_property
    def regions(self) -> CorrelatedClassifier:
        """Correlated matching of those observables whose regions are graphlike."""
        return CorrelatedClassifier.of(self.model)

    def masks(self) -> Bytes:
        """The detectors of each observable's components, packed."""
        masks = np.zeros((self.model.num_observables, self.model.num_detectors), dtype=bool)
        for component in [*self._graphs, *self._sectors(self.without_graph)]:
            masks[np.ix_(component.observables, component.detectors)] = True
        return pack(masks)

    @property
    def without_graph(self) -> list[int]:
        served = {int(component.observables[0]) for component in self._graphs}
        return sorted(set(self.model.observables.indices.tolist()) - served)

    @cached_property
    def fits_plain_matching(self) -> bool:
        """Whether every observable has a graph, and one that the errors do more than happen to decompose into."""
        nodes: dict[int, list[Ints]] = {}
        for component in self._graphs:
            nodes.setdefault(int(component.observables[0]), []).append(component.detectors)
        graphs = {observable: np.concatenate(parts) for observable, parts in nodes.items()}
        return not self.without_graph and all(each.is_stray for each in misfits(self.model, graphs))

    @cached_property
    def fits_correlated_matching(self) -> bool:
        """The same for the regions that there are. Correlated matching also copes with logical gates."""
        graphs = zip(self.regions.observables.tolist(), self.regions.graphs, strict=False)
        nodes = {observable: graph.detectors for observable, graph in graphs}
        return all(each.is_confined for each in misfits(self.model, nodes))

    @property
    def _observables(self) -> range:
        return range(self.model.num_observables)

    @cached_property
    def _graphs(self) -> list[Component]:
        """Graphs of one observable each: from the given decomposition, or else from the observable's sector."""
        given, rest = _graphlike(self.pieces.components(self._observables))
        return given + _graphlike(self._sectors(rest))[0]

    def _sectors(self, observables: Iterable[int]) -> list[Component]:
        return sector_components(self.model, observables) if observables else []

    def _tabulated(self, observables: Iterable[int], max_entries: int) -> list[Component]:
        components = self.model.components(observables)
        if large := [component for component in components if rank_exceeds(component.model, MAX_TABLE_RANK)]:
            raise NotApplicableError(
                f"the table takes up to {MAX_TABLE_RANK} independent detectors in a connected component, and this"
                f" model connects {len(large[0].detectors)}: use the classifier 'auto'"
            )
        entries = sum(TableClassifier(each.model).entries * len(each.observables) for each in components)
        if entries > max_entries:
            raise NotApplicableError(
                f"the tables need {entries:,} entries, and the limit is {max_entries:,}: use the classifier 'auto'"
            )
        return [single for component in components for single in component.split()]

    def _add_bplsd(self, design: Design, observables: Iterable[int]) -> None:
        if not has_ldpc():
            raise NotApplicableError(
                "BP+LSD, which decodes models that are not graphlike, needs the package ldpc: pip install '.[ldpc]'"
            )
        for component in self._sectors(observables):
            if len(component.detectors) > _MAX_BPLSD_DETECTORS:
                raise NotApplicableError(
                    f"BP+LSD takes up to {_MAX_BPLSD_DETECTORS:,} connected detectors, not"
                    f" {len(component.detectors):,}: use fewer rounds, or the classifier 'count' with a decoder"
                )
            design.add(component, BpLsdClassifier)


def _graphlike(components: list[Component]) -> tuple[list[Component], set[int]]:
    """The components of the observables that have only graphlike ones, and the other observables."""
    rest = {index for each in components if not each.model.is_graphlike for index in each.observables.tolist()}
    singles = [single for each in components if each.model.is_graphlike for single in each.split()]
    return [single for single in singles if single.observables[0] not in rest], rest


def _listed(observables: Iterable[int]) -> str:
    names = [f"L{observable}" for observable in sorted(set(observables))]
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
