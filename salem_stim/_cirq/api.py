"""The entry points for Cirq circuits, which import Cirq only when called."""

from typing import TYPE_CHECKING, TypeGuard

import stim

from salem_stim._rewriting.outline import assemble

if TYPE_CHECKING:
    import cirq

    from salem_stim._cirq.reader import Reading


def is_cirq(value: object) -> "TypeGuard[cirq.AbstractCircuit]":
    """Whether it is one of Cirq's objects. The reader refuses those that are no circuit."""
    return any(kind.__module__.startswith("cirq.") for kind in type(value).__mro__)


def read_cirq(circuit: "cirq.AbstractCircuit") -> "Reading":
    try:
        from salem_stim._cirq.reader import read
    except ImportError as error:
        raise ImportError("Cirq circuits need cirq-core and stimcirq: pip install '.[cirq]'") from error
    return read(circuit)


def from_cirq(circuit: "cirq.AbstractCircuit") -> stim.Circuit:
    """Converts a noisy Cirq circuit with stimcirq annotations, and refuses what stim would run differently.

    Args:
        circuit: Clifford gates, Pauli noise, measurements and Pauli feedback, with all parameters resolved.

    Returns:
        The stim circuit. If all qubits are ``LineQubit``s with 0 <= x < 65,536, qubit x keeps its number; otherwise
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
