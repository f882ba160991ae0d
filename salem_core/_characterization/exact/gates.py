"""The first half of a layer: its logical gates and their noise, acting on the errors of its blocks.

In the Fourier basis both are simple. A Clifford gate renames the characters, and its noise multiplies each character
by a fidelity. The axes are named as in ``layer``.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from salem_core._algebra import Floats, Ints, span, transpose, walsh
from salem_core._characterization.exact.port import correctable_signs
from salem_core._circuits import LayerKind
from salem_core._execution import memoize


class GateAction(NamedTuple):
    """For each character (f x1 k1 x0 k0) of the gates' effect.

    Attributes:
        fidelities: That of the gates' own faults.
        sources: The character (x1 k1 x0 k0) of the input that the gates turn into it.
    """

    fidelities: Floats
    sources: Ints


@memoize(lambda action: action.fidelities.nbytes + action.sources.nbytes)
def gate_action(kind: LayerKind) -> GateAction:
    bits = len(kind.gates.columns) + kind.flips
    characters = np.arange(1 << bits)
    for port, check in enumerate(kind.checks):
        # A logical bit that no longer matters is not looked at: each character acts as the one without that bit.
        ignored = (1 << check.logical_bits) - 1 - check.label_mask
        characters &= ~(ignored << check.stabilizer_bits + port * check.coset_bits)
    fidelities = walsh(kind.gates.fault_distribution(range(bits))[0])
    # Characters move by the transpose of the matrix that moves errors.
    sources = span(transpose(kind.gates.columns, bits))
    return GateAction(fidelities[characters], sources[characters])


def after_gates(kind: LayerKind, states: Sequence[Floats]) -> Floats:
    """From an independent state [m, x, s] for each block to their joint transform [m0, m1, f, x1, k1, x0, k0]."""
    fidelities, sources = gate_action(kind)
    signs = correctable_signs(kind.checks[0])
    spectra = [walsh(state * signs).reshape(len(state), -1) for state in states]
    from_second, from_first = np.divmod(sources, signs.size)
    joint = (spectra[0][:, from_first] * fidelities)[:, None]
    if len(states) == 1:
        return joint.reshape(len(joint), 1, 1 << kind.flips, 1, 1, *signs.shape)
    joint = joint * spectra[1][:, from_second]
    return joint.reshape(*joint.shape[:2], 1 << kind.flips, *signs.shape, *signs.shape)
