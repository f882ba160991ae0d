"""The distance of the surface code that an algorithm needs."""

from functools import partial

from salem_core import CircuitNoise
from salem_core._analysis import DistancePlan, Family, compare_distances
from salem_core._circuits import GateCounts
from salem_core._execution import ProgressOption, Workers, check_count, check_positive, reporting
from salem_stim._codes.code import MAX_SURFACE_DISTANCE, surface_code

DEFAULT_SAMPLED_DISTANCE = 7
# The paper's allowance: this many shots for each that an error-free device would need.
_DEFAULT_OVERHEAD = 100
_SECONDS_PER_DISTANCE = 90


def plan_distance(
    counts: GateCounts,
    noise: CircuitNoise,
    *,
    precision: float = 0.01,
    budget: float | None = None,
    magic_error: float | None = None,
    sample_up_to: int = DEFAULT_SAMPLED_DISTANCE,
    workers: Workers = None,
    progress: ProgressOption = True,
) -> DistancePlan:
    """The smallest surface code that suffices with error correction alone, with ExtLEM, and with SALEM.

    Args:
        counts: The size of the algorithm. It may be far too large to simulate.
        noise: The same on all qubits.
        precision: The error to allow in an observable of size 1.
        budget: The most shots to spend; by default 100 / precision^2.
        magic_error: As in ``surface_code``.
        sample_up_to: The largest distance whose layers are sampled, from 5 to 15. Larger ones are extrapolated.
        workers: A number of threads, by default all cores, or any ``Executor``. It does not change the result.
        progress: As in ``calibrate``, for the paths that are sampled.

    Returns:
        The cost of each method at each distance, with ``smallest`` and ``plot``.

    Raises:
        TypeError: If ``counts`` or ``noise`` is of another type.
        ValueError: If an option is out of range, or the budget is too small even without errors.

    >>> plan = plan_distance(GateCounts(qubits=2, depth=100), CircuitNoise(two_qubit=1e-3), precision=0.1)
    >>> plan.smallest["fine"].distance, plan.smallest["fine"].physical_qubits
    (3, 34)
    """
    if not (isinstance(counts, GateCounts) and isinstance(noise, CircuitNoise)):
        raise TypeError(
            "plan_distance takes a GateCounts and a CircuitNoise: salem_qiskit.count_gates counts a circuit"
        )
    if not check_positive("precision", precision) < 1:
        raise ValueError(f"precision must lie between 0 and 1, not {precision}")
    budget = _DEFAULT_OVERHEAD / precision**2 if budget is None else check_positive("budget", budget)
    if budget * precision**2 <= 1:
        raise ValueError(
            f"a precision of {precision:g} takes {precision**-2:.3g} shots even without errors, so the budget must be "
            f"larger than that, not {budget:g}"
        )
    if check_count("sample_up_to", sample_up_to, 5) % 2 == 0 or sample_up_to > MAX_SURFACE_DISTANCE:
        raise ValueError(f"sample_up_to must be an odd distance from 5 to {MAX_SURFACE_DISTANCE}, not {sample_up_to}")
    family = Family(
        partial(surface_code, magic_error=magic_error, seconds=_SECONDS_PER_DISTANCE),
        lambda d: 2 * d**2 - 1,
        sample_up_to,
        magic_error,
    )
    with reporting("planning the distance", progress):
        return compare_distances(counts, family, noise, precision, budget, workers)
