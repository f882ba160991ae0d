"""A stabilizer simulator in which qubits can be lost. A missed gate is no Pauli error, so frames cannot follow it.

The state is T|0>, and the tableau holds T† X_q T in row 2q and T† Z_q T in row 2q + 1. A row is i^phase X^x Z^z, as the
words of x and then those of z.
"""

import numpy as np
from numpy.typing import NDArray

from salem_core._algebra import Bools, Bytes, Floats, Ints
from salem_core._execution import kernel, lean_kernel
from salem_stim._inputs import LOST

Words = NDArray[np.uint64]

# An operation is a code and three integers a, b, c. A condition that fails skips the next c operations.
H, S, CX, PAULI, NOISE = range(5)
"""On the qubit a, and b if it takes two. PAULI applies b = x + 2z, and NOISE draws two such from the table c."""
LOSE, RESET, MEASURE, RECORD, MISREAD = range(5, 10)
"""RECORD adds the reading a. MEASURE replaces the last reading, and MISREAD flips it."""
IF_PRESENT, IF_READING, IF_CHANCE, ELSE_IF_CHANCE, IF_FIRST_CHANCE = range(10, 15)
"""Of the qubit a, the reading at the offset a, and the operation's probability. The last starts a chain of ELSE."""

_ONE = np.uint64(1)


@kernel()
def run_shots(
    operations: Ints, chances: Floats, tables: Floats, qubits: int, rng: np.random.Generator, readings: Bytes
) -> None:
    """Fills ``readings``, as [shot, measurement]. ``tables`` holds cumulative probabilities that end with 1."""
    words = (qubits + 63) // 64
    # The last row is scratch.
    rows, phases = np.empty((2 * qubits + 1, 2 * words), dtype=np.uint64), np.empty(2 * qubits + 1, dtype=np.int64)
    gone = np.empty(qubits, dtype=np.bool_)
    for shot in range(len(readings)):
        _start(rows, phases, gone)
        at, last, has_happened = 0, -1, False
        while at < len(operations):
            code, a, b, c = operations[at, 0], operations[at, 1], operations[at, 2], operations[at, 3]
            holds = True
            if code == IF_PRESENT:
                holds = not gone[a]
            elif code == IF_CHANCE:
                holds = rng.random() < chances[at]
            elif code == CX:
                _multiply(rows, phases, 2 * a, 2 * b)
                _multiply(rows, phases, 2 * b + 1, 2 * a + 1)
            elif code == H:
                _swap(rows, phases, 2 * a)
            elif code == S:
                # S† X S = -i X Z
                _multiply(rows, phases, 2 * a, 2 * a + 1)
                phases[2 * a] += 3
            elif code == PAULI:
                _apply_pauli(phases, a, b)
            elif code == NOISE:
                drawn, paulis = rng.random(), 0
                while tables[c, paulis] <= drawn:
                    paulis += 1
                _apply_pauli(phases, a, paulis & 3)
                _apply_pauli(phases, b, paulis >> 2)
            elif code == LOSE:
                gone[a] = True
            elif code == RESET:
                _apply_pauli(phases, a, _measure(rows, phases, a, rng.random() < 0.5))
                gone[a] = False
            elif code == MEASURE:
                readings[shot, last] = _measure(rows, phases, a, rng.random() < 0.5)
            elif code == RECORD:
                last += 1
                readings[shot, last] = a
            elif code == MISREAD:
                readings[shot, last] ^= 1
            elif code == IF_READING:
                holds = readings[shot, last + 1 + a] % LOST == 1
            else:
                has_happened = has_happened and code == ELSE_IF_CHANCE
                holds = not has_happened and rng.random() < chances[at]
                has_happened = has_happened or holds
            at += 1 if holds else 1 + c


@lean_kernel(inner=True)
def _start(rows: Words, phases: Ints, gone: Bools) -> None:
    for row in range(len(rows)):
        phases[row] = 0
        for word in range(rows.shape[1]):
            rows[row, word] = 0
    for qubit in range(len(gone)):
        gone[qubit] = False
        rows[2 * qubit, qubit >> 6] = _ONE << np.uint64(qubit & 63)
        rows[2 * qubit + 1, rows.shape[1] // 2 + (qubit >> 6)] = _ONE << np.uint64(qubit & 63)


@lean_kernel(inner=True)
def _apply_pauli(phases: Ints, qubit: int, pauli: int) -> None:
    phases[2 * qubit] ^= pauli & 2
    phases[2 * qubit + 1] ^= 2 * (pauli & 1)


@lean_kernel(inner=True)
def _swap(rows: Words, phases: Ints, row: int) -> None:
    phases[row], phases[row + 1] = phases[row + 1], phases[row]
    for word in range(rows.shape[1]):
        rows[row, word], rows[row + 1, word] = rows[row + 1, word], rows[row, word]


@lean_kernel(inner=True)
def _multiply(rows: Words, phases: Ints, row: int, other: int) -> None:
    """By the other from the right."""
    phases[row] = (phases[row] + phases[other] + 2 * _crossings(rows, row, other)) & 3
    for word in range(rows.shape[1]):
        rows[row, word] ^= rows[other, word]


@lean_kernel(inner=True)
def _crossings(rows: Words, row: int, other: int) -> int:
    """The parity of the places where the row has a Z and the other an X."""
    words, both = rows.shape[1] // 2, np.uint64(0)
    for word in range(words):
        both ^= rows[row, words + word] & rows[other, word]
    for step in range(6):
        both ^= both >> np.uint64(1 << step)
    return np.int64(both & _ONE)  # type: ignore[return-value]


@lean_kernel()
def _measure(rows: Words, phases: Ints, qubit: int, coin: bool) -> int:
    """With P the row of Z_q, a random outcome m leaves the state T U |0>, where U = (Z_k + (-1)^m P) / sqrt(2).

    Here k is any place at which P has an X. U R U is then R times Z_k (-1)^m P if R commutes with just one of the two
    terms, and has a further sign if R anticommutes with Z_k.
    """
    measured, product, words = 2 * qubit + 1, len(rows) - 1, rows.shape[1] // 2
    place = 0
    while place < words and rows[measured, place] == 0:
        place += 1
    if place == words:
        return phases[measured] >> 1 & 1
    bit = rows[measured, place] & (~rows[measured, place] + _ONE)
    for word in range(2 * words):
        rows[product, word] = bit if word == words + place else np.uint64(0)
    phases[product] = 2 * coin
    _multiply(rows, phases, product, measured)
    for row in range(product):
        has_x = rows[row, place] & bit != 0
        if _crossings(rows, row, product) != _crossings(rows, product, row):
            _multiply(rows, phases, row, product)
        phases[row] ^= 2 * has_x
    return 1 if coin else 0
