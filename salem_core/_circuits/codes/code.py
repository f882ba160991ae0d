"""A stabilizer code and its gadgets, as data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

from salem_core._algebra import CLIFFORD_GATES, PauliColumns, XorBasis, anticommute, dual, parse_pauli, solve_parities
from salem_core._circuits.codes.gadget import Gadget, Operation
from salem_core._execution import FrozenDict


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Code:
    """An [[n, k]] stabilizer code with the circuits that operate it.

    ``get_code`` gives the built-in ones, and ``code_from_stabilizers`` builds and validates your own.

    Up to stabilizers, an error on a block is a *coset*: an integer that has one bit for each stabilizer
    that it violates and, above them, the bits of its logical Pauli.

    Attributes:
        name: What results and messages call it.
        stabilizers: n - k independent Paulis, with qubit 0 leftmost.
        logical_x, logical_z: The two operators of each logical qubit.
        num_ancillas: Those of one block, which are numbered after its data qubits.
        cycle: One round of error correction.
        preparation: Makes the logical |0...0>.
        readout: Measures the logical Z of every qubit of the block.
        gates: Maps a logical gate and its qubits to physical operations. Logical qubits are numbered through the blocks
            that the gate touches, so ``("cx", (0, 1))`` joins two blocks where k is 1.
        spacing: The number of logical gates on a block from one cycle to the next.

    Raises:
        ValueError: If the operators differ in length, are not independent, or do not commute as a code's must.

    >>> from salem_core import get_code
    >>> code = get_code("steane")
    >>> code.n, code.k, len(code.stabilizers), code.is_adaptive
    (7, 1, 6, True)
    """

    name: str
    stabilizers: tuple[str, ...]
    logical_x: tuple[str, ...]
    logical_z: tuple[str, ...]
    num_ancillas: int
    cycle: Gadget
    preparation: Gadget
    readout: Gadget
    gates: Mapping[tuple[str, tuple[int, ...]], tuple[Operation, ...]]
    spacing: int = 1

    def __post_init__(self) -> None:
        # Tables are kept for each code, so nothing in it may change.
        for name in ("stabilizers", "logical_x", "logical_z"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        object.__setattr__(self, "gates", FrozenDict({gate: tuple(each) for gate, each in self.gates.items()}))
        operators, checks = self._coset_operators, len(self.stabilizers)
        if {len(pauli) for pauli in self.stabilizers + self.logical_x + self.logical_z} != {self.n}:
            raise ValueError(f"the operators of {self.name} must all act on {self.n} qubits")
        if not len(XorBasis(operators).vectors) == len(operators) == self.n + self.k:
            raise ValueError(f"{self.name} needs n - k independent stabilizers and k logical pairs")
        for (i, first), (j, second) in combinations(enumerate(operators), 2):
            if anticommute(first, second) != (i >= checks and (i - checks) ^ 1 == j - checks):
                raise ValueError(f"in {self.name}, only the X and Z of one logical qubit may anticommute")

    @property
    def n(self) -> int:
        """The data qubits of one block."""
        return len(self.logical_z[0])

    @property
    def k(self) -> int:
        """The logical qubits of one block."""
        return len(self.logical_z)

    @property
    def block_size(self) -> int:
        """The physical qubits of one block, ancillas included."""
        return self.n + self.num_ancillas

    @property
    def is_adaptive(self) -> bool:
        """Whether an outcome decides which operations of a gadget run. Recoveries do not count."""
        return any(gadget.is_adaptive for gadget in (self.cycle, self.preparation, self.readout))

    @cached_property
    def readout_parities(self) -> tuple[tuple[int, ...], ...]:
        """For each logical qubit, the positions among the readout's measurements whose XOR is its outcome.

        The outcome is then flipped if the readout's recovery anticommutes with that qubit's logical Z.
        """
        measured = [op.qubits[0] for stage in self.readout.stages for op in stage.operations if op.name == "measure"]
        images = self._at_readout(self.logical_z).z
        return tuple(tuple(i for i, q in enumerate(measured) if images[q] >> row & 1) for row in range(self.k))

    def _at_readout(self, paulis: Sequence[str]) -> PauliColumns:
        """The Paulis after the Clifford gates with which the readout starts."""
        columns = PauliColumns([parse_pauli(pauli) for pauli in paulis], self.block_size)
        for stage in self.readout.stages:
            for name, qubits, _ in stage.operations:
                if name in CLIFFORD_GATES:
                    columns.apply(name, qubits)
        return columns

    @cached_property
    def _coset_operators(self) -> tuple[int, ...]:
        """For each bit of a coset, the operator with which the error anticommutes."""
        logicals = [pauli for pair in zip(self.logical_z, self.logical_x, strict=True) for pauli in pair]
        return tuple(parse_pauli(pauli) for pauli in (*self.stabilizers, *logicals))

    @cached_property
    def _coset_errors(self) -> tuple[int, ...]:
        """For each bit of a coset, an error that has that bit alone."""
        masks = [dual(operator) for operator in self._coset_operators]
        return tuple(solve_parities(masks, 1 << bit, 2 * self.n) for bit in range(len(masks)))

    def _coset(self, error: int) -> int:
        return sum(anticommute(error, operator) << bit for bit, operator in enumerate(self._coset_operators))

    def __repr__(self) -> str:
        return f"<Code {self.name} [[{self.n},{self.k}]]>"
