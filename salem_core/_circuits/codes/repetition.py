"""The three-qubit bit-flip code. It does not see phase flips: each one is a logical error."""

from functools import cache

from salem_core._circuits.codes.builders import measure_check, transversal_readout
from salem_core._circuits.codes.code import Code
from salem_core._circuits.codes.gadget import Gadget, Operation, Stage, each
from salem_core._circuits.codes.ladders import ladder_gates

_CHECKS = ("ZZI", "IZZ")
_BLOCK = 5


@cache
def repetition() -> Code:
    # The first check is repeated, since a flip of the middle qubit between the two looks like one of the last.
    checks = [measure_check(_CHECKS[i % 2], 3 + i % 2, 1 << i) for i in range(3)]
    stage = Stage(tuple(operation for check in checks for operation in check.operations))
    gates = ladder_gates(("XXX",), ("IZI",), _BLOCK)
    gates["cx", (0, 1)] = tuple(Operation("cx", (qubit, qubit + _BLOCK)) for qubit in range(3))
    return Code(
        name="repetition-3",
        stabilizers=_CHECKS,
        logical_x=("XXX",),
        logical_z=("IZI",),
        num_ancillas=2,
        cycle=Gadget((stage,), 3, {0b101: "XII", 0b111: "IXI", 0b010: "IIX"}),
        preparation=Gadget((Stage(each("reset", range(3))),), 0),
        readout=transversal_readout(_CHECKS),
        gates=gates,
    )
