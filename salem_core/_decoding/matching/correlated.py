"""The gap of correlated matching, for each observable on its own region."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from salem_core._algebra import Bools, Bytes, Floats, Ints
from salem_core._decoding.classifier import Lazy
from salem_core._decoding.error_model import ErrorModel
from salem_core._decoding.matching.cycles import Jumps
from salem_core._decoding.matching.graph import Graph, project
from salem_core._decoding.matching.network import Network, connect
from salem_core._decoding.matching.passes import Shot, decode_shots
from salem_core._decoding.matching.state import Adjacency, Matcher
from salem_core._decoding.regions import Sheets

# Fitted to surface-code circuits of distance 3 to 15 on one core.
_SECONDS_PER_MEMBER = 3e-6
_SECONDS_PER_EVENT = 7e-7
_SECONDS_PER_EXIT = 2e-8
_SECONDS_PER_CUT_NODE = 2e-6


@dataclass(frozen=True, eq=False)
class CorrelatedClassifier(Lazy):
    """Matching whose weights are conditioned on erasure heralds and on the edges found in other graphs.

    Every graph is matched once, each with the clues of those before it. The observables' graphs are then matched
    again, and their gaps under the final weights are the confidences. Constant flips are left to the caller.

    Attributes:
        observables: The model's observables that have a graph, which are the columns of the result.
        graphs: The graphs of those observables, and then those of neighbouring detectors, which only give clues.
    """

    model: ErrorModel
    heralds: Bools
    observables: Ints
    graphs: tuple[Graph, ...]

    @classmethod
    def of(cls, model: ErrorModel) -> Self:
        sheets = Sheets.of(model)
        flipped = np.unique(model.observables.indices).tolist()
        own = {observable: graph for observable in flipped if (graph := sheets.graph(observable))}
        graphs = list(own.values())
        return cls(model, sheets.heralds, np.array(list(own), dtype=np.int64), (*graphs, *_remainder(sheets, graphs)))

    @property
    def on_boundary(self) -> bool:
        """Whether no observable lies on a cycle in the bulk of its graph."""
        return all(graph.on_boundary for graph in self.graphs)

    @property
    def setup_seconds(self) -> float:
        return _SECONDS_PER_MEMBER * sum(graph.members.nnz for graph in self.graphs)

    @property
    def seconds_per_shot(self) -> float:
        """Matching takes time for each event, and the gap for each edge or node at which a cycle may start."""
        rates = np.minimum(self.model.detectors.T @ self.model.probabilities, 0.5)
        events = sum(rates[self.graphs[index].detectors].sum() for index in self._schedule)
        own = self.graphs[: len(self.observables)]
        exits = sum(np.count_nonzero(graph.ends[:, 1] >= len(graph.detectors)) for graph in own)
        cut = 0 if self.on_boundary else len(self._network[1].cuts.entries)
        return float(_SECONDS_PER_EVENT * (1 + events) + _SECONDS_PER_EXIT * exits + _SECONDS_PER_CUT_NODE * cut)

    @property
    def _schedule(self) -> Ints:
        return np.append(np.arange(len(self.graphs)), np.arange(len(self.observables)))

    @cached_property
    def _network(self) -> tuple[Adjacency, Network]:
        return connect(self.model, self.heralds, self.graphs)

    def classify(self, detection_events: Bytes) -> tuple[Bools, Floats]:
        adjacency, network = self._network
        shape = len(detection_events), len(self.observables)
        flips, gaps, matcher = np.zeros(shape, dtype=bool), np.zeros(shape), Matcher.of(adjacency)
        scratch = matcher, Jumps.of(matcher), Shot.of(network)
        decode_shots(np.ascontiguousarray(detection_events), self._schedule, network, *scratch, flips, gaps)
        return flips, gaps


def _remainder(sheets: Sheets, graphs: list[Graph]) -> list[Graph]:
    """The sheets that errors tie to a region but that lie in none, as one graph if they form one, or else one each."""
    model, covered = sheets.model, np.zeros(sheets.model.num_detectors, dtype=bool)
    for graph in graphs:
        covered[graph.detectors] = True
    touching = sheets.checks @ covered.astype(np.int64) > 0
    near = np.unique(sheets.labels[sheets.checks[touching].indices])
    rest = np.flatnonzero(np.isin(sheets.labels, near) & ~covered)
    if not len(rest):
        return []
    unflipped = np.zeros(model.num_errors, dtype=bool)
    if whole := project(model, rest, unflipped):
        return [whole]
    pieces = (np.flatnonzero(sheets.labels == sheet) for sheet in np.unique(sheets.labels[rest]))
    return [piece for detectors in pieces if (piece := project(model, detectors, unflipped))]
