"""From the circuits and observables that users write to the core's logical instructions and terms."""

from salem_qiskit._logical.circuit import Logical, logical_gates, read_logical
from salem_qiskit._logical.coercion import DistributionPub, coerce_pubs, distribution_pub
from salem_qiskit._logical.conditions import FALSE
from salem_qiskit._logical.gate_counts import count_gates
from salem_qiskit._logical.gates import SymbolicAngle
from salem_qiskit._logical.observables import TO_BASIS, TO_OUTCOME, after_measuring, needs_paulis, term_sum
from salem_qiskit._logical.size import Size, check_size, check_width
from salem_qiskit._logical.synthesis import SYNTHESIS_SHARE, synthesize

__all__ = [
    "FALSE",
    "SYNTHESIS_SHARE",
    "TO_BASIS",
    "TO_OUTCOME",
    "DistributionPub",
    "Logical",
    "Size",
    "SymbolicAngle",
    "after_measuring",
    "check_size",
    "check_width",
    "coerce_pubs",
    "count_gates",
    "distribution_pub",
    "logical_gates",
    "needs_paulis",
    "read_logical",
    "synthesize",
    "term_sum",
]
