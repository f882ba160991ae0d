"""What a target says of its qubits and couplers: which of them work, and how well."""

from collections.abc import Iterable
from math import inf

import rustworkx
from qiskit.transpiler import InstructionProperties, Target

DEAD_ERROR = 0.25
"""IBM reports an error of 1 for a gate that it could not calibrate, and near 1/2 for a qubit that it cannot read."""


def properties_of(target: Target, name: str, qubits: tuple[int, ...]) -> InstructionProperties:
    """Empty where the target states none."""
    entries = target.get(name) or {}
    return entries.get(qubits, entries.get(None)) or InstructionProperties()


def error_of(target: Target, name: str, qubits: tuple[int, ...]) -> float:
    return float(properties_of(target, name, qubits).error or 0)


def is_dead(target: Target, name: str, qubits: tuple[int, ...]) -> bool:
    return not target.instruction_supported(name, qubits) or error_of(target, name, qubits) >= DEAD_ERROR


def coherence_times(target: Target, qubit: int) -> tuple[float, float]:
    """T1 and T2, where T2 is at most 2 T1. Either is infinite if it is unknown."""
    known = target.qubit_properties
    t1, t2 = (getattr(known[qubit] if known else None, name, None) or inf for name in ("t1", "t2"))
    return t1, min(t2, 2 * t1)


def working_graph(target: Target) -> rustworkx.PyGraph:
    """The working qubits and couplers, without direction. A node's index is its qubit."""
    graph = rustworkx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(target.num_qubits))
    pairs = list(target.build_coupling_map().get_edges())
    graph.add_edges_from_no_data(pairs)
    graph.remove_edges_from(list({tuple(sorted(pair)) for pair in pairs if _any_dead(target, pair)}))
    # Where T1 is known for some qubits, one without it is one whose measurement failed.
    lifetimes = [coherence_times(target, qubit)[0] for qubit in range(target.num_qubits)]
    graph.remove_nodes_from(
        [
            qubit
            for qubit, t1 in enumerate(lifetimes)
            if t1 == inf > min(lifetimes) or is_dead(target, "measure", (qubit,)) or _any_dead(target, (qubit,))
        ]
    )
    return graph


def worst_error(target: Target, qubits: tuple[int, ...]) -> float:
    """Among the gates on exactly these qubits, in either order."""
    return max(
        (error_of(target, name, order) for order in {qubits, qubits[::-1]} for name in _gates_on(target, order)),
        default=0.0,
    )


def _any_dead(target: Target, qubits: tuple[int, ...]) -> bool:
    return worst_error(target, qubits) >= DEAD_ERROR


def _gates_on(target: Target, qubits: tuple[int, ...]) -> Iterable[str]:
    names = target.operation_names_for_qargs(qubits) if qubits in target.qargs else ()
    return (name for name in names if not name.startswith(("measure", "reset")))
