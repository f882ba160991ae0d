"""Making the quasi-probability draws of many shots before they run."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from salem_core._arrays import Bools, Floats, Ints, apply_columns_to_array
from salem_core._channels.ahead import AheadInversion
from salem_core._channels.inversion import Inversion
from salem_core._channels.series import SeriesInversion
from salem_core._circuits.schedule import Schedule
from salem_core._plans.overhead import AnyInversion
from salem_core._plans.plan import Plan


class Branches(NamedTuple):
    """How the draws of one context reach a shot. Each branch gets a draw, and a shot uses that of its cell.

    Attributes:
        of_cell: The branch of each cell.
        factors: [cell, code]: what the outcome is multiplied by, q(code | cell) / proposal(code | cell).
        proposal: [cell, code]: the probability of each draw. For a series, the value of each term instead.
        words: For a series, the label of each term.
    """

    of_cell: Ints
    size: int
    factors: Floats
    proposal: Floats
    words: Ints | None = None


class Draws(NamedTuple):
    """The draws of many instances of one circuit, which has a slot for each branch of each layer.

    Attributes:
        codes: [instance, slot]: which factor the draw has.
        labels: [instance, slot]: what is inserted: the Pauli, and above it the angles to negate.
        plain: For each instance, whether it drew no correction, and so is a run of error correction alone.
        terms: Where a draw is a product of a series' terms, a row (instance, slot, term) for each of them.
    """

    codes: Ints
    labels: Ints
    plain: Bools
    terms: Ints

    @property
    def instances(self) -> int:
        return len(self.codes)

    def take(self, chosen: Ints) -> "Draws":
        """These distinct instances, in this order."""
        position = np.full(self.instances, -1)
        position[chosen] = np.arange(len(chosen))
        terms = self.terms[position[self.terms[:, 0]] >= 0]
        terms[:, 0] = position[terms[:, 0]]
        return Draws(self.codes[chosen], self.labels[chosen], self.plain[chosen], terms)


NO_TERMS = np.zeros((0, 3), dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Drawer:
    """With ``twirl``, each layer also runs between a random logical Pauli and its image."""

    schedule: Schedule
    plan: Plan
    twirl: bool

    @cached_property
    def branches(self) -> list[Branches]:
        """For each context."""
        return list(map(_branches, self.plan._inversions))

    @cached_property
    def first_slot(self) -> Ints:
        """For each layer, and for the end."""
        counts = np.array([each.size for each in self.branches])[self.plan.characterization._context_of_layer]
        return np.concatenate([[0], np.cumsum(counts)])

    def draw(self, instances: int, rng: np.random.Generator) -> Draws:
        of_layer = self.plan.characterization._context_of_layer
        bits = max(kind.pauli_bits + kind.flips for kind in self.schedule.kinds)
        # Slots are filled a row at a time, and handed over transposed.
        codes, labels = np.zeros((2, self.first_slot[-1], instances), dtype=np.min_scalar_type((1 << bits) - 1))
        terms = [NO_TERMS]
        for context, (inversion, branches) in enumerate(zip(self.plan._inversions, self.branches, strict=True)):
            first = self.first_slot[:-1][of_layer == context]
            count = len(first) * instances
            if isinstance(inversion, SeriesInversion):
                owners, chosen = inversion.draw_terms(count, rng)
                products, signs = inversion.products(count, owners, chosen)
                of_branch: list[tuple[Ints, Ints]] = [((signs < 0).astype(np.uint8), products)]
                terms.append(np.column_stack([owners % instances, first[owners // instances], chosen]))
            else:
                of_branch = [(each, each) for each in _draw(inversion, branches.size, count, rng)]
            for branch, drawn in enumerate(of_branch):
                codes[first + branch], labels[first + branch] = (each.reshape(len(first), instances) for each in drawn)
        plain = ~labels.any(axis=0)
        if self.twirl:
            self._twirl(labels, rng)
        return Draws(codes.T, labels.T, plain, np.concatenate(terms))

    def _twirl(self, labels: Ints, rng: np.random.Generator) -> None:
        frames: dict[int, Ints] = {}
        for layer, (index, blocks) in enumerate(zip(self.schedule.kind, self.schedule.blocks.tolist(), strict=True)):
            kind = self.schedule.kinds[index]
            check, change = kind.checks[0], np.zeros(labels.shape[1], dtype=np.int64)
            for port in range(len(kind.checks)):
                if blocks[port] in frames:
                    columns = kind.gates.columns[port * check.coset_bits :][check.stabilizer_bits : check.coset_bits]
                    images = [
                        _label(column, check.stabilizer_bits, check.logical_bits, len(kind.checks))
                        for column in columns
                    ]
                    change ^= apply_columns_to_array(images, frames[blocks[port]])
                if self.schedule.following[layer, port] >= 0:
                    frames[blocks[port]] = rng.integers(1 << check.logical_bits, size=len(change))
                    change ^= frames[blocks[port]] << port * check.logical_bits
            labels[self.first_slot[layer] : self.first_slot[layer + 1]] ^= change.astype(labels.dtype)


def _label(effect: int, stabilizer_bits: int, logical_bits: int, ports: int) -> int:
    """An effect of a layer's gates, without its stabilizer bits."""
    label = 0
    for port in range(ports):
        effect, logical = divmod(effect >> stabilizer_bits, 1 << logical_bits)
        label |= logical << port * logical_bits
    return label | effect << ports * logical_bits


def _branches(inversion: AnyInversion) -> Branches:
    single = np.zeros(len(inversion.weights), dtype=np.int64)
    if isinstance(inversion, SeriesInversion):
        factors = np.tile([inversion.norm, -inversion.norm], (len(single), 1))
        return Branches(single, 1, factors, inversion.step.values, inversion.step.words)
    if isinstance(inversion, AheadInversion):
        factors = inversion.quasi.reshape(len(single), -1) / inversion.proposal
        return Branches(single, 1, factors, inversion.proposal[None])
    kept, norms = inversion.weights > 0, np.abs(inversion.quasi).sum(axis=2, keepdims=True)
    scale = np.divide(norms, inversion.flip_probabilities[:, None], out=np.zeros_like(norms), where=norms > 0)
    factors = (np.sign(inversion.quasi) * scale).reshape(len(kept), -1)
    # Cells that are all left as they are need no branches to tell them apart.
    of_cell = np.where(kept, np.cumsum(kept) - 1, 0) if factors[kept, 1:].any() else single
    proposal = np.divide(
        inversion.quasi.reshape(len(kept), -1), factors, out=np.zeros_like(factors), where=factors != 0
    )
    return Branches(of_cell, int(of_cell.max()) + 1, factors, proposal)


def _draw(inversion: Inversion | AheadInversion, branches: int, count: int, rng: np.random.Generator) -> list[Ints]:
    """The labels of each branch, which are also its codes."""
    if isinstance(inversion, AheadInversion):
        return [_choose(inversion.proposal, count, rng)]
    flips, drawn = _choose(inversion.flip_probabilities, count, rng), []
    for quasi in np.abs(inversion.quasi[inversion.weights > 0][:branches]):
        labels = _choose(quasi[0], count, rng)
        for pattern in range(1, len(quasi)):
            chosen = np.flatnonzero(flips == pattern)
            labels[chosen] = pattern * quasi.shape[1] + _choose(quasi[pattern], len(chosen), rng)
        drawn.append(labels)
    return drawn


def _choose(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Independent indices in proportion to the weights. Only the rare ones that are not 0 cost any time."""
    chosen = np.zeros(count, dtype=np.uint16)
    if rest := weights[1:].sum():
        places = rng.choice(count, rng.binomial(count, rest / (rest + weights[0])), replace=False, shuffle=False)
        chosen[places] = 1 + rng.choice(len(weights) - 1, len(places), p=weights[1:] / rest)
    return chosen
