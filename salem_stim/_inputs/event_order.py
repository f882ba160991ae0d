"""Refusing detection events that fit their error model far better in another order of their bits.

Every order has the same rates, so pairs decide: two bits that one error flips are correlated. The observables count
among the bits, and stay in place. Only they tell a memory from its reverse, whose detectors pair up alike.
"""

from collections import defaultdict
from itertools import combinations, islice

import numpy as np
import stim

from salem_core._algebra import Bools, Floats, Ints
from salem_core._decoding import unpack
from salem_stim._inputs.errors import list_errors
from salem_stim._inputs.order_check import draw_sample, pick_rows
from salem_stim._inputs.orders import Permutation, orders_of_bytes
from salem_stim._inputs.recording import Recording

# The pairs are the likeliest of those of the model's first errors, leaving out errors that flip many bits.
_ERRORS, _MOST_PAIRS, _MOST_BITS = 20_000, 1000, 6
# An order must change so many pairs, or a stray correlation could decide.
_FEWEST_PAIRS = 8
# Its pairs must be so many times as correlated, by so many standard errors.
_FACTOR, _SIGMAS = 2.5, 4.5
_BITS_AT_ONCE = 1 << 21


def check_event_order(recording: Recording, dem: stim.DetectorErrorModel, detectors: int) -> None:
    pairs = _likely_pairs(dem, detectors)
    if len(pairs) < _FEWEST_PAIRS or not (recording.shots and detectors):
        return
    bits, observables = _sample(recording, detectors), detectors + np.arange(dem.num_observables)

    def found_in(order: Permutation) -> set[tuple[int, int]]:
        return set(map(tuple, np.sort(np.append(order.columns, observables)[pairs]).tolist()))

    best = given = Permutation("as they are", np.arange(detectors))
    for order in orders_of_bytes(detectors):
        if _fits_far_better(bits, found_in(order), found_in(best)):
            best = order
    if best is not given:
        there, here = (_correlations(bits, found_in(a) - found_in(b)).mean() for a, b in ((best, given), (given, best)))
        raise ValueError(
            f"these detection events fit the error model far better if they were written {best.description}: bits "
            f"that share an error have a correlation of {there:.2f} there, and of {here:.2f} as they are. "
            f"{best.for_rows()}, and check the order of the observables too"
        )


def _likely_pairs(dem: stim.DetectorErrorModel, detectors: int) -> Ints:
    weights: dict[tuple[int, int], float] = defaultdict(float)
    for error in islice(list_errors(dem), _ERRORS):
        for probability, fired, flipped in error:
            bits = sorted([*fired, *(detectors + each for each in flipped)])
            for pair in combinations(bits if len(bits) <= _MOST_BITS else (), 2):
                weights[pair] += probability
    return np.array(sorted(weights, key=lambda pair: -weights[pair])[:_MOST_PAIRS], dtype=np.int64)


def _sample(recording: Recording, detectors: int) -> Bools:
    """As [bit, shot]. A bit that is set in most shots is turned over."""
    size = max(_BITS_AT_ONCE // detectors, 1)
    batches = (np.hstack([events, flips.view(np.uint8)]) for events, flips in recording.batches(size))
    events, flips = np.hsplit(pick_rows(batches, draw_sample(recording.shots, None, detectors)), [(detectors + 7) // 8])
    bits = np.hstack([unpack(events, detectors), flips > 0])
    return np.ascontiguousarray((bits ^ (bits.mean(axis=0) > 0.5)).T)


def _fits_far_better(bits: Bools, pairs: set[tuple[int, int]], rivals: set[tuple[int, int]]) -> bool:
    """The error is that of the scatter between the pairs, so that a few of them cannot decide."""
    if len(pairs - rivals) < _FEWEST_PAIRS:
        return False
    own, other = _correlations(bits, pairs - rivals), _correlations(bits, rivals - pairs)
    stderr = np.sqrt((own.var() + other.var()) / (len(own) - 1))
    return bool(own.mean() > max(_FACTOR * other.mean(), max(other.mean(), 0) + _SIGMAS * stderr))


def _correlations(bits: Bools, pairs: set[tuple[int, int]]) -> Floats:
    """A stuck bit has none."""
    first, second = bits[np.array(sorted(pairs)).T]
    p, q, both = (each.mean(axis=1) for each in (first, second, first & second))
    spread = np.sqrt(p * (1 - p) * q * (1 - q))
    return np.divide(both - p * q, spread, out=np.zeros(len(pairs)), where=spread > 0)
