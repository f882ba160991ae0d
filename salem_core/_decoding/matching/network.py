"""All the matching graphs of a model side by side, and what an edge found in one says about the others."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from salem_core._algebra import Bools, Floats, Ints
from salem_core._decoding.error_model import ErrorModel
from salem_core._decoding.matching.cycles import cut_nodes
from salem_core._decoding.matching.graph import Graph
from salem_core._decoding.matching.state import Adjacency, integer_weights

# Matching misses some edges, so an error whose other edges were not found keeps this share of its probability.
_UNCONFIRMED_SHARE = 0.5
# Matching also finds edges that did not happen, so a clue counts for this share of what it would if it were sure.
# Both shares were fitted on surface-code memories, lattice surgery and transversal gates; the optimum is broad.
_TRUST = 0.5
# An edge that only heralded errors make is all but impossible while they are silent. Its weight is then 69.
_LEAST_ODDS = 1e-30


class RaggedRows(NamedTuple):
    """Row i is ``entries[starts[i]:starts[i + 1]]``."""

    starts: Ints
    entries: Ints

    @classmethod
    def of(cls, matrix: Any) -> "RaggedRows":
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64))


class Network(NamedTuple):
    """Graphs whose nodes and edges are numbered in one sequence, with their boundaries after all other nodes.

    A *clue* is an edge that matching found, or a herald that fired. The clue of detector d is number ``edges + d``.

    Attributes:
        node_starts: The first node of each graph, and the total. ``edge_starts`` is the same for edges.
        nodes_of: The nodes of each detector. ``graph_of`` is the graph of each node.
        gauge: The nodes whose events count towards their graph's observable.
        cuts: The ``cut_nodes`` of each graph.
        arcs_of: The two arcs of each edge.
        odds: The odds of each edge without clues.
        raised: The edges that each clue makes likelier, in ascending order. ``boosts`` is what it adds to their odds.
    """

    node_starts: Ints
    edge_starts: Ints
    nodes_of: RaggedRows
    graph_of: Ints
    gauge: Bools
    heralds: Bools
    cuts: RaggedRows
    arcs_of: Ints
    odds: Floats
    raised: RaggedRows
    boosts: Floats


def connect(model: ErrorModel, heralds: Bools, graphs: Sequence[Graph]) -> tuple[Adjacency, Network]:
    """Lays the graphs side by side, with the weights that they have when there are no clues."""
    sizes = [len(graph.detectors) for graph in graphs]
    node_starts, edge_starts = np.cumsum([0, *sizes]), np.cumsum([0, *(len(graph.ends) for graph in graphs)])
    total = int(node_starts[-1])
    ends = [np.where(each.ends < sizes[i], each.ends + node_starts[i], total + i) for i, each in enumerate(graphs)]
    odds, boosts = _odds_and_boosts(model, heralds, graphs)
    flips = np.concatenate([graph.flips for graph in graphs])
    adjacency = Adjacency.of(np.concatenate(ends), integer_weights(-np.log(odds)), flips, total, len(graphs))
    detectors = np.concatenate([graph.detectors for graph in graphs])
    nodes_of = csr_array((np.ones(total), (detectors, np.arange(total))), shape=(model.num_detectors, total))
    cuts = [cut_nodes(graph) + start for graph, start in zip(graphs, node_starts[:-1], strict=True)]
    return adjacency, Network(
        node_starts=node_starts,
        edge_starts=edge_starts,
        nodes_of=RaggedRows.of(nodes_of),
        graph_of=np.repeat(np.arange(len(graphs)), sizes),
        gauge=np.concatenate([graph.gauge for graph in graphs]),
        heralds=heralds,
        cuts=RaggedRows(np.cumsum([0, *map(len, cuts)]), np.concatenate(cuts)),
        arcs_of=np.argsort(adjacency.arcs["edge"], kind="stable").reshape(-1, 2),
        odds=odds,
        raised=RaggedRows.of(boosts),
        boosts=boosts.data,
    )


def _odds_and_boosts(model: ErrorModel, heralds: Bools, graphs: Sequence[Graph]) -> tuple[Floats, Any]:
    """The odds of each edge without clues, and as a CSR matrix [clue, edge] what each clue adds to them."""
    announced = model.detectors.astype(float) @ diags_array(heralds.astype(float))
    ordinary = np.where(announced.sum(axis=1) > 0, 0, model.probabilities)
    members = vstack([graph.members for graph in graphs], format="csr")
    clues = vstack([members @ diags_array(ordinary), announced.T @ diags_array(model.probabilities)], format="csr")
    totals = clues.sum(axis=1)
    odds, entries, start = [], [], 0
    for graph, informs in zip(graphs, _informants(graphs, model.num_detectors), strict=True):
        own = np.arange(start, start + len(graph.ends))
        joint = (graph.members @ clues.T).tocoo()
        valid = np.append(informs, heralds)[joint.col] & (joint.col != own[joint.row]) & (joint.data > 0)
        entries.append((joint.data[valid], joint.col[valid], own[joint.row[valid]]))
        has_clue = members.T @ informs.astype(float) > 1
        probabilities = graph.probabilities(ordinary * np.where(has_clue, _UNCONFIRMED_SHARE, 1))
        odds.append(np.maximum(probabilities / (1 - probabilities), _LEAST_ODDS))
        start += len(own)
    both, clue, edge = map(np.concatenate, zip(*entries, strict=True))
    # The odds of the edge given the clue. Weights cannot be negative, so they stop at 1.
    given = both / np.maximum(totals[clue] - both, both)
    given[clue < start] *= _TRUST
    return np.concatenate(odds), csr_array((given, (clue, edge)), shape=(len(totals), start))


def _informants(graphs: Sequence[Graph], num_detectors: int) -> list[Bools]:
    """For each graph, which edges of all the graphs are clues to it: its own, and those wholly outside its region.

    Where other regions overlap, the first of them speaks for a detector, so that no error is counted twice.
    """
    nowhere = num_detectors
    detectors = np.concatenate([np.append(graph.detectors, [nowhere, nowhere])[graph.ends] for graph in graphs])
    graph_of = np.repeat(np.arange(len(graphs)), [len(graph.ends) for graph in graphs])
    speaker = np.full(num_detectors + 1, -1)
    for index in reversed(range(len(graphs))):
        speaker[graphs[index].detectors] = index
    speaks = speaker[detectors[:, 0]] == graph_of
    return [
        (graph_of == index) | (speaks & ~np.isin(detectors, graph.detectors).any(axis=1))
        for index, graph in enumerate(graphs)
    ]
