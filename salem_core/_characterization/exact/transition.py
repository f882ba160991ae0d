"""The transition tensor of a measuring gadget, and the exact recursion on it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from salem_core._algebra import SINGULAR_FIDELITY, Floats, Ints, PauliChannel, SingularChannelError, XorBasis, walsh
from salem_core._characterization.exact.branches import StageBranches, find_branches
from salem_core._characterization.exact.convolution import Convolution
from salem_core._circuits import Check, CircuitNoise, Code, compile_check, get_code
from salem_core._execution import check_count

MAX_ENTRIES = 1 << 26
_MAX_WORK = 1 << 37
_CHUNK_ENTRIES = 1 << 24


@dataclass(frozen=True, eq=False, repr=False)
class TransitionTensor:
    """The probability of each syndrome and output error of a cycle, for each correctable input error.

    The paper defines it in Appendix H. A correctable error is named by the bit mask of the stabilizers that it
    violates.

    Attributes:
        syndromes: The records that can be measured, in increasing order. Where the cycle has a summary,
            the least record with each summary stands for all of them.

    >>> tensor = transition_tensor("steane", CircuitNoise(two_qubit=1e-3))
    >>> tensor.probabilities.shape[1:], round(float(tensor.probabilities[:, 0].sum()), 9)
    ((64, 64, 4), 1.0)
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
        """The exact recursion for consecutive cycles on a block that starts clean: the paper's Algorithm 5.

        Args:
            history: For each cycle, the syndromes to condition on, or None for all of them.

        Returns:
            The probability of the last cycle's class given the earlier ones, and its logical channel.

        Raises:
            ValueError: If the history is empty, or cannot occur.
            SingularChannelError: If the channel of a cycle before the last has no inverse.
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
    """Computes the transition tensor of a code's cycle.

    It is the result of the paper's Algorithm 4, found by convolving the faults instead of listing their combinations.

    Args:
        code: A ``Code``, or the name of a built-in one.
        noise: The physical noise in the cycle.
        max_weight: Keeps only the paths with up to this many faults. As in the paper, an input error counts as one. By
            default all orders are kept.

    Returns:
        The tensor. Its ``missing_probability`` is what ``max_weight`` left out.

    Raises:
        ValueError: If the name is unknown, ``max_weight`` is negative, or the tensor would be too large.

    >>> tensor = transition_tensor("steane", CircuitNoise(two_qubit=4e-4, reset=2e-4, measure=2e-4))
    >>> print(f"{tensor.logical_channel([None, None])[1].error_rate:.3e}")
    1.054e-04
    """
    code = get_code(code)
    if max_weight is not None:
        max_weight = check_count("max_weight", max_weight, 0)
    return check_tensor(compile_check(code, code.cycle, noise), max_weight)


def fits_dense(check: Check) -> bool:
    """Whether ``check_tensor`` accepts the check."""
    size = len(check.correctable) << check.coset_bits
    branches = find_branches(check) if size <= MAX_ENTRIES else None
    if branches is None or len(branches.syndromes) * size > MAX_ENTRIES:
        return False
    first, *later = branches.steps
    work = 1 << first.segment.width + first.flip_bits
    for segment, _, running, _ in later:
        work += len(running) << len(segment.columns) + len(XorBasis(segment.effects).vectors)
    return work * len(check.correctable) <= _MAX_WORK and _entries_per_input(branches) <= MAX_ENTRIES


def _entries_per_input(branches: StageBranches) -> int:
    steps = branches.steps
    counts = [*(len(step.running) + len(step.skipping) for step in steps[1:]), len(branches.ends)]
    return max(count << step.segment.width for count, step in zip(counts, steps, strict=True))


def check_tensor(check: Check, max_weight: int | None = None) -> TransitionTensor:
    """Carries P[faults, input, coset] through the stages, for a few inputs at a time and apart for each branch.

    This takes the place of the enumeration in the paper's Algorithm 4.
    """
    branches = find_branches(check) if fits_dense(check) else None
    if branches is None:
        raise ValueError(
            f"the gadget's transition tensor would exceed the limit of {MAX_ENTRIES} entries: "
            "use a smaller code, fewer syndrome bits or a summary"
        )
    steps = [Convolution(step, max_weight, index == 0) for index, step in enumerate(branches.steps)]
    correctable, cosets = np.array(check.correctable), np.arange(1 << check.coset_bits)
    logicals = np.arange(1 << check.logical_bits)
    decoded = correctable[:, None] ^ logicals << check.stabilizer_bits
    rows = {summary: row for row, summary in enumerate(branches.syndromes)}
    spectrum = np.zeros((len(rows), len(logicals), len(correctable), len(correctable)))
    weights = 1 if max_weight is None else max_weight + 1
    chunk = max(1, _CHUNK_ENTRIES // (weights * _entries_per_input(branches)))
    for first in range(0, len(correctable), chunk):
        inputs = np.arange(first, min(first + chunk, len(correctable)))
        start = np.zeros((weights + 1, len(inputs), len(cosets)))
        start[0 if max_weight is None else np.minimum(inputs, 1), inputs - first, correctable[inputs]] = 1
        joints: dict[int, Floats] = {0: start[:-1]}
        for step in steps:
            joints = step(joints)
        totals = np.zeros((len(rows), len(inputs), len(cosets)))
        for branch, joint in joints.items():
            summary, recovery = branches.ends[branch]
            totals[rows[summary]] += joint.sum(axis=0).take(cosets ^ recovery, axis=1)
        for row, total in enumerate(totals):
            transformed = np.moveaxis(walsh(total.take(decoded, axis=1)), -1, 0)
            spectrum[row, :, first : first + chunk] = transformed[logicals & check.label_mask]
    possible = spectrum[:, 0].any(axis=(1, 2)) | (np.arange(len(rows)) == 0)
    syndromes = np.array(list(branches.syndromes.values()))
    return TransitionTensor(syndromes[possible], spectrum if possible.all() else spectrum[possible])
