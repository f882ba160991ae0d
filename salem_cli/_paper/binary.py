"""The blowup rates of binary SALEM on surface codes, against the threshold of two classifiers."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from salem_cli._paper.study import Finding, Study
from salem_core._algebra import Floats, Ints
from salem_core._analysis import line_style, style
from salem_core._characterization import level_confidences
from salem_core._mitigation import repeated_time_fraction
from salem_core.analysis import binary_blowup_rate

BINARY_METHODS = ("inv-rej", "inv-inv", "inv-msrej")

# The paper's error rate for each distance, and our shots for each classifier.
_CASES = {
    3: (1e-3, {"gap": 1e7, "posterior": 4e6}),
    4: (2e-3, {"gap": 2e6, "posterior": 6e5}),
    5: (7e-3, {"gap": 1e6, "posterior": 1e5}),
}


class Cuts(NamedTuple):
    """For each level, the partition whose bad class ends with it. Rates are for one expected error."""

    bad_error_rate: Floats
    bad_share: Floats
    rates: Floats
    leading_rates: Floats

    @classmethod
    def of(cls, counts: Ints) -> "Cuts":
        """From counts[level, whether the decoder failed]. The rates are indexed by method and level."""
        below = np.cumsum(counts, axis=0) / counts.sum()
        error = max(below[-1, 1], 0.5 / counts.sum())
        classes = np.array([below[-1] - below, below])
        sizes = classes.sum(axis=2)
        good, bad = (classes[..., 0] - classes[..., 1]) ** 2 / np.maximum(sizes, 1e-300)
        with np.errstate(divide="ignore"):
            time = repeated_time_fraction(np.log(sizes[0]), 1 / error)
            rates = -np.log([good, good + bad, good]) / error
        rates[2] += np.log(time)
        error_rate, share = np.maximum(below[:, 1] / np.maximum(sizes[1], 1e-300), 1e-12), below[:, 1] / error
        leading = np.array([binary_blowup_rate(method, error_rate, share) for method in BINARY_METHODS])
        return cls(error_rate, share, rates, leading)


def binary(study: Study) -> Iterator[Finding]:
    for distance, (p, shots) in _CASES.items():
        with study.figure(f"binary-d{distance}", 2, 2) as axes:
            for column, classifier in enumerate(shots):
                counts = study.counts(distance, p, classifier, shots[classifier])
                _draw(axes[column], axes[2 + column], counts.sum(axis=0), classifier)
                axes[column].set_title(f"d = {distance}, p = {p:g}, {classifier}, {counts.sum():,} shots")
                yield from least_rates(study, f"d={distance}, p={p:g}, {classifier}", counts)


def least_rates(study: Study, name: str, counts: Ints) -> Iterator[Finding]:
    """The best cut is chosen on one set of shots and judged on the other, since a minimum flatters its own."""
    best = Cuts.of(counts[0]).rates.argmin(axis=1)
    labels = [f"{method}{form}" for form in ("", ", leading order") for method in BINARY_METHODS]
    values = study.with_errors(partial(_at_cuts, best), counts[1])
    for label, value in zip(["logical error rate", *labels], values, strict=True):
        yield Finding(f"{name}: {label}", *value)


def _at_cuts(best: Ints, counts: Ints) -> list[float]:
    cuts, methods = Cuts.of(counts), np.arange(len(best))
    return [counts[:, 1].sum() / counts.sum(), *cuts.rates[methods, best], *cuts.leading_rates[methods, best]]


def _draw(top: Any, bottom: Any, counts: Ints, classifier: str) -> None:
    seen, cuts = np.flatnonzero(counts.any(axis=1)), Cuts.of(counts)
    confidences = level_confidences()[seen]
    thresholds = np.exp(-np.maximum(confidences, 0)) if classifier == "gap" else expit(-confidences)
    for index, method in enumerate(BINARY_METHODS):
        top.plot(thresholds, np.minimum(cuts.rates[index, seen], 1e3), **line_style(method))
        top.plot(thresholds, cuts.leading_rates[index, seen], ":", linewidth=1, color=style(method)["color"])
    top.axhline(cuts.rates[1, -1], linewidth=1, **style("extlem"))
    top.plot([], [], ":", color="0.3", linewidth=1, label="leading order")
    top.set(ylabel="blowup rate", ylim=(0.5, 5))
    bottom.plot(thresholds, cuts.bad_error_rate[seen], color="0.1", label="P(error | bad class)")
    bottom.plot(thresholds, cuts.bad_share[seen], "--", color="0.45", label="P(bad class | error)")
    bottom.set(ylabel="probability", ylim=(0, 1.02))
    for ax in top, bottom:
        ax.set(xlim=(0, 1), xlabel="threshold on " + ("exp(-gap)" if classifier == "gap" else "the posterior error"))
    top.legend(ncols=3, loc="lower center")
    bottom.legend()
