"""Grouping a layer's syndromes into classes, and choosing which classes the next layer remembers."""

from functools import lru_cache

import numpy as np

from salem_core._algebra import Floats, Ints, invert
from salem_core._characterization.exact.layer import LayerStep, clean_state
from salem_core._characterization.exact.port import Port, finest_port
from salem_core._circuits import Check, LayerKind
from salem_core._execution import memoize


@memoize(lambda joint: joint.nbytes)
def syndrome_channels(kind: LayerKind, index: int) -> Floats:
    """P[syndrome, label of this port], for the layer on a clean input. Rows follow ``finest_port``.

    The classes follow from it, so a rescaled kind answers with its nominal noise.
    """
    if kind.nominal:
        return syndrome_channels(kind.nominal, index)
    ports = [finest_port(check) for check in kind.checks]
    ports = [port if i == index else port.merged(np.zeros_like(port.rejected, int)) for i, port in enumerate(ports)]
    result = LayerStep(kind, ports, [clean_state(check) for check in kind.checks]).channels()
    joint = result.probabilities.reshape(-1, 1, 1) * result.channels
    if len(ports) == 2:
        joint = joint.reshape(*joint.shape[:2], -1, 1 << kind.checks[0].logical_bits).sum(axis=2 + index)
    return joint.reshape(len(joint), -1)


def syndrome_error_rates(kind: LayerKind, index: int) -> Floats:
    """The paper's eps_L|s, which a threshold splits. It is 1 for a syndrome that needs an input error."""
    joint = syndrome_channels(kind, index)
    totals = joint.sum(axis=1)
    rates = 1 - np.divide(joint[:, 0], totals, out=np.zeros_like(totals), where=totals > 0)
    # Rounding keeps syndromes that are equal by symmetry on the same side of every threshold.
    rates = np.clip(np.round(rates, 9), 0, 1)
    rates[0] = 0
    return rates


def threshold_port(kind: LayerKind, index: int, thresholds: tuple[float, ...], reject: bool) -> Port:
    """A syndrome's class is the number of thresholds that its error rate exceeds. ``reject`` is for all of them."""
    groups = np.searchsorted(thresholds, syndrome_error_rates(kind, index)).astype(np.int32)
    return _merged_port(kind.checks[index], groups.tobytes(), bool(reject and groups.max() == len(thresholds)))


def clustered_port(kind: LayerKind, index: int, count: int) -> Port:
    """One class for each syndrome if ``count`` allows it; otherwise syndrome 0 and clusters of the rest."""
    if count >= len(syndrome_channels(kind, index)):
        return finest_port(kind.checks[index])
    return _merged_port(kind.checks[index], _clusters(kind, index, count), False)


@memoize(lambda port: port.spectrum.nbytes)
def _merged_port(check: Check, groups: bytes, reject_last: bool) -> Port:
    return finest_port(check).merged(np.frombuffer(groups, dtype=np.int32), reject_last)


@lru_cache(maxsize=256)
def _clusters(kind: LayerKind, index: int, count: int) -> bytes:
    return np.append(0, 1 + cluster(syndrome_channels(kind, index)[1:], count - 1)).astype(np.int32).tobytes()


def cluster(joint: Floats, count: int) -> Ints:
    """Groups the rows of P[class, label], always merging the two whose union adds the least overhead."""
    joint = joint.copy()
    worth = _worth(joint)
    loss = worth[:, None] + worth - _worth(joint[:, None] + joint)
    np.fill_diagonal(loss, np.inf)
    groups = np.arange(len(joint))
    for _ in range(len(joint) - count):
        kept, gone = sorted(divmod(int(loss.argmin()), len(joint)))
        groups[groups == gone] = kept
        joint[kept] += joint[gone]
        loss[gone] = loss[:, gone] = np.inf
        others = np.isfinite(loss[kept])
        worth[kept] = _worth(joint[kept])
        loss[kept, others] = loss[others, kept] = worth[kept] + worth[others] - _worth(joint[kept] + joint[others])
    return np.unique(groups, return_inverse=True)[1]


def _worth(joint: Floats) -> Floats:
    """P / W^2: what a class adds to the inverse of the overhead."""
    totals = joint.sum(axis=-1, keepdims=True)
    quasi, singular = invert(np.divide(joint, totals, out=np.zeros_like(joint), where=totals > 0))
    return np.where(singular, 0, totals[..., 0] / np.maximum(np.abs(quasi).sum(axis=-1), 1) ** 2)


def remembered(state: Floats, count: int) -> Ints:
    """At most ``count`` groups of a state's classes: those most likely to leave an error stay apart."""
    live = np.flatnonzero(state[1:, 0].any(axis=1)) + 1
    ranked = live[np.argsort(-state[live, 0, 1:].sum(axis=1), kind="stable")]
    groups = np.zeros(len(state), dtype=np.int32)
    groups[ranked] = np.minimum(np.arange(len(ranked)) + 1, count - 1)
    return groups
