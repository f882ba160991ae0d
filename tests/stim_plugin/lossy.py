"""Circuits that lose qubits, and their simulation shot by shot on stim's tableau, with no SALEM code."""

import numpy as np
import stim


def with_loss(circuit, rate):
    """Each qubit may be lost before each of its CX gates."""
    lossy = stim.Circuit()
    for each in circuit.flattened():
        if each.name == "CX":
            lossy.append("I_ERROR", each.targets_copy(), rate, tag="loss")
        lossy.append(each)
    return lossy


def brute_force_readings(circuit, shots, seed):
    """[shot, measurement], with 2 for a lost qubit."""
    rng, groups = np.random.default_rng(seed), list(_groups(circuit))
    return np.array([_shot(groups, rng) for _ in range(shots)], dtype=np.uint8)


def _groups(circuit):
    for each in circuit.flattened():
        gate = stim.gate_data(each.name)
        if gate.is_unitary or gate.is_reset or gate.produces_measurements or each.tag == "loss":
            for group in each.target_groups():
                is_product = each.name in ("MPP", "SPP", "SPP_DAG")
                targets = stim.target_combined_paulis(group) if is_product else group
                qubits = {target.qubit_value for target in group} if not each.name.startswith(("MPAD", "HER")) else ()
                yield stim.CircuitInstruction(each.name, targets, each.gate_args_copy()), gate, set(qubits), each.tag
        elif gate.is_noisy_gate:
            yield each, gate, set(), ""


def _shot(groups, rng):
    simulator, gone, lost = stim.TableauSimulator(seed=int(rng.integers(1 << 62))), set(), []
    for instruction, gate, qubits, tag in groups:
        if tag == "loss":
            gone |= qubits if rng.random() < instruction.gate_args_copy()[0] else set()
        elif gone.isdisjoint(qubits):
            simulator.do(instruction)
        else:
            if gate.produces_measurements:
                lost.append(len(simulator.current_measurement_record()))
                simulator.do(stim.CircuitInstruction("MPAD", [0]))
            if gate.is_reset:
                simulator.do(stim.CircuitInstruction(instruction.name.removeprefix("M"), list(qubits)))
                gone -= qubits
    readings = np.array(simulator.current_measurement_record(), dtype=np.uint8)
    readings[lost] = 2
    return readings
