"""The entry points for Cirq circuits, which import Cirq only when called."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeGuard

import stim
from numpy.typing import NDArray

from salem_stim._outline import assemble

if TYPE_CHECKING:
    import cirq

    from salem_stim._cirq.reader import CirqReading


def is_cirq(value: object) -> "TypeGuard[cirq.AbstractCircuit]":
    """Whether it is one of Cirq's objects. The reader refuses those that are no circuit."""
    return any(kind.__module__.startswith("cirq.") for kind in type(value).__mro__)


@contextmanager
def _needing_cirq() -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise ImportError("Cirq circuits need cirq-core and stimcirq: pip install '.[cirq]'") from error


def read_cirq(circuit: "cirq.AbstractCircuit", rotates: bool = False) -> "CirqReading":
    with _needing_cirq():
        from salem_stim._cirq.reader import read
    return read(circuit, rotates)


def as_stim(circuit: "cirq.AbstractCircuit") -> stim.Circuit:
    """As ``from_cirq``, with T gates and rotations in tags. Whoever takes it must heed those, which stim does not."""
    return assemble(read_cirq(circuit, rotates=True).nodes)


def on_numbered_qubits(circuit: "cirq.AbstractCircuit") -> stim.Circuit:
    """For a part of a code, in which the number of a qubit says what it is."""
    reading = read_cirq(circuit, rotates=True)
    if not reading.numbered:
        raise ValueError("the qubits of a code go by number: write its circuits on cirq.LineQubit, from 0 on")
    return assemble(reading.nodes)


def parse_cirq(text: str, name: str) -> stim.Circuit:
    """From Cirq's JSON."""
    with _needing_cirq():
        from salem_stim._cirq.files import parse_json
    circuit = parse_json(text, name)
    try:
        return as_stim(circuit)
    # Cirq's classes take ill-typed arguments from a file without a check.
    except (ValueError, TypeError, AttributeError, LookupError, ArithmeticError) as error:
        raise ValueError(f"{name}: {error}") from error


def cirq_measurements(result: "cirq.Result", circuit: "cirq.AbstractCircuit") -> NDArray[Any]:
    width = as_stim(circuit).num_measurements
    from salem_stim._cirq.records import in_running_order

    return in_running_order(result, circuit, width)


def from_cirq(circuit: "cirq.AbstractCircuit") -> stim.Circuit:
    """Converts a noisy Cirq circuit with stimcirq annotations, and refuses what stim would run differently.

    Args:
        circuit: Clifford gates, Pauli noise, measurements and Pauli feedback, with all parameters resolved.

    Returns:
        The stim circuit. If every qubit is a ``LineQubit`` with 0 <= x < 65,536, qubit x keeps its number; otherwise
        they are numbered in sorted order. A moment with an operation tagged ``"salem_layer"`` ends in
        ``TICK[salem_layer]``.

    Raises:
        ImportError: Without the ``cirq`` extra.
        ValueError: If an operation, a condition or a loop has no exact equivalent in stim.

    >>> import pytest
    >>> cirq, _ = pytest.importorskip("cirq"), pytest.importorskip("stimcirq")
    >>> print(from_cirq(cirq.Circuit(cirq.bit_flip(0.1).on(cirq.LineQubit(3)))))
    X_ERROR(0.1) 3
    TICK
    """
    return assemble(read_cirq(circuit).nodes)
