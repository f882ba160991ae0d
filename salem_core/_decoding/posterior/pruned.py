"""The pruned sweep: only the most promising values of the open bits are kept.

A state's score is its probability so far, times the odds that the errors still to come flip each detector that it
leaves unexplained. Those odds steer the pruning alone: they have cancelled when the last detector closes.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from salem_core._algebra import Bools, Floats, Ints
from salem_core._decoding.error_model import ErrorModel, rows_of
from salem_core._decoding.posterior.order import SweepOrder
from salem_core._execution import kernel

# Beliefs are overconfident, so the odds that steer are kept within this factor of even.
_MAX_ODDS = 1e5
# A state whose share is below this is not worth a place.
_NEGLIGIBLE = 1e-12
# The part of the pruned probability that is taken to end in other flips of the observables.
_DOUBT = 1e-3
# If a detector rules out every state, the sweep goes on as if it had not, with this much more doubt.
_STRANDED = 1e6


@dataclass(frozen=True, eq=False)
class PrunedSweep:
    """
    Attributes:
        steps: Rows of (error, its observables as a mask, its first row in ``touches``), and one for the end.
        touches: Rows of (detector, its bit in a state, its entry in ``model.detectors``, opens, closes).
        keys: A random word for each error's effect. Their XOR identifies a state.
    """

    steps: Ints
    touches: Ints
    keys: Ints
    num_observables: int

    @classmethod
    def of(cls, order: SweepOrder, model: ErrorModel) -> Self:
        slots: dict[int, int] = {}
        free: list[int] = []
        touches: list[tuple[int, ...]] = []
        steps, last = [], order.last.tolist()
        detectors, starts = rows_of(model.detectors), model.detectors.indptr.tolist()
        masks = model.observables @ (1 << np.arange(model.num_observables))
        for step, error in enumerate(order.errors.tolist()):
            steps.append((error, masks[error], len(touches)))
            for entry, detector in enumerate(detectors[error], starts[error]):
                if opens := detector not in slots:
                    slots[detector] = free.pop() if free else len(slots)
                touches.append((detector, slots[detector], entry, opens, last[detector] == step))
            free += [slots.pop(detector) for detector in detectors[error] if last[detector] == step]
        steps.append((0, 0, len(touches)))
        words = np.random.PCG64(0).random_raw(len(last)).view(np.int64)
        keys = np.bitwise_xor.reduceat(words[order.bits.indices], order.bits.indptr[:-1])
        return cls(np.array(steps), np.array(touches, dtype=np.int64).reshape(-1, 5), keys, model.num_observables)

    def masses(self, syndromes: Bools, odds: Floats, outlook: Floats, beam: int) -> Floats:
        """Unnormalized [shot, flips]. ``odds`` and ``outlook`` are those of ``Beliefs``, with a row for each shot."""
        out = np.zeros((len(syndromes), 1 << self.num_observables))
        words = 2 + int(self.touches[:, 1].max(initial=0)) // 64
        for shot, masses in enumerate(out):
            ahead = _odds_ahead(self.touches, np.ascontiguousarray(outlook[shot]), syndromes.shape[1])
            ratios = np.ascontiguousarray(odds[shot])
            lost = _sweep(self.steps, self.touches, self.keys, syndromes[shot], ratios, ahead, beam, words, masses)
            masses += _DOUBT * lost / len(masses)
        return out


@kernel()
def _odds_ahead(touches: Ints, outlook: Floats, num_detectors: int) -> Floats:
    """For each touch, the odds that the later errors flip its detector, and the same with this error among them."""
    ahead, odds = np.empty((len(touches), 2)), np.zeros(num_detectors)
    for touch in range(len(touches) - 1, -1, -1):
        detector = touches[touch, 0]
        ratio = min(max(outlook[touches[touch, 2]], 1 / _MAX_ODDS), _MAX_ODDS)
        ahead[touch, 0] = odds[detector]
        odds[detector] = (odds[detector] + ratio) / (1 + odds[detector] * ratio)
        ahead[touch, 1] = odds[detector]
    return ahead


@kernel(error_model="numpy")
def _sweep(
    steps: Ints,
    touches: Ints,
    keys: Ints,
    fired: Bools,
    odds: Floats,
    ahead: Floats,
    beam: int,
    words: int,
    out: Floats,
) -> float:
    """Adds the probability of each flip pattern to ``out``, and returns the sum of the shares that were pruned."""
    # A state is a column: the detectors that it leaves unexplained, then its observables.
    states, names = np.zeros((words, 4 * beam), dtype=np.int64), np.zeros(4 * beam, dtype=np.int64)
    scores, flipped = np.ones(4 * beam), np.empty(4 * beam)
    size = 16
    while size < 8 * beam:
        size *= 2
    places, effect = np.full(size, -1, dtype=np.int32), np.zeros(words, dtype=np.int64)
    places[0], count, cutoff, lost = 0, 1, _NEGLIGIBLE, 0.0
    for step in range(len(keys)):
        for state in range(count):
            flipped[state] = scores[state] * odds[steps[step, 0]]
        effect[:], closes = 0, False
        effect[-1] = steps[step, 1]
        for touch in range(steps[step, 2], steps[step + 1, 2]):
            row, bit = states[touches[touch, 1] >> 6], 1 << (touches[touch, 1] & 63)
            effect[touches[touch, 1] >> 6] |= bit
            if touches[touch, 3] and fired[touches[touch, 0]]:
                for state in range(count):
                    row[state] |= bit
            # A trace of the states that a closing detector rules out is left, in case it rules out all.
            after, before = max(ahead[touch, 0], 1e-30), ahead[touch, 1]
            closes |= touches[touch, 4] != 0
            stays, clears = after / before, 1 / before
            for state in range(count):
                unexplained = row[state] & bit != 0
                scores[state] *= stays if unexplained else 1.0
                flipped[state] *= clears if unexplained else after
        for state in range(count):
            # An error on very many detectors could leave the range of floats.
            scores[state] = min(max(scores[state], 1e-280), 1e280)
            flipped[state] = min(flipped[state], 1e280)
        total = _sum(scores, count) + _sum(flipped, count)
        for state in range(count):
            scores[state] /= total
            flipped[state] /= total
        for state in range(count):
            if flipped[state] < cutoff / 16:
                lost += flipped[state]
                continue
            name = names[state] ^ keys[step]
            place = name & (size - 1)
            while places[place] >= 0 and names[places[place]] != name:
                place = (place + 1) & (size - 1)
            if places[place] >= 0:
                scores[places[place]] += flipped[state]
            else:
                places[place], names[count], scores[count] = count, name, flipped[state]
                for word in range(words):
                    states[word, count] = states[word, state] ^ effect[word]
                count += 1
        if closes:
            for touch in range(steps[step, 2], steps[step + 1, 2]):
                if touches[touch, 4]:
                    row, bit = states[touches[touch, 1] >> 6], 1 << (touches[touch, 1] & 63)
                    for state in range(count):
                        if row[state] & bit:
                            lost += _STRANDED * scores[state]
                            row[state] ^= bit
        if closes or count > 2 * beam:
            count, cutoff, pruned = _prune(states, names, scores, places, count, beam)
            lost += pruned
    for state in range(count):
        out[states[-1, state]] += scores[state]
    return lost


@kernel(fastmath={"reassoc"})
def _sum(values: Floats, count: int) -> float:
    total = 0.0
    for index in range(count):
        total += values[index]
    return total


@kernel()
def _prune(states: Ints, names: Ints, scores: Floats, places: Ints, count: int, beam: int) -> tuple[int, float, float]:
    """Keeps about ``beam`` states. Returns their number, the score that they had to reach, and the score lost."""
    # The leading bits of a positive number are its logarithm, here in quarters of an octave below 2.
    bins, sizes = scores.view(np.int64), np.zeros(160, dtype=np.int64)
    for state in range(count):
        sizes[min(4096 - (bins[state] >> 50), 159)] += 1
    worst, kept = 0, sizes[0]
    while worst < 158 and kept < beam:
        worst += 1
        kept += sizes[worst]
    places[:], kept, lost = -1, 0, 0.0
    room = beam + beam // 2 - sizes[:worst].sum()
    for state in range(count):
        rank = 4096 - (bins[state] >> 50)
        room -= rank == worst
        if rank > worst or (rank == worst and room < 0):
            lost += scores[state]
            continue
        names[kept], scores[kept] = names[state], scores[state]
        for word in range(len(states)):
            states[word, kept] = states[word, state]
        place = names[kept] & (len(places) - 1)
        while places[place] >= 0:
            place = (place + 1) & (len(places) - 1)
        places[place] = kept
        kept += 1
    return kept, 2.0 ** (1 - worst / 4), lost
