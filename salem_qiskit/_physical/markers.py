"""Labelled barriers that end a layer. They survive transpilation, and so show where routing put each data qubit."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Qubit

_LABEL = re.compile(r"salem (\d+)x(\d+)(?: (preparation|cycle|readout) (\d+)( tracked)?( flat)?( unreset)?)?")


class Marker(NamedTuple):
    """A barrier whose first qubits are the ``size`` data qubits of each of ``blocks`` blocks.

    Attributes:
        gadget: In an encoded circuit, which of the code's gadgets has just run.
        moment: It names the registers that hold that gadget's outcomes.
        tracked: Whether its recoveries are left to software.
        flat: Whether it is from the form of the code that is not adaptive.
        unreset: Whether it is from the form of the code without resets, whose blocks include the ancillas.
    """

    blocks: int
    size: int
    gadget: str = ""
    moment: int = 0
    tracked: bool = False
    flat: bool = False
    unreset: bool = False

    @classmethod
    def of(cls, instruction: CircuitInstruction) -> "Marker | None":
        match = instruction.name == "barrier" and _LABEL.fullmatch(instruction.label or "")
        if not match:
            return None
        return cls(int(match[1]), int(match[2]), match[3] or "", int(match[4] or 0), *map(bool, match.groups()[4:]))

    def append_to(self, circuit: QuantumCircuit, data: Sequence[Qubit]) -> None:
        label = f"salem {self.blocks}x{self.size}"
        if self.gadget:
            label += f" {self.gadget} {self.moment}" + " tracked" * self.tracked + " flat" * self.flat
            label += " unreset" * self.unreset
        qubits = list(dict.fromkeys([*data, *circuit.qubits]))
        circuit.append(Barrier(len(qubits), label), qubits, copy=False)


def register_name(moment: int, block: int) -> str:
    return f"salem_{moment}_{block}"


def mark_layer(circuit: QuantumCircuit, *blocks: Sequence[int | Qubit]) -> None:
    """Ends a layer of your own error-corrected circuit: a preparation, or gates and then their cycle.

    Args:
        circuit: It gets a labelled barrier across all its qubits, in place.
        blocks: The data qubits of each block, in the order of the code's operators.

    Raises:
        ValueError: If there is no block, the blocks differ in size, or a qubit is repeated.

    >>> circuit = QuantumCircuit(5)
    >>> mark_layer(circuit, [0, 1, 2])
    >>> circuit.data[-1].name, circuit.data[-1].label
    ('barrier', 'salem 1x3')
    """
    data = [circuit.qubits[qubit] if isinstance(qubit, int) else qubit for block in blocks for qubit in block]
    if len({len(block) for block in blocks}) != 1 or len(set(data)) != len(data) or not data:
        raise ValueError("mark_layer needs one or more blocks of equally many, distinct data qubits")
    Marker(len(blocks), len(blocks[0])).append_to(circuit, data)
