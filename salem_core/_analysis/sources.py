"""The figures of a layer, from exact channels, from sampled classes, or from a physical error rate."""

import math
from dataclasses import replace

import numpy as np

from salem_core._analysis.scaling import Scaling
from salem_core._channels.pauli import dual, parse_pauli
from salem_core._circuits.program import memory_program
from salem_core._codes.code import Code
from salem_core._codes.noise import CircuitNoise
from salem_core._p2lc.characterization import Characterization
from salem_core._p2lc.layer import LayerChannels
from salem_core._p2lc.sparse_channels import SparseChannels
from salem_core._plans.characterize import characterize
from salem_core._plans.methods import get_method
from salem_core._plans.overhead import log_acceptance, log_mean
from salem_core._plans.plan import Plan
from salem_core._sampled.plan import plan_classes
from salem_core._sampled.rates import Histogram, class_rates, pooled
from salem_core._validation import check_count, check_positive, check_probability

# The first and last layers differ from the rest. Among this many they change a mean by under 1e-4.
_LONGEST_MEMORY = 1 << 14
_THRESHOLDS = 6


def program_scaling(characterization: Characterization) -> Scaling:
    """The mean layer of a characterized program. It is exact at the program's volume and its multiples."""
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
    """A cycle of ``memory_program``. The threshold, and the weight of the two ends, are those of ``volume``.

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


def sampled_scaling(
    training: Histogram, calibration: Histogram, name: str, threshold: float | None, volume: int
) -> Scaling:
    """One copy of a calibrated circuit, in the classes that an estimate of ``volume`` copies would use."""
    method, plan = get_method(name), plan_classes(training, calibration, name, threshold, check_count("volume", volume))
    classes = class_rates(pooled(training, calibration) if method.classes == "one" else calibration, plan.classes)
    growth = plan.cost.log_shot_overhead / volume
    # The calibration's own noise is in the weights, so their two moments are taken from the same numbers.
    loss, second_loss = (float(classes.probabilities @ -np.expm1(power * plan.log_weights)) for power in (1, 2))
    return Scaling(
        method=name,
        error_rate=plan.cost.logical_error_rate,
        growth=growth,
        decay=0.0 if method.inverts else _rate(2 * float(classes.rates[0])),
        weight_growth=2 * _rate(loss) - _rate(second_loss) if second_loss < 1 else 0.0,
        stop_rate=_rate(float(classes.probabilities[1:].sum())) if method.mid_shot and growth < math.inf else 0.0,
        channel_error=plan.calibration_error,
        threshold=threshold if method.classes == "two" else None,
    )


def physical_scalings(error_rate: float, space_time: float, *, gates: int = 1) -> tuple[Scaling, Scaling]:
    """``bare`` and ``em``: unencoded qubits, without and with mitigation, as in the paper's comparison.

    Each gate depolarizes its qubit with ``error_rate``, and mitigation divides by the fidelity 1 - 4/3 of that.

    Args:
        space_time: How many physical shots fit in the qubits and the time of one error-corrected shot.
        gates: The number of physical gates that one logical layer stands for.
    """
    gates, cost = check_count("gates", gates), 1 / check_positive("space_time", space_time)
    decay = gates * _rate(4 / 3 * check_probability("error_rate", error_rate))
    bare = Scaling(method="bare", error_rate=gates * error_rate, decay=decay, shot_cost=cost)
    return bare, replace(bare, method="em", decay=0.0, growth=2 * decay)


def _of_plan(plan: Plan, observable: str | None) -> Scaling:
    found, cost = plan.characterization, plan._cost
    layers = [context.layer for context in found._contexts]
    shares = np.bincount(found._context_of_layer, minlength=len(layers)) / found.volume
    growth, biased = cost.log_shot_overhead / found.volume, not get_method(plan.method).inverts
    scaling = Scaling(method=plan.method, error_rate=found.logical_error_rate, growth=growth, threshold=found.threshold)
    if growth == math.inf:
        return replace(scaling, decay=math.inf if biased else 0.0)
    second = shares @ [log_mean(layer, each.weights**2) for layer, each in zip(layers, plan._inversions, strict=True)]
    return replace(
        scaling,
        decay=float(shares @ [_decay(layer, observable) for layer in layers]) if biased else 0.0,
        bias_is_bound=biased and observable is None,
        weight_growth=float(second) + 2 * growth,
        stop_rate=-float(shares @ list(map(log_acceptance, layers))) if cost.stops_early else 0.0,
        width=found.volume,
        step_fraction=cost.time_fraction,
        channel_error=plan.sampling_error / found.volume,
    )


def _decay(layer: LayerChannels | SparseChannels, observable: str | None) -> float:
    """From the errors in accepted shots: those that flip an observable that stays in place, or else all."""
    if isinstance(layer, SparseChannels):
        labels, errors = layer.errors.words, layer.errors.values
    else:
        accepted = layer.probabilities.ravel() * ~layer.rejected
        errors = (accepted @ layer.channels.reshape(len(accepted), -1))[1:] / accepted.sum()
        labels = np.arange(len(errors)) + 1
    if observable is None:
        return _rate(float(errors.sum()))
    return _rate(2 * float(errors @ (np.bitwise_count(labels & dual(parse_pauli(observable))) & 1)))


def _rate(loss: float) -> float:
    """-log(1 - loss)."""
    return -math.log1p(-max(loss, 0.0)) if loss < 1 else math.inf
