"""The Steane memory on the built-in simulator: decays, mitigation, and blowup rates against the threshold."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from salem_cli._paper.binary import BINARY_METHODS
from salem_cli._paper.study import Finding, Study
from salem_core import Estimate, Plan, characterize, memory_program, simulate, transition_tensor
from salem_core._analysis import line_style, style
from salem_core._circuits import paper_noise
from salem_core.analysis import memory_scaling
from salem_core.plots import plot_estimates, plot_spreads

STEANE_P = 4e-4

_NOISE = paper_noise(STEANE_P)
_SHOTS = 1e5
_VOLUMES = (256, 2048, 4096, 8192, 12288, 16384, 20480)
_BEST, _POOR = 0.2, 0.03
_PAPER_RATES = {
    _BEST: {"inv-rej": 2.45, "inv-inv": 2.43, "inv-msrej": 1.86},
    _POOR: {"inv-rej": 3.28, "inv-inv": 2.84},
}
_LABELS = {"ec": "error correction", "ec-ps": "with post-selection", "extlem": "ExtLEM", "inv-rej": "SALEM"}


def decays(study: Study) -> Iterator[Finding]:
    tensor = transition_tensor("steane", _NOISE)
    clean = tensor.probabilities[:, 0].sum(axis=1)
    good = tensor.syndromes[clean[:, 0] >= (1 - _BEST) * clean.sum(axis=1)]
    yield Finding("logical error rate, first cycle", tensor.logical_channel([None])[1].error_rate)
    yield Finding("logical error rate, later cycles", tensor.logical_channel([None] * 2)[1].error_rate, paper=1.12e-4)
    volumes, subsets = np.linspace(0, _VOLUMES[-1], 100), {"ec": None, "ec-ps": good}
    with study.figure("steane-decays") as (ax,):
        points = {method: _points(study, method, _BEST) for method in subsets}
        for method, subset in subsets.items():
            blind, fidelity = (tensor.logical_channel([subset] * n)[1].fidelity("Z") for n in (1, 2))
            ax.plot(volumes, fidelity**volumes, linewidth=1, color=style(method)["color"])
            ax.plot(volumes, blind**volumes, "--", linewidth=1, color=style(method)["color"])
            yield Finding(f"{method} at volume 8192: simulated", *points[method][8192])
            for form, each in ("predicted", fidelity), ("predicted without input errors", blind):
                yield Finding(f"{method} at volume 8192: {form}", each**8192)
                yield Finding(f"{method}, {form}: rms deviation in error bars", _deviation(points[method], each))
        ax.plot([], [], "-", color="0.4", linewidth=1, label="predicted")
        ax.plot([], [], "--", color="0.4", linewidth=1, label="without input errors")
        plot_estimates(ax, points, ideal=None, spread=0)
        ax.set(xlabel="volume (cycles)", ylabel="logical Z", title=f"Steane memory, p = {STEANE_P:g}")


def mitigation(study: Study) -> Iterator[Finding]:
    points = {method: _points(study, method, _BEST) for method in _LABELS}
    with study.figure("readme") as (ax,):
        scalings = [memory_scaling(method, noise=_NOISE, threshold=_BEST) for method in _LABELS]
        plot_spreads(ax, scalings, np.linspace(1, 1.04 * _VOLUMES[-1], 200), study.shots(_SHOTS))
        plot_estimates(ax, points, spread=0.15)
        ax.legend(ax.containers[::-1], list(_LABELS.values())[::-1], loc="upper left", ncols=2)
        ax.set(xlabel="error-correction cycles", ylabel="estimate of logical Z (ideal: 1)", ylim=(0, 1.5))
        ax.set_title(f"Steane memory, p = {STEANE_P:g}, {study.shots(_SHOTS):,} shots a point")
    for method in "extlem", "inv-rej":
        yield Finding(f"{method} at volume {_VOLUMES[-1]}", *points[method][_VOLUMES[-1]], paper=1)
        yield Finding(f"{method}: rms deviation from 1 in error bars", _deviation(points[method], 1))


def blowup_rates(study: Study) -> Iterator[Finding]:
    error_rate = memory_scaling("ec", noise=_NOISE).error_rate
    volume, thresholds = round(1 / error_rate), np.geomspace(0.005, 0.9, 6 if study.quick else 60)

    def predicted(method: str, threshold: float | None) -> float:
        return memory_scaling(method, noise=_NOISE, threshold=threshold, volume=volume).blowup_rate(volume)

    with study.figure("steane-rates", 1, 2) as (left, right):
        for method in BINARY_METHODS:
            left.semilogx(thresholds, [min(predicted(method, t), 1e3) for t in thresholds], **line_style(method))
            for threshold in (_POOR, _BEST) if study.quick else (_POOR, 0.08, _BEST, 0.6):
                found = _estimate(study, method, threshold, volume, "X", _SHOTS / 2)
                # The spread of the weights. With mid-shot rejection the time offsets it, so there it is a bound.
                error = math.sqrt(1 / found.effective_shots - 1 / found.shots)
                rate = math.log(found.observed_overhead) / (volume * error_rate)
                left.errorbar(threshold, rate, error, fmt="o", markersize=4, color=style(method)["color"])
                if paper := _PAPER_RATES.get(threshold, {}).get(method):
                    name = f"{method} at threshold {threshold}"
                    yield Finding(f"{name}: predicted", predicted(method, threshold), paper=paper)
                    yield Finding(f"{name}: simulated", rate, error, paper)
        left.axhline(4, linewidth=1, **style("extlem"))
        left.set(xlabel="threshold", ylabel="blowup rate", ylim=(1.5, 4.5), title="predicted (lines) and simulated")
        left.legend(loc="lower left")
        points = {method: _points(study, method, _POOR) for method in _PAPER_RATES[_POOR]}
        plot_estimates(right, points)
        right.set(xlabel="volume (cycles)", title=f"mitigation at threshold {_POOR}")
    for method, each in points.items():
        yield Finding(f"{method} at threshold {_POOR}: rms deviation from 1 in error bars", _deviation(each, 1))
    yield Finding("fine: predicted", predicted("fine", None))


def _points(study: Study, method: str, threshold: float) -> dict[float, tuple[float, float]]:
    found = {volume: _estimate(study, method, threshold, volume, "Z", _SHOTS) for volume in _VOLUMES}
    return {volume: (each.value, each.stderr) for volume, each in found.items()}


@lru_cache(maxsize=64)
def _estimate(study: Study, method: str, threshold: float, volume: int, basis: str, shots: float) -> Estimate:
    program = memory_program(volume, noise=_NOISE, basis=basis)
    plan, seed = Plan(characterize(program, method, threshold=threshold)), study.seed(method, threshold, volume, basis)
    tally = simulate(program, plan, study.shots(shots), seed=seed, workers=study.workers, checkpoint=study.checkpoint)
    return tally.estimates()[0]


def _deviation(points: dict[float, tuple[float, float]], fidelity: float) -> float:
    """About 1 if the values follow fidelity^volume."""
    return math.sqrt(np.mean([((value - fidelity**volume) / error) ** 2 for volume, (value, error) in points.items()]))
