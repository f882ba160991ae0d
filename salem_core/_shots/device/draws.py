"""Making the quasi-probability draws of many shots before they run."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from salem_core._algebra import Bools, Branches, Ints, apply_columns_to_array
from salem_core._circuits import Schedule
from salem_core._mitigation import Plan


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
        return [inversion.branches for inversion in self.plan._inversions]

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
        for context, inversion in enumerate(self.plan._inversions):
            first = self.first_slot[:-1][of_layer == context]
            drawn = inversion.draw_ahead(len(first) * instances, rng)
            for branch, (own_codes, own_labels) in enumerate(zip(drawn.codes, drawn.labels, strict=True)):
                codes[first + branch] = own_codes.reshape(len(first), instances)
                labels[first + branch] = own_labels.reshape(len(first), instances)
            layer, instance = np.divmod(drawn.owners, instances)
            terms.append(np.column_stack([instance, first[layer], drawn.terms]))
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
