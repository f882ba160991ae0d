"""The smallest code distance at which each method runs an algorithm, from its gate counts."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from salem_core._analysis.formulas import INVERSION_RATE
from salem_core._analysis.plots.style import Axes, guide, style
from salem_core._characterization import CALIBRATION, allocate, layer_contexts, outcomes_of
from salem_core._circuits import INJECT, CircuitNoise, GateCounts, LayeredCode, Sampled, sampled_from
from salem_core._execution import Workers
from salem_core._mitigation import exp_or_inf, log_mean_weight

COMPARED = ("ec", "extlem", "fine")

_FIRST_DISTANCE, _LAST_DISTANCE = 3, 99
# The expected number of logical errors is measured to this relative error. A step in distance changes it severalfold.
_RELATIVE_ERROR = 0.07
# A plot leaves out what takes more than this many times the budget.
_PLOTTED_BUDGETS = 10
_LABELS = {"ec": "error correction\nalone", "extlem": "ExtLEM", "fine": "SALEM (fine)"}


@dataclass(frozen=True, kw_only=True)
class DistanceCost:
    """What one method takes at one distance.

    Attributes:
        method: ``"ec"``, ``"extlem"`` or ``"fine"``, which is SALEM.
        distance: That of the code.
        physical_qubits: Those of the logical qubits, and of the blocks that hold magic states. No factory is counted.
        logical_errors, logical_errors_stderr: Their expected number in a shot, and its error from sampling.
        bias: The most that they shift an observable of size 1; 0 if they are mitigated.
        shots: Those that bring the bias and the standard error together to the precision. It may be infinite.
        suffices: Whether that is within the budget.
        is_extrapolated: Whether the error rates come from those of smaller distances, and not from samples.
    """

    method: str
    distance: int
    physical_qubits: int
    logical_errors: float
    logical_errors_stderr: float
    bias: float
    shots: float
    suffices: bool
    is_extrapolated: bool


@dataclass(frozen=True, kw_only=True)
class DistancePlan:
    """What ``plan_distance`` finds.

    Attributes:
        costs: For each method, those of all distances up to the last that any method needs.
        budget: The shots that were allowed.
        warnings: Why a method has no distance that suffices.
    """

    costs: tuple[DistanceCost, ...]
    budget: float
    warnings: tuple[str, ...] = ()

    @property
    def smallest(self) -> dict[str, DistanceCost | None]:
        """For each method, the first distance that suffices."""
        found = {each.method: each for each in reversed(self.costs) if each.suffices}
        return {method: found.get(method) for method in COMPARED}

    def plot(self, ax: Axes) -> None:
        """Each method's shots against the physical qubits. Hollow points are extrapolated.

        Args:
            ax: Where to draw. A cross in the grey band is a distance at which a method is out of reach.
        """
        ceiling = _PLOTTED_BUDGETS * self.budget
        first = min((each.distance for each in self.costs if each.shots < ceiling), default=0)
        shown = [each for each in self.costs if each.distance >= first - 2]
        for row, method in enumerate(COMPARED):
            own, color = [each for each in shown if each.method == method], style(method)["color"]
            within = [each for each in own if each.shots < ceiling]
            qubits, shots = [each.physical_qubits for each in within], [each.shots for each in within]
            ax.plot(qubits, shots, "o-", color=color, label=_LABELS[method], zorder=2 + row)
            faces = ["white" if each.is_extrapolated else color for each in within]
            ax.scatter(qubits, shots, c=faces or None, edgecolors=color, zorder=2.5 + row)
            beyond = [each.physical_qubits for each in own if each.shots >= ceiling]
            ax.plot(beyond, [ceiling * 10 ** (0.75 - 0.25 * row)] * len(beyond), "x", color=color)
            if answer := self.smallest[method]:
                ax.plot(answer.physical_qubits, answer.shots, "o", color=color, markersize=13, markerfacecolor="none")
        distances = {each.physical_qubits: each.distance for each in shown}
        top = ax.secondary_xaxis("top")
        top.set_xticks(list(distances), list(map(str, distances.values())))
        top.set_xlabel("distance (hollow: extrapolated; ringed: the smallest that suffices)")
        guide(ax, self.budget)
        ax.set(xlabel="physical qubits", ylabel="shots", yscale="log")
        ax.set_ylim(min(ceiling / 100, *(each.shots for each in shown)) / 2, 10 * ceiling)
        # The band is off the scale, so it has no ticks.
        ax.axhspan(ceiling, 10 * ceiling, color="0.92", zorder=0)
        for minor in (False, True):
            ax.set_yticks([y for y in ax.get_yticks(minor=minor) if ax.get_ylim()[0] <= y <= ceiling], minor=minor)
        for text, height in (("out of\nreach", 1.2 * ceiling), ("budget", 1.1 * self.budget)):
            ax.text(1.01, height, text, color="0.4", fontsize="small", transform=ax.get_yaxis_transform())
        ax.legend(loc="lower left", bbox_to_anchor=(1, 0))


class _Load(NamedTuple):
    """Of some layers of a shot: their expected logical errors, and each method's log(overhead) for one of those."""

    errors: float
    stderr: float
    blowup_rates: dict[str, float]


class Family(NamedTuple):
    """Codes by their distance. Sizes are known for all distances, and circuits only for those that are sampled.

    ``magic_error`` is that of the states that its codes take from a factory, and None if they inject their own.
    """

    code: Callable[[int], LayeredCode]
    block_size: Callable[[int], int]
    sampled_up_to: int
    magic_error: float | None


def compare_distances(
    counts: GateCounts, family: Family, noise: CircuitNoise, precision: float, budget: float, workers: Workers
) -> DistancePlan:
    """Goes up in distance until every method suffices, or is seen never to."""
    costs, tolerated, pending = list[DistanceCost](), dict[str, float](), set(COMPARED)
    for distance, gates, magic in _loads(counts, family, noise, workers):
        for method in COMPARED:
            bias, shots = _bias_and_shots(method, [gates, magic], precision)
            costs.append(
                DistanceCost(
                    method=method,
                    distance=distance,
                    physical_qubits=counts._blocks * family.block_size(distance),
                    logical_errors=gates.errors + magic.errors,
                    logical_errors_stderr=math.hypot(gates.stderr, magic.stderr),
                    bias=bias,
                    shots=shots,
                    suffices=shots <= budget,
                    is_extrapolated=distance > family.sampled_up_to,
                )
            )
            if shots <= budget:
                pending.discard(method)
            # An injection is no better in a larger patch than in the second, where it is fully post-selected.
            elif (
                method in pending
                and distance > _FIRST_DISTANCE
                and _bias_and_shots(method, [magic], precision)[1] > budget
            ):
                pending.remove(method)
                tolerated[method] = _tolerated_errors(method, precision, budget) / counts.t
        if not pending:
            break
    warnings = []
    if tolerated:
        limits = ", ".join(f"{limit:.1g} for {method}" for method, limit in tolerated.items())
        way_out = (
            "as from a factory or cultivation: give magic_error, or --magic-error"
            if family.magic_error is None
            else f"and they have {family.magic_error:g}: use a better factory, fewer T gates or a larger budget"
        )
        warnings.append(
            f"no distance suffices for {', '.join(tolerated)}: the magic states alone cause {magic.errors:.2g} "
            f"errors in a shot. Each needs an error well below {limits}, {way_out}"
        )
    if pending:
        names = ", ".join(method for method in COMPARED if method in pending)
        warnings.append(f"no distance suffices for {names}: the noise is too close to the threshold, or above it")
    return DistancePlan(costs=tuple(costs), budget=budget, warnings=tuple(warnings))


def _bias_and_shots(method: str, loads: list[_Load], precision: float) -> tuple[float, float]:
    if method != "ec":
        return 0.0, exp_or_inf(sum(each.errors * each.blowup_rates[method] for each in loads)) / precision**2
    # At worst every error flips the outcome, and their number is a Poisson count.
    bias = -math.expm1(-2 * sum(each.errors for each in loads))
    return bias, 1 / (precision**2 - bias**2) if bias < precision else math.inf


def _tolerated_errors(method: str, precision: float, budget: float) -> float:
    """The most in a shot, if no syndrome reveals them: the inverse of ``_bias_and_shots``."""
    if method != "ec":
        return math.log(budget * precision**2) / INVERSION_RATE
    return -math.log1p(-math.sqrt(precision**2 - 1 / budget)) / 2


def _loads(
    counts: GateCounts, family: Family, noise: CircuitNoise, workers: Workers
) -> Iterator[tuple[int, _Load, _Load]]:
    """For each distance, those of the protected layers and of the magic states.

    Past the sampled ones, each step divides the errors of a round by the same factor as the last, and a layer has d
    rounds. The blowup rates and the magic states stay as they were.
    """
    layers = counts._layers()
    injections = {INJECT: layers.pop(INJECT, 0)}
    sampled: list[_Load] = []
    for distance in range(_FIRST_DISTANCE, family.sampled_up_to + 1, 2):
        code = family.code(distance)
        gates, magic = (
            _measure({sampled_from(code, role, noise): n for role, n in part.items() if n}, workers)
            for part in (layers, injections)
        )
        sampled.append(gates)
        yield distance, gates, magic
        if len(sampled) > 1 and gates.errors / distance >= sampled[-2].errors / (distance - 2):
            return
    last, before = family.sampled_up_to, sampled[-2]
    factor = (gates.errors / last) / (before.errors / (last - 2))
    for step, distance in enumerate(range(last + 2, _LAST_DISTANCE + 1, 2), start=1):
        growth = distance / last * factor**step
        stderr = growth * math.hypot((step + 1) * gates.stderr, step * gates.errors * before.stderr / before.errors)
        yield distance, gates._replace(errors=growth * gates.errors, stderr=stderr), magic


def _measure(counts: dict[Sampled, float], workers: Workers) -> _Load:
    sizes = allocate(counts, _RELATIVE_ERROR, workers, is_relative=True) if counts else {}
    found = [(n, outcomes_of(sampled, sizes, CALIBRATION)) for sampled, n in counts.items()]
    errors = sum(n * each.error_rate for n, each in found)
    rates = dict.fromkeys(COMPARED[1:], 0.0)
    for method in rates if errors else ():
        layers = (context.layer for context in layer_contexts(counts, sizes, method, None, 2))
        logs = (n * log_mean_weight(layer, layer.inversion) for n, layer in zip(counts.values(), layers, strict=True))
        rates[method] = -sum(logs) / errors
    return _Load(errors, math.sqrt(sum(n**2 * each.error_rate_variance for n, each in found)), rates)
