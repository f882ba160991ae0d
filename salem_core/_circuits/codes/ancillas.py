"""Codes whose ancillas keep their state from one layer to the next.

Such an ancilla is one more qubit of the block, with Z as one more stabilizer. A misread outcome then leaves an error
on it, which the next layer's channel is conditioned on like any other.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from salem_core._algebra import PauliColumns, XorBasis, apply_columns, format_pauli, parse_pauli
from salem_core._circuits.codes.code import Code
from salem_core._circuits.codes.gadget import Gadget, Operation, Stage, each


@lru_cache(maxsize=64)
def without_resets(code: Code) -> Code:
    """The code for a run that starts in |0> and never resets, with all recoveries left to software.

    A measured ancilla stays in the state of its outcome. Software knows that X: it follows it into the later
    outcomes of the gadget, and adds what is left of it to the recovery. The resets that open the preparation
    only say that every qubit starts in |0>, and are not run.
    """
    if code.is_adaptive:
        raise ValueError(f"{code.name} has gadgets with conditional stages, which cannot run without resets")
    preparation = _unreset(code, code.preparation)
    start = Stage((*each("reset", range(code.block_size)), *_operations(preparation)))
    return replace(
        _widened(code, code.num_ancillas),
        num_ancillas=0,
        cycle=_unreset(code, code.cycle),
        preparation=replace(preparation, stages=(start,)),
        readout=replace(
            _padded(code.readout, code.num_ancillas), stages=(Stage(_drop_resets(_operations(code.readout))),)
        ),
        gates={key: _drop_resets(operations) for key, operations in code.gates.items()},
    )


@lru_cache(maxsize=64)
def with_kept_ancillas(code: Code, count: int) -> Code:
    """The code of a user's circuit in which ``count`` ancillas of each block must be in |0> at every marker."""

    def made_room(gadget: Gadget) -> Gadget:
        stages = tuple(stage._replace(operations=tuple(map(shifted, stage.operations))) for stage in gadget.stages)
        return replace(_padded(gadget, count), stages=stages)

    def shifted(operation: Operation) -> Operation:
        return operation._replace(qubits=tuple(q if q < code.n else q + count for q in operation.qubits))

    cycle, preparation, readout = map(made_room, (code.cycle, code.preparation, code.readout))
    return replace(_widened(code, count), cycle=cycle, preparation=preparation, readout=readout, gates={})


def _widened(code: Code, count: int) -> Code:
    """With the operators of ``count`` further qubits in |0>. Its gadgets are still the old ones."""

    def padded(paulis: Sequence[str]) -> tuple[str, ...]:
        return tuple(pauli + "I" * count for pauli in paulis)

    own = ("I" * (code.n + index) + "Z" + "I" * (count - index - 1) for index in range(count))
    return replace(
        code,
        stabilizers=(*padded(code.stabilizers), *own),
        logical_x=padded(code.logical_x),
        logical_z=padded(code.logical_z),
    )


def _padded(gadget: Gadget, count: int) -> Gadget:
    return replace(gadget, recoveries={syndrome: pauli + "I" * count for syndrome, pauli in gadget.recoveries.items()})


def _operations(gadget: Gadget) -> list[Operation]:
    return [operation for stage in gadget.stages for operation in stage.operations]


def _drop_resets(operations: Sequence[Operation]) -> tuple[Operation, ...]:
    return tuple(operation for operation in operations if operation.name != "reset")


def _unreset(code: Code, gadget: Gadget) -> Gadget:
    operations = _drop_resets(_operations(gadget))
    records, leftovers = _follow_outcomes(operations, code.block_size)
    outcomes = XorBasis(records)
    if not len(records) == len(outcomes.vectors) == gadget.syndrome_bits or max(records, default=0) >> len(records):
        raise ValueError(f"without resets, each measurement of {code.name}'s gadgets needs a syndrome bit of its own")
    recoveries = {
        syndrome: format_pauli(
            parse_pauli(gadget.recoveries.get(syndrome, "I")) ^ apply_columns(leftovers, outcomes.expand(syndrome)),
            code.block_size,
        )
        for syndrome in range(1, 1 << gadget.syndrome_bits)
    }
    flips = iter(records)
    rewired = tuple(op._replace(record=next(flips)) if op.name == "measure" else op for op in operations)
    return replace(gadget, stages=(Stage(rewired),), recoveries=recoveries)


def _follow_outcomes(operations: Sequence[Operation], num_qubits: int) -> tuple[list[int], list[int]]:
    """For the X that each outcome of 1 leaves: the syndrome bits that it flips, and the Pauli that it ends up as."""
    count = sum(operation.name == "measure" for operation in operations)
    frames, records = PauliColumns([0] * count, num_qubits), list[int]()
    for name, qubits, record in operations:
        if name != "measure":
            frames.apply(name, qubits)
            continue
        (qubit,) = qubits
        records = [flips ^ record if frames.x[qubit] >> index & 1 else flips for index, flips in enumerate(records)]
        # The new outcome says all that is known of this qubit, so it replaces the earlier ones' part.
        frames.x[qubit], frames.z[qubit] = 1 << len(records), 0
        records.append(record)
    return records, frames.rows(count)
