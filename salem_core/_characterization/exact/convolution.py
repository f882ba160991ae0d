"""Carrying the distribution of errors through one stage of a gadget."""

import numpy as np

from salem_core._algebra import Floats, Ints, XorBasis, span, walsh
from salem_core._characterization.exact.branches import BranchStep
from salem_core._circuits import Segment
from salem_core._execution import kernel

_DIRECT_BITS = 15
_MAX_MATRIX_BITS = 22


class Convolution:
    """A step, acting on P[faults, input, coset] in each branch."""

    def __init__(self, step: BranchStep, max_weight: int | None, is_first: bool) -> None:
        segment, self._step = step.segment, step
        noise = _fault_distribution(segment, segment.width + step.flip_bits, max_weight)
        self._shifts = span(segment.columns) ^ segment.offset
        self._matrix = None
        small = len(self._shifts) * noise.shape[1] <= 1 << _MAX_MATRIX_BITS
        if small and not is_first and 16 * np.count_nonzero(noise.any(axis=0)) >= noise.shape[1]:
            self._matrix = noise[:, self._shifts[:, None] ^ np.arange(noise.shape[1])]
        noise = noise.reshape(len(noise), -1, 1 << segment.width)
        self._effects = np.flatnonzero(noise.any(axis=(0, 1))).astype(np.uint32)
        self._noise = np.ascontiguousarray(noise[:, :, self._effects])
        self._targets = {before: np.unique(after, return_inverse=True) for before, after in step.running.items()}

    def __call__(self, branches: dict[int, Floats]) -> dict[int, Floats]:
        """The branches after the step. It takes over the arrays that it is given."""
        after: dict[int, Floats] = {}
        for before, joint in branches.items():
            if before in self._step.skipping:
                _add(after, self._step.skipping[before], joint)
            else:
                targets, slots = self._targets[before]
                for target, part in zip(targets.tolist(), self._moved(joint, slots, len(targets)), strict=True):
                    _add(after, target, part)
        return after

    def _moved(self, joint: Floats, slots: Ints, count: int) -> Floats:
        weights, inputs, cosets = joint.shape
        width = self._step.segment.width
        out = np.zeros((count, weights, inputs, 1 << width))
        for weight in range(weights):
            source = joint[: weights - weight].reshape(-1, cosets)
            if self._matrix is None:
                rows = out.reshape(count, -1, 1 << width)
                _scatter(source, self._shifts, self._noise[weight], self._effects, slots, width, weight * inputs, rows)
            else:
                moved = (source @ self._matrix[weight, :cosets]).reshape(-1, inputs, len(slots), 1 << width)
                for flips, slot in enumerate(slots):
                    out[slot, weight:] += moved[:, :, flips]
        return out


def _add(branches: dict[int, Floats], key: int, joint: Floats) -> None:
    if key in branches:
        # A conditional stage may have added bits for ancillas, which are zero where it was skipped.
        narrow, joint = sorted((joint, branches[key]), key=lambda array: array.size)
        joint[..., : narrow.shape[-1]] += narrow
    branches[key] = joint


@kernel()
def _scatter(
    joint: Floats, shifts: Ints, noise: Floats, effects: Ints, slots: Ints, width: int, first_row: int, out: Floats
) -> None:
    """Adds joint[row, coset] noise[flips, effect] at the XOR of those and the coset's shift."""
    rows, cosets = np.nonzero(joint)
    for flips in range(len(noise)):
        probabilities = noise[flips]
        for i in range(len(rows)):
            value, shift = joint[rows[i], cosets[i]], shifts[cosets[i]]
            slot, row, low = slots[flips ^ shift >> width], first_row + rows[i], np.uint32(shift & (1 << width) - 1)
            for j in range(len(effects)):
                out[slot, row, low ^ effects[j]] += value * probabilities[j]


def _fault_distribution(segment: Segment, bits: int, max_weight: int | None) -> Floats:
    """For many bits, adds up the logarithms of the locations' fidelities, which takes just two transforms."""
    if bits <= _DIRECT_BITS or max_weight is not None:
        return segment.fault_distribution(range(bits), max_weight)
    basis = XorBasis(segment.effects)
    logarithm = np.zeros(1 << len(basis.vectors))
    for location in segment.faults:
        local = XorBasis(effect for effect, _ in location)
        probabilities = np.zeros(1 << len(local.vectors))
        for effect, probability in location:
            probabilities[local.expand(effect)] += probability
        losses = walsh(probabilities) - probabilities.sum()
        if losses.min() <= -1:
            return segment.fault_distribution(range(bits))
        logarithm[span(map(basis.expand, local.vectors))] += walsh(np.log1p(losses)) / len(losses)
    out = np.zeros((1, 1 << bits))
    out[0, span(basis.vectors)] = walsh(np.exp(walsh(logarithm))) / len(logarithm)
    return out
