"""Characterizing a circuit from its physical noise, by exact sums, on the sparse engine, or by sampling its layers."""

from dataclasses import replace

from salem_core._channels import Characterization
from salem_core._characterization.exact.characterize import (
    MAX_HISTORY,
    USUAL_HISTORY,
    characterize_exactly,
    history_notices,
)
from salem_core._characterization.exact.grouping import FeedForward
from salem_core._characterization.layers.characterize import DEFAULT_LAYER_PRECISION, characterize_layers
from salem_core._characterization.sparse.characterize import characterize_sparsely, needs_sparse, substitution_notices
from salem_core._circuits import Program, Reach, Schedule, reach_of
from salem_core._doubts import issue
from salem_core._execution import Workers, check_count, check_positive, reporting
from salem_core._mitigation import check_classes, check_threshold, get_method


def characterize(
    program: Program,
    method: str = "inv-rej",
    *,
    threshold: float | None = None,
    classes: int | None = None,
    history: int | None = None,
    workers: Workers = None,
    precision: float = DEFAULT_LAYER_PRECISION,
) -> Characterization:
    """Computes each layer's logical channels from the physical noise, in the classes of a method.

    This is P2LC, the paper's Algorithm 1.

    Args:
        program: From ``encode`` or ``memory_program``.
        method: One of ``METHODS``.
        threshold: For the binary methods, a syndrome is bad if its logical error rate exceeds this.
            By default it minimizes the predicted overhead (for ``ec-ps``, that of ``inv-rej``).
        classes: Gives a binary method up to this many classes, with optimized thresholds. A method that rejects
            does so in the worst of them.
        history: The number of consecutive layers, its own included, from which a layer's channel is
            computed. With 1, input errors are ignored; 2 is the paper's time-local form. The default is the
            shortest, from 3 up, that leaves a bias below 1e-4, plus 3e-4 for each expected logical error.
        workers: An ``Executor`` on which to characterize the distinct light cones; by default this thread does.
            The layers of a ``salem_stim.StimCode`` are by default sampled on all cores.
        precision: For such a code, sampling goes on until it adds this error to an observable of size 1, or until the
            code's ``seconds`` are spent.

    Returns:
        The channels, for ``Plan``.

    Raises:
        ValueError: If an option does not apply to the method, or a gate joins blocks that are too large.

    >>> from salem_core import CircuitNoise, memory_program
    >>> found = characterize(memory_program(100, noise=CircuitNoise(two_qubit=1e-3)), "inv-rej", threshold=0.2)
    >>> print(f"{found.logical_error_rate:.1e}")
    4.5e-04
    """
    found = characterize_schedule(
        program._schedule,
        method,
        threshold=threshold,
        classes=classes,
        history=history,
        workers=workers,
        precision=precision,
        reach=reach_of(program),
    )
    issue([*substitution_notices(program._schedule, method, classes), *history_notices(found)], stacklevel=2)
    return found


@reporting("characterizing")
def characterize_schedule(
    schedule: Schedule,
    method: str,
    *,
    threshold: float | None = None,
    classes: int | None = None,
    history: int | None = None,
    workers: Workers = None,
    feed_forward: FeedForward = "history",
    precision: float = DEFAULT_LAYER_PRECISION,
    reach: Reach | None = None,
) -> Characterization:
    """As ``characterize``. Layers that are too wide for the exact tables send it to the sparse engine."""
    threshold = check_threshold(threshold) if get_method(method).partition == "two" else None
    count = check_classes(method, classes, threshold)
    if history is not None and (history := check_count("history", history)) > MAX_HISTORY:
        raise ValueError(f"history is limited to {MAX_HISTORY} layers, not {history}")
    if schedule.is_sampled:
        if history not in (None, 1):
            raise ValueError(f"the layers of this code are independent, so their history is 1, not {history}")
        precision = check_positive("precision", precision)
        return characterize_layers(schedule, method, threshold, count, precision, workers, reach)
    if needs_sparse(schedule):
        return characterize_sparsely(schedule, method, threshold, history or USUAL_HISTORY, workers)
    return characterize_exactly(schedule, method, threshold, count, history, workers, feed_forward)


@reporting("characterizing")
def recharacterize(nominal: Characterization, rescaled: Schedule) -> Characterization:
    """The channels of the same layers under rescaled noise, with the same classes and history."""
    if nominal._under_noise is None:
        raise ValueError("these channels were not computed from a noise model in this process, so none can be refitted")
    return replace(nominal._under_noise(rescaled), _block_bias=nominal.block_bias, _history_bias=nominal._history_bias)
