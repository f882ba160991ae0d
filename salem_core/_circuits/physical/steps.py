"""Noisy physical operations, and pulling Pauli operators back through them with their signs."""

from collections.abc import Sequence
from typing import NamedTuple

from salem_core._algebra import PauliColumns, XorBasis, apply_columns, parse_pauli, transpose, x_part
from salem_core._circuits.codes.gadget import INVERSE_GATES, OneOf
from salem_core._circuits.codes.noise import Faults
from salem_core._circuits.codes.segment import Segment, fault_effects

SOURCES = GATES, READOUT, WAITING, RESET = "gates", "readout", "waiting", "reset"
"""The sources of a device's noise. A refit gives each a scale of its own."""

LEAVES_CODE_SPACE = (
    "does not map the code space to itself: it measures or turns something that is not a stabilizer, uses an "
    "ancilla before resetting it, or its markers do not list the data qubits in the code's order"
)


class UnmodelledError(ValueError):
    """The circuit does something that Pauli frames cannot follow."""


class Step(NamedTuple):
    """A ``reset``, a ``measure``, a ``rotation`` about ``axis``, or ``gates``.

    Attributes:
        faults: Paulis on ``qubits``: before a measurement, and after anything else.
        gates: Clifford gates, on positions in ``qubits``.
        record: The record bits into which the outcome is XORed.
        outputs: In a readout, the bits of the output coset into which the outcome is XORed.
        misread: The probability that only the recorded outcome is wrong.
        guard: When the step runs, if not always.
        source: Which of ``SOURCES`` its noise belongs to.
    """

    name: str
    qubits: tuple[int, ...]
    faults: Faults = ()
    gates: tuple[tuple[str, tuple[int, ...]], ...] = ()
    axis: str = ""
    record: int = 0
    outputs: int = 0
    misread: float = 0.0
    guard: OneOf | None = None
    source: str = GATES


class Pulled(NamedTuple):
    """What some operators, followed by record bits or negated angles, were before a list of steps.

    Attributes:
        signs, random: Masks of the rows that have a minus sign, and of those whose value the steps randomize.
        turned: The rows that anticommute with a rotation.
    """

    rows: list[int]
    signs: int
    random: int
    turned: int
    faults: tuple[Faults, ...]
    sources: tuple[str, ...]
    width: int

    def segment(self, basis: Sequence[int]) -> Segment:
        """The steps as a map from the values of ``basis``, in which a zero stands for an unused bit."""
        used = [index for index, pauli in enumerate(basis) if pauli]
        span = XorBasis(basis[index] for index in used)
        expansions = [span.expand(row) for row in self.rows]
        offset = self.signs
        for row, expansion in enumerate(expansions):
            offset ^= _is_negative([p for i, p in enumerate(span.vectors) if expansion >> i & 1]) << row
        of_bit = dict(zip(used, transpose(expansions, len(used)), strict=True))
        columns = tuple(of_bit.get(index, 0) for index in range(len(basis)))
        return Segment(columns, self.faults, self.width, offset, self.sources)


def pull_back(steps: Sequence[Step], operators: Sequence[int], num_qubits: int, with_flips: bool = False) -> Pulled:
    """After the operators come rows for the record bits or, ``with_flips``, one for each rotation's axis."""
    width = len(operators)
    flips = sum(step.name == "rotation" for step in steps) if with_flips else 0
    count = width + max([flips, *(step.record.bit_length() for step in steps)])
    watched = PauliColumns([*operators, *[0] * (count - width)], num_qubits)
    random = turned = 0
    locations: list[tuple[Faults, str]] = []
    for step in reversed(steps):
        first = step.qubits[0]
        if step.name == "measure":
            rows = step.record << width | step.outputs
            random |= watched.x[first]
            watched.x[first] = 0
            watched.z[first] ^= rows
            locations.append((((rows, step.misread),) if rows and step.misread else (), step.source))
        locations.append((fault_effects(step.faults, watched.flipped_by(step.qubits)), step.source))
        if step.name == "reset":
            random |= watched.x[first]
            watched.x[first] = watched.z[first] = 0
        elif step.name == "rotation":
            flips -= 1
            turned |= apply_columns(watched.flipped_by(step.qubits), parse_pauli(step.axis))
            watched.multiply(1 << width + flips if with_flips else 0, step.axis, step.qubits)
        for name, slots in reversed(step.gates):
            watched.apply(INVERSE_GATES.get(name, name), [step.qubits[slot] for slot in slots])
    noisy = [(faults, source) for faults, source in reversed(locations) if faults]
    faults, sources = tuple(each for each, _ in noisy), tuple(each for _, each in noisy)
    return Pulled(watched.rows(count), watched.signs, random, turned, faults, sources, width)


def _is_negative(factors: Sequence[int]) -> int:
    """Whether the product of Hermitian Paulis has the phase -1 or -i."""
    product = phase = 0
    for pauli in factors:
        phase += x_part(pauli & pauli >> 1).bit_count() + 2 * x_part(pauli & product >> 1).bit_count()
        product ^= pauli
    return (phase - x_part(product & product >> 1).bit_count()) % 4 >> 1
