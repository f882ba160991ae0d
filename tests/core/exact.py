"""The exact expectation of a mitigated one-block program, summed over all faults and all draws.

It follows the Bloch vector of the logical qubit for each correctable error and class, in the direct basis,
and takes only the finished quasi-probabilities and weights from the plan.
"""

import numpy as np
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import PTM

from salem_core._algebra.arrays import apply_columns
from salem_core._characterization.exact.transition import check_tensor

# Rows: the Paulis in label order (I, X, Z, Y). Columns: the Bloch components (I, X, Y, Z).
SIGNS = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, -1, 1], [1, -1, 1, -1]])


def bloch_map(gates, flip):
    matrix = np.eye(4)
    for gate in gates:
        operation = get_standard_gate_name_mapping()[gate.name]
        if operation.params:
            operation = type(operation)(-gate.angle if flip else gate.angle)
        matrix = PTM(operation).data.real @ matrix
    return matrix


def gate_transitions(kind):
    """[angle negated, Bloch component, correctable input, correctable output]."""
    (check,) = kind.checks
    noise = kind.gates.fault_distribution(range(9))[0]
    out = np.zeros((2, 4, 64, 64))
    for before, coset in enumerate(check.correctable):
        effects = np.arange(512) ^ apply_columns(kind.gates.columns, coset)
        after = effects % 64
        logical = (effects % 256 ^ np.array(check.correctable)[after]) >> 6
        for component in range(4):
            np.add.at(out[:, component, before], (effects >> 8, after), noise * SIGNS[logical, component])
    return out


def exact_bloch(program, plan, stop=None):
    """The weighted Bloch vector, and the overhead, after the layers before ``stop`` on an ideal |0>."""
    state = np.zeros((1, 4, 64))
    state[0, [0, 3], 0] = 1
    cycles, transitions, quasis = {}, {}, {}
    for layer in range(program.volume)[:stop]:
        index = plan.characterization._context_of_layer[layer]
        context, inversion = plan.characterization._contexts[index], plan._inversions[index]
        kind = program._schedule.kinds[program._schedule.kind[layer]]
        memories, _, classes, _ = context.layer.probabilities.shape
        if kind not in cycles:
            tensor = check_tensor(kind.checks[0])
            members = np.arange(classes)[:, None] == context.classes[0][tensor.syndromes]
            cycles[kind] = np.moveaxis(np.tensordot(members, tensor.probabilities, 1) @ SIGNS, -1, 1).copy()
            transitions[kind] = gate_transitions(kind)
        groups = context.memories[0] if memories > 1 else np.zeros(len(state), int)
        state = np.tensordot(1.0 * (np.arange(memories)[:, None] == groups[: len(state)]), state, 1)
        if index not in quasis:
            quasi = (inversion.quasi * inversion.weights[:, None, None]).reshape(-1, 4) @ SIGNS
            quasis[index] = quasi.reshape(memories, classes, -1, 4).T.copy()
        quasi = quasis[index]
        total = 0
        for drawn in range(quasi.shape[1]):
            moved = sum(
                (bloch_map(program._layer_gates[layer], drawn ^ flip) @ state).swapaxes(0, 1) @ each
                for flip, each in enumerate(transitions[kind])
            )
            total = total + (quasi[:, drawn] @ moved).swapaxes(0, 1)
        state = (total[:, :, None] @ cycles[kind])[:, :, 0]
    totals = state.sum(axis=(0, 2))
    return totals[1:] / totals[0], 1 / totals[0]
