"""The transition tensor of a measuring gadget, and the exact recursion on it."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import or_

import numpy as np

from salem_core._arrays import Floats, Ints, gather_bits, span, walsh
from salem_core._channels.channel import PauliChannel, SingularChannelError
from salem_core._channels.inversion import SINGULAR_FIDELITY
from salem_core._codes.check import Check, compile_check
from salem_core._codes.code import Code
from salem_core._codes.library import get_code
from salem_core._codes.noise import CircuitNoise
from salem_core._codes.segment import Segment
from salem_core._validation import check_count

MAX_ENTRIES = 1 << 26


@dataclass(frozen=True, eq=False, repr=False)
class TransitionTensor:
    """The probability of each syndrome and output error of a cycle, for each correctable input error.

    A correctable error is named by the bit mask of the stabilizers that it violates.

    Attributes:
        syndromes: The records that can be measured, in increasing order.
    """

    syndromes: Ints
    # [syndrome, logical character, input, output]. In this basis, logical errors compose by multiplication.
    _spectrum: Floats

    @property
    def probabilities(self) -> Floats:
        """Indexed by position in ``syndromes``, correctable input, correctable output, logical Pauli (IXZY)."""
        return walsh(np.moveaxis(self._spectrum, 1, -1)) / self._spectrum.shape[1]

    @cached_property
    def missing_probability(self) -> Floats:
        """For each input error, the probability of the fault paths that truncation left out."""
        return np.maximum(0, 1 - self._spectrum[:, 0].sum(axis=(0, 2)))

    def logical_channel(self, history: Sequence[Collection[int] | None]) -> tuple[float, PauliChannel]:
        """The exact recursion for consecutive cycles on a block that starts clean.

        Args:
            history: For each cycle, the syndromes to condition on, or None for all of them.

        Returns:
            The probability of the last cycle's class given the earlier ones, and its logical channel.
        """
        if not history:
            raise ValueError("history must list at least one cycle")
        state = np.zeros(self._spectrum.shape[1:3])
        state[:, 0] = 1
        for cycle, subset in enumerate(history):
            chosen = np.ones(len(self.syndromes), bool) if subset is None else np.isin(self.syndromes, list(subset))
            state = np.einsum("ci,cio->co", state, np.tensordot(chosen.astype(float), self._spectrum, 1))
            totals = state.sum(axis=1)
            if totals[0] <= 0:
                raise ValueError(f"the syndromes of history[{cycle}] cannot occur")
            if cycle + 1 < len(history):
                if np.abs(totals).min() < SINGULAR_FIDELITY * totals[0]:
                    raise SingularChannelError(f"the channel of history[{cycle}] is singular")
                state /= totals[:, None]
        channel = walsh(totals / totals[0]) / len(totals)
        return float(totals[0]), PauliChannel._from_terms(enumerate(channel), len(totals).bit_length() // 2)


def transition_tensor(code: str | Code, noise: CircuitNoise, *, max_weight: int | None = None) -> TransitionTensor:
    """The transition tensor of a code's cycle: to all orders, or up to ``max_weight`` faults.

    As in the paper, an input error counts as one fault.

    >>> tensor = transition_tensor("steane", CircuitNoise(two_qubit=4e-4, reset=2e-4, measure=2e-4))
    >>> print(f"{tensor.logical_channel([None, None])[1].error_rate:.3e}")
    1.054e-04
    """
    code = get_code(code)
    if max_weight is not None:
        max_weight = check_count("max_weight", max_weight, 0)
    return check_tensor(compile_check(code, code.cycle, noise), max_weight)


def check_tensor(check: Check, max_weight: int | None = None) -> TransitionTensor:
    """Carries P[faults, input, coset] through the stages, apart for each record that still matters."""
    inputs, cosets = len(check.correctable), 1 << check.coset_bits
    start = np.zeros((1 if max_weight is None else max_weight + 2, inputs, cosets))
    start[0 if max_weight is None else np.minimum(np.arange(inputs), 1), np.arange(inputs), check.correctable] = 1
    branches: dict[int, Floats] = {0: start if max_weight is None else start[:-1]}
    for index, (condition, segment) in enumerate(check.stages):
        needed = reduce(or_, (later.mask for later, _ in check.stages[index + 1 :]), len(check.recoveries) - 1)
        running: dict[int, Floats] = defaultdict(lambda: np.zeros(()))
        after: dict[int, Floats] = defaultdict(lambda: np.zeros(()))
        for record, joint in branches.items():
            target = running if condition.holds(record) else after
            target[record & needed] = target[record & needed] + joint
        records, matrix = _stage_matrix(segment, needed, max_weight)
        if len(running) * len(records) * start.size > MAX_ENTRIES:
            raise ValueError(f"the gadget's transition tensor would exceed the limit of {MAX_ENTRIES} entries")
        for record, joint in running.items():
            moved = joint @ matrix[0]
            for weight in range(1, len(matrix)):
                moved[weight:] += joint[:-weight] @ matrix[weight]
            for flips, part in zip(records, np.split(moved, len(records), axis=2), strict=True):
                if part.any():
                    after[record ^ flips] = after[record ^ flips] + part
        branches = after

    syndromes = np.array(sorted(branches))
    logicals = np.arange(cosets // inputs) << check.stabilizer_bits
    decoded = np.array(check.correctable)[:, None] ^ logicals
    characters = np.arange(len(logicals)) & check.label_mask
    spectrum = np.empty((len(syndromes), len(logicals), inputs, inputs))
    for row, syndrome in enumerate(syndromes):
        recovered = branches.pop(syndrome).sum(axis=0)[:, decoded ^ check.recoveries[syndrome]]
        spectrum[row] = np.moveaxis(walsh(recovered), -1, 0)[characters]
    return TransitionTensor(syndromes, spectrum)


def _stage_matrix(segment: Segment, needed: int, max_weight: int | None) -> tuple[list[int], Floats]:
    """The record flips of a stage, and P[faults, input coset, (flips, output coset)]."""
    width = segment.width
    written = reduce(or_, [*segment.columns, *segment.effects, segment.offset]) >> width & needed
    record_bits = [bit for bit in range(written.bit_length()) if written >> bit & 1]
    if 1 << len(segment.columns) + width + len(record_bits) > MAX_ENTRIES:
        raise ValueError(f"the gadget's transition tensor would exceed the limit of {MAX_ENTRIES} entries")
    bits = [*range(width), *(width + bit for bit in record_bits)]
    noise = segment.fault_distribution(bits, max_weight)
    shifts = span(gather_bits(column, bits) for column in segment.columns) ^ gather_bits(segment.offset, bits)
    records = span(1 << bit for bit in record_bits).tolist()
    return records, noise[:, shifts[:, None] ^ np.arange(noise.shape[1])]
