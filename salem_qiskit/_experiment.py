"""One bound circuit with its observables: which programs to run, and for how many shots."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from salem_core import Gate
from salem_core._algebra import Floats
from salem_core._circuits import BARRIER, Measurement, measurement_options
from salem_core._mitigation import Cost

MIN_SHOTS = 100
"""The fewest shots, before the overhead, that a program gets however loose the precision is."""

Planner = Callable[[Sequence[Gate], str, Sequence[str]], tuple[int, Cost]]
"""Plans a program for these gates, this basis and these Paulis, and gives the number by which an engine knows it."""


@dataclass(frozen=True, eq=False)
class Setting:
    """One program, and the part of the observables that its shots measure.

    Attributes:
        targets: The observables that have terms here.
        sums: Those terms, as the program measures them.
    """

    program: int
    overhead: float
    shot_overhead: float
    targets: list[int]
    sums: list[dict[str, float]]


@dataclass(frozen=True, eq=False)
class Experiment:
    """Each observable is its constant plus its parts in the settings."""

    constants: list[float]
    settings: list[Setting]

    def spread(self, parts: Sequence[Sequence[float]]) -> Floats:
        """Values for each setting's targets, as [setting, observable]."""
        table = np.zeros((len(self.settings), len(self.constants)))
        for row, setting, part in zip(table, self.settings, parts, strict=True):
            row[setting.targets] = part
        return table

    def predicted_shots(self, precision: float, order: int = 2) -> Floats:
        """The shots of each setting if its terms are uncorrelated or, with order 1, in the worst case."""
        norms = [[float(np.linalg.norm(list(terms.values()), order)) for terms in each.sums] for each in self.settings]
        overheads = np.array([setting.shot_overhead for setting in self.settings])
        if np.isinf(overheads).any():
            return overheads
        deviations = self.spread(norms) * np.sqrt(overheads)[:, None]
        return np.ceil(np.maximum(shots_for(deviations, precision), MIN_SHOTS * overheads))


def shots_for(deviations: Floats, precision: float) -> Floats:
    """The shots of each setting, from one shot's deviation[setting, observable]. Optimal for one observable."""
    with np.errstate(over="ignore"):
        return (deviations * deviations.sum(axis=0) / precision / precision).max(axis=1, initial=0)


def design_experiment(
    gates: Sequence[Gate], observables: Sequence[Mapping[str, float]], planner: Planner, renumber: bool
) -> Experiment:
    """Groups the terms in the way that needs fewer shots. ``renumber`` leaves out the qubits that only wait."""
    paulis = list(dict.fromkeys(pauli for terms in observables for pauli in terms if pauli.strip("I")))
    constants = [float(sum(c for pauli, c in terms.items() if not pauli.strip("I"))) for terms in observables]
    if not paulis:
        return Experiment(constants, [])
    used = {qubit for gate in gates if gate.name not in (BARRIER, "id") for qubit in gate.qubits}
    used.update(qubit for pauli in paulis for qubit, letter in enumerate(pauli) if letter != "I")
    index = {qubit: position for position, qubit in enumerate(sorted(used) if renumber else range(max(used) + 1))}
    moved = (gate._replace(qubits=tuple(index[qubit] for qubit in gate.qubits if qubit in index)) for gate in gates)
    gates = [gate for gate in moved if gate.qubits]
    short = {pauli: "".join(pauli[qubit] for qubit in index) for pauli in paulis}
    sums = [{short[pauli]: c for pauli, c in terms.items() if pauli in short} for terms in observables]

    def setting(measurement: Measurement) -> Setting:
        images = measurement.terms
        parts = [{images[p][1]: images[p][0] * c for p, c in terms.items() if p in images} for terms in sums]
        targets = [target for target, part in enumerate(parts) if part]
        program, cost = planner(
            [*gates, *measurement.gates], measurement.basis, [image for _, image in images.values()]
        )
        return Setting(program, cost.overhead, cost.shot_overhead, targets, [parts[target] for target in targets])

    options = [
        Experiment(constants, list(map(setting, option))) for option in measurement_options(list(short.values()))
    ]
    return min(options, key=lambda option: float(option.predicted_shots(1e-6).sum()))
