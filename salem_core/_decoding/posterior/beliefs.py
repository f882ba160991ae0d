"""Belief propagation between the sectors of a model.

What an error does within one sector is an *edge*, and an edge is the XOR of all the errors that share it. Passing
messages from errors to edges to detectors avoids the short loops that spoil belief propagation on the errors alone.
What the errors tell an edge leaves out the edge's own detectors, so a sweep over those does not count them twice.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import chain
from typing import Self

import numpy as np

from salem_core._algebra import Floats, Ints
from salem_core._decoding.error_model import ErrorModel
from salem_core._decoding.posterior.lanes import LANES, load, smaller, spread, store
from salem_core._execution import kernel

OWN = -1

_ITERATIONS = 4
_LEAST = 1e-12

Edge = tuple[tuple[int, ...], tuple[int, ...]]


@dataclass(frozen=True, eq=False)
class Beliefs:
    """Parity checks on errors and edges: first one for each detector, then one that defines each edge.

    Attributes:
        sector: The marginal model of the observables' own sector. Its errors are the first edges.
        priors: The odds of each variable: the edges, then the errors.
        starts: Where each check begins in ``members``.
        members: The variables of the checks. A definition begins with its edge.
        schedule: The checks, in the order of their updates.
        definitions: For each edge of the own sector, its place in its definition.
        incidences: For each entry of ``sector.detectors``, its place in its detector's check.
    """

    sector: ErrorModel
    priors: Floats
    starts: Ints
    members: Ints
    schedule: Ints
    definitions: Ints
    incidences: Ints

    @classmethod
    def of(cls, model: ErrorModel, sectors: Ints) -> Self:
        """``sectors`` labels the detectors; the observables go with those labelled ``OWN``."""
        own, others = _edges(model, sectors.tolist())
        edges, count = own | others, model.num_detectors
        checks: list[list[int]] = [[] for _ in range(count)]
        places = []
        for edge, ((detectors, _), errors) in enumerate(edges.items()):
            checks.append([edge, *(len(edges) + error for error in errors)])
            for detector in detectors:
                if edge < len(own):
                    places.append((detector, len(checks[detector])))
                checks[detector].append(edge)
        starts = np.cumsum([0, *map(len, checks)])
        inside, outside = count + np.arange(len(own)), count + np.arange(len(own), len(edges))
        turn = [np.flatnonzero(sectors == OWN), inside, outside, np.flatnonzero(sectors != OWN), outside, inside]
        return cls(
            model.marginal(np.flatnonzero(sectors == OWN), np.arange(model.num_observables)),
            np.append(np.ones(len(edges)), np.exp(-model.weights)),
            starts,
            np.fromiter(chain.from_iterable(checks), dtype=np.int64),
            np.concatenate([inside, *turn * _ITERATIONS, turn[0]]),
            starts[inside],
            np.array([starts[detector] + place for detector, place in places], dtype=np.int64),
        )

    @property
    def updates(self) -> int:
        """The number of messages that a shot costs."""
        return int(np.diff(self.starts)[self.schedule].sum())

    def propagate(self, syndromes: Floats, outlook: bool) -> tuple[Floats, Floats]:
        """The odds of the own edges given the other sectors, as [block, edge, lane].

        With ``outlook``, also the odds that each edge has for each of its detectors, given all other detectors.
        """
        incidences = self.incidences if outlook else self.incidences[:0]
        return _propagate(
            syndromes, self.priors, self.starts, self.members, self.schedule, self.definitions, incidences
        )


def _edges(model: ErrorModel, sectors: list[int]) -> tuple[dict[Edge, list[int]], dict[Edge, list[int]]]:
    """The errors of each edge, in the own sector and in the others. Edges come in the order of ``marginal``."""
    own: defaultdict[Edge, list[int]] = defaultdict(list)
    others: defaultdict[Edge, list[int]] = defaultdict(list)
    for error, (_, detectors, observables) in enumerate(model.errors()):
        parts = defaultdict(list)
        for detector in sorted(detectors):
            parts[sectors[detector]].append(detector)
        if OWN in parts or observables:
            own[tuple(parts.pop(OWN, ())), tuple(sorted(observables))].append(error)
        for part in parts.values():
            others[tuple(part), ()].append(error)
    return own, others


@kernel()
def _propagate(
    syndromes: Floats, priors: Floats, starts: Ints, members: Ints, schedule: Ints, definitions: Ints, incidences: Ints
) -> tuple[Floats, Floats]:
    odds = np.empty((len(syndromes), len(definitions), LANES))
    outlook = np.empty((len(syndromes), len(incidences), LANES))
    beliefs, messages = np.empty((len(priors), LANES)), np.empty((len(members), LANES))
    longest = 0
    for check in range(len(starts) - 1):
        longest = max(longest, starts[check + 1] - starts[check])
    incoming, chances, before = np.empty((longest, LANES)), np.empty((longest, LANES)), np.empty((longest, LANES))
    zero, one, least, most = spread(odds, 0), spread(odds, 1), spread(odds, _LEAST), spread(odds, 1e200)
    for block in range(len(syndromes)):
        fired, found, ahead = syndromes[block], odds[block], outlook[block]
        for variable in range(len(priors)):
            store(beliefs, variable, spread(odds, priors[variable]))
        for entry in range(len(members)):
            store(messages, entry, one)
        for check in schedule:
            start, count = starts[check], starts[check + 1] - starts[check]
            odd = load(fired, check) if check < len(fired) else zero
            for index in range(count):
                ratio = smaller(load(beliefs, members[start + index]), most) / load(messages, start + index)
                chance = ratio / (one + ratio)
                store(incoming, index, ratio)
                store(chances, index, chance)
                store(before, index, odd)
                odd = odd * (one - chance - chance) + chance
            after = zero
            for index in range(count - 1, -1, -1):
                odd, chance = load(before, index) * (one - after - after) + after, load(chances, index)
                message = (odd + least) / (one - odd + least)
                store(messages, start + index, message)
                store(beliefs, members[start + index], load(incoming, index) * message)
                after = after * (one - chance - chance) + chance
        for index in range(len(definitions)):
            store(found, index, load(messages, definitions[index]))
        for index in range(len(incidences)):
            entry = incidences[index]
            store(ahead, index, smaller(load(beliefs, members[entry]), most) / load(messages, entry))
    return odds, outlook
