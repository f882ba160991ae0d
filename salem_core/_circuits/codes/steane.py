"""Steane's [[7,1,3]] code, with the flagged cycle of Chao and Reichardt."""

from dataclasses import replace
from functools import cache
from itertools import product

from salem_core._algebra import anticommute, format_pauli, parse_pauli
from salem_core._circuits.codes.builders import (
    measure_check,
    transversal_readout,
    with_flag_recoveries,
)
from salem_core._circuits.codes.code import Code
from salem_core._circuits.codes.decoding import css_sectors, with_decoder, with_summary
from salem_core._circuits.codes.gadget import Condition, Gadget, Operation, Stage, each
from salem_core._circuits.codes.ladders import GateTable, ladder_rotation, pauli_gate

_X_CHECKS = ("IIIXXXX", "IXXIIXX", "XIXIXIX")
_Z_CHECKS = ("IIIZZZZ", "IZZIIZZ", "ZIZIZIZ")
_CHECKS = _X_CHECKS + _Z_CHECKS
_DATA = range(7)
_ANCILLA, _FLAG, _BLOCK = 7, 8, 9

# The cycle's record: six unflagged outcomes, six flags, six outcomes of the flagged round.
_FLAGS = 0b111111 << 6
_FLAGGED_ROUND = _FLAGS | _FLAGS << 6


@cache
def steane() -> Code:
    gates: GateTable = {("id", (0,)): (), ("h", (0,)): each("h", _DATA)}
    for logical, physical in [("s", "sdg"), ("sdg", "s"), ("sx", "sxdg"), ("sxdg", "sx")]:
        gates[logical, (0,)] = each(physical, _DATA)
    for letter in "XYZ":
        gates[letter.lower(), (0,)] = pauli_gate(3 * letter + "IIII")
    # YYY is minus the logical Y. Its ladder starts and ends in the opposite basis to undo that sign.
    turned = {"sx": "sxdg", "sxdg": "sx"}
    gates["ry", (0,)] = tuple(op._replace(name=turned.get(op.name, op.name)) for op in ladder_rotation("YYYIIII"))
    gates["rx", (0,)] = ladder_rotation("XXXIIII")
    gates["rz", (0,)] = ladder_rotation("ZZZIIII")
    gates |= _transversal_pairs(_BLOCK)
    code = Code(
        name="steane",
        stabilizers=_CHECKS,
        logical_x=("XXXIIII",),
        logical_z=("ZZZIIII",),
        num_ancillas=2,
        cycle=_cycle(),
        preparation=_preparation(),
        readout=transversal_readout(_Z_CHECKS),
        gates=gates,
    )
    return with_flag_recoveries(code, _FLAGS)


@cache
def nonadaptive_steane() -> Code:
    """The variant with three flags, a fixed sequence of checks and one attempt at the preparation."""
    base, flags = steane(), (_FLAG, _FLAG + 1, _FLAG + 2)
    # With these orders, the errors that raise the one flag of the X checks differ in their Z checks.
    orders = ((3, 4, 5, 6), (2, 1, 6, 5), (2, 0, 6, 4))
    cycle = [Operation("reset", (_FLAG,))]
    # Two checks are repeated, so that an error during the cycle cannot pass for another one before it.
    for bit, i in enumerate((0, 1, 2, 0, 1)):
        a, b, c, d = orders[i]
        cycle += measure_check(_X_CHECKS[i], _ANCILLA, 1 << bit, order=(a, _FLAG, b, c, _FLAG, d)).operations
    cycle += [Operation("measure", (_FLAG,), 1 << 11), *each("reset", flags), *each("h", flags)]
    # No check follows that could identify an error of the Z checks, so each has its own pair of flags.
    # All three are repeated: a wrong outcome must not add an X to the Z that the same fault leaves elsewhere.
    for bit, i in enumerate((0, 1, 2) * 2):
        (a, b, c, d), pair = orders[i], (flags[i], flags[i - 1])
        cycle += measure_check(_Z_CHECKS[i], _ANCILLA, 1 << 5 + bit, order=(a, *pair, b, c, *pair, d)).operations
    cycle += [*each("h", flags), *(Operation("measure", (flag,), 1 << 12 + i) for i, flag in enumerate(flags))]
    code = replace(
        base,
        name="steane-nonadaptive",
        num_ancillas=4,
        cycle=Gadget((Stage(tuple(cycle)),), 15),
        preparation=Gadget(base.preparation.stages[:1], 1),
        gates={**base.gates, **_transversal_pairs(_BLOCK + 2)},
    )
    sectors = css_sectors(code, 0b1111111 << 5)
    return with_summary(with_decoder(code, sectors), sectors)


def _transversal_pairs(block_size: int) -> GateTable:
    return {(gate, (0, 1)): tuple(Operation(gate, (q, q + block_size)) for q in _DATA) for gate in ("cx", "cz")}


def _cycle() -> Gadget:
    """Flagged checks until the first flag or non-zero outcome, and only then all six without flags."""
    flagged = [
        measure_check(check, _ANCILLA, 1 << 12 + i, (_FLAG, 1 << 6 + i))._replace(condition=Condition(_FLAGGED_ROUND))
        for i, check in enumerate(_CHECKS)
    ]
    unflagged = tuple(op for i, check in enumerate(_CHECKS) for op in measure_check(check, _ANCILLA, 1 << i).operations)
    recoveries = {}
    for x, z in product([0, *(1 << 2 * qubit for qubit in _DATA)], repeat=2):
        error = x | z << 1
        outcomes = sum(anticommute(error, parse_pauli(check)) << i for i, check in enumerate(_CHECKS))
        for flag in (0, *(1 << 6 + i for i in range(6))):
            recoveries[flag | outcomes] = format_pauli(error, 7)
    return Gadget((*flagged, Stage(unflagged, Condition(_FLAGGED_ROUND, negated=True))), 12, recoveries)


def _preparation() -> Gadget:
    """Encodes |0> and verifies a logical Z. If that fails, the one fault is spent: encode again, unverified."""
    pairs = [(0, 2), (1, 2), (0, 4), (3, 4), (1, 5), (3, 5), (0, 6), (5, 6)]
    encode = (*each("reset", _DATA), *each("h", (0, 1, 3)), *(Operation("cx", pair) for pair in pairs))
    verify = measure_check("IZIIZIZ", _ANCILLA, 1).operations
    return Gadget((Stage(encode + verify), Stage(encode, Condition(1, 1))), 1)
