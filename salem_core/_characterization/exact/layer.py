"""One step of the recursion: from a layer's input errors to its logical channels and its output errors.

This is the paper's syndrome-conditioned recursion (Appendix B), which its Algorithm 5 spells out for a memory:

1. The gates and the measuring gadgets turn the input errors into output errors, apart for each class.
2. The logical channel of a class is the logical part of that output.
3. The next layer's input is the output times the inverse of that channel and, unlike in the paper, times the weight.

Because the weights are in it, the next channel is conditioned on all that they depend on, however coarse the classes.

An error is a correctable error times a logical Pauli. Logical Paulis compose by multiplication once they are
Fourier-transformed, so they stay transformed throughout. The axes are named by letters, with the port as a digit:

    s, o   a correctable error at the input and at the output, named by the stabilizers that it violates
    k      the Fourier index that belongs to s
    x      a character of the logical Pauli, where 0 gives the plain probability
    f      a character of the pattern of negated angles
    c      the class of the syndrome
    m      the group in which the class of the block's previous layer is remembered

A block's *state* is an array [c, x, s]: the signed measure of its errors over all shots, as weighted and corrected
so far, apart for each class of its last syndrome.
"""

from collections.abc import Sequence

import numpy as np
from einops import rearrange

from salem_core._algebra import Floats, walsh
from salem_core._channels import ListedChannels
from salem_core._characterization.exact.gates import after_gates
from salem_core._characterization.exact.port import Port
from salem_core._circuits import Check, LayerKind

# Transforms round at 1e-16 of the largest term, so a less likely class has no trustworthy channel.
_RESOLUTION = 1e-13

# A layer on one block has this as its second port: one class, one error, and one character.
_NO_PORT = Port(np.zeros(1, dtype=np.int32), np.ones((1, 1, 1, 1)), np.ones((1, 1)), np.zeros(1, dtype=bool))


def clean_state(check: Check) -> Floats:
    """No error: all of the measure is on s = 0, and every character of the identity is 1."""
    state = np.zeros((1, 1 << check.logical_bits, len(check.correctable)))
    state[:, :, 0] = 1
    return state


class LayerStep:
    """A layer applied to independent input states [m, x, s].

    Attributes:
        flips: The number of its rotations, each of whose angles a fault can negate.
        joint: The errors after the gates, as [m0, m1, f, x1, k1, x0, k0].
    """

    def __init__(self, kind: LayerKind, ports: Sequence[Port], inputs: Sequence[Floats]) -> None:
        self.flips, self.ports, self.joint = kind.flips, ports, after_gates(kind, inputs)
        self._first, self._second = (*ports, _NO_PORT)[:2]

    def channels(self, emphasis: Sequence[Floats | None] = ()) -> ListedChannels:
        """Steps 1 and 2: the channel of each cell, with a port's output errors weighted by its emphasis[c, o].

        Any emphasis is a valid convention: the logical errors that it passes over stay in the output
        state, and so become part of the next layer's channel.
        """
        responses = [self._first.response, self._second.response]
        masses = measure_ports(self.joint, *responses)
        probabilities = masses[..., 0, 0, 0]
        emphasized = {port: weights for port, weights in enumerate(emphasis) if weights is not None}
        if emphasized:
            for port, weights in emphasized.items():
                responses[port] = self.ports[port].response_to(weights)
            masses = measure_ports(self.joint, *responses)
        fidelities = _conditional_fidelities(masses, probabilities)
        channels = (
            rearrange(walsh(fidelities), "cell (f pauli) -> cell f pauli", f=1 << self.flips) / fidelities.shape[1]
        )
        rejected = np.broadcast_to(self._first.rejected[:, None] | self._second.rejected, probabilities.shape)
        return ListedChannels(np.maximum(probabilities, 0), channels, rejected.ravel())

    def outputs(self, channels: ListedChannels) -> list[Floats]:
        """Step 3: each block's state after the weights and the inverse channels, summed over the other block."""
        return self._states(mitigation_factors(channels, len(self._first.signs)))

    def residuals(self) -> list[Floats]:
        """For each port, P[c, o] before any mitigation."""
        cells = (*self.joint.shape[:2], len(self._first.spectrum), len(self._second.spectrum))
        return [np.maximum(state[:, 0], 0) for state in self._states(np.ones((*cells, 1, 1)))]

    def _states(self, factors: Floats) -> list[Floats]:
        """From factors[m0, m1, c0, c1, x1, x0]. Summing over a block's logical Pauli takes its character 0."""
        joint = self.joint[:, :, 0]
        states = [_block_output(self._first, self._second, joint[:, :, 0], factors[..., 0, :])]
        if len(self.ports) == 2:
            joint = rearrange(joint[..., 0, :], "m0 m1 x1 k1 k0 -> m0 m1 k0 x1 k1")
            factors = rearrange(factors[..., 0], "m0 m1 c0 c1 x1 -> m0 m1 c1 c0 x1")
            states.append(_block_output(self._second, self._first, joint, factors))
        return states


def measure_ports(joint: Floats, first: Floats, second: Floats) -> Floats:
    """Each cell's probability times its fidelities, as [m0, m1, c0, c1, f, x1, x0].

    With the ports' responses [x, c, k], it is the sum over k0 and k1 of joint * first * second: two matrix products.
    """
    m0, m1, f, x1, _, x0, _ = joint.shape
    partial = second @ rearrange(joint, "m0 m1 f x1 k1 x0 k0 -> m0 m1 f x1 k1 (x0 k0)")
    partial = rearrange(partial, "m0 m1 f x1 c1 (x0 k0) -> x0 (m0 m1 f x1 c1) k0", x0=x0)
    masses = partial @ rearrange(first, "x0 c0 k0 -> x0 k0 c0")
    masses = rearrange(masses, "x0 (m0 m1 f x1 c1) c0 -> m0 m1 c0 c1 f x1 x0", m0=m0, m1=m1, f=f, x1=x1)
    return np.ascontiguousarray(masses)


def mitigation_factors(channels: ListedChannels, characters: int) -> Floats:
    """The weight times the inverse's fidelity, as [m0, m1, c0, c1, x1, x0]. Negated angles do not outlive a layer."""
    inversion = channels.inversion
    factors = walsh(inversion.quasi.sum(axis=1)) * inversion.weights[:, None]
    return factors.reshape(*channels.probabilities.shape, -1, characters)


def _conditional_fidelities(masses: Floats, probabilities: Floats) -> Floats:
    """[cell, character]: each cell's masses over that of its character 0.

    A cell that is too unlikely to resolve gets the fully mixing channel, which is singular and so has weight zero.
    """
    masses = masses.reshape(probabilities.size, -1)
    of_groups = np.broadcast_to(probabilities.sum(axis=(2, 3), keepdims=True), probabilities.shape)
    is_resolved = masses[:, :1] > np.abs(_RESOLUTION * of_groups).reshape(-1, 1)
    fidelities = np.divide(masses, masses[:, :1], out=np.zeros_like(masses), where=is_resolved)
    fidelities[:, 0] = 1
    return fidelities


def _block_output(own: Port, other: Port, joint: Floats, factors: Floats) -> Floats:
    """One block's normalized state, from joint[m0, m1, other k, x, k] and factors[m0, m1, c, other c, x].

    If the factors are given for only the first few x, so is the state.
    """
    count = factors.shape[-1]
    # The other block is measured, and only its class is kept.
    measured = other.response[0] @ rearrange(joint[..., :count, :], "m0 m1 other x k -> m0 m1 other (x k)")
    # Each cell gets its factor, and all but this block's class is summed over.
    measured = rearrange(measured, "m0 m1 other (x k) -> x (m0 m1 other) k", x=count)
    weighted = rearrange(factors, "m0 m1 c other x -> x c (m0 m1 other)") @ measured
    # Back from k to s, and through this block's transition tensor [c, x, s, o]. The signs take out the logical bits
    # that each correctable error has of itself, which ``after_gates`` put in.
    inputs = rearrange(walsh(weighted), "x c s -> c x s") * own.signs[:count]
    state = (inputs[:, :, None] @ own.spectrum[:, :count])[:, :, 0]
    total = state[:, 0].sum()
    return state / total if total > 0 else state
