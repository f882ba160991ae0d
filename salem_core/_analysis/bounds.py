"""Lower bounds on the overhead, and an upper bound on the bias."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from salem_core._algebra import PauliChannel
from salem_core._analysis.formulas import checked_classes
from salem_core._execution import check_count
from salem_core._mitigation import exp_or_inf


def lower_bounds(
    probabilities: ArrayLike, channels: Sequence[PauliChannel], depth: int = 1, *, observable: str | None = None
) -> tuple[float, float]:
    """The least overheads of ExtLEM and of SALEM with any protocol, for layers with these classes.

    These are the bounds of the paper's Appendix F. A channel costs at least f^-2, for a Pauli fidelity f. ExtLEM pays
    that for the mean channel, and SALEM pays the harmonic mean over the classes.

    Args:
        probabilities: Of the classes. They add up to 1.
        channels: The logical channel in each class.
        depth: The number of such layers in a row.
        observable: The Pauli whose fidelity is f. By default f is the largest in size of any Pauli but the identity.

    Returns:
        The bound for ExtLEM, and that for SALEM. Either may be infinite.

    Raises:
        ValueError: If the probabilities are not a distribution over the channels, or the widths differ.

    >>> [round(bound, 3) for bound in lower_bounds([0.5, 0.5], [PauliChannel({"X": 0}), PauliChannel({"X": 0.5})],
    ...                                            observable="Z")]
    [4.0, 2.0]
    """
    weights, _ = checked_classes(probabilities, np.ones(len(channels)))
    depth = check_count("depth", depth)
    if len(widths := {channel.num_qubits for channel in channels}) > 1:
        raise ValueError(f"the channels must act on one number of qubits, not on {sorted(widths)}")
    fidelities = np.array(
        [[each.fidelity(observable)] if observable else list(each.fidelities().values())[1:] for each in channels]
    )
    means = ((weights @ fidelities) ** 2).max(), weights @ (fidelities**2).max(axis=1)
    extlem, salem = (exp_or_inf(-depth * math.log(mean)) if mean else math.inf for mean in means)
    return extlem, salem


def bias_bound(probabilities: ArrayLike, overheads: ArrayLike, biases: ArrayLike, volume: int = 1) -> float:
    """Bounds SALEM's bias in an observable of size 1, from a bound on the bias in each class of a layer.

    One layer gives b = E[bias / overhead] / E[1 / overhead], so costly classes may be known poorly. ``volume``
    independent layers give (1 + b)^volume - 1.

    For one layer this is the bound of the paper's Appendix D, in the limit of many shots.

    Args:
        probabilities: Of the classes. They add up to 1.
        overheads: For each class; infinite for a rejected one.
        biases: The bound in each class, such as ``residual_bias`` gives.
        volume: The number of layers.

    Returns:
        The bound on the size of the bias.

    Raises:
        ValueError: If the lists do not fit together, a bias is negative, or every class is rejected.

    >>> round(bias_bound([0.5, 0.5], overheads=[1, 99], biases=[0, 0.1]), 9)
    0.001
    """
    probabilities, overheads = checked_classes(probabilities, overheads)
    weights, biases = probabilities / overheads, np.asarray(biases, dtype=float)
    if biases.shape != weights.shape or not np.all(biases >= 0):
        raise ValueError(f"biases must be {len(weights)} non-negative numbers, not {biases}")
    if not weights.any():
        raise ValueError("every class has an infinite overhead, so there is no estimate to be biased")
    mean = float(weights[weights > 0] @ biases[weights > 0] / weights.sum())
    exponent = check_count("volume", volume) * math.log1p(mean)
    return math.expm1(exponent) if exponent < 709 else math.inf


def residual_bias(actual: PauliChannel, assumed: PauliChannel) -> float:
    """The most that inverting ``assumed`` in place of ``actual`` can shift an observable of size 1.

    Args:
        actual: The channel that acts.
        assumed: The channel that was characterized, on the same qubits.

    Returns:
        The distance from the identity of what is left, as a sum over the sizes of its Pauli coefficients.

    Raises:
        SingularChannelError: If ``assumed`` has no inverse.
        ValueError: If the widths differ.

    >>> round(residual_bias(PauliChannel({"X": 0.11}), PauliChannel({"X": 0.1})), 9)
    0.025
    """
    left = actual.compose(assumed.inverse())
    return abs(left.error_rate) + math.fsum(abs(value) for pauli, value in left._terms.items() if pauli)
