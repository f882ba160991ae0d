"""Rows that stand for several shots each. ``repeats`` says for how many."""

from collections.abc import Iterator

import numpy as np

from salem_core._algebra import Ints

# Keeps the draws that split a table apart from those that deal its shots to hands.
_SPLIT_STREAM = 0x5917


def shots_below(repeats: Ints, position: float) -> Ints:
    """Of each row, the shots whose position is below this one, if each has a fixed random position from 0 to 1.

    They are drawn one binary digit at a time, and only along the digits of ``position``. Each draw is seeded by the
    digits before it, so all calls agree, and the ranges between their positions have no shot in common.
    """
    if position >= 1:
        return repeats
    below, undecided, digits = np.zeros_like(repeats), repeats, 1
    while position and undecided.any():
        lower = np.random.default_rng([_SPLIT_STREAM, digits]).binomial(undecided, 0.5)
        digit, position = divmod(2 * position, 1)
        below, undecided = (below + lower, undecided - lower) if digit else (below, lower)
        digits = 2 * digits + int(digit)
    return below


def rows_of_shots(repeats: Ints, size: int) -> Iterator[Ints]:
    """The row of each shot, for ``size`` shots at a time."""
    ends = np.cumsum(repeats)
    shots = int(repeats.sum())
    for start in range(0, shots, size):
        yield np.searchsorted(ends, np.arange(start, min(start + size, shots)), side="right")
