"""One step of the recursion: from a layer's input errors to its logical channels and its output errors.

A block's *state* is an array [class, character, violated stabilizers]. It is the signed measure of the
block's errors over all shots, as the mitigation so far has weighted and corrected them, apart for each
class of the block's last syndrome, and Fourier-transformed in the logical Pauli. Because the weights are
in it, the next channel is conditioned on all that they depend on, however coarse the classes are.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from salem_core._arrays import Bools, Floats, Ints, span, transpose, walsh
from salem_core._cache import memoize
from salem_core._channels.ahead import AheadInversion, ahead_inversion
from salem_core._channels.inversion import Inversion, no_inversion, optimal_inversion
from salem_core._circuits.schedule import LayerKind
from salem_core._codes.check import Check
from salem_core._p2lc.port import Port, correctable_signs

# Transforms round at 1e-16 of the largest term, so a less likely class has no trustworthy channel.
_RESOLUTION = 1e-13


_NO_PORT = Port(np.zeros(1, dtype=np.int32), np.ones((1, 1, 1, 1)), np.ones((1, 1)), np.zeros(1, dtype=bool))


@dataclass(frozen=True, eq=False)
class LayerChannels:
    """A layer's logical channel in each *cell*: (remembered class of each input, class of each port).

    Attributes:
        probabilities: [memory 0, memory 1, class 0, class 1], among the weighted shots that reach the layer.
        channels: [cell, flips, Pauli], with the cells in that order.
        rejected: For each cell, whether it ends the shot.
        drawn_ahead: Whether the Pauli, too, is drawn before the cell is known.
    """

    probabilities: Floats
    channels: Floats
    rejected: Bools
    drawn_ahead: bool = False

    @cached_property
    def inversion(self) -> Inversion | AheadInversion:
        return (ahead_inversion if self.drawn_ahead else optimal_inversion)(
            self.probabilities.ravel(), self.channels, self.rejected
        )

    @property
    def no_inversion(self) -> Inversion:
        return no_inversion(self.channels, self.rejected)


def clean_state(check: Check) -> Floats:
    state = np.zeros((1, 1 << check.logical_bits, len(check.correctable)))
    state[:, :, 0] = 1
    return state


class LayerStep:
    """A layer applied to independent input states."""

    def __init__(self, kind: LayerKind, ports: Sequence[Port], inputs: Sequence[Floats]) -> None:
        self.flips = kind.flips
        self._ports = ports
        self._first, self._second = (*ports, _NO_PORT)[:2]
        self._joint = _after_gates(kind, inputs)

    def residuals(self) -> list[Floats]:
        """For each port, P[class, correctable output error] before any mitigation."""
        shape = (*self._joint.shape[:2], len(self._first.spectrum), len(self._second.spectrum))
        return [np.maximum(state[:, 0], 0) for state in self._outputs(np.ones((*shape, 1, 1)))]

    def channels(self, emphasis: Sequence[Floats | None] = ()) -> LayerChannels:
        """The channel of each cell, with a port's output errors weighted by its emphasis[class, error].

        Any emphasis is a valid convention: the logical errors that it passes over stay in the output
        state, and so become part of the next layer's channel.
        """
        responses = [self._first.response, self._second.response]
        fidelities = _contract(self._joint, *responses)
        probabilities = fidelities[..., 0, 0, 0]
        if any(weights is not None for weights in emphasis):
            for index, weights in enumerate(emphasis):
                if weights is not None:
                    responses[index] = self._ports[index].response_to(weights)
            fidelities = _contract(self._joint, *responses)
        rows = fidelities.reshape(probabilities.size, -1)
        floor = np.broadcast_to(_RESOLUTION * probabilities.sum(axis=(2, 3), keepdims=True), probabilities.shape)
        known = rows[:, :1] > np.abs(floor).reshape(-1, 1)
        rows = np.divide(rows, rows[:, :1], out=np.zeros_like(rows), where=known)
        # An unresolved cell gets the fully mixing channel, which is singular and so has weight zero.
        rows[:, 0] = 1
        rejected = np.broadcast_to(self._first.rejected[:, None] | self._second.rejected, probabilities.shape)
        channels = walsh(rows).reshape(len(rows), 1 << self.flips, -1) / rows.shape[1]
        return LayerChannels(np.maximum(probabilities, 0), channels, rejected.ravel())

    def outputs(self, channels: LayerChannels) -> list[Floats]:
        """Each block's state after the weights and the inverse channels, summed over the other block."""
        inversion = channels.inversion
        factors = walsh(inversion.quasi.sum(axis=1)) * inversion.weights[:, None]
        return self._outputs(factors.reshape(*channels.probabilities.shape, len(self._second.signs), -1))

    def _outputs(self, factors: Floats) -> list[Floats]:
        """From factors[memory 0, memory 1, class 0, class 1, logical 1, logical 0], for leading characters."""
        joint = self._joint[:, :, 0]
        states = [_output(self._first, self._second, joint[:, :, 0], factors[..., 0, :])]
        if len(self._ports) == 2:
            swapped = np.moveaxis(joint[..., 0, :], -1, 2), factors[..., 0].swapaxes(2, 3)
            states.append(_output(self._second, self._first, *swapped))
        return states


@memoize(lambda tables: sum(table.nbytes for table in tables))
def _gate_action(kind: LayerKind) -> tuple[Floats, Ints]:
    """For each character of the gates' effect: the fidelity of their noise, and the input's character."""
    bits = len(kind.gates.columns) + kind.flips
    characters = np.arange(1 << bits)
    for port, check in enumerate(kind.checks):
        ignored = (1 << check.logical_bits) - 1 - check.label_mask
        characters &= ~(ignored << check.stabilizer_bits + port * check.coset_bits)
    noise = walsh(kind.gates.fault_distribution(range(bits))[0])
    return noise[characters], span(transpose(kind.gates.columns, bits))[characters]


def _after_gates(kind: LayerKind, inputs: Sequence[Floats]) -> Floats:
    """The full Fourier transform, as [memory 0, memory 1, flips, logical 1, stabilizer 1, logical 0, stabilizer 0]."""
    noise, source = _gate_action(kind)
    check = kind.checks[0]
    signs = correctable_signs(check)
    spectra = [walsh(state * signs).reshape(len(state), -1) for state in inputs]
    joint = (spectra[0][:, source % signs.size] * noise)[:, None]
    if len(inputs) == 1:
        return joint.reshape(len(inputs[0]), 1, 1 << kind.flips, 1, 1, *signs.shape)
    joint = joint * spectra[1][:, source >> check.coset_bits]
    return joint.reshape(*joint.shape[:2], 1 << kind.flips, *signs.shape, *signs.shape)


def _contract(joint: Floats, first: Floats, second: Floats) -> Floats:
    """Unnormalized fidelities, as [memory 0, memory 1, class 0, class 1, flips, logical 1, logical 0]."""
    partial = second @ joint.reshape(*joint.shape[:5], -1)
    partial = np.moveaxis(partial.reshape(-1, *joint.shape[5:]), 1, 0) @ first.swapaxes(1, 2)
    full = partial.reshape(len(first), *joint.shape[:4], second.shape[1], first.shape[1])
    return np.ascontiguousarray(full.transpose(1, 2, 6, 5, 3, 4, 0))


def _output(own: Port, other: Port, joint: Floats, factors: Floats) -> Floats:
    """From joint[m, m', other stabilizer, logical, stabilizer] and factors[m, m', class, other class, logical]."""
    count, size = factors.shape[-1], joint.shape[-1]
    partial = (other.response[0] @ joint[..., :count, :].reshape(*joint.shape[:3], -1)).reshape(-1, count, size)
    scaled = factors.transpose(4, 2, 0, 1, 3).reshape(count, len(own.spectrum), -1) @ partial.swapaxes(0, 1)
    inputs = walsh(scaled).swapaxes(0, 1) * own.signs[:count]
    state = (inputs[:, :, None] @ own.spectrum[:, :count])[:, :, 0]
    total = state[:, 0].sum()
    return state / total if total > 0 else state
