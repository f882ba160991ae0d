"""Paulis as integers, and their conjugation by Clifford gates.

Bit 2q of a Pauli is its X part on qubit q, and bit 2q + 1 its Z part, so Paulis multiply by XOR.
In a string, qubit 0 is the leftmost letter, as in stim.
"""

import math
from collections.abc import Collection, Sequence

from salem_core._algebra.arrays import transpose

LETTERS = "IXZY"
_TO_DIGITS = str.maketrans(LETTERS, "0123")

CLIFFORD_GATES = {
    **dict.fromkeys(["id", "x", "y", "z", "h", "s", "sdg", "sx", "sxdg"], 1),
    **dict.fromkeys(["cx", "cz", "swap"], 2),
}
"""The number of qubits of each gate, by its Qiskit name."""

ROTATIONS = {"rx": "X", "ry": "Y", "rz": "Z", "rxx": "XX", "ryy": "YY", "rzz": "ZZ"}
"""The Pauli P of each rotation exp(-i angle P / 2)."""

QUARTER_TURNS = {
    f"s{axes}{suffix}": (f"r{axes}", sign * math.pi / 2)
    for axes in ("xx", "yy", "zz")
    for suffix, sign in (("", 1), ("dg", -1))
}
"""Two-qubit Clifford gates that Qiskit has no name for, as a rotation and its angle: sxx is rxx(pi / 2)."""

ARITIES = {**CLIFFORD_GATES, **{name: len(axes) for name, axes in ROTATIONS.items()}, **dict.fromkeys(QUARTER_TURNS, 2)}
"""The number of qubits of every gate."""

_COMPOSITE: dict[str, list[tuple[str, list[int]]]] = {
    "id": [],
    "y": [("x", [0]), ("z", [0])],
    "sdg": [("s", [0]), ("z", [0])],
    "sx": [("h", [0]), ("s", [0]), ("h", [0])],
    "sxdg": [("h", [0]), ("sdg", [0]), ("h", [0])],
    "cz": [("h", [1]), ("cx", [0, 1]), ("h", [1])],
    "swap": [("cx", [0, 1]), ("cx", [1, 0]), ("cx", [0, 1])],
    **{f"sxx{dg}": [("cx", [0, 1]), (f"sx{dg}", [0]), ("cx", [0, 1])] for dg in ("", "dg")},
    **{f"szz{dg}": [("cx", [0, 1]), (f"s{dg}", [1]), ("cx", [0, 1])] for dg in ("", "dg")},
    **{f"syy{dg}": [("s", [0]), ("s", [1]), (f"sxx{dg}", [0, 1]), ("sdg", [0]), ("sdg", [1])] for dg in ("", "dg")},
}


def check_gate(name: str, qubits: Sequence[int], num_qubits: int) -> None:
    """Refuses anything but a known gate on the right number of distinct qubits."""
    arity = ARITIES.get(name)
    if arity is None:
        raise ValueError(f"unknown gate {name!r}: use one of {', '.join(ARITIES)}")
    if not len(qubits) == len(set(qubits)) == arity or not all(0 <= qubit < num_qubits for qubit in qubits):
        raise ValueError(f"{name} takes {arity} distinct qubit(s) below {num_qubits}, not {tuple(qubits)}")


def parse_pauli(text: str) -> int:
    if not isinstance(text, str) or not text or set(text) - set(LETTERS):
        raise ValueError(f"a Pauli is a string of the letters I, X, Y and Z, not {text!r}")
    return int(text[::-1].translate(_TO_DIGITS), 4)


def format_pauli(pauli: int, num_qubits: int) -> str:
    # Shifting for each qubit would take quadratic time.
    bits = f"{pauli:0{2 * num_qubits}b}"[::-1]
    return "".join(LETTERS[int(bits[2 * qubit + 1] + bits[2 * qubit], 2)] for qubit in range(num_qubits))


def uniform_pauli(letter: str, qubits: Collection[int], num_qubits: int) -> str:
    """One letter on these qubits, and the identity on the others."""
    return "".join(letter if qubit in qubits else "I" for qubit in range(num_qubits))


def x_bits(num_qubits: int) -> int:
    """The mask of every qubit's X bit: 0b...0101."""
    return (4**num_qubits - 1) // 3


def x_part(pauli: int) -> int:
    """The Pauli without its Z bits."""
    return pauli & x_bits(pauli.bit_length() // 2 + 1)


def dual(pauli: int) -> int:
    """The mask on which a Pauli has odd parity exactly if it anticommutes with this one."""
    return x_part(pauli) << 1 | x_part(pauli >> 1)


def anticommute(first: int, second: int) -> int:
    return (first & dual(second)).bit_count() & 1


class PauliColumns:
    """Many signed Paulis, stored so that one gate conjugates all of them in a few XORs.

    Bit i of ``x[q]``, ``z[q]`` and ``signs`` belongs to Pauli i. Up to signs every gate here is its own
    inverse, so applying a circuit's gates in reverse order pulls observables back through it.
    """

    def __init__(self, paulis: Sequence[int], num_qubits: int) -> None:
        columns = transpose(paulis, 2 * num_qubits)
        self.x = columns[0::2]
        self.z = columns[1::2]
        self.signs = 0

    def apply(self, gate: str, qubits: Sequence[int]) -> None:
        """Replaces each Pauli P by U P U^dagger."""
        x, z, q = self.x, self.z, qubits[0]
        if gate == "h":
            self.signs ^= x[q] & z[q]
            x[q], z[q] = z[q], x[q]
        elif gate == "s":
            self.signs ^= x[q] & z[q]
            z[q] ^= x[q]
        elif gate == "x":
            self.signs ^= z[q]
        elif gate == "z":
            self.signs ^= x[q]
        elif gate == "cx":
            t = qubits[1]
            self.signs ^= x[q] & z[t] & ~(x[t] ^ z[q])
            x[t] ^= x[q]
            z[q] ^= z[t]
        else:
            for name, slots in _COMPOSITE[gate]:
                self.apply(name, [qubits[slot] for slot in slots])

    def multiply(self, rows: int, letters: str, qubits: Sequence[int]) -> None:
        """Multiplies the Paulis in the mask ``rows`` by a Pauli on these qubits, leaving their signs."""
        for letter, qubit in zip(letters, qubits, strict=True):
            if letter in "XY":
                self.x[qubit] ^= rows
            if letter in "ZY":
                self.z[qubit] ^= rows

    def flipped_by(self, qubits: Sequence[int]) -> list[int]:
        """For X and then Z on each qubit, the mask of the Paulis that anticommute with it."""
        return [column[qubit] for qubit in qubits for column in (self.z, self.x)]

    def rows(self, count: int) -> list[int]:
        return transpose([column for pair in zip(self.x, self.z, strict=True) for column in pair], count)


def check_measured(pauli: str, basis: str) -> None:
    """Refuses a Pauli that has on some qubit neither I nor the letter of the basis."""
    parse_pauli(pauli)
    if len(pauli) != len(basis) or any(letter not in ("I", own) for letter, own in zip(pauli, basis, strict=True)):
        raise ValueError(f"{pauli} is not measured by a program in the basis {basis}")
