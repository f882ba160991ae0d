"""Sorting Paulis into sets that one shot can measure."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from salem_core._algebra import PauliColumns, XorBasis, anticommute, format_pauli, parse_pauli, x_part
from salem_core._circuits.logical.gates import Gate


class Measurement(NamedTuple):
    """Clifford gates and a basis that together measure a set of commuting Paulis.

    Attributes:
        terms: For each Pauli, the sign and the Pauli in ``basis`` that it equals after the gates.
    """

    gates: tuple[Gate, ...]
    basis: str
    terms: dict[str, tuple[int, str]]


def measurement_options(paulis: Sequence[str]) -> list[list[Measurement]]:
    """Sets that commute qubit by qubit; and commuting sets, which need extra gates, if those are fewer."""
    parsed = [parse_pauli(pauli) for pauli in paulis]
    options = [_first_fit(parsed, _commute_on_each_qubit)]
    if len(options[0]) > 1 and len(commuting := _first_fit(parsed, _commute)) < len(options[0]):
        options.append(commuting)
    return [[_diagonalize(group, len(paulis[0])) for group in groups] for groups in options]


def _commute(first: int, second: int) -> bool:
    return not anticommute(first, second)


def _commute_on_each_qubit(first: int, second: int) -> bool:
    return x_part(first & second >> 1) == x_part(second & first >> 1)


def _first_fit(paulis: Sequence[int], compatible: Callable[[int, int], bool]) -> list[list[int]]:
    groups: list[tuple[list[int], XorBasis]] = []
    for pauli in paulis:
        group = next((g for g in groups if all(compatible(pauli, other) for other in g[1].vectors)), None)
        if group is None:
            groups.append(group := ([], XorBasis()))
        group[0].append(pauli)
        group[1].add(pauli)
    return [members for members, _ in groups]


def _diagonalize(paulis: list[int], width: int) -> Measurement:
    columns = PauliColumns(paulis, width)
    x, z = columns.x, columns.z
    # Gates are needed only on qubits where the Paulis have different letters.
    mixed = [q for q in range(width) if x[q] and z[q] and x[q] != z[q]]
    gates = []

    def apply(name: str, *qubits: int) -> None:
        gates.append(Gate(name, qubits))
        columns.apply(name, qubits)

    for row in range(len(paulis)):
        if support := [q for q in mixed if x[q] >> row & 1]:
            for qubit in support[1:]:
                apply("cx", support[0], qubit)
            apply("sx" if z[support[0]] >> row & 1 else "h", support[0])
    basis = "".join("Z" if not x[q] else "Y" if z[q] else "X" for q in range(width))
    terms = {
        format_pauli(pauli, width): (-1 if columns.signs >> row & 1 else 1, format_pauli(image, width))
        for row, (pauli, image) in enumerate(zip(paulis, columns.rows(len(paulis)), strict=True))
    }
    return Measurement(tuple(gates), basis, terms)
