"""Logical gates for any stabilizer code. Apart from the Paulis, none is fault tolerant by construction."""

from collections.abc import Sequence
from itertools import permutations, product

from salem_core._algebra import format_pauli, parse_pauli
from salem_core._circuits.codes.gadget import Operation, inverse

GateTable = dict[tuple[str, tuple[int, ...]], tuple[Operation, ...]]

_TO_Z = {"X": ("h",), "Y": ("sx",), "Z": ()}


def support(pauli: str) -> tuple[int, ...]:
    return tuple(qubit for qubit, letter in enumerate(pauli) if letter != "I")


def pauli_gate(pauli: str) -> tuple[Operation, ...]:
    return tuple(Operation(pauli[qubit].lower(), (qubit,)) for qubit in support(pauli))


def multiply(first: str, second: str) -> tuple[str, int]:
    """The product as (P, k), which stands for i^k P."""
    pairs = [a + b for a, b in zip(first, second, strict=True)]
    turns = sum((pair in ("XY", "YZ", "ZX")) - (pair in ("YX", "ZY", "XZ")) for pair in pairs)
    return format_pauli(parse_pauli(first) ^ parse_pauli(second), len(first)), turns % 4


def ladder_rotation(pauli: str, gate: str = "rz", negative: bool = False) -> tuple[Operation, ...]:
    """Rotates about a physical Pauli, or about its negative, as ``gate`` does about Z."""
    pivot = support(pauli)[-1:]
    ladder = _collect(pauli) + (Operation("x", pivot),) * negative
    return (*ladder, Operation(gate, pivot), *inverse(ladder))


def ladder_gates(logical_x: Sequence[str], logical_z: Sequence[str], block_size: int) -> GateTable:
    """Every logical gate, on one block and between two."""
    k = len(logical_z)
    gates: GateTable = {}
    for qubit, (x, z) in enumerate(zip(logical_x, logical_z, strict=True)):
        y, turns = multiply(x, z)
        own = {"id": (), "x": pauli_gate(x), "y": pauli_gate(y), "z": pauli_gate(z)}
        own |= {"rx": ladder_rotation(x), "ry": ladder_rotation(y, negative=turns == 1), "rz": ladder_rotation(z)}
        own |= {"s": ladder_rotation(z, "s"), "sdg": ladder_rotation(z, "sdg")}
        own |= {"sx": ladder_rotation(x, "s"), "sxdg": ladder_rotation(x, "sdg")}
        own["h"] = own["s"] + own["sx"] + own["s"]
        gates |= {(name, (qubit,)): operations for name, operations in own.items()}
    for name, targets in (("cx", logical_x), ("cz", logical_z)):
        for a, b in permutations(range(k), 2):
            both, turns = multiply(logical_z[a], targets[b])
            singles = ladder_rotation(logical_z[a], "s") + ladder_rotation(targets[b], "s")
            gates[name, (a, b)] = singles + ladder_rotation(both, "sdg", turns == 2)
        for a, b in product(range(k), repeat=2):
            control, target = logical_z[a], "I" * block_size + targets[b]
            ladder = _collect(control) + _collect(target)
            pivots = support(control)[-1], support(target)[-1]
            gates[name, (a, k + b)] = (*ladder, Operation("cz", pivots), *inverse(ladder))
    return gates


def _collect(pauli: str) -> tuple[Operation, ...]:
    """Turns a Pauli into Z on its last qubit."""
    qubits = support(pauli)
    change = (Operation(gate, (qubit,)) for qubit in qubits for gate in _TO_Z[pauli[qubit]])
    return (*change, *(Operation("cx", (qubit, qubits[-1])) for qubit in qubits[:-1]))
