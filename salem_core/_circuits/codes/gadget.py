"""Adaptive Clifford circuits on the qubits of a code block."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from salem_core._execution import FrozenDict

INVERSE_GATES = {"s": "sdg", "sdg": "s", "sx": "sxdg", "sxdg": "sx"}


class Operation(NamedTuple):
    """A Clifford gate, a Pauli rotation, ``reset`` or ``measure``.

    A block's data qubits come first, then its ancillas, then the next block. An outcome is XORed into
    the bits of the gadget's record that ``record`` selects; without faults the record is zero.
    """

    name: str
    qubits: tuple[int, ...]
    record: int = 0


class Condition(NamedTuple):
    """True if the bits of the record under ``mask`` equal ``value``; the opposite if ``negated``."""

    mask: int = 0
    value: int = 0
    negated: bool = False

    def holds(self, record: int) -> bool:
        return (record & self.mask == self.value) != self.negated


class OneOf(NamedTuple):
    """True if the bits of the record under ``mask`` are any of ``values``."""

    mask: int
    values: frozenset[int]

    def holds(self, record: int) -> bool:
        return record & self.mask in self.values


class Stage(NamedTuple):
    """Operations that run together or not at all. They reset each ancilla before they use it."""

    operations: tuple[Operation, ...]
    condition: Condition = Condition()


@dataclass(frozen=True, eq=False)
class Gadget:
    """Stages that measure one block, followed by the recovery that a table gives for their syndrome.

    ``gadget_from_qiskit`` and ``gadget_from_stim`` make one from a circuit.

    Attributes:
        stages: In the order of time, each with a condition on the record of the outcomes so far.
        syndrome_bits: The syndrome is this many of the record's lowest bits; higher bits only steer later stages.
        recoveries: The Pauli for each syndrome, with qubit 0 leftmost. One that is not listed gets no recovery.
        summary: A number for each syndrome, or empty. Mitigation does not tell apart syndromes with equal numbers,
            which keeps the tables of a long record small; each still gets its own recovery.

    >>> from salem_core import get_code
    >>> get_code("steane").cycle.is_adaptive, get_code("iceberg").cycle.syndrome_bits
    (True, 2)
    """

    stages: tuple[Stage, ...]
    syndrome_bits: int
    recoveries: Mapping[int, str] = field(default_factory=dict)
    summary: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        # Tables are kept for each gadget, so nothing in it may change.
        stages = tuple(stage._replace(operations=tuple(stage.operations)) for stage in self.stages)
        object.__setattr__(self, "stages", stages)
        object.__setattr__(self, "recoveries", FrozenDict(self.recoveries))
        object.__setattr__(self, "summary", tuple(self.summary))

    @property
    def is_adaptive(self) -> bool:
        """Whether some stage runs only on a condition."""
        return any(stage.condition != Condition() for stage in self.stages)


NOTHING = Gadget((Stage(()),), 0)


def inverse(gates: Sequence[Operation]) -> tuple[Operation, ...]:
    """The inverse of a circuit of Clifford gates."""
    return tuple(gate._replace(name=INVERSE_GATES.get(gate.name, gate.name)) for gate in reversed(gates))


def each(name: str, qubits: range | tuple[int, ...]) -> tuple[Operation, ...]:
    return tuple(Operation(name, (qubit,)) for qubit in qubits)
