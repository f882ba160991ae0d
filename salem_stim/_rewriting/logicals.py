"""Finding Paulis that flip one observable, and no detector or other observable."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import stim

from salem_core._algebra import Ints, XorBasis
from salem_stim._inputs import compact
from salem_stim._outline import Loop, Node, Piece, assemble

MAX_SEARCHED_READOUTS = 2000
_ORDERINGS = 24

Operator = tuple[tuple[int, str], ...]
"""A Pauli product, as (qubit, "X" | "Y" | "Z") in the order of the qubits."""


@dataclass(frozen=True)
class Slice:
    """The detecting regions at one instant: what each single-qubit Pauli would flip there."""

    observables: tuple[Operator, ...]
    detectors: frozenset[Operator]

    @cached_property
    def _effects(self) -> dict[tuple[int, str], int]:
        """Bit k is observable k, and the detectors follow."""
        effects: dict[tuple[int, str], int] = defaultdict(int)
        for bit, region in enumerate([*self.observables, *sorted(self.detectors)]):
            for qubit, basis in region:
                for pauli in "XYZ".replace(basis, ""):
                    effects[qubit, pauli] |= 1 << bit
        return dict(effects)

    def is_logical(self, operator: Operator, observable: int) -> bool:
        flipped = 0
        for factor in operator:
            flipped ^= self._effects.get(factor, 0)
        return flipped == 1 << observable

    @cached_property
    def logicals(self) -> dict[int, Operator]:
        """A light operator for each observable that has one: the best of several information sets."""
        factors = sorted(self._effects, key=lambda factor: (factor[1] == "Y", factor))
        rng = np.random.default_rng(0)
        best: dict[int, Operator] = {}
        for _ in range(_ORDERINGS):
            basis = XorBasis()
            kept = [factor for factor in factors if basis.add(self._effects[factor])]
            for observable in range(len(self.observables)):
                try:
                    used = basis.expand(1 << observable)
                except ValueError:
                    continue
                found = self._product([factor for bit, factor in enumerate(kept) if used >> bit & 1])
                best[observable] = min(best.get(observable, found), found, key=len)
            if not best:
                break
            factors = [factors[index] for index in rng.permutation(len(factors))]
        return best

    def _product(self, factors: Sequence[tuple[int, str]]) -> Operator:
        codes: dict[int, int] = defaultdict(int)
        for qubit, pauli in factors:
            codes[qubit] ^= "_XYZ".index(pauli)
        # Where Y does no more than X or Z, the plainer one reads better.
        return tuple(
            (qubit, next(p for p in "XZY" if self._effects.get((qubit, p)) == self._effects.get((qubit, "_XYZ"[code]))))
            for qubit, code in sorted(codes.items())
            if code
        )


def latest_logicals(nodes: Sequence[Node], observables: Sequence[int]) -> dict[int, tuple[int, Operator]]:
    """For each of the observables that has one, the last site with a logical operator, and that operator."""
    found: dict[int, tuple[int, Operator]] = {}
    for site, regions in _slices_backwards(nodes, MAX_SEARCHED_READOUTS):
        for observable in observables:
            if observable not in found and regions.observables[observable] and observable in regions.logicals:
                found[observable] = site, regions.logicals[observable]
        if len(found) == len(observables):
            break
    return found


def logicals_everywhere(nodes: Sequence[Node], observables: Sequence[int]) -> list[dict[int, Operator]]:
    """For each site, the logical operators that exist there. Known ones are reused, so that loops stay periodic."""
    known: dict[int, list[Operator]] = {observable: [] for observable in observables}
    solved: dict[Slice, dict[int, Operator]] = {}
    sites = []
    for _, regions in _slices_backwards(nodes):
        if regions not in solved:
            solved[regions] = {}
            for observable, operators in known.items():
                operator = next((old for old in operators if regions.is_logical(old, observable)), None)
                if operator is None and (operator := regions.logicals.get(observable)):
                    operators.append(operator)
                if operator:
                    solved[regions][observable] = operator
        sites.append(solved[regions])
    return sites[::-1]


def _slices_backwards(nodes: Sequence[Node], limit: int | None = None) -> Iterator[tuple[int, Slice]]:
    probe, indices = compact(assemble(nodes, lambda content: stim.Circuit("TICK")))
    ticks = _site_ticks(nodes)[0]
    lowest = 0 if limit is None else max(len(ticks) - limit, 0)
    end, window = len(ticks), 2
    # Each window costs stim one pass over the circuit, and most searches stop in the first.
    while end > lowest:
        sites = range(max(end - window, lowest), end)
        wanted = [int(ticks[site]) for site in sites]
        observables: dict[int, list[Operator]] = {tick: [()] * probe.num_observables for tick in wanted}
        detectors: dict[int, set[Operator]] = {tick: set() for tick in wanted}
        for target, regions in probe.detecting_regions(ticks=wanted, ignore_anticommutation_errors=True).items():
            for tick, pauli in regions.items():
                region = tuple((indices[qubit], "_XYZ"[pauli[qubit]]) for qubit in pauli.pauli_indices())
                if target.is_logical_observable_id():
                    observables[tick][target.val] = region
                else:
                    detectors[tick].add(region)
        for site, tick in zip(reversed(sites), reversed(wanted), strict=True):
            yield site, Slice(tuple(observables[tick]), frozenset(detectors[tick]))
        end, window = sites.start, min(4 * window, 512)


def _site_ticks(nodes: Sequence[Node]) -> tuple[Ints, int]:
    """The index of each site's TICK when every site holds one, and the number of all TICKs."""
    parts, total = [np.zeros(0, dtype=np.int64)], 0
    for node in nodes:
        if isinstance(node, Piece):
            total += node.circuit.num_ticks
        elif isinstance(node, Loop):
            inner, size = _site_ticks(node.body)
            if len(inner):
                parts.append((total + size * np.arange(node.count)[:, None] + inner).ravel())
            total += size * node.count
        else:
            parts.append(np.array([total]))
            total += 1
    return np.concatenate(parts), total
