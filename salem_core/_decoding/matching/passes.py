"""Correlated matching of a batch of shots: the graphs are matched in turn, each with the clues found so far."""

import math
from typing import NamedTuple

import numpy as np

from salem_core._algebra import Bools, Bytes, Floats, Ints
from salem_core._decoding.matching.blossom import match, trace_pairs
from salem_core._decoding.matching.cycles import Jumps, lightest_odd_cycle
from salem_core._decoding.matching.network import Network
from salem_core._decoding.matching.state import NONE, UNITS_PER_NAT, Matcher, pasted, step
from salem_core._decoding.syndromes import list_events
from salem_core._execution import lean_kernel

GAP_CAP = 12.0
"""Shots with a larger gap fail too rarely for further classes to save anything, and the search grows with the cap."""


class Shot(NamedTuple):
    """What is known of the shot in hand. Each graph has the part of ``events`` and ``clues`` that its numbers span.

    Attributes:
        clues: The edges last found in each graph, and after all graphs the heralds.
        erased: For each edge, the last shot in which a herald raised it.
        odds: The odds of each edge given the clues. ``changed`` lists the edges where they are not the network's.
    """

    fired: Ints
    events: Ints
    event_counts: Ints
    clues: Ints
    clue_counts: Ints
    erased: Ints
    odds: Floats
    changed: Ints
    weights: Ints

    @classmethod
    def of(cls, network: Network) -> "Shot":
        graphs, edges, detectors = len(network.node_starts) - 1, len(network.odds), len(network.heralds)

        def integers(count: int) -> Ints:
            return np.empty(count, dtype=np.int64)

        events = integers(detectors + 8), integers(len(network.gauge)), integers(graphs)
        clues = integers(edges + detectors), integers(graphs + 1), np.full(edges, NONE)
        return cls(*events, *clues, network.odds.copy(), integers(edges), integers(edges))


@lean_kernel()
def decode_shots(
    syndromes: Bytes,
    schedule: Ints,
    network: Network,
    matcher: Matcher,
    jumps: Jumps,
    shot: Shot,
    flips: Bools,
    gaps: Floats,
) -> None:
    """Matches the graphs in the order of ``schedule``, and fills ``flips`` and ``gaps``, both [shot, observable].

    The schedule ends with the observables' graphs, which are the network's first. The entries of a shot that some
    graph cannot match are left as they were.
    """
    first_final = len(schedule) - gaps.shape[1]
    for row in range(len(syndromes)):
        _sort_events(syndromes[row], network, shot)
        is_possible = True
        for turn in range(len(schedule)):
            graph = schedule[turn]
            events = shot.events[network.node_starts[graph] :][: shot.event_counts[graph]]
            if turn < first_final and len(events) == 0:
                continue
            changes = _apply_clues(graph, row, network, matcher, shot)
            is_possible &= match(matcher, events)
            _note_clues(graph, row, network, matcher, shot)
            if turn >= first_final and is_possible:
                flips[row, graph] = _flip(events, network, matcher)
                gaps[row, graph] = _gap(graph, network, matcher, jumps)
            for index in range(changes):
                edge = shot.changed[index]
                shot.odds[edge] = network.odds[edge]
                _set_weight(edge, shot.weights[index], network, matcher)


@lean_kernel(inner=True)
def _sort_events(syndrome: Bytes, network: Network, shot: Shot) -> None:
    """Hands each detection event to the graphs that have it, or lists it as a clue if it is a herald."""
    graphs, edges = len(shot.event_counts), len(network.odds)
    for graph in range(graphs):
        shot.event_counts[graph] = shot.clue_counts[graph] = 0
    shot.clue_counts[graphs] = 0
    for detector in shot.fired[: list_events(syndrome, shot.fired)]:
        if detector >= len(network.heralds):
            break
        if network.heralds[detector]:
            shot.clues[edges + shot.clue_counts[graphs]] = edges + detector
            shot.clue_counts[graphs] += 1
        for node in network.nodes_of.entries[network.nodes_of.starts[detector] : network.nodes_of.starts[detector + 1]]:
            graph = network.graph_of[node]
            shot.events[network.node_starts[graph] + shot.event_counts[graph]] = node
            shot.event_counts[graph] += 1


@step("changes")
def _apply_clues(graph: int, row: int, network: Network, matcher: Matcher, shot: Shot) -> int:
    """Lowers the weights of a graph's edges that have clues, and returns their number."""
    first, stop, changes = network.edge_starts[graph], network.edge_starts[graph + 1], 0
    for origin in range(len(shot.clue_counts)):
        for clue in shot.clues[network.edge_starts[origin] :][: shot.clue_counts[origin]]:
            for entry in range(network.raised.starts[clue], network.raised.starts[clue + 1]):
                edge = network.raised.entries[entry]
                if not first <= edge < stop:
                    continue
                if clue >= len(network.odds):
                    shot.erased[edge] = row
                odds = shot.odds[edge] + network.boosts[entry]
                if shot.odds[edge] == network.odds[edge] and odds > network.odds[edge]:
                    shot.changed[changes] = edge
                    changes += 1
                shot.odds[edge] = odds
    for index in range(changes):
        edge = shot.changed[index]
        shot.weights[index] = matcher.arcs[network.arcs_of[edge, 0]].weight
        weight = max(-math.log(shot.odds[edge]), 0.0)
        _set_weight(edge, 2 * int(weight * (UNITS_PER_NAT / 2) + 0.5), network, matcher)
    return changes


@lean_kernel(inner=True)
def _set_weight(edge: int, weight: int, network: Network, matcher: Matcher) -> None:
    matcher.arcs[network.arcs_of[edge, 0]].weight = matcher.arcs[network.arcs_of[edge, 1]].weight = weight


@lean_kernel(inner=True, integers=("count",))
def _note_clues(graph: int, row: int, network: Network, matcher: Matcher, shot: Shot) -> None:
    """Traces the matching, and keeps its edges as clues. One that an erasure explains says nothing about others."""
    edges, count = shot.clues[network.edge_starts[graph] : network.edge_starts[graph + 1]], 0
    for edge in edges[: trace_pairs(matcher, edges)]:
        if shot.erased[edge] != row:
            edges[count] = edge
            count += 1
    shot.clue_counts[graph] = count


@pasted
def _gap(graph: int, network: Network, matcher: Matcher, jumps: Jumps) -> float:
    cut = network.cuts.entries[network.cuts.starts[graph] : network.cuts.starts[graph + 1]]
    boundary, cap = matcher.boundary + graph, int(GAP_CAP * UNITS_PER_NAT)
    return lightest_odd_cycle(matcher, jumps, boundary, cut, cap) / UNITS_PER_NAT


@lean_kernel(inner=True, integers=("parity",))
def _flip(events: Ints, network: Network, matcher: Matcher) -> bool:
    parity = 0
    for event in events:
        parity ^= network.gauge[event]
    for pair in matcher.pairs[: matcher.status[0].pairs]:
        parity ^= pair.flip
    return parity == 1
