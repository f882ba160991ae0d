"""Where a qubit can be lost, and which reading then shows it."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import stim

from salem_core._algebra import Floats, Ints

NONE = -1

_TAG = "loss"
_DECLARATION = re.compile(rf"^ *I_ERROR\[{_TAG}\]\((?!0\))", re.MULTILINE | re.IGNORECASE)
_ANNOTATIONS = ("DETECTOR", "OBSERVABLE_INCLUDE", "QUBIT_COORDS", "SHIFT_COORDS", "TICK")
# These fill the record without looking at a qubit.
PADS = ("MPAD", "HERALDED_ERASE", "HERALDED_PAULI_CHANNEL_1")


def declares_loss(circuit: stim.Circuit) -> bool:
    return bool(_DECLARATION.search(str(circuit)))


class CircuitStep(NamedTuple):
    """An instruction on one group of its targets, such as one pair of a ``CZ``."""

    name: str
    arguments: list[float]
    targets: list[stim.GateTarget]
    qubits: list[int]
    gate: stim.GateData
    is_loss: bool

    @property
    def measures(self) -> bool:
        return self.gate.produces_measurements and self.name not in PADS

    @property
    def entangles(self) -> bool:
        return len(self.qubits) > 1 and (self.gate.is_unitary or self.measures)

    @property
    def is_noise(self) -> bool:
        return self.gate.is_noisy_gate and not self.gate.produces_measurements

    @property
    def target_text(self) -> str:
        return ("*" if self.name in ("MPP", "SPP", "SPP_DAG") else " ").join(map(_target_text, self.targets))

    @property
    def text(self) -> str:
        tag = f"[{_TAG}]" if self.is_loss else ""
        arguments = f"({', '.join(map(repr, self.arguments))})" if self.arguments else ""
        return f"{self.name}{tag}{arguments} {self.target_text}"


def steps_of(circuit: stim.Circuit) -> Iterator[CircuitStep]:
    for each in circuit.flattened():
        name, arguments, gate = each.name, each.gate_args_copy(), stim.gate_data(each.name)
        if name in _ANNOTATIONS:
            yield CircuitStep(name, arguments, each.targets_copy(), [], gate, False)
            continue
        is_loss = name == "I_ERROR" and each.tag.lower() == _TAG
        if is_loss and len(arguments) != 1:
            raise ValueError(f"I_ERROR[{each.tag}] takes one probability, as in I_ERROR[loss](0.01), not {arguments}")
        for group in each.target_groups():
            qubits = [] if name == "MPAD" else [t.qubit_value for t in group if t.qubit_value is not None]
            yield CircuitStep(name, arguments, group, list(dict.fromkeys(qubits)), gate, is_loss)


@dataclass
class Life:
    """A qubit's time from a reset or a reading to its next reading.

    Attributes:
        previous: The reading with which it starts, or ``NONE`` after a reset.
        sites: The steps at which its absence matters: those that involve other qubits, and last the reading.
        hazards: For each site, -log(1 - p) of all the loss that the circuit declares in this life before it.
        hazard, declarations: The same for the whole life, and the number of steps that declare it.
    """

    qubit: int = NONE
    previous: int = NONE
    sites: list[int] = field(default_factory=list)
    hazards: list[float] = field(default_factory=list)
    hazard: float = 0.0
    declarations: int = 0

    def add_site(self, step: int) -> None:
        self.sites.append(step)
        self.hazards.append(self.hazard)

    @property
    def declared_rate(self) -> float:
        return -math.expm1(-self.hazard)

    @property
    def shares(self) -> Floats:
        """For each site, the probability that a loss in this life came before it. Undeclared loss is spread evenly."""
        if not self.hazard:
            return np.linspace(0, 1, len(self.sites) + 1)[1:]
        return np.array([-math.expm1(-each) for each in self.hazards]) / self.declared_rate


def lives_of(steps: list[CircuitStep]) -> list[Life]:
    """One for each entry of the measurement record. A product of several qubits ends none of their lives."""
    running: defaultdict[int, Life] = defaultdict(Life)
    lives: list[Life] = []
    for index, step in enumerate(steps):
        if step.is_loss:
            running[step.qubits[0]].hazard += _hazard(step.arguments[0])
            running[step.qubits[0]].declarations += 1
        elif step.entangles:
            for qubit in step.qubits:
                running[qubit].add_site(index)
        if step.measures and len(step.qubits) == 1:
            (qubit,) = step.qubits
            lives.append(running[qubit])
            lives[-1].qubit, running[qubit] = qubit, Life(previous=len(lives) - 1)
            lives[-1].add_site(index)
        elif step.gate.produces_measurements:
            lives.append(Life(sites=[index], hazard=sum(running[each].hazard for each in step.qubits if step.measures)))
        if step.gate.is_reset:
            running[step.qubits[0]] = Life()
    return lives


def reads_every_loss(circuit: stim.Circuit) -> bool:
    """Whether each loss that it declares shows in a reading of that qubit alone, and in no other."""
    steps = list(steps_of(circuit))
    is_read = sum(life.declarations for life in lives_of(steps)) == sum(step.is_loss for step in steps)
    return is_read and not any(step.measures and step.entangles for step in steps)


def fresh_rates(lost: Floats, previous: Ints) -> Floats:
    """The probability of a loss within each life, from the shares of lost readings. A lost qubit stays lost."""
    before = np.where(previous == NONE, 0, lost[previous])
    return np.divide(lost - before, 1 - before, out=np.zeros(len(lost)), where=lost > before)


def with_learned_loss(circuit: stim.Circuit, rates: Floats) -> stim.Circuit:
    """With the loss in each life, of these probabilities, spread evenly over its sites."""
    steps, before = list(steps_of(circuit)), defaultdict(list)
    for life, rate in zip(lives_of(steps), rates.tolist(), strict=True):
        for site in life.sites if rate and life.qubit != NONE else ():
            before[site].append(f"I_ERROR[{_TAG}]({1 - (1 - rate) ** (1 / len(life.sites))!r}) {life.qubit}")
    return stim.Circuit("\n".join(line for index, step in enumerate(steps) for line in (*before[index], step.text)))


def _hazard(probability: float) -> float:
    return math.inf if probability == 1 else -math.log1p(-probability)


def _target_text(target: stim.GateTarget) -> str:
    if target.is_measurement_record_target:
        return f"rec[{target.value}]"
    if target.is_sweep_bit_target:
        return f"sweep[{target.value}]"
    return f"{'!' * target.is_inverted_result_target}{target.pauli_type.replace('I', '')}{target.value}"
