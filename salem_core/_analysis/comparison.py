"""Comparing methods at equal space-time cost."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from salem_core._algebra import ARITIES
from salem_core._analysis.scaling import Scaling
from salem_core._analysis.sources import physical_scalings
from salem_core._circuits import Code, get_code
from salem_core._execution import check_positive
from salem_core._mitigation import get_method


def best_method(scalings: Iterable[Scaling], volume: float, accuracy: float, budget: float) -> Scaling:
    """Chooses among methods for a circuit of a given volume.

    Args:
        scalings: The candidates; at least one.
        volume: The number of layers.
        accuracy: The total error that is allowed.
        budget: The space and time to spend, in full error-corrected shots.

    Returns:
        The one of least total error or, if none is within ``accuracy`` at this volume, the one that gets furthest.

    >>> best_method(physical_scalings(1e-3, space_time=1), volume=100, accuracy=0.01, budget=1e6).method
    'em'
    """

    def rank(scaling: Scaling) -> tuple[float, float]:
        error = scaling.total_error(volume, budget)
        return -min(scaling.largest_volume(accuracy, budget), volume), error

    return min(scalings, key=rank)


def volume_boost(scaling: Scaling, baseline: Scaling, accuracy: float, budget: float) -> float:
    """How many times more layers one method reaches than another, at the same accuracy and cost.

    With ``bare`` as the baseline it is the paper's circuit volume boost.

    Args:
        scaling: The method.
        baseline: The one that it is compared with.
        accuracy: The total error that is allowed.
        budget: The space and time to spend, in full error-corrected shots.

    Returns:
        The ratio of the largest volumes: infinite if only the baseline reaches no layer, and NaN if neither does.

    >>> bare, em = physical_scalings(1e-3, space_time=1)
    >>> round(volume_boost(em, bare, accuracy=0.01, budget=1e6))
    288
    """
    volume, base = (each.largest_volume(accuracy, budget) for each in (scaling, baseline))
    return volume / base if base else math.inf if volume else math.nan


def pseudo_threshold(scalings: Mapping[float, Scaling], space_time: float, physical_errors: float = 2.5) -> float:
    """The physical error rate at which a method stops beating unencoded qubits, as in the paper's Appendix G.

    A biased method is compared with ``bare`` by its bias, which for ``ec`` gives the FT threshold. An unbiased
    one is compared with ``em`` by its cost in space and time, at the volume ``physical_errors`` / error rate.

    Args:
        scalings: The method at some physical error rates, between which logarithms are interpolated.
        space_time: As from ``space_time_overhead``.
        physical_errors: The expected number of errors in the unencoded circuit.

    Returns:
        The lowest rate at which the method goes from winning to losing; NaN if there is none in the range.

    Raises:
        ValueError: If a rate, ``space_time`` or ``physical_errors`` is not positive.

    >>> ec = {p: Scaling(method="ec", error_rate=100 * p**2, decay=200 * p**2) for p in (1e-3, 1e-2)}
    >>> round(pseudo_threshold(ec, space_time=100), 4)
    0.0067
    """
    physical_errors = check_positive("physical_errors", physical_errors)
    rates, margins = sorted(check_positive("a physical error rate", rate) for rate in scalings), []
    for rate in rates:
        scaling, volume = scalings[rate], physical_errors / rate
        bare, em = physical_scalings(rate, space_time)
        if get_method(scaling.method).inverts:
            ratio = (scaling.log_overhead(volume) + math.log(space_time)) / em.log_overhead(volume)
        else:
            ratio = scaling.decay / bare.decay
        margins.append(math.log(np.clip(ratio, 1e-300, 1e300)))
    crossings = [i for i in range(len(rates) - 1) if margins[i] <= 0 < margins[i + 1]]
    if not crossings:
        return math.nan
    pair = slice(crossings[0], crossings[0] + 2)
    return math.exp(np.interp(0, margins[pair], np.log(rates[pair])))


def space_time_overhead(code: str | Code) -> float:
    """The qubits of a block for each logical one, times the time steps of a cycle without faults.

    This is V_EC in the paper's Appendix G. Only two-qubit gates and measurements take a time step.

    Args:
        code: A ``Code``, or the name of a built-in one.

    Returns:
        How many unencoded shots cost as much as an error-corrected one: the ``space_time`` of other functions.

    Raises:
        ValueError: If the name is unknown.

    >>> space_time_overhead("steane")
    378.0
    """
    code = get_code(code)
    quiet = (op for stage in code.cycle.stages if stage.condition.holds(0) for op in stage.operations)
    steps = time_steps(op.qubits for op in quiet if op.name == "measure" or ARITIES.get(op.name) == 2)
    return code.block_size / code.k * max(steps, 1)


def time_steps(operations: Iterable[Sequence[int]]) -> int:
    """The depth of operations on these qubits. The paper counts two-qubit gates and measurements."""
    busy_until: defaultdict[int, int] = defaultdict(int)
    for qubits in operations:
        busy_until |= dict.fromkeys(qubits, 1 + max(busy_until[qubit] for qubit in qubits))
    return max(busy_until.values(), default=0)
