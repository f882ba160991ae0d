"""Following a circuit's parities backwards, to find where they are random.

A *tracked bit* is a detector, an observable, or the negation of a rotation's angle. At each instant it is flipped by
the errors that anticommute with one Pauli operator, its sensitivity. Just after a reset or a measurement, the Pauli
that was reset or measured leaves the state as it is. If it still flips tracked bits, they are random, and it is a
*gauge*.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import stim

from salem_stim._frames.twin import Step
from salem_stim._inputs import Rotation

Pauli = Sequence[tuple[str, int]]
"""A letter on each of some qubits."""

# The letter that each gate measures or resets, on plain qubit targets.
_BASES = {"M": "Z", "MR": "Z", "R": "Z", "MZZ": "Z"} | {
    name: letter for letter in "XY" for name in (f"M{letter}", f"MR{letter}", f"R{letter}", f"M{letter}{letter}")
}
# The Pauli that a gate applies to its qubit if its other target is a classical bit.
_FEEDBACK = {"CX": "X", "CY": "Y", "CZ": "Z", "XCZ": "X", "YCZ": "Y"}


class Include(NamedTuple):
    """Adds targets, which are Paulis or measurement records, to the tracked bits in a mask."""

    bits: int
    targets: Sequence[stim.GateTarget]


class Tracked(NamedTuple):
    """Bits are numbered: the observables, then the rotations, then the detectors.

    Attributes:
        steps: The circuit, in which Pauli terms cancel every gauge, so that all its observables are deterministic.
        gauges: The bits that each gauge flips.
        turned: The bits whose value depends on the angle of a rotation.
    """

    steps: list[stim.CircuitInstruction | Include]
    gauges: list[int]
    observables: int
    rotations: int
    turned: int

    @property
    def first_detector(self) -> int:
        return self.observables + self.rotations


def track(steps: Sequence[Step], twin: stim.Circuit) -> Tracked:
    """``twin`` is the circuit of the same steps."""
    rotations = [step for step in steps if isinstance(step, Rotation)]
    # A qubit that only rotations act on need not be in the twin.
    qubits = max([twin.num_qubits, *(target.value + 1 for each in rotations for target in each.axis)])
    tracker = _Tracker(twin, len(rotations), qubits)
    for step in reversed(steps):
        tracker.undo(step)
    for qubit in range(qubits):
        tracker.collapse([("Z", qubit)])
    return Tracked(tracker.backwards[::-1], tracker.gauges, twin.num_observables, len(rotations), tracker.turned)


class _Tracker:
    """Bit i of ``x[q]`` and ``z[q]`` is the X and the Z part on qubit q of tracked bit i's sensitivity."""

    def __init__(self, twin: stim.Circuit, rotations: int, qubits: int) -> None:
        self.backwards: list[stim.CircuitInstruction | Include] = []
        self.gauges: list[int] = []
        self.turned = 0
        self._x, self._z = [0] * qubits, [0] * qubits
        # The bits that each measurement flips, and how many measurements, rotations and detectors are not yet undone.
        self._readers: dict[int, int] = defaultdict(int)
        self._measurements = twin.num_measurements
        self._rotation_bit = twin.num_observables + rotations
        self._detector_bit = self._rotation_bit + twin.num_detectors

    def undo(self, step: Step) -> None:
        if isinstance(step, Rotation):
            self.turned |= self._flipped_by(_reduced(step.axis))
            # An error that anticommutes with the axis negates the angle.
            self._rotation_bit -= 1
            self._include(1 << self._rotation_bit, step.axis)
        elif step.name == "OBSERVABLE_INCLUDE":
            self._include(1 << int(step.gate_args_copy()[0]), step.targets_copy())
        elif step.name in _BASES or step.name == "MPP":
            for group in reversed(step.target_groups()):
                self._undo_collapse(step, group)
        else:
            self.backwards.append(step)
            self._measurements -= step.num_measurements
            if step.name == "DETECTOR":
                self._detector_bit -= 1
                self._read(1 << self._detector_bit, step.targets_copy())
            elif stim.gate_data(step.name).is_unitary:
                for group in reversed(step.target_groups()):
                    self._undo_unitary(step.name, group)

    def collapse(self, pauli: Pauli) -> None:
        """Notes the gauge, if this Pauli is one, and cancels it with a term that anticommutes with it."""
        if flipped := self._flipped_by(pauli):
            self.gauges.append(flipped)
            letter, qubit = pauli[0]
            self._include(flipped, [stim.target_pauli(qubit, "X" if letter == "Z" else "Z")])

    def _undo_collapse(self, step: stim.CircuitInstruction, group: list[stim.GateTarget]) -> None:
        pauli = _reduced(group) if step.name == "MPP" else [(_BASES[step.name], each.value) for each in group]
        gate = stim.gate_data(step.name)
        self.collapse(pauli)
        if gate.is_reset:
            self._x[group[0].value] = self._z[group[0].value] = 0
        if gate.produces_measurements:
            self._measurements -= 1
            self._multiply(self._readers.pop(self._measurements, 0), pauli)
        targets = [each for target in group for each in (stim.target_combiner(), target)][1:]
        own = targets if step.name == "MPP" else group
        self.backwards.append(stim.CircuitInstruction(step.name, own, step.gate_args_copy()))

    def _undo_unitary(self, name: str, group: list[stim.GateTarget]) -> None:
        if name in ("SPP", "SPP_DAG"):
            self._multiply(self._flipped_by(_reduced(group)), _reduced(group))
        elif all(target.is_qubit_target for target in group):
            qubits = [target.value for target in group]
            after = [bits for qubit in qubits for bits in (self._x[qubit], self._z[qubit])]
            for qubit in qubits:
                self._x[qubit] = self._z[qubit] = 0
            for bits, letters in zip(after, _preimages(name), strict=True):
                self._multiply(bits, list(zip(letters, qubits, strict=True)))
        else:
            pauli = [(_FEEDBACK[name], target.value) for target in group if target.is_qubit_target]
            self._read(self._flipped_by(pauli), group)

    def _include(self, bits: int, targets: Sequence[stim.GateTarget]) -> None:
        self.backwards.append(Include(bits, targets))
        self._read(bits, targets)
        self._multiply(bits, [(target.pauli_type, target.value) for target in targets if target.pauli_type != "I"])

    def _read(self, bits: int, targets: Sequence[stim.GateTarget]) -> None:
        for target in targets:
            if target.is_measurement_record_target:
                self._readers[self._measurements + target.value] ^= bits

    def _multiply(self, bits: int, pauli: Pauli) -> None:
        for letter, qubit in pauli:
            self._x[qubit] ^= bits if letter in "XY" else 0
            self._z[qubit] ^= bits if letter in "ZY" else 0

    def _flipped_by(self, pauli: Pauli) -> int:
        flipped = 0
        for letter, qubit in pauli:
            flipped ^= (self._z[qubit] if letter in "XY" else 0) ^ (self._x[qubit] if letter in "ZY" else 0)
        return flipped


@cache
def _preimages(name: str) -> list[list[str]]:
    """For X and then Z on each of a gate's qubits, the letters of the Pauli that the gate turns into it."""
    inverse = stim.Tableau.from_named_gate(name).inverse()
    images = [output(qubit) for qubit in range(len(inverse)) for output in (inverse.x_output, inverse.z_output)]
    return [["IXYZ"[letter] for letter in image] for image in images]


def _reduced(product: Sequence[stim.GateTarget]) -> Pauli:
    """With each qubit once."""
    letters: dict[int, int] = defaultdict(int)
    for target in product:
        letters[target.value] ^= "IXZY".index(target.pauli_type)
    return [("IXZY"[letter], qubit) for qubit, letter in letters.items() if letter]
