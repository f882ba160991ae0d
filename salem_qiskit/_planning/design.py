"""Designing the experiment for one bound circuit: grouping its terms, and cutting each group's program to size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from salem_core import CircuitNoise, Gate
from salem_core._analysis import unencoded_overhead
from salem_core._circuits import (
    Instruction,
    LightCone,
    Measurement,
    defer_measurements,
    has_rotations,
    is_dynamic,
    light_cone,
    measurement_options,
    renumbered,
    whole_circuit,
)
from salem_core._doubts import Doubt, remark
from salem_core._mitigation import Cost
from salem_qiskit._logical import FALSE, TO_BASIS, TO_OUTCOME, Logical
from salem_qiskit._results import Experiment, Layered, Setting

# Terms that do not fit one statevector are grouped up to this width, at which a shot still takes little time.
_GROUP_WIDTH = 12
_DEFERRED = (
    "{}, so each outcome was kept on a logical qubit, which controls the later gates. The result is the same, on {} "
    "logical qubit(s) in place of {}. The built-in simulator measures and feeds forward in steane and surface-3"
)
_CONE_ONLY = (
    "the circuit is too wide to simulate whole, so the bias of {} is that for the light cone of the observables "
    "alone, without the errors and the rejections of the other gates"
)


class Placed(NamedTuple):
    """A program that an engine has planned.

    Attributes:
        number: That by which its engine knows it.
        noise: The rates that the same circuit would meet unencoded.
    """

    number: int
    cost: Cost
    physical_qubits: int
    noise: CircuitNoise
    layered: Layered | None = None


class Engine(Protocol):
    def plan(self, instructions: Sequence[Instruction], basis: str, paulis: Sequence[str], precision: float) -> Placed:
        """``paulis`` have 0 or 1 where a qubit's own outcome is read. ``precision`` is relative to their sums' size."""


class Rules(NamedTuple):
    """
    Attributes:
        renumbers: Whether the qubits that are not needed are left out.
        narrows: Whether only the light cone runs, even if the whole circuit could.
        max_width: Of a program with rotations, if there is a limit.
        defers: Why measurements cannot be made in the middle of a program; empty if they can.
        block_qubits: The logical qubits of a block, if that number is fixed, and else 1.
    """

    method: str
    renumbers: bool
    narrows: bool
    max_width: int | None
    defers: str
    block_qubits: int


class _Cut(NamedTuple):
    """A program's instructions and basis, and where the circuit's qubits and the bits that are asked for stand."""

    instructions: list[Instruction]
    basis: str
    positions: dict[int, int]
    deferred_bits: list[int]

    def moved(self, term: str) -> str:
        letters = ["I"] * len(self.basis)
        for qubit, position in self.positions.items():
            letters[position] = term[qubit]
        return "".join(letters)


@dataclass(frozen=True)
class ExperimentDesigner:
    """Adds to ``doubts`` where a program differs from what was asked for.

    Attributes:
        precision: Relative to the size of the largest observable.
    """

    logical: Logical
    engine: Engine
    rules: Rules
    doubts: list[Doubt]
    precision: float

    def for_observables(self, observables: Sequence[Mapping[str, float]]) -> Experiment:
        """Groups the terms in the way that needs fewer shots."""
        sums = [{term.ljust(self.logical.width, "I"): c for term, c in terms.items()} for terms in observables]
        constants = [float(sum(c for term, c in terms.items() if not term.strip("I"))) for terms in sums]
        terms = dict.fromkeys(term for each in sums for term in each if term.strip("I"))
        paulis = list(dict.fromkeys(term.translate(TO_BASIS) for term in terms))
        # A projector is read from its own qubit, so no gate may come before that.
        has_projectors = paulis != list(terms)
        settings: list[Setting] = []
        for group in self._narrow_groups(paulis) if paulis else ():
            options = measurement_options(group)[: 1 if has_projectors else None]
            candidates = [Experiment(constants, [self._setting(each, sums) for each in option]) for option in options]
            best = (
                min(candidates, key=lambda each: each.predicted_shots(1e-6).sum())
                if len(options) > 1
                else candidates[0]
            )
            settings += best.settings
        return Experiment(constants, settings)

    def for_distribution(self) -> Experiment:
        """Of the clbits or, if the circuit measures nothing, of all qubits."""
        logical = self.logical
        final, clbits = logical.final, logical.clbits
        if not clbits:
            final, clbits = {qubit: qubit for qubit in range(logical.width)}, list(range(logical.width))
        qubits = sorted({final[bit] for bit in clbits if bit in final})
        bits = sorted(set(clbits) - final.keys() - {FALSE})
        # A program needs a qubit, even if every clbit stays 0.
        qubits = qubits if qubits or bits else [0]
        places = {qubit: place for place, qubit in enumerate(qubits)}
        pauli = "".join("Z" if qubit in places else "I" for qubit in range(logical.width))
        cone = self._cone([pauli], bits)
        cut = self._cut(cone, (), "Z" * logical.width, bits)
        column = {bit: places[qubit] for bit, qubit in final.items() if qubit in places}
        column |= {bit: len(qubits) + index for index, bit in enumerate(bits)}
        read = [*(cut.positions[qubit] for qubit in qubits), *cut.deferred_bits]
        outcomes = read, [] if cut.deferred_bits else bits, [column.get(bit, -1) for bit in clbits]
        return Experiment([0.0], [self._planned(cone, cut, [0], [{cut.moved(pauli): 1.0}], outcomes)])

    def _setting(self, measurement: Measurement, sums: Sequence[Mapping[str, float]]) -> Setting:
        cone = self._cone(list(measurement.terms))
        cut = self._cut(cone, measurement.gates, measurement.basis)
        parts: list[dict[str, float]] = [{} for _ in sums]
        for part, terms in zip(parts, sums, strict=True):
            for term, coefficient in terms.items():
                if found := measurement.terms.get(pauli := term.translate(TO_BASIS)):
                    sign, image = found if term == pauli else (1, term.translate(TO_OUTCOME))
                    part[cut.moved(image)] = sign * coefficient
        targets = [target for target, part in enumerate(parts) if part]
        return self._planned(cone, cut, targets, [parts[target] for target in targets])

    def _planned(
        self,
        cone: LightCone,
        cut: _Cut,
        targets: list[int],
        sums: list[dict[str, float]],
        outcomes: tuple[list[int], list[int], list[int]] | None = None,
    ) -> Setting:
        terms = list(dict.fromkeys(term for each in sums for term in each))
        read = terms if outcomes is None else ["".join("I0"[q in outcomes[0]] for q in range(len(cut.basis)))]
        placed = self.engine.plan(cut.instructions, cut.basis, read, self.precision)
        readouts = sum(set(letters) != {"I"} for letters in zip(*terms, strict=True))
        unencoded = unencoded_overhead(cone.instructions, len(cone.qubits), readouts, placed.noise)
        figures = placed.physical_qubits, unencoded, len(cone.qubits), cone.is_whole, outcomes, placed.layered
        return Setting(placed.number, placed.cost.overhead, placed.cost.shot_overhead, targets, sums, *figures)

    def _cone(self, paulis: Sequence[str], bits: Sequence[int] = ()) -> LightCone:
        instructions = self.logical.instructions
        if not self.rules.narrows:
            if self._fits(whole := whole_circuit(instructions, paulis), self.rules.max_width):
                return whole
            self.doubts.append(Doubt("substitution", _CONE_ONLY.format(self.rules.method)))
        return light_cone(instructions, paulis, bits)

    def _cut(self, cone: LightCone, last: Sequence[Gate], basis: str, bits: Sequence[int] = ()) -> _Cut:
        """The cone and then the ``last`` gates, on qubits that are numbered from 0."""
        qubits = self._qubits(cone)
        positions = {qubit: position for position, qubit in enumerate(qubits)}
        instructions, basis = renumbered([*cone.instructions, *last], positions), "".join(basis[q] for q in qubits)
        if not (self.rules.defers and is_dynamic(instructions)):
            return _Cut(instructions, basis, positions, [])
        deferred = defer_measurements(instructions, basis, bits)
        self.doubts.append(remark("substitution", _DEFERRED.format(self.rules.defers, deferred.width, len(basis))))
        letters = dict(zip(deferred.wires, basis, strict=True))
        basis = "".join(letters.get(wire, "Z") for wire in range(deferred.width))
        return _Cut(list(deferred.gates), basis, {q: deferred.wires[at] for q, at in positions.items()}, deferred.bits)

    def _qubits(self, cone: LightCone) -> Sequence[int]:
        """Those that the program gets. The qubits of one block stay together, as gates between blocks may not exist."""
        size = self.rules.block_qubits
        if not self.rules.renumbers:
            return range(cone.qubits[-1] + 1)
        if size == 1:
            return cone.qubits
        used = sorted({*whole_circuit(self.logical.instructions, []).qubits, *cone.qubits})
        blocks = (used[start : start + size] for start in range(0, len(used), size))
        return [qubit for block in blocks if not set(block).isdisjoint(cone.qubits) for qubit in block]

    def _narrow_groups(self, paulis: list[str]) -> list[list[str]]:
        """All of them or, if their light cone would not fit, neighbours whose cone does."""
        limit = self.rules.max_width
        if limit is None or self.logical.width <= limit or self._fits(self._cone(paulis), limit):
            return [paulis]
        groups: list[list[str]] = []
        width = 0
        for pauli in sorted(paulis, key=lambda each: -len(each.lstrip("I"))):
            if groups and self._fits(light_cone(self.logical.instructions, [*groups[-1], pauli]), width):
                groups[-1].append(pauli)
            else:
                groups.append([pauli])
                width = min(max(len(light_cone(self.logical.instructions, [pauli]).qubits), _GROUP_WIDTH), limit)
        return groups

    def _fits(self, cone: LightCone, width: int | None) -> bool:
        return width is None or len(cone.qubits) <= width or not has_rotations(cone.instructions, self.logical.width)
