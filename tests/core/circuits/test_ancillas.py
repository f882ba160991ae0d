"""Codes that run without resets, against stim."""

import numpy as np
import pytest
import stim

from salem_core import get_code
from salem_core._circuits.codes.ancillas import without_resets

GATES = {"h": "H", "cx": "CX", "cz": "CZ", "s": "S", "sdg": "S_DAG"}


def run(simulator, gadget, resets):
    """The gadget's syndrome, after its recovery has been applied."""
    record = 0
    for name, qubits, flips in (operation for stage in gadget.stages for operation in stage.operations):
        if name == "measure":
            record ^= flips * simulator.measure(*qubits)
        elif name != "reset":
            simulator.do(stim.CircuitInstruction(GATES[name], qubits))
        elif resets:
            simulator.reset(*qubits)
    simulator.do(stim.PauliString(gadget.recoveries.get(record, "I")))
    return record


@pytest.mark.parametrize("name", ["repetition-3", "iceberg", "surface-3", "steane"])
def test_without_resets_an_error_has_the_same_syndrome_and_leaves_the_same_state(name):
    code, rng = get_code(name, num_qubits=4, adaptive=False), np.random.default_rng(0)
    unreset, syndromes = without_resets(code), set()
    for _ in range(20):
        error, found = stim.PauliString(rng.integers(4, size=code.n).tolist()), []
        for each in (code, unreset):
            simulator = stim.TableauSimulator(seed=0)
            run(simulator, each.preparation, resets=each is code)
            simulator.do(error)
            syndrome = run(simulator, each.cycle, resets=each is code)
            state = [
                simulator.peek_observable_expectation(stim.PauliString(p)) for p in code.stabilizers + code.logical_z
            ]
            found.append((syndrome, state))
        assert found[0] == found[1]
        assert all(simulator.peek_z(ancilla) == 1 for ancilla in range(code.n, code.block_size))
        syndromes.add(syndrome)
    assert len(syndromes) > 2
