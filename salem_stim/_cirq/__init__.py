"""Reading Cirq circuits and results. Cirq is imported only once one of them is given."""

from salem_stim._cirq.api import (
    as_stim,
    cirq_measurements,
    from_cirq,
    is_cirq,
    on_numbered_qubits,
    parse_cirq,
    read_cirq,
)

__all__ = ["as_stim", "cirq_measurements", "from_cirq", "is_cirq", "on_numbered_qubits", "parse_cirq", "read_cirq"]
