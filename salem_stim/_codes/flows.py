"""What one operation of a code does to its stabilizers and logical operators, found from the circuit's flows.

A flow says that an operator before the circuit, times one after it, has the parity of some measurements. All flows form
a group. In its reduced echelon form, with the columns in the order of ``_Columns``, each row is one fact about the
code: a detector, the new value of a stabilizer, the image of a logical operator, or a logical outcome.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import stim

from salem_core._algebra import XorBasis

T_TAG = "T"
"""``S[T] q`` is the T gate of an injection."""


class Flow(NamedTuple):
    """A product of inputs and measurements. Operators are numbered through the blocks of the operation.

    Attributes:
        logicals: Z is 2 x block and X is 2 x block + 1, so that each has the number of the label bit that flips it.
    """

    stabilizers: tuple[int, ...]
    logicals: tuple[int, ...]
    measurements: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class LayerOperation:
    """A noiseless circuit on one or two blocks, and its flows.

    Attributes:
        detectors: The products that are fixed.
        stabilizers, logicals: What each operator equals afterwards, if it is determined.
        outcomes: The measurements of logical operators, each of which is in its ``logicals``.
    """

    circuit: stim.Circuit
    blocks: int
    detectors: list[Flow]
    stabilizers: dict[int, Flow]
    logicals: dict[int, Flow]
    outcomes: list[Flow]


class _Columns(NamedTuple):
    """Where each part of a row begins. The highest bits are eliminated first."""

    stabilizers_in: int
    stabilizers_out: int
    logicals_in: int
    logicals_out: int
    others: int


def on_blocks(operators: Sequence[stim.PauliString], blocks: int) -> list[stim.PauliString]:
    """Each operator of one block, on each of several in turn."""
    size = len(operators[0])
    return [
        stim.PauliString(block * size) + operator + stim.PauliString((blocks - 1 - block) * size)
        for block in range(blocks)
        for operator in operators
    ]


def with_reference(circuit: stim.Circuit, reference: int) -> stim.Circuit:
    """A CX onto a fresh qubit stands for the T gate, which could be applied to that qubit at any later time.

    An injection thus becomes a Clifford circuit that leaves the block in a Bell pair with the reference.
    """
    result = stim.Circuit(f"R {reference}")
    for each in circuit:
        if each.tag == T_TAG:
            result.append("CX", [*each.targets_copy(), reference])
        else:
            result.append(each)
    return result


def analyse(
    circuit: stim.Circuit,
    stabilizers: Sequence[stim.PauliString],
    logicals: Sequence[stim.PauliString],
    blocks: int,
    injects: bool = False,
) -> LayerOperation:
    """``logicals`` are the Z and the X of one block. In an injection, the reference's operators are the inputs."""
    stabilizers, logicals = on_blocks(stabilizers, blocks), on_blocks(logicals, blocks)
    size, checks, count = len(logicals[0]), len(stabilizers), len(logicals)
    analysed = (with_reference(circuit, size) if injects else circuit) + stim.Circuit(f"I {size - 1}")
    columns = _Columns(*np.cumsum([circuit.num_measurements, checks, checks, count, count]).tolist())
    basis = XorBasis([*map(_bits, [*stabilizers, *logicals]), *(1 << bit for bit in range(2 * size))])

    def row(flow: stim.Flow) -> int:
        bits = sum(1 << index % circuit.num_measurements for index in flow.measurements_copy())
        sides = (
            (flow.input_copy(), columns.stabilizers_in, columns.logicals_in, columns.others),
            (flow.output_copy(), columns.stabilizers_out, columns.logicals_out, columns.others + 2 * size),
        )
        for pauli, first_stabilizer, first_logical, first_other in sides:
            rest, own_stabilizers = divmod(basis.expand(_bits(pauli[:size])), 1 << checks)
            others, own_logicals = divmod(rest, 1 << count)
            bits |= own_stabilizers << first_stabilizer | own_logicals << first_logical | others << first_other
        if injects and len(flow.output_copy()) > size:
            letter = "_XYZ"[flow.output_copy()[size]]
            bits ^= ((letter in "ZY") | (letter in "XY") << 1) << columns.logicals_in
        return bits

    operation = LayerOperation(circuit, blocks, [], {}, {}, [])
    for bits in _reduced(map(row, analysed.flow_generators())):
        _file(operation, bits, columns)
    return operation


def _file(operation: LayerOperation, bits: int, columns: _Columns) -> None:
    """Lists a row under its kind. One with several outputs, or an operator outside the code, is of no use."""
    measurements, stabilizers_in, stabilizers_out, logicals_in, logicals_out = (
        _members(bits, start, stop) for start, stop in zip((0, *columns), columns, strict=False)
    )
    flow = Flow(stabilizers_in, logicals_in, measurements)
    if bits >> columns.others or len(stabilizers_out) + len(logicals_out) > 1:
        return
    if logicals_out:
        operation.logicals[logicals_out[0]] = flow
    elif stabilizers_out and not logicals_in:
        operation.stabilizers[stabilizers_out[0]] = flow
    elif not stabilizers_out:
        (operation.outcomes if logicals_in else operation.detectors).append(flow)


def _reduced(rows: Iterable[int]) -> list[int]:
    """The reduced echelon form over GF(2), by rising pivot."""
    by_pivot: dict[int, int] = {}
    for row in rows:
        while other := by_pivot.get(row.bit_length()):
            row ^= other
        if row:
            by_pivot[row.bit_length()] = row
    reduced: list[int] = []
    for _, row in sorted(by_pivot.items()):
        for lower in reduced:
            if row >> lower.bit_length() - 1 & 1:
                row ^= lower
        reduced.append(row)
    return reduced


def _bits(pauli: stim.PauliString) -> int:
    """X and Z bits in turn, qubit 0 lowest."""
    interleaved = np.column_stack(pauli.to_numpy()).ravel()
    return int.from_bytes(np.packbits(interleaved, bitorder="little").tobytes(), "little")


def _members(bits: int, start: int, stop: int) -> tuple[int, ...]:
    part = bits >> start & (1 << stop - start) - 1
    return tuple(index for index in range(part.bit_length()) if part >> index & 1)
