"""What a stim circuit says about the unencoded qubit that it replaces."""

from collections import Counter
from typing import NamedTuple

import stim

from salem_core._analysis import time_steps


class Unencoded(NamedTuple):
    """The arguments of ``physical_scalings``, as far as they are known."""

    error_rate: float | None = None
    space_time: float | None = None
    gates: int = 1


def read_unencoded(circuit: stim.Circuit) -> Unencoded:
    """The mean two-qubit error rate, the qubits times the steps of a round, and the number of rounds.

    There are as many rounds as measurements of the product or the qubit that is measured most often.
    """
    operations: list[tuple[int, ...]] = []
    measured: Counter[tuple[int, ...]] = Counter()
    noise: Counter[float] = Counter()
    for instruction in circuit.flattened():
        gate = stim.gate_data(instruction.name)
        if instruction.name in ("DEPOLARIZE2", "PAULI_CHANNEL_2"):
            noise[sum(instruction.gate_args_copy())] += len(instruction.targets_copy())
        measures = gate.produces_measurements and not instruction.name.startswith(("HERALDED", "MPAD"))
        if measures or (gate.is_two_qubit_gate and gate.is_unitary):
            groups = (tuple(target.qubit_value for target in group) for group in instruction.target_groups())
            physical = [group for group in groups if None not in group]
            operations += physical
            measured.update(physical if measures else [])
    rounds, qubits = max(measured.values(), default=1), {qubit for group in operations for qubit in group}
    error_rate = sum(rate * count for rate, count in noise.items()) / noise.total() if noise else None
    space_time = len(qubits) * time_steps(operations) / rounds / max(circuit.num_observables, 1)
    return Unencoded(error_rate, max(space_time, 1.0), rounds)
