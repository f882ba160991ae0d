"""Noise for a circuit that states none. It says which errors exist, and a run's syndromes set their rates."""

import stim

GENERIC_RATE = 1e-3
# One-qubit gates are usually so much better than the other operations.
_ONE_QUBIT_SHARE = 0.1
_X_BASIS = ("RX", "MRX")


def with_generic_noise(circuit: stim.Circuit) -> stim.Circuit:
    """Depolarizing noise after gates and before measurements, flips after resets, and misread outcomes."""
    noisy = stim.Circuit()
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            noisy += with_generic_noise(item.body_copy()) * item.repeat_count
        else:
            _append_noisy(noisy, item)
    return noisy


def _append_noisy(noisy: stim.Circuit, instruction: stim.CircuitInstruction) -> None:
    name, gate = instruction.name, stim.gate_data(instruction.name)
    measures = gate.produces_measurements and not name.startswith(("HERALDED", "MPAD"))
    if not (measures or gate.is_reset or gate.is_unitary):
        noisy.append(instruction)
        return
    groups = ([target.qubit_value for target in group] for group in instruction.target_groups())
    # A gate with a classical control is done in software.
    qubits = [qubit for group in groups if None not in group for qubit in group]
    if measures:
        noisy.append("DEPOLARIZE1", qubits, GENERIC_RATE)
        noisy.append(name, instruction.targets_copy(), GENERIC_RATE)
    else:
        noisy.append(instruction)
    if gate.is_reset:
        noisy.append("Z_ERROR" if name in _X_BASIS else "X_ERROR", qubits, GENERIC_RATE)
    elif gate.is_unitary and gate.is_two_qubit_gate:
        noisy.append("DEPOLARIZE2", qubits, GENERIC_RATE)
    elif gate.is_unitary:
        noisy.append("DEPOLARIZE1", qubits, _ONE_QUBIT_SHARE * GENERIC_RATE)
