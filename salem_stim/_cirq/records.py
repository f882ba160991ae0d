"""The measurements of a ``cirq.Result``, in the order of the converted circuit's record."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import cirq
import numpy as np
from numpy.typing import NDArray

from salem_stim._cirq.operations import MEASUREMENTS


def in_running_order(result: cirq.Result, circuit: cirq.AbstractCircuit, width: int) -> NDArray[Any]:
    """As [shot, measurement]. A result holds them by key, in no fixed order. ``width`` is their number for stim."""
    if not isinstance(result, cirq.Result):
        raise TypeError(f"result must be one cirq.Result, as sampler.run returns it, not {type(result).__name__}")
    records, uses, columns = result.records, Counter[str](), []
    for key, bits in _measured(circuit.all_operations()):
        if key not in records or records[key].shape[1] <= uses[key] or records[key].shape[2] != bits:
            raise ValueError(f"the result lacks a measurement of {bits} bits under {key!r}: give the circuit that ran")
        columns.append(records[key][:, uses[key]])
        uses[key] += 1
    if extra := [key for key, values in records.items() if values.shape[1] != uses[key]]:
        raise ValueError(f"the result has more measurements under {extra[0]!r} than the circuit: give the one that ran")
    if not columns or sum(each.shape[1] for each in columns) != width:
        raise ValueError("the circuit has no measurements, or some without a key, which a result cannot hold")
    # A wider type, since uint8 would pass for packed bits.
    return np.hstack(columns).astype(np.int16)


def _measured(operations: Iterable[cirq.Operation]) -> Iterator[tuple[str, int]]:
    """The key and the number of bits of each measurement, as they run."""
    for operation in (each.untagged for each in operations):
        gate = operation.gate
        if isinstance(operation, cirq.CircuitOperation):
            yield from _measured(operation.mapped_circuit().all_operations())
        elif isinstance(gate, MEASUREMENTS):
            # stimcirq's gate may only reset.
            if getattr(gate, "measure", True):
                yield str(gate.key), 1 if isinstance(gate, cirq.PauliMeasurementGate) else len(operation.qubits)
        elif cirq.is_measurement(operation):
            yield from _measured(cirq.decompose_once(operation, []))
