"""Where the quasi-probability draws go, and the ancillas that report them.

An ancilla collects the parity of its draws, and is measured once, after the whole circuit. No measurement is
inserted before an existing one, so every lookback and every index into the measurement record stays right.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import stim

from salem_stim._outline import LAYER_TAG, Node, Site, assemble, count_sites, fill, keep_sites
from salem_stim._rewriting.logicals import MAX_SEARCHED_READOUTS, Operator, latest_logicals, logicals_everywhere

MAX_LAYERS = 10_000
MAX_READOUTS = 1_000_000
MAX_ANCILLAS = 10_000
DRAW_TAG = "salem_draw"

Draw = tuple[float, Operator]
"""A Pauli product, sign ancilla included, and the probability of applying it."""


@dataclass(frozen=True)
class Surgery:
    """A circuit with its draws.

    Attributes:
        nodes: The circuit, in which a site's content is a tuple of draws.
        readouts: For each ancilla, its qubit and the observable that its measurement joins.
        layers: The marked boundaries that share the inversion; 0 if it is done at the end.
    """

    nodes: list[Node]
    readouts: list[tuple[int, int]]
    layers: int
    warnings: tuple[str, ...]

    def circuit(self) -> stim.Circuit:
        circuit = assemble(self.nodes, _draw_circuit)
        for qubit, _ in self.readouts:
            circuit.append("M", qubit, tag=DRAW_TAG)
        for lookback, (_, observable) in enumerate(self.readouts, -len(self.readouts)):
            circuit.append("OBSERVABLE_INCLUDE", stim.target_rec(lookback), observable, tag=DRAW_TAG)
        return circuit


def insert_draws(nodes: Sequence[Node], flips: Sequence[tuple[int, float]], *, at: str, free_qubit: int = 0) -> Surgery:
    """Adds the inverse of each flip, given as (observable, probability). Flip i reports in the i-th new observable."""
    if len(flips) > MAX_ANCILLAS:
        raise ValueError(
            f"the classes need {len(flips)} sign ancillas, over the limit of {MAX_ANCILLAS}: use a binary method"
        )
    original = assemble(nodes)
    first = max(free_qubit, original.num_qubits)
    sites, layers = _choose_sites(nodes, at)
    observables = sorted({observable for observable, _ in flips})
    # A site at the very end takes the draws for which no place exists.
    placed: list[dict[int, Operator]] = [{} for _ in range(count_sites(sites) + 1)]
    if layers:
        placed[:-1] = map(dict, logicals_everywhere(sites, observables))
    elif flips:
        for observable, (site, operator) in latest_logicals(sites, observables).items():
            placed[site][observable] = operator

    readouts = [(first + index, original.num_observables + index) for index in range(len(flips))]
    warnings = []
    for observable in observables:
        if layers:
            missing = [site for site in placed[:-1] if observable not in site]
            where = f"at {len(missing)} of the {layers} layer boundaries"
        else:
            missing = [] if any(observable in site for site in placed) else [placed[-1]]
            searched = len(placed) - 1 <= MAX_SEARCHED_READOUTS
            where = "at any one instant" if searched else f"before any of the last {MAX_SEARCHED_READOUTS} readouts"
        if missing:
            proxy = first + len(readouts)
            readouts.append((proxy, observable))
            for operators in missing:
                operators[observable] = ((proxy, "X"),)
            warnings.append(
                f"no Pauli flips observable {observable} alone {where}, so its record is flipped instead, "
                f"through qubit {proxy}"
            )

    contents = [
        tuple(
            (_share(rate, layers or 1, site == 0 or not layers), (*operators[observable], (first + index, "X")))
            for index, (observable, rate) in enumerate(flips)
            if observable in operators
        )
        for site, operators in enumerate(placed)
    ]
    return Surgery(fill([*sites, Site(marked=False)], contents), readouts, layers, tuple(warnings))


def _choose_sites(nodes: Sequence[Node], at: str) -> tuple[list[Node], int]:
    if at not in ("auto", "end", "layers"):
        raise ValueError(f"at must be 'auto', 'end' or 'layers', not {at!r}")
    marked = keep_sites(nodes, marked=True)
    layers = 0 if at == "end" else count_sites(marked)
    if layers > MAX_LAYERS:
        raise ValueError(f"{layers} layer boundaries are over the limit of {MAX_LAYERS}: mark fewer, or pass at='end'")
    if layers:
        return marked, layers
    if at == "layers":
        raise ValueError(
            f"at='layers' needs boundaries: add TICK[{LAYER_TAG}], or in Cirq tag an operation with {LAYER_TAG!r}"
        )
    readouts = keep_sites(nodes, marked=False)
    if (count := count_sites(readouts)) > MAX_READOUTS:
        raise ValueError(f"a shot runs {count} measuring instructions, over the limit of {MAX_READOUTS}: repeat less")
    return readouts, 0


def _share(rate: float, parts: int, leading: bool) -> float:
    """The flip probability of one of ``parts`` channels that compose to ``rate``. The leading one holds the sign."""
    if parts == 1:
        return rate
    share = -math.expm1(math.log1p(-2 * min(rate, 1 - rate)) / parts) / 2
    return 1 - share if leading and rate > 0.5 else share


def _draw_circuit(draws: Sequence[Draw]) -> stim.Circuit:
    return stim.Circuit(
        "\n".join(
            f"E[{DRAW_TAG}]({probability!r}) " + " ".join(f"{pauli}{qubit}" for qubit, pauli in operator)
            for probability, operator in draws
        )
    )
