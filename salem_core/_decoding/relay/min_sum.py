"""Layered min-sum belief propagation, on ``LANES`` syndromes at once.

Priors, beliefs and messages are log-odds against an error, as 16-bit multiples of 1 / ``UNIT``.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from salem_core._algebra import Bools, Ints
from salem_core._decoding.error_model import ErrorModel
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
    with_sign,
)
from salem_core._execution import kernel

Shorts = NDArray[np.int16]

UNIT = 32
# Thirty such messages still fit in a belief.
MAX_MESSAGE = 32 * UNIT


class Checks(NamedTuple):
    """The errors of detector d are ``members[starts[d] : starts[d + 1]]``."""

    starts: Ints
    members: NDArray[np.int32]

    @classmethod
    def of(cls, model: ErrorModel) -> Self:
        by_detector = model.detectors.T.tocsr()
        return cls(by_detector.indptr.astype(np.int64), by_detector.indices.astype(np.int32))


class LaneTables(NamedTuple):
    """The working memory, each as [row, lane].

    Attributes:
        fired: For each detector, negative if it fired.
        beliefs: For each error, its prior and all the messages to it.
        messages: From each detector to each of its errors.
        incoming: What the errors tell the detector that is being updated.
    """

    fired: Shorts
    beliefs: Shorts
    messages: Shorts
    incoming: Shorts


@kernel()
def new_table(rows: int) -> Shorts:
    """Zeros as [row, lane], with each row on one cache line."""
    numbers = np.zeros((rows + 1) * LANES, dtype=np.int16)
    start = (LANES - np.int64(numbers.ctypes.data) // 2 % LANES) % LANES
    return numbers[start : start + rows * LANES].reshape(rows, LANES)


@kernel()
def new_tables(checks: Checks, num_errors: int) -> LaneTables:
    longest = np.diff(checks.starts).max()
    return LaneTables(
        new_table(len(checks.starts) - 1), new_table(num_errors), new_table(len(checks.members)), new_table(longest)
    )


@kernel()
def set_syndrome(tables: LaneTables, lane: int, syndrome: Bools) -> None:
    fired = tables.fired
    for detector in range(len(syndrome)):
        fired[detector, lane] = -1 if syndrome[detector] else 0


@kernel()
def update_checks(checks: Checks, tables: LaneTables, forgetful: int, damping: float) -> None:
    """One iteration. Each detector in turn tells each of its errors the least that the others are sure of.

    The lanes in the mask ``forgetful`` start without messages. A message loses the share ``damping``, up to 1/2.
    """
    starts, members = checks
    fired, beliefs, messages, incoming = tables
    zero, loss = spread(0), spread(int(-damping * 65536))
    for check in range(len(fired)):
        start, count = starts[check], starts[check + 1] - starts[check]
        parity, least, second = load(fired, check), spread(MAX_MESSAGE), spread(MAX_MESSAGE)
        for index in range(count):
            member = members[np.uint64(start + index)]
            told = load(beliefs, member) - where(forgetful, zero, load(messages, start + index))
            store(incoming, index, told)
            size = with_sign(told, told)
            parity, least, second = parity ^ told, smaller(least, size), smaller(second, larger(least, size))
        to_most, to_least = least + high_product(least, loss), second + high_product(second, loss)
        for index in range(count):
            told = load(incoming, index)
            is_surer = negative_lanes(least - with_sign(told, told))
            message = with_sign(where(is_surer, to_most, to_least), parity ^ told)
            store(messages, start + index, message)
            store(beliefs, members[np.uint64(start + index)], told + message)


@kernel()
def solved_lanes(checks: Checks, tables: LaneTables, lanes: int) -> int:
    """Of a mask of lanes, those in which the errors of negative belief explain the syndrome."""
    starts, members = checks
    fired, beliefs = tables.fired, tables.beliefs
    for check in range(len(fired)):
        parity = load(fired, check)
        for entry in range(starts[check], starts[check + 1]):
            parity = parity ^ load(beliefs, members[np.uint64(entry)])
        lanes &= ~negative_lanes(parity)
        if not lanes:
            break
    return lanes


@kernel()
def soft_beliefs(checks: Checks, priors: Shorts, syndromes: Bools, iterations: int, damping: float) -> Shorts:
    """The beliefs after a few iterations, as [error, lane], for up to ``LANES`` syndromes."""
    tables = new_tables(checks, len(priors))
    for lane in range(len(syndromes)):
        set_syndrome(tables, lane, syndromes[lane])
    beliefs = tables.beliefs
    for error in range(len(priors)):
        store(beliefs, error, spread(priors[error]))
    for _ in range(iterations):
        update_checks(checks, tables, 0, damping)
    return beliefs
