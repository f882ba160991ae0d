"""The cost of mitigating a logical circuit that runs on bare physical qubits, with no code."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from salem_core._algebra import ARITIES, walsh
from salem_core._circuits import BARRIER, MEASURE, RESET_QUBIT, CircuitNoise, Classical, Instruction
from salem_core._mitigation import exp_or_inf

# No entry of a noise's overrides is for these qubits.
_ANY_QUBITS = (-1, -2)


def unencoded_overhead(instructions: Sequence[Instruction], width: int, readouts: int, noise: CircuitNoise) -> float:
    """Of probabilistic error cancellation: the product of the squared norms of all inverse channels.

    Each gate is one physical gate, between any two qubits. ``width`` qubits are reset, and ``readouts`` are measured.
    """
    physical = [each for each in instructions if not isinstance(each, Classical) or each.name in (MEASURE, RESET_QUBIT)]
    counts = Counter(each.name for each in physical)
    counts.update({"reset": width, "measure": readouts, "idle": _waits(physical) if noise._has_idling else 0})
    del counts[BARRIER]
    return exp_or_inf(sum(count * _log_overhead(name, noise) for name, count in counts.items() if count))


def _waits(instructions: Sequence[Instruction]) -> int:
    """The time steps that qubits wait between their gates, if each gate starts as early as it can."""
    clocks, waits = defaultdict[int, int](int), 0
    for each in instructions:
        start = max((clocks[qubit] for qubit in each.qubits), default=0)
        for qubit in each.qubits:
            waits += start - clocks[qubit] if clocks[qubit] else 0
            clocks[qubit] = start + (each.name != BARRIER)
    return waits


@lru_cache(maxsize=256)
def _log_overhead(name: str, noise: CircuitNoise) -> float:
    arity = ARITIES.get(name, 1)
    channel = np.zeros(4**arity)
    for pauli, probability in noise._faults("idle" if name == "id" else name, _ANY_QUBITS[:arity]):
        channel[pauli] += probability
    channel[0] = 1 - channel.sum()
    fidelities = walsh(channel)
    return 2 * math.log(np.abs(walsh(1 / fidelities)).sum() / len(channel)) if fidelities.all() else math.inf
