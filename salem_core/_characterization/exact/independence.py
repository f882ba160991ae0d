"""The bias of taking blocks as independent.

A gate on two blocks leaves their errors correlated, but the recursion hands each block on alone. To see what that
costs, the gate is run twice: once on the first run's true joint output, and once on the product of its two marginals.
The axes are named as in ``layer``, and g is the group in which the second run remembers a class.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product

import numpy as np
from einops import rearrange

from salem_core._algebra import Floats, Ints, walsh
from salem_core._characterization.exact.cones import repeated_cone
from salem_core._characterization.exact.gates import gate_action
from salem_core._characterization.exact.grouping import Grouping
from salem_core._characterization.exact.layer import LayerStep, measure_ports, mitigation_factors
from salem_core._characterization.exact.port import correctable_signs, sum_groups
from salem_core._characterization.exact.recursion import characterize_cone, cone_step
from salem_core._circuits import LayerKind, Schedule

_PROBED_KINDS = 2
_PROBE_HISTORY = 2
# In multiplications for each pair of characters. Past this, the probe would take as long as the characterization.
_MAX_WORK = 1 << 25


def block_bias(schedule: Schedule, grouping: Grouping) -> float:
    """An estimate for an observable of size 1: what each gate on two blocks loses, if all add up."""
    counts = np.bincount(schedule.kind[schedule.blocks[:, 1] >= 0])
    commonest = [index for index in np.argsort(-counts, kind="stable")[:_PROBED_KINDS] if counts[index]]
    if not commonest:
        return 0.0
    losses = [_lost_correlation(_affordable(grouping, kind), kind) for kind in (schedule.kinds[i] for i in commonest)]
    return float(counts.sum() * np.average(losses, weights=counts[commonest]))


def _affordable(grouping: Grouping, kind: LayerKind) -> Grouping:
    """Where the classes are too many, one class stands in for them. Its bias is of the same order."""
    classes, _, errors, _ = grouping.port(kind, 1).spectrum.shape
    return grouping if grouping.memory(kind) ** 2 * classes * errors**3 <= _MAX_WORK else Grouping()


@lru_cache(maxsize=256)
def _lost_correlation(grouping: Grouping, kind: LayerKind) -> float:
    """The largest change in a mitigated fidelity when the correlation that one such layer leaves is dropped."""
    first, second = (repeated_cone(grouping, kind, _PROBE_HISTORY + later) for later in (0, 1))
    characters = 1 << kind.checks[0].logical_bits
    following = characterize_cone(grouping, second)
    factors = mitigation_factors(characterize_cone(grouping, first).layer, characters)
    step = cone_step(grouping, first).step
    joint = _joint_output(step, factors, following.memories)
    if not (total := joint[:, :, 0, :, 0].sum()) > 0:
        return 0.0
    marginals = joint[:, :, 0].sum(axis=(1, 2)), joint[..., 0, :].sum(axis=(0, 4))
    independent = np.einsum("axs,byt->abytxs", *marginals) / total
    true, assumed = (
        _mitigated_fidelities(kind, step, state, mitigation_factors(following.layer, characters))
        for state in (joint, independent)
    )
    return float(np.abs(true - assumed).max())


def _joint_output(step: LayerStep, factors: Floats, groups: Sequence[Ints]) -> Floats:
    """Both blocks' state [g0, g1, x1, o1, x0, o0] after a layer and its factors[m0, m1, c0, c1, x1, x0]."""
    first, second = step.ports
    characters, errors = first.signs.shape
    in_group = groups[1] == np.arange(groups[1].max() + 1)[:, None]
    joint = np.zeros((groups[0].max() + 1, len(in_group), characters, errors, characters, errors))
    for x1, x0 in product(range(characters), repeat=2):
        inputs = _walsh_both(step.joint[:, :, 0, x1, :, x0]) * np.outer(second.signs[x1], first.signs[x0])
        # Through the second block's transition tensor, then the factors, then the first block's.
        half = rearrange(second.spectrum[:, x1], "c1 s1 o1 -> c1 o1 s1") @ inputs[:, :, None]
        grouped = np.einsum("mncd,gd->cgmnd", factors[..., x1, x0], in_group)
        weighted = np.tensordot(grouped, half, 3)
        joint[:, :, x1, :, x0] = sum_groups(weighted @ first.spectrum[:, x0, None], groups[0])
    return joint


def _mitigated_fidelities(kind: LayerKind, step: LayerStep, state: Floats, factors: Floats) -> Floats:
    """[x1, x0] after a layer, with the ports of ``step``, on a joint state."""
    signs = correctable_signs(kind.checks[0])
    by_character = rearrange(state * signs * signs[:, :, None, None], "m0 m1 x1 s1 x0 s0 -> m0 m1 x1 x0 s1 s0")
    spectrum = rearrange(_walsh_both(by_character), "m0 m1 x1 x0 k1 k0 -> m0 m1 (x1 k1 x0 k0)")
    # Only the characters that ignore the negated angles are needed, and they come first.
    action, count = gate_action(kind), signs.size**2
    joint = (spectrum[..., action.sources[:count]] * action.fidelities[:count]).reshape(
        *state.shape[:2], 1, *state.shape[2:]
    )
    masses = (measure_ports(joint, *(port.response for port in step.ports))[..., 0, :, :] * factors).sum(
        axis=(0, 1, 2, 3)
    )
    return masses / masses[0, 0] if masses[0, 0] > 0 else np.zeros_like(masses)


def _walsh_both(values: Floats) -> Floats:
    """Along the last two axes."""
    return walsh(walsh(values).swapaxes(-1, -2)).swapaxes(-1, -2)
