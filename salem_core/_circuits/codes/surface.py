"""The rotated surface code of distance 3. The qubit in row r and column c has the number 3 r + c."""

from functools import cache
from itertools import pairwise

from salem_core._algebra import uniform_pauli
from salem_core._circuits.codes.builders import measure_check
from salem_core._circuits.codes.code import Code
from salem_core._circuits.codes.decoding import css_sectors, with_decoder, with_readout, with_summary
from salem_core._circuits.codes.gadget import NOTHING, Gadget, Operation, Stage, each
from salem_core._circuits.codes.ladders import ladder_gates

# In these orders a fault on the ancilla spreads across the logical operator of its type, never along it.
_ORDERS = {"X": ((1, 2), (4, 5, 7, 8), (0, 1, 3, 4), (6, 7)), "Z": ((0, 3), (1, 4, 2, 5), (3, 6, 4, 7), (5, 8))}
# Of any two checks that share a qubit, one is measured both before and after the other. So an error that
# arises between them cannot pass for another one that came before the cycle.
_SEQUENCE = (0, 1, 2, 3, 0, 1)
_QUARTER_TURN = (2, 5, 8, 1, 4, 7, 0, 3, 6)
_DATA = range(9)
_ANCILLA, _BLOCK = 9, 11


@cache
def surface() -> Code:
    logical_x, logical_z = (uniform_pauli("X", (0, 3, 6), len(_DATA)),), (uniform_pauli("Z", (0, 1, 2), len(_DATA)),)
    gates = ladder_gates(logical_x, logical_z, _BLOCK)
    gates["h", (0,)] = each("h", _DATA) + _turn((6, 8, 2, 0)) + _turn((3, 7, 5, 1))
    gates["cx", (0, 1)] = tuple(Operation("cx", (qubit, qubit + _BLOCK)) for qubit in _DATA)
    gates["cz", (0, 1)] = tuple(Operation("cz", (qubit, _QUARTER_TURN[qubit] + _BLOCK)) for qubit in _DATA)
    sequence = [(letter, orders[i]) for letter, orders in _ORDERS.items() for i in _SEQUENCE]
    cycle = tuple(
        operation
        for bit, (letter, order) in enumerate(sequence)
        for operation in measure_check(
            uniform_pauli(letter, order, len(_DATA)), _ANCILLA + bit % 2, 1 << bit, order=order
        ).operations
    )
    # No fault of this encoder spreads along the logical X, so its output needs no verification.
    pairs = ((2, 1), (6, 7), (0, 1), (8, 7), (0, 3), (8, 5), (3, 4), (5, 4))
    encoder = (*each("reset", _DATA), *each("h", (0, 2, 6, 8)), *(Operation("cx", pair) for pair in pairs))
    code = Code(
        name="surface-3",
        stabilizers=tuple(
            uniform_pauli(letter, order, len(_DATA)) for letter, orders in _ORDERS.items() for order in orders
        ),
        logical_x=logical_x,
        logical_z=logical_z,
        num_ancillas=2,
        cycle=Gadget((Stage(cycle),), len(sequence)),
        preparation=Gadget((Stage(encoder),), 0),
        readout=NOTHING,
        gates=gates,
    )
    sectors = css_sectors(code, 0b111111 << 6)
    return with_summary(with_decoder(with_readout(code, NOTHING), sectors), sectors)


def _turn(ring: tuple[int, ...]) -> tuple[Operation, ...]:
    """Moves each qubit to the place before it. Unlike a swap, a move into a fresh qubit can damage only one."""
    return tuple(
        operation
        for to, source in pairwise((_ANCILLA, *ring, _ANCILLA))
        for operation in (Operation("reset", (to,)), Operation("cx", (source, to)), Operation("cx", (to, source)))
    )
