"""The physical operations of a layer's logical gates."""

from collections.abc import Iterable, Sequence

from salem_core._circuits.codes.code import Code
from salem_core._circuits.codes.gadget import Operation
from salem_core._circuits.logical.gates import Gate

Slots = tuple[str, tuple[int, ...]]
"""A logical gate, with its qubits numbered through the blocks of its layer."""


def gate_slots(gates: Iterable[Gate], blocks: Sequence[int], code: Code) -> tuple[Slots, ...]:
    k = code.k
    return tuple((gate.name, tuple(blocks.index(q // k) * k + q % k for q in gate.qubits)) for gate in gates)


def physical_operations(gates: Sequence[Slots], code: Code) -> tuple[Operation, ...]:
    """A run of one gate on every qubit of a block uses the code's gadget for the whole block, if it has one."""
    operations: list[Operation] = []
    position, block = 0, tuple(range(code.k))
    while position < len(gates):
        name, slots = gates[position]
        if (name, block) in code.gates and sorted(gates[position : position + code.k]) == [(name, (q,)) for q in block]:
            slots, position = block, position + code.k - 1
        position += 1
        key, first_port = gate_key(name, slots, code)
        if key not in code.gates:
            raise ValueError(f"{code.name} has no gadget for {name} on its logical qubits {key[1]}")
        shift = first_port * code.block_size
        operations += [op._replace(qubits=tuple(q + shift for q in op.qubits)) for op in code.gates[key]]
    return tuple(operations)


def gate_key(name: str, slots: tuple[int, ...], code: Code) -> tuple[Slots, int]:
    """The gate as ``code.gates`` lists it, and the first port that it touches."""
    port = min(slots) // code.k
    return (name, tuple(slot - port * code.k for slot in slots)), port
