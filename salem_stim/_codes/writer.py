"""Joining a code's operations into one stim circuit, with its detectors and observables."""

from collections.abc import Collection, Iterable, Sequence
from functools import cache, reduce
from operator import xor
from typing import NamedTuple

import stim

from salem_core import CircuitNoise
from salem_stim._codes.flows import Flow, LayerOperation
from salem_stim._codes.noise import noisy_text


class Unknown(NamedTuple):
    """The value of an operator that no measurement tells.

    Attributes:
        targets: The operator, as stim's Pauli targets.
        line: Where in the text it stands for a layer's input; None for a value that is random.
    """

    number: int
    targets: str = ""
    line: int | None = None


Parity = frozenset[int | Unknown]
"""The XOR of the measurements with these numbers, and of these unknowns."""


class Writer:
    """It follows the value of every block's stabilizers and logical operators, as a ``Parity``.

    Attributes:
        postselected: The detectors that were written with ``watched``.
    """

    def __init__(
        self, stabilizers: Sequence[stim.PauliString], logicals: Sequence[stim.PauliString], noise: CircuitNoise
    ) -> None:
        self.postselected: list[int] = []
        self._operators, self._logical_operators, self._noise = stabilizers, logicals, noise
        self._size, self._lines, self._text = len(logicals[0]), list[str](), cache(self._noisy_text)
        self._measurements = self._detectors = self._observables = self._unknowns = 0
        self._stabilizers: dict[int, list[Parity]] = {}
        self._logicals: dict[int, list[Parity]] = {}

    def circuit(self) -> stim.Circuit:
        return stim.Circuit("\n".join(self._lines))

    def begin(self, block: int) -> None:
        """A noiseless round, after which the block may be in any logical state."""
        self._stabilizers[block] = self._measure_ideally(block)
        self._logicals[block] = [self._input(_targets(each, block * self._size)) for each in self._logical_operators]

    def end(self, block: int, logicals: Iterable[int]) -> None:
        """A noiseless round, and an observable for each of these logical operators."""
        for before, now in zip(self._stabilizers[block], self._measure_ideally(block), strict=True):
            self._detector(before ^ now)
        for index in logicals:
            targets = _targets(self._logical_operators[index], block * self._size)
            self.observable(self._logicals[block][index], targets)

    def apply(self, operation: LayerOperation, blocks: tuple[int, ...], watched: Collection[int] = ()) -> list[Parity]:
        """Returns its logical outcomes. A detector that compares only ``watched`` stabilizers is post-selected."""
        self._lines.append(self._text(operation, blocks))
        stabilizers = [each for block in blocks for each in self._stabilizers.get(block) or self._random_stabilizers()]
        logicals = [each for block in blocks for each in self._logicals.get(block) or (self._random(), self._random())]
        first = self._measurements
        self._measurements += operation.circuit.num_measurements

        def value(flow: Flow | None) -> Parity:
            if flow is None:
                return self._random()
            inputs = (*(stabilizers[i] for i in flow.stabilizers), *(logicals[i] for i in flow.logicals))
            return reduce(xor, inputs, frozenset(first + index for index in flow.measurements))

        for flow in operation.detectors:
            self._detector(value(flow), bool(watched) and all(index in watched for index in flow.stabilizers))
        count = len(self._operators)
        for port, block in enumerate(blocks):
            self._stabilizers[block] = [value(operation.stabilizers.get(port * count + i)) for i in range(count)]
            self._logicals[block] = [value(operation.logicals.get(2 * port + i)) for i in range(2)]
        return list(map(value, operation.outcomes))

    def inject(self, operation: LayerOperation, watched: Collection[int]) -> None:
        """Into block 0. The reference is the qubit after it, and its operators take the place of an input's."""
        reference = self._size
        self._lines.append(f"R {reference}")
        self._logicals[0] = [self._random(), self._random()]
        stand_ins = self._logicals[0]
        self.apply(operation, (0,), watched)
        inputs = [self._input(f"{letter}{reference}") for letter in "ZX"]
        self._logicals[0] = [a ^ b ^ c for a, b, c in zip(self._logicals[0], stand_ins, inputs, strict=True)]

    def pauli(self, letter: str, block: int) -> None:
        """A logical Pauli is kept in software, so it has no noise."""
        for index in {"z": (0,), "x": (1,), "y": (0, 1)}[letter]:
            targets = _targets(self._logical_operators[index], block * self._size).split()
            self._lines += [f"{target[0]} {target[1:]}" for target in targets]

    def observable(self, parity: Parity, targets: str = "") -> None:
        """The next observable. Raises ``ValueError`` if it is random."""
        name = f"OBSERVABLE_INCLUDE({self._observables})"
        for unknown in (each for each in parity if isinstance(each, Unknown)):
            if unknown.line is None:
                raise ValueError(f"observable {self._observables} is random without noise, so stim cannot follow it")
            self._lines[unknown.line] += f"\n{name} {unknown.targets}"
        self._lines.append(f"{name} {self._records(parity)} {targets}")
        self._observables += 1

    def _detector(self, parity: Parity, is_postselected: bool = False) -> None:
        if not any(isinstance(each, Unknown) for each in parity):
            self._lines.append(f"DETECTOR {self._records(parity)}")
            self.postselected += [self._detectors] * is_postselected
            self._detectors += 1

    def _measure_ideally(self, block: int) -> list[Parity]:
        products = (_targets(each, block * self._size).replace(" ", "*") for each in self._operators)
        self._lines += [f"MPP {' '.join(products)}", "TICK"]
        first, self._measurements = self._measurements, self._measurements + len(self._operators)
        return [frozenset({number}) for number in range(first, self._measurements)]

    def _records(self, parity: Parity) -> str:
        numbers = sorted(each for each in parity if isinstance(each, int))
        return " ".join(f"rec[{number - self._measurements}]" for number in numbers)

    def _input(self, targets: str) -> Parity:
        self._lines.append("")
        self._unknowns += 1
        return frozenset({Unknown(self._unknowns, targets, len(self._lines) - 1)})

    def _random(self) -> Parity:
        self._unknowns += 1
        return frozenset({Unknown(self._unknowns)})

    def _random_stabilizers(self) -> list[Parity]:
        return [self._random() for _ in self._operators]

    def _noisy_text(self, operation: LayerOperation, blocks: tuple[int, ...]) -> str:
        qubits = [block * self._size + qubit for block in blocks for qubit in range(self._size)]
        return noisy_text(operation.circuit, self._noise, qubits, reference=self._size)


def _targets(pauli: stim.PauliString, offset: int) -> str:
    return " ".join(f"{'_XYZ'[pauli[qubit]]}{qubit + offset}" for qubit in pauli.pauli_indices())
