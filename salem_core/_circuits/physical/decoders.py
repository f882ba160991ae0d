"""The cosets and the software decoder of one block, or of several that are treated as one.

Together, blocks have the stabilizer bits of each in turn, and above those the logical bits of each.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from salem_core._algebra import Ints, x_bits
from salem_core._circuits.codes.check import Check, compile_check
from salem_core._circuits.codes.code import Code
from salem_core._circuits.codes.gadget import Gadget
from salem_core._circuits.codes.noise import CircuitNoise
from salem_core._circuits.physical.steps import UnmodelledError

MAX_SYNDROME_BITS = 20


class BlockDecoder(NamedTuple):
    """
    Attributes:
        gadget: The code's gadget that the block ran, if it is known to be one.
        in_software: Whether that gadget's recoveries are left to post-processing.
    """

    gadget: Gadget | None
    syndrome_bits: int
    in_software: bool


@lru_cache(maxsize=4096)
def coset_operators(code: Code, blocks: tuple[tuple[int, ...] | None, ...]) -> tuple[int, ...]:
    """The operator of each coset bit, for blocks on these physical qubits; zeros for a block that is not there."""
    placed = [
        [
            sum((pauli >> 2 * i & 3) << 2 * qubit for i, qubit in enumerate(qubits or ()))
            for pauli in code._coset_operators
        ]
        for qubits in blocks
    ]
    count = len(code.stabilizers)
    return (
        *(pauli for each in placed for pauli in each[:count]),
        *(pauli for each in placed for pauli in each[count:]),
    )


@lru_cache(maxsize=64)
def joint_decoder(code: Code, decoders: tuple[BlockDecoder, ...]) -> Check:
    """A check without stages, which holds the recoveries that software applies."""
    bits, count = sum(decoder.syndrome_bits for decoder in decoders), len(code.stabilizers)
    if max(bits, count * len(decoders)) > MAX_SYNDROME_BITS:
        raise UnmodelledError(
            f"has {bits} syndrome bits and {count * len(decoders)} stabilizers that must be followed together, past "
            f"the limit of {MAX_SYNDROME_BITS}: use more markers, or a layout in which the blocks do not share qubits"
        )
    checks = [compile_check(code, decoder.gadget or code.cycle, CircuitNoise()) for decoder in decoders]
    tables = [
        np.array(check.recoveries) if decoder.in_software else np.zeros(1 << decoder.syndrome_bits, dtype=np.int64)
        for check, decoder in zip(checks, decoders, strict=True)
    ]
    if decoders[0].gadget is code.readout:
        # Only the flips of the outcomes matter after a readout.
        tables = [table & x_bits(code.k) << count for table in tables]
    recoveries = _side_by_side(code, tables)
    if len(decoders) == 1 and decoders[0].gadget:
        return checks[0]._replace(stages=(), recoveries=recoveries)
    return Check((), recoveries, _side_by_side(code, [np.array(check.correctable) for check in checks]), 0)


def _side_by_side(code: Code, tables: Sequence[Ints]) -> tuple[int, ...]:
    """From a table of cosets for each block, the table for all, with the first block's index lowest."""
    count, joint = len(code.stabilizers), np.zeros(1, dtype=np.int64)
    for index, table in enumerate(tables):
        logical, violated = np.divmod(table, 1 << count)
        joint = (
            (violated << index * count | logical << count * len(tables) + 2 * code.k * index)[:, None] | joint
        ).ravel()
    return tuple(joint.tolist())
