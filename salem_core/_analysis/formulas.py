"""Closed forms for overheads and blowup rates."""

import numpy as np
from numpy.typing import ArrayLike

from salem_core._algebra import Floats
from salem_core._execution import check_count, check_positive, check_probability
from salem_core._mitigation import exp_or_inf, get_method, repeated_time_fraction

INVERSION_RATE = 4.0
"""The blowup rate of inverting a weak channel."""


def harmonic_overhead(probabilities: ArrayLike, overheads: ArrayLike) -> float:
    """The overhead of SALEM over some classes: the paper's Eq. (1) and, with rejection, its Eq. (4).

    Args:
        probabilities: Of the classes. They add up to 1.
        overheads: For each class; infinite for a rejected one.

    Returns:
        1 / E[1 / overhead], which is infinite if every class is rejected.

    Raises:
        ValueError: If the lengths differ, the probabilities are not a distribution, or an overhead is not positive.

    >>> harmonic_overhead([0.5, 0.5], [1, 4]), geometric_overhead([0.5, 0.5], [1, 4])
    (1.6, 2.0)
    """
    probabilities, overheads = checked_classes(probabilities, overheads)
    mean = float(probabilities @ (1 / overheads))
    return 1 / mean if mean else np.inf


def geometric_overhead(probabilities: ArrayLike, overheads: ArrayLike) -> float:
    """The overhead of ExtLEM if overheads are exponential in the error rate: the right side of the paper's Eq. (2).

    Args:
        probabilities, overheads: As in ``harmonic_overhead``.

    Returns:
        exp E[log overhead], which is never below the harmonic mean.

    Raises:
        ValueError: As in ``harmonic_overhead``.

    >>> round(geometric_overhead([0.75, 0.25], [1, 16]), 9)
    2.0
    """
    probabilities, overheads = checked_classes(probabilities, overheads)
    possible = probabilities > 0
    return exp_or_inf(float(probabilities[possible] @ np.log(overheads[possible])))


def binary_blowup_rate(
    method: str,
    bad_error_rate: ArrayLike,
    bad_share: ArrayLike,
    *,
    bad_overhead: ArrayLike | None = None,
    expected_errors: float = 1.0,
) -> Floats:
    """The blowup rate of a binary method, to leading order in the logical error rate (the paper's Appendix E).

    Args:
        method: ``"inv-rej"``, ``"inv-inv"`` or ``"inv-msrej"``.
        bad_error_rate: P(logical error | bad class).
        bad_share: p = P(bad class | logical error).
        bad_overhead: For ``inv-inv``, the squared norm of the bad class's inverse. The default is a bit flip's.
        expected_errors: For ``inv-msrej``, the volume times the logical error rate.

    Returns:
        4 (1 - p) + p x (the rate of the bad class). Arrays of arguments broadcast.

    Raises:
        ValueError: For any other method, or if ``bad_error_rate`` is outside (0, 1] or ``bad_share`` outside [0, 1].

    >>> float(binary_blowup_rate("inv-rej", 0.5, 0.75))
    2.5
    """
    chosen = get_method(method)
    if chosen.partition != "two" or not chosen.inverts:
        raise ValueError(f"method must be inv-rej, inv-inv or inv-msrej, not {method!r}")
    error_rate, share = np.asarray(bad_error_rate, dtype=float), np.asarray(bad_share, dtype=float)
    if not (np.all((error_rate > 0) & (error_rate <= 1)) and np.all((share >= 0) & (share <= 1))):
        raise ValueError(f"bad_error_rate must lie in (0, 1] and bad_share in [0, 1], not {error_rate} and {share}")
    # What the bad class costs, as a fraction of what rejecting it would.
    fraction: ArrayLike
    if chosen.mid_shot:
        fraction = mid_shot_ratio(check_positive("expected_errors", expected_errors) * share / error_rate)
    elif chosen.rejects:
        fraction = 1.0
    else:
        fraction = 1 - ((1 - 2 * error_rate) ** 2 if bad_overhead is None else 1 / np.asarray(bad_overhead, float))
    return INVERSION_RATE * (1 - share) + share / error_rate * fraction


def mid_shot_overhead(acceptance: float, width: int, depth: int) -> float:
    """The cost of rejection if a shot stops after its first rejected time step, by the paper's Appendix E.

    Args:
        acceptance: The probability that one layer is accepted.
        width: The number of layers in each time step.
        depth: The number of time steps.

    Returns:
        The QPU time for an accepted shot, in full shots. It leaves out the cost of any inversion.

    Raises:
        ValueError: If ``acceptance`` is not a probability, or a size is not a positive integer.

    >>> round(mid_shot_overhead(0.5, 1, 2), 9)
    3.0
    """
    width, depth = check_count("width", width), check_count("depth", depth)
    if not check_probability("acceptance", acceptance):
        return np.inf
    step = width * np.log(acceptance)
    return exp_or_inf(float(np.log(repeated_time_fraction(step, depth)) - depth * step))


def mid_shot_ratio(rejections: ArrayLike) -> Floats:
    """The factor by which stopping early scales the blowup rate of rejection in a deep circuit.

    This is r(u) in the paper's Appendix E.

    Args:
        rejections: u, the expected number of rejected layers in a full shot. It may be an array.

    Returns:
        log((e^u - 1) / u) / u, which grows with u from 1/2 to 1.

    Raises:
        ValueError: If u is negative.

    >>> mid_shot_ratio([0, 1, 10]).round(2).tolist()
    [0.5, 0.54, 0.77]
    """
    u = np.asarray(rejections, dtype=float)
    if not np.all(u >= 0):
        raise ValueError(f"rejections must not be negative, as {u} is")
    large = np.maximum(u, 1e-4)
    return np.where(u < 1e-4, 0.5 + u / 24, 1 + np.log(-np.expm1(-large) / large) / large)


def checked_classes(probabilities: ArrayLike, overheads: ArrayLike) -> tuple[Floats, Floats]:
    weights, values = np.asarray(probabilities, dtype=float), np.asarray(overheads, dtype=float)
    if weights.ndim != 1 or weights.shape != values.shape:
        raise ValueError(f"each class needs one probability and one entry, not {weights.shape} and {values.shape}")
    if not (np.all(weights >= 0) and abs(weights.sum() - 1) < 1e-6):
        raise ValueError(f"probabilities must be non-negative and add up to 1, not to {weights.sum()}")
    if not np.all(values > 0):
        raise ValueError(f"overheads must be positive, not {values.min()}")
    return weights / weights.sum(), values
