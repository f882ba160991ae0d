"""The figures of a layer, from exact channels, from sampled classes, or from a physical error rate."""

import math
from dataclasses import replace

import numpy as np

from salem_core._algebra import dual, parse_pauli
from salem_core._analysis.scaling import Scaling
from salem_core._channels import Characterization, LayerChannels
from salem_core._characterization import Samples, characterize, characterize_samples
from salem_core._circuits import CircuitNoise, Code, memory_program
from salem_core._execution import check_count, check_positive, check_probability
from salem_core._mitigation import Plan, get_method, log_acceptance, log_mean

# The first and last layers differ from the rest. Among this many they change a mean by under 1e-4.
_LONGEST_MEMORY = 1 << 14
_THRESHOLDS = 6


def program_scaling(characterization: Characterization) -> Scaling:
    """The mean layer of a characterized program. It is exact at the program's volume and its multiples.

    Args:
        characterization: From ``characterize``. It names the method.

    Returns:
        The figures of that layer. No observable is known, so the bias of ``ec`` and ``ec-ps`` is a bound.

    >>> found = characterize(memory_program(100, noise=CircuitNoise(two_qubit=1e-3)), "extlem")
    >>> round(program_scaling(found).blowup_rate(100), 1)
    4.0
    """
    return _of_plan(Plan(characterization), None)


def memory_scaling(
    method: str,
    *,
    code: str | Code = "steane",
    noise: CircuitNoise,
    basis: str = "Z",
    threshold: float | None = None,
    volume: int = _LONGEST_MEMORY,
) -> Scaling:
    """Characterizes a memory, and gives the figures of one of its cycles.

    Args:
        method: One of ``METHODS``.
        code, noise, basis: As in ``memory_program``.
        threshold: As in ``characterize``.
        volume: The length of memory for which the threshold is chosen, and over which its two ends are averaged.

    Returns:
        The mean cycle. Its bias is that of the logical Pauli ``basis``.

    Raises:
        ValueError: Where ``memory_program`` or ``characterize`` does.

    >>> fine = memory_scaling("fine", noise=CircuitNoise(two_qubit=4e-4, reset=2e-4, measure=2e-4))
    >>> round(fine.blowup_rate(1e4), 2)
    1.72
    """
    volume = check_count("volume", volume)
    program = memory_program(min(volume, _LONGEST_MEMORY), code=code, noise=noise, basis=basis)
    thresholds = [threshold]
    if threshold is None and get_method(method).mid_shot and volume > program.volume:
        # The longer a shot, the less is saved by stopping it, and the closer the best threshold is to inv-rej's.
        ends = [characterize(program, name).threshold or 1.0 for name in (method, "inv-rej")]
        thresholds = np.unique(np.geomspace(ends[0], ends[1], _THRESHOLDS)).tolist()
    plans = (Plan(characterize(program, method, threshold=each)) for each in thresholds)
    scalings = (replace(_of_plan(plan, program.basis), width=1, step_fraction=1.0) for plan in plans)
    return min(scalings, key=lambda scaling: scaling.log_overhead(volume))


def sampled_scaling(samples: Samples, name: str, threshold: float | None, volume: int) -> Scaling:
    """One copy of a calibrated circuit, in the classes that an estimate of ``volume`` copies would use."""
    plan = Plan(characterize_samples(samples, name, threshold, repeats=check_count("volume", volume)))
    # The outcome is flipped by the label's one bit, as Z is by X.
    return replace(_of_plan(plan, "Z"), width=1, step_fraction=1.0)


def physical_scalings(error_rate: float, space_time: float, *, gates: int = 1) -> tuple[Scaling, Scaling]:
    """``bare`` and ``em``: unencoded qubits, without and with mitigation, as in the paper's comparison.

    Each gate depolarizes its qubit with ``error_rate``, and mitigation divides by the fidelity 1 - 4/3 of that.

    Args:
        error_rate: Of one physical gate.
        space_time: How many physical shots fit in the qubits and the time of one error-corrected shot.
        gates: The number of physical gates that one logical layer stands for.

    Returns:
        ``bare``, which has a bias and no overhead, and ``em``, which has an overhead and no bias.

    Raises:
        ValueError: If ``error_rate`` is not a probability, or another argument is not positive.

    >>> bare, em = physical_scalings(1e-3, space_time=378)
    >>> round(bare.bias(100), 3), round(em.overhead(100), 3)
    (0.125, 1.306)
    """
    gates, cost = check_count("gates", gates), 1 / check_positive("space_time", space_time)
    decay = gates * _rate(4 / 3 * check_probability("error_rate", error_rate))
    bare = Scaling(method="bare", error_rate=gates * error_rate, decay=decay, shot_cost=cost)
    return bare, replace(bare, method="em", decay=0.0, growth=2 * decay)


def _of_plan(plan: Plan, observable: str | None) -> Scaling:
    found, cost = plan.characterization, plan._cost
    layers = [context.layer for context in found._contexts]
    shares = np.bincount(found._context_of_layer, minlength=len(layers)) / len(found._context_of_layer)
    growth, biased = cost.log_shot_overhead / found.volume, not get_method(plan.method).inverts
    scaling = Scaling(method=plan.method, error_rate=found.logical_error_rate, growth=growth, threshold=found.threshold)
    scaling = replace(scaling, channel_error=plan.sampling_error / found.volume)
    if growth == math.inf:
        return replace(scaling, decay=math.inf if biased else 0.0)
    # 1 - w^2 = loss (2 - loss).
    squared_losses = (each.losses * (2 - each.losses) for each in plan._inversions)
    second = shares @ list(map(log_mean, layers, squared_losses))
    return replace(
        scaling,
        decay=float(shares @ [_decay(layer, observable) for layer in layers]) if biased else 0.0,
        bias_is_bound=biased and observable is None,
        weight_growth=float(second) + 2 * growth,
        stop_rate=-float(shares @ list(map(log_acceptance, layers))) if cost.stops_early else 0.0,
        width=found.volume,
        step_fraction=cost.time_fraction,
    )


def _decay(layer: LayerChannels, observable: str | None) -> float:
    """From the errors in accepted shots: those that flip an observable that stays in place, or else all."""
    labels, errors, _ = layer.accepted_errors
    if observable is None:
        return _rate(float(errors.sum()))
    return _rate(2 * float(errors @ (np.bitwise_count(labels & dual(parse_pauli(observable))) & 1)))


def _rate(loss: float) -> float:
    """-log(1 - loss)."""
    return -math.log1p(-max(loss, 0.0)) if loss < 1 else math.inf
