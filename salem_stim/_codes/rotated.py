"""The circuits of the rotated surface code, for any odd distance.

Data qubits have odd coordinates (x, y) from 1 to 2d - 1, and each check has an ancilla at even ones. The logical Z is
the row y = 1, and the logical X the column x = 1.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import stim

from salem_stim._codes.flows import T_TAG
from salem_stim._codes.noise import MOVE_TAG

Site = tuple[int, int]
Orders = dict[str, tuple[Site, ...]]

# A fault on an ancilla spreads to the last two qubits of its check, which lie across the logical operator of its type.
_ORDERS: Orders = {"X": ((1, 1), (-1, 1), (1, -1), (-1, -1)), "Z": ((1, 1), (1, -1), (-1, 1), (-1, -1))}
# In the round of an injection they lie along it. Halfway, the ancilla at the corner then holds the parity of the first
# two qubits of the logical Z.
_INJECTION_ORDERS: Orders = {"X": ((1, -1), (1, 1), (-1, -1), (-1, 1)), "Z": ((1, -1), (-1, -1), (1, 1), (-1, 1))}
_CORNER_ANCILLA = (2, 2)
# An injection is tried again if a check fires in the patch of this distance at its corner.
_WATCHED_DISTANCE = 5


@dataclass(frozen=True)
class RotatedPatch:
    distance: int

    @cached_property
    def data(self) -> list[Site]:
        return [(x, y) for y, x in product(range(1, 2 * self.distance, 2), repeat=2)]

    @cached_property
    def checks(self) -> dict[Site, str]:
        """The letter of each. X checks end the patch at the top and the bottom, and Z checks at the sides."""
        edges = 0, 2 * self.distance
        letters = {(x, y): "ZX"[(x + y) // 2 % 2] for y, x in product(range(0, edges[1] + 1, 2), repeat=2)}
        return {(x, y): letter for (x, y), letter in letters.items() if (x if letter == "X" else y) not in edges}

    @cached_property
    def _numbers(self) -> dict[Site, int]:
        return {site: number for number, site in enumerate([*self.data, *self.checks])}

    @property
    def stabilizers(self) -> list[str]:
        return [
            self._pauli(letter, [(x + dx, y + dy) for dx, dy in _ORDERS[letter]])
            for (x, y), letter in self.checks.items()
        ]

    @property
    def logical_x(self) -> str:
        return self._pauli("X", [(x, y) for x, y in self.data if x == 1])

    @property
    def logical_z(self) -> str:
        return self._pauli("Z", [(x, y) for x, y in self.data if y == 1])

    @property
    def watched(self) -> list[int]:
        """The checks on which an injection is post-selected."""
        return [index for index, site in enumerate(self.checks) if max(site) <= 2 * _WATCHED_DISTANCE]

    def layers(self) -> dict[str, stim.Circuit]:
        size = len(self._numbers)
        texts = {
            "prepare": self._on("R", self.data),
            "wait": self._round(_ORDERS),
            "h": f"{self._on('H', self.data)}\nTICK\n{self._quarter_turn()}",
            "s": self._round(_ORDERS, halfway=self._fold()),
            "cx": "CX " + " ".join(f"{qubit} {qubit + size}" for qubit in range(len(self.data))),
            "readout": self._on("M", self.data),
            "inject": self._injection(),
        }
        return {name: stim.Circuit(text) for name, text in texts.items()}

    def _round(self, orders: Orders, halfway: str = "", fresh: Iterable[Site] = (), plus: Iterable[Site] = ()) -> str:
        """The ``fresh`` data qubits are reset with the ancillas, and those in ``plus`` are then turned to |+>."""
        x_checks = [site for site, letter in self.checks.items() if letter == "X"]
        steps = [self._couplings(orders, step) for step in range(4)]
        before = self._on("R", [*self.checks, *fresh]), self._on("H", [*x_checks, *plus]), *steps[:2]
        after = *steps[2:], self._on("H", x_checks), self._on("M", self.checks)
        return "\nTICK\n".join(filter(None, [*before, halfway, *after]))

    def _couplings(self, orders: Orders, step: int) -> str:
        pairs = []
        for (x, y), letter in self.checks.items():
            partner = x + orders[letter][step][0], y + orders[letter][step][1]
            if partner in self._numbers:
                pairs += [(x, y), partner] if letter == "X" else [partner, (x, y)]
        return self._on("CX", pairs)

    def _quarter_turn(self) -> str:
        """H exchanges the two kinds of check, and turning the patch puts them back. A turn is two reflections."""
        side = 2 * self.distance
        across_diagonal = [site for x, y in self.data if x < y for site in ((x, y), (y, x))]
        across_middle = [site for x, y in self.data if x < self.distance for site in ((x, y), (side - x, y))]
        return self._on(f"SWAP[{MOVE_TAG}]", [*across_diagonal, *across_middle])

    def _fold(self) -> str:
        """Halfway through a round, the data and the inner ancillas are an unrotated surface code, with a transversal S.

        It has CZ between mirror images, and S and its inverse in turn along the mirror (Chen et al., arXiv:2412.01391).
        The mirror is the diagonal x + y = 2d. With the other one, these orders of coupling would lower the distance by
        1.
        """
        side = 2 * self.distance
        inner = [site for site in self._numbers if min(site) > 0 and max(site) < side]
        mirrored = [site for x, y in inner if x + y < side for site in ((x, y), (side - y, side - x))]
        odd, even = ([(x, y) for x, y in inner if x + y == side and x % 2 == parity] for parity in (1, 0))
        return "\n".join([self._on("CZ", mirrored), self._on("S", odd), self._on("S_DAG", even)])

    def _injection(self) -> str:
        """Hook injection (Gidney, arXiv:2302.12292): a T gate on an ancilla, halfway through the patch's first round.

        The first two columns start in |+>, and the rest of the logical Z in |0>. The diagonal divides the other qubits.
        """
        plus = [(x, y) for x, y in self.data if x <= max(y, 3)]
        return self._round(_INJECTION_ORDERS, self._on(f"S[{T_TAG}]", [_CORNER_ANCILLA]), self.data, plus)

    def _on(self, gate: str, sites: Iterable[Site]) -> str:
        return " ".join([gate, *(str(self._numbers[site]) for site in sites)])

    def _pauli(self, letter: str, sites: list[Site]) -> str:
        return "".join(letter if site in sites else "I" for site in self.data)
