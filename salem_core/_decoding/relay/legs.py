"""The relay: runs of min-sum called *legs*, each of which starts from the beliefs that the last one ended with.

Each error has a *memory* g: in place of its prior it takes (1 - g) prior + g belief. The memories are disordered, some
are negative, and every leg has its own, which shakes belief propagation out of its traps and makes the legs find
different solutions. A lane follows one shot through its legs, and then takes the next shot that waits.
"""

from typing import NamedTuple

import numpy as np

from salem_core._algebra import Bools, Ints
from salem_core._decoding.bits import trailing_zeros
from salem_core._decoding.relay.lanes import (
    LANES,
    high_product,
    larger,
    load,
    negative_lanes,
    smaller,
    spread,
    store,
    where,
)
from salem_core._decoding.relay.min_sum import (
    Checks,
    LaneTables,
    Shorts,
    new_table,
    new_tables,
    set_syndrome,
    solved_lanes,
    update_checks,
)
from salem_core._decoding.rivals import Rows
from salem_core._execution import kernel

ITERATIONS_PER_LEG = 20
NO_SOLUTION = 1 << 40

# Memories are multiples of 2^-14. The first leg has one for all errors, and the others draw theirs uniformly.
_ONE = 1 << 14
_FIRST_MEMORY, _MEAN_MEMORY, _MEMORY_RANGE = int(0.125 * _ONE), int(0.21 * _ONE), int(1.1 * _ONE)
# The largest difference between a belief and its prior that can be multiplied by 4 in 16 bits, with room to spare.
_MAX_PULL = 4096
# An error's key times a leg's key, modulo 2^16, is the draw. This odd step is 2^16 over the golden ratio.
_KEY_STEP = 40503
_IN_SOLUTION = np.iinfo(np.int16).min


class Findings(NamedTuple):
    """What the legs found, for each shot.

    Attributes:
        weights: Of the lightest solution, as [shot, value, observable]; ``NO_SOLUTION`` if no leg gave that value.
        flips: The observables of the lightest solution of all, as [shot, observable].
        agreeing: How many legs have found those observables since they became the lightest.
        legs, iterations: How many were run.
        suspects: As [shot, error], lowest for the errors of the lightest solution, and else the last beliefs.
    """

    weights: Ints
    flips: Bools
    agreeing: Ints
    legs: Ints
    iterations: Ints
    suspects: Shorts


@kernel()
def run_legs(
    checks: Checks, observables: Rows, keys: Shorts, syndromes: Bools, priors: Shorts, found: Findings, limits: Ints
) -> None:
    """Fills in ``found``, whose weights start as ``NO_SOLUTION`` and all else as zero.

    ``keys`` has a random odd number for each error, and ``priors`` is [shot, error]. A shot ends when ``limits[0]``
    legs agree, or after ``limits[1]`` legs.
    """
    tables = new_tables(checks, len(keys))
    lane_priors, remembered = new_table(len(keys)), new_table(len(keys))
    solutions = np.empty((LANES, len(keys)), dtype=np.int32)
    shots, legs, ages = np.zeros(LANES, np.int64), np.zeros(LANES, np.int64), np.zeros(LANES, np.int64)
    # Masks of lanes: those that have a shot, and those that begin a leg.
    busy, beginning, waiting = 0, 0, 0
    while busy or waiting < len(syndromes):
        for lane in range(LANES):
            if not busy >> lane & 1 and waiting < len(syndromes):
                set_syndrome(tables, lane, syndromes[waiting])
                for error in range(len(keys)):
                    lane_priors[error, lane] = priors[waiting, error]
                shots[lane], legs[lane] = waiting, 0
                busy, beginning, waiting = busy | 1 << lane, beginning | 1 << lane, waiting + 1
        _remember(tables, lane_priors, remembered, keys, legs, beginning)
        update_checks(checks, tables, beginning, 0.0)
        solved, beginning = solved_lanes(checks, tables, busy), 0
        sizes = _list_solutions(tables, solved, solutions)
        for lane in range(LANES):
            if not busy >> lane & 1:
                continue
            shot = shots[lane]
            ages[lane] += 1
            if solved >> lane & 1:
                _record(found, shot, solutions[lane, : sizes[lane]], priors[shot], observables)
            elif ages[lane] < ITERATIONS_PER_LEG:
                continue
            found.iterations[shot] += ages[lane]
            legs[lane], ages[lane], beginning = legs[lane] + 1, 0, beginning | 1 << lane
            if found.agreeing[shot] >= limits[0] or legs[lane] >= limits[1]:
                found.legs[shot], busy = legs[lane], busy & ~(1 << lane)
                _add_suspects(found.suspects[shot], tables.beliefs, lane)


@kernel()
def _remember(tables: LaneTables, priors: Shorts, remembered: Shorts, keys: Shorts, legs: Ints, beginning: int) -> None:
    """Replaces the prior within each belief by its mix with that belief. A new leg also drops the messages."""
    leg_keys, first = new_table(1), 0
    for lane in range(LANES):
        leg_keys[0, lane] = (2 * legs[lane] + 1) * _KEY_STEP & 0xFFFF
        first |= (legs[lane] == 0) << lane
    leg_key, beliefs = load(leg_keys, 0), tables.beliefs
    mean = where(first, spread(_FIRST_MEMORY), spread(_MEAN_MEMORY))
    width = where(first, spread(0), spread(_MEMORY_RANGE))
    for error in range(len(keys)):
        prior = load(priors, error)
        belief = where(first & beginning, prior, load(beliefs, error))
        memory = mean + high_product(spread(keys[error]) * leg_key, width)
        pull = larger(smaller(belief - prior, spread(_MAX_PULL)), spread(-_MAX_PULL))
        mixed = prior + high_product(pull * spread(65536 // _ONE), memory)
        store(beliefs, error, where(beginning, mixed, belief - load(remembered, error) + mixed))
        store(remembered, error, mixed)


@kernel()
def _list_solutions(tables: LaneTables, solved: int, solutions: Ints) -> Ints:
    """Writes the errors of each solved lane to its row of ``solutions``, and returns their numbers."""
    sizes, beliefs = np.zeros(LANES, dtype=np.int64), tables.beliefs
    for error in range(len(beliefs) if solved else 0):
        lanes = negative_lanes(load(beliefs, error)) & solved
        while lanes:
            lane = trailing_zeros(lanes)
            solutions[lane, sizes[lane]] = error
            sizes[lane] += 1
            lanes &= lanes - 1
    return sizes


@kernel()
def _record(found: Findings, shot: int, solution: Ints, priors: Shorts, observables: Rows) -> None:
    weights, starts, members = found.weights[shot], observables[0], observables[1]
    flips, weight = np.zeros(weights.shape[1], dtype=np.bool_), 0
    for error in solution:
        weight += priors[error]
        for entry in range(starts[error], starts[error + 1]):
            flips[members[entry]] ^= True
    is_lightest, agrees = weight < min(weights[0, 0], weights[1, 0]), True
    for observable, flip in enumerate(flips):
        weights[int(flip), observable] = min(weights[int(flip), observable], weight)
        agrees &= flip == found.flips[shot, observable]
        if is_lightest:
            found.flips[shot, observable] = flip
    if agrees:
        found.agreeing[shot] += 1
    elif is_lightest:
        found.agreeing[shot] = 1
    if is_lightest:
        suspects = found.suspects[shot]
        suspects[:] = 0
        for error in solution:
            suspects[error] = _IN_SOLUTION


@kernel()
def _add_suspects(suspects: Shorts, beliefs: Shorts, lane: int) -> None:
    for error in range(len(suspects)):
        if suspects[error] != _IN_SOLUTION:
            suspects[error] = beliefs[error, lane]
