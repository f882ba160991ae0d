"""The comparison of six methods on the distance-4 surface code, at equal space-time cost. Volumes count rounds."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from salem_cli._paper.binary import least_rates
from salem_cli._paper.study import Finding, Study
from salem_core._algebra import Ints
from salem_core._analysis import guide, line_style, sampled_scaling, side_legend
from salem_core._characterization import Samples, logical_error_rate
from salem_core.analysis import Scaling, physical_scalings, pseudo_threshold, volume_boost
from salem_core.plots import plot_spreads, plot_thresholds, plot_volume_boosts

_DISTANCE, _P, _ACCURACY = 4, 1e-3, 0.01
_SPACE_TIME = 5 * (2 * _DISTANCE**2 - 1)
_BUDGET, _THRESHOLD_BUDGET = 100 / _ACCURACY**2, 1e8
_PHYSICAL_ERRORS = 2.5
_ERROR_RATES = (_P, 1.4e-3, 2e-3, 2.7e-3, 3.5e-3, 4.3e-3, 5.2e-3, 6.2e-3, 7.5e-3, 9e-3)
_RATIOS = {
    ("inv-msrej", "extlem"): 2,
    ("inv-msrej", "ec-ps"): 20,
    ("inv-msrej", "ec"): 200,
    ("inv-msrej", "em"): 6,
    ("extlem", "em"): 3,
}
_THRESHOLDS = {"ec": "FT", "extlem": "ExtLEM", "inv-msrej": "SALEM"}


def volumes(study: Study) -> Iterator[Finding]:
    counts = _counts(study, _P)
    bare, *others = scalings = [*physical_scalings(_P, _SPACE_TIME), *_encoded(counts).values()]
    with study.figure("volumes", 1, 2) as (left, right):
        plot_spreads(left, scalings, np.geomspace(1, 1e5, 300), _BUDGET)
        for edge in 1 - _ACCURACY, 1 + _ACCURACY:
            guide(left, edge)
        left.set(xscale="log", ylim=(0.95, 1.03), xlim=(1, 1e5), xlabel="volume (rounds)", title="d = 4, p = 0.001")
        side_legend(left)
        plot_volume_boosts(right, others, bare)
        right.set_title("circuit volume boost")
    labels = [f"largest volume of {each.method}" for each in scalings]
    labels += [f"volume of {first} over that of {second}" for first, second in _RATIOS]
    papers = [1e-4, *[None] * len(scalings), *_RATIOS.values()]
    values = study.with_errors(_reach, counts)
    for label, value, paper in zip(["logical error rate of a round", *labels], values, papers, strict=True):
        yield Finding(label, *value, paper)
    yield from least_rates(study, f"d={_DISTANCE}, p={_P:g}, gap", counts)


def thresholds(study: Study) -> Iterator[Finding]:
    counts = np.array([_counts(study, p) for p in _ERROR_RATES])
    scalings = dict(zip(_ERROR_RATES, map(_encoded, counts), strict=True))
    with study.figure("thresholds", 1, 2) as (left, right):
        plot_thresholds(left, {p: list(each.values()) for p, each in scalings.items()}, _SPACE_TIME, _THRESHOLD_BUDGET)
        left.set_title(f"d = 4, volume {_PHYSICAL_ERRORS} / p")
        sizes = np.geomspace(_PHYSICAL_ERRORS, 100, 40)
        for method, name in _THRESHOLDS.items():
            curve = [_threshold(scalings, method, size) for size in sizes]
            left.axvline(curve[0], linestyle=":", linewidth=1, color=line_style(method)["color"])
            right.semilogx(sizes, curve, **line_style(method) | {"label": name})
        right.set(xlabel="volume x physical error rate", ylabel="physical error rate", title="pseudo-thresholds")
        right.legend()
    labels = [
        f"{name} threshold at volume {size:g} / p" for size in (_PHYSICAL_ERRORS, 10) for name in ("ExtLEM", "SALEM")
    ]
    labels = ["FT threshold", *labels, "volume x p past which SALEM's threshold is above the FT threshold"]
    for label, value in zip(labels, study.with_errors(_thresholds, counts), strict=True):
        yield Finding(label, *value)


def _counts(study: Study, p: float) -> Ints:
    return study.counts(_DISTANCE, p, "gap", max(1e7 * (_P / p) ** 2.5, 2e5))


def _encoded(counts: Ints) -> dict[str, Scaling]:
    """As in the paper, SALEM and post-selection share the partition that is best at one expected error."""
    copies = round(1 / max(logical_error_rate(counts[0])[0], 1e-6))
    ec, extlem, salem = (sampled_scaling(Samples(*counts), name, None, copies) for name in _THRESHOLDS)
    # SALEM pays for the rejections, and for the square of the fidelity that post-selection leaves.
    selected = replace(ec, method="ec-ps", growth=salem.stop_rate, decay=(salem.growth - salem.stop_rate) / 2)
    return {each.method: each.per_round(_DISTANCE) for each in (ec, selected, extlem, salem)}


def _reach(counts: Ints) -> list[float]:
    scalings = {each.method: each for each in physical_scalings(_P, _SPACE_TIME)} | _encoded(counts)
    return [
        scalings["ec"].error_rate,
        *(each.largest_volume(_ACCURACY, _BUDGET) for each in scalings.values()),
        *(volume_boost(scalings[first], scalings[second], _ACCURACY, _BUDGET) for first, second in _RATIOS),
    ]


def _threshold(scalings: dict[float, dict[str, Scaling]], method: str, size: float) -> float:
    return pseudo_threshold({p: each[method] for p, each in scalings.items()}, _SPACE_TIME, size)


def _thresholds(counts: Ints) -> list[float]:
    scalings = dict(zip(_ERROR_RATES, map(_encoded, counts), strict=True))
    standard = _threshold(scalings, "ec", _PHYSICAL_ERRORS)
    mitigated = [
        _threshold(scalings, name, size) for size in (_PHYSICAL_ERRORS, 10) for name in ("extlem", "inv-msrej")
    ]
    sizes = np.geomspace(2, 20, 25)
    curve = np.nan_to_num([_threshold(scalings, "inv-msrej", size) for size in sizes])
    return [standard, *mitigated, float(np.interp(standard, curve, sizes, math.nan, math.nan))]
