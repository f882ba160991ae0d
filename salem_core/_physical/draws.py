"""Making the quasi-probability draws of many shots before they run."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from salem_core._arrays import Floats, Ints, apply_columns_to_array
from salem_core._channels.ahead import AheadInversion
from salem_core._channels.series import SeriesInversion
from salem_core._circuits.schedule import Schedule
from salem_core._plans.overhead import AnyInversion
from salem_core._plans.plan import Plan


class Branches(NamedTuple):
    """How the draws of one context reach a shot. Each branch gets a draw, and a shot uses that of its cell.

    Attributes:
        of_cell: The branch of each cell.
        factors: [cell, code]: what the outcome is multiplied by.
    """

    of_cell: Ints
    size: int
    factors: Floats


class Draws(NamedTuple):
    """Both arrays are [instance, slot], with a slot for each branch of each layer.

    Attributes:
        codes: Which factor the draw has.
        labels: What is inserted: the Pauli, and above it the angles to negate.
    """

    codes: Ints
    labels: Ints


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
        for context, (inversion, branches) in enumerate(zip(self.plan._inversions, self.branches, strict=True)):
            first = self.first_slot[:-1][of_layer == context]
            for branch, drawn in enumerate(_draw(inversion, branches.size, len(first) * instances, rng)):
                codes[first + branch], labels[first + branch] = (each.reshape(len(first), instances) for each in drawn)
        if self.twirl:
            self._twirl(labels, rng)
        return Draws(codes.T, labels.T)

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
        return Branches(single, 1, np.tile([inversion.norm, -inversion.norm], (len(single), 1)))
    if isinstance(inversion, AheadInversion):
        return Branches(single, 1, inversion.quasi.reshape(len(single), -1) / inversion.proposal)
    kept, norms = inversion.weights > 0, np.abs(inversion.quasi).sum(axis=2, keepdims=True)
    scale = np.divide(norms, inversion.flip_probabilities[:, None], out=np.zeros_like(norms), where=norms > 0)
    factors = (np.sign(inversion.quasi) * scale).reshape(len(kept), -1)
    # Cells that are all left as they are need no branches to tell them apart.
    of_cell = np.where(kept, np.cumsum(kept) - 1, 0) if factors[kept, 1:].any() else single
    return Branches(of_cell, int(of_cell.max()) + 1, factors)


def _draw(inversion: AnyInversion, branches: int, count: int, rng: np.random.Generator) -> list[tuple[Ints, Ints]]:
    """The codes and the labels of each branch."""
    if isinstance(inversion, SeriesInversion):
        labels, signs = inversion.draw(count, rng)
        return [((signs < 0).astype(np.uint8), labels)]
    if isinstance(inversion, AheadInversion):
        return [(labels := _choose(inversion.proposal, count, rng), labels)]
    flips, drawn = _choose(inversion.flip_probabilities, count, rng), []
    for quasi in np.abs(inversion.quasi[inversion.weights > 0][:branches]):
        labels = _choose(quasi[0], count, rng)
        for pattern in range(1, len(quasi)):
            chosen = np.flatnonzero(flips == pattern)
            labels[chosen] = pattern * quasi.shape[1] + _choose(quasi[pattern], len(chosen), rng)
        drawn.append((labels, labels))
    return drawn


def _choose(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Independent indices in proportion to the weights. Only the rare ones that are not 0 cost any time."""
    chosen = np.zeros(count, dtype=np.uint16)
    if rest := weights[1:].sum():
        places = rng.choice(count, rng.binomial(count, rest / (rest + weights[0])), replace=False, shuffle=False)
        chosen[places] = 1 + rng.choice(len(weights) - 1, len(places), p=weights[1:] / rest)
    return chosen
