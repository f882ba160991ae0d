"""The paper's two figures that follow from formulas alone."""

import math
from collections.abc import Iterator

import numpy as np

from salem_cli._paper.binary import BINARY_METHODS
from salem_cli._paper.study import Finding, Study
from salem_core import PauliChannel
from salem_core._analysis import line_style, style
from salem_core.analysis import binary_blowup_rate, lower_bounds, mid_shot_overhead, mid_shot_ratio

_WEAK = 1e-6
_SHARES = {1.0: "-", 0.5: "-."}


def toy_model(study: Study) -> Iterator[Finding]:
    error_rates = np.linspace(0.01, 1, 199)
    with study.figure("toy-model", 1, 2) as axes:
        for ax, (name, paulis, singular) in zip(
            axes, [("bit flip", "X", 0.5), ("depolarizing", "XYZ", 0.75)], strict=True
        ):
            channels = [_channel(paulis, rate) for rate in error_rates]
            overheads = [math.inf if each.is_singular else each.inverse().norm ** 2 for each in channels]
            for share, line in _SHARES.items():
                curves = [
                    binary_blowup_rate(each, error_rates, share, bad_overhead=overheads) for each in BINARY_METHODS
                ]
                for method, curve in zip(BINARY_METHODS, curves, strict=True):
                    ax.plot(error_rates, curve, line, **style(method) | {"label": method if share == 1 else None})
                ax.plot([], [], line, color="0.3", label=f"P(bad class | error) = {share:g}")
            bound = math.log(lower_bounds([1], [_channel(paulis, _WEAK)], observable="Z")[0]) / _WEAK
            ax.axhline(4, **line_style("extlem"))
            ax.axhline(bound, linestyle="--", **style("extlem") | {"label": "bound for any ExtLEM"})
            ax.set(title=name, xlabel="P(error | bad class)", ylabel="blowup rate", xlim=(0, 1), ylim=(0, 5))
            meeting = float(error_rates[np.argmin(curves[0] - curves[1])])
            yield Finding(f"{name}: P(error | bad class) at which inv-inv equals inv-rej", meeting, paper=singular)
            yield Finding(f"{name}: lower bound on the rate of ExtLEM", bound, paper=2 / singular)
        axes[0].legend(loc="lower left")
    even = float(np.interp(-4, -binary_blowup_rate("inv-rej", error_rates, 0.5), error_rates))
    yield Finding("P(error | bad class) past which inv-rej beats extlem", even, paper=0.25)


def mid_shot(study: Study) -> Iterator[Finding]:
    """With a logical error rate of 1e-6, and as large a probability of rejection."""
    sizes = np.geomspace(0.01, 100, 200)
    with study.figure("mid-shot") as (ax,):
        for aspect in 1, 1e3, 1e4, 1e5:
            depths = np.unique(np.sqrt(sizes / _WEAK / aspect).round().clip(1)).astype(int).tolist()
            volumes = [aspect * depth**2 * _WEAK for depth in depths]
            ax.semilogx(volumes, [_ratio(round(aspect * each), each) for each in depths], label=f"{aspect:g}")
        ax.semilogx(sizes, mid_shot_ratio(sizes), "k--", label="leading order")
        ax.set(xlabel="volume x logical error rate", ylabel="rate of rejection: mid-shot over post-shot")
        ax.legend(title="width / depth")
    for size, paper in (1, 0.5), (10, 0.8):
        depth = round(math.sqrt(size / _WEAK / 1e3))
        yield Finding(f"ratio at {size} expected error(s), leading order", float(mid_shot_ratio(size)), paper=paper)
        yield Finding(
            f"ratio at {size} expected error(s), width / depth 1000", _ratio(1000 * depth, depth), paper=paper
        )


def _channel(paulis: str, error_rate: float) -> PauliChannel:
    return PauliChannel(dict.fromkeys(paulis, error_rate / len(paulis)))


def _ratio(width: int, depth: int) -> float:
    return math.log(mid_shot_overhead(1 - _WEAK, width, depth)) / -(width * depth * math.log1p(-_WEAK))
