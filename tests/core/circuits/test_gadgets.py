"""The gadgets, checked on stim's simulator and not with the library's own frames."""

from dataclasses import replace

import pytest
import stim

from salem_core import CircuitNoise, PauliChannel, get_code
from salem_core._circuits.codes.gadget import Operation
from salem_core._circuits.codes.segment import compile_segment
from tests.core.stim_reference import Run, encoded, gate_experiment, placed, read_out, single_faults

STEANE = get_code("steane")
CLIFFORDS = [name for name, _ in STEANE.gates if name[0] != "r"]
STATES = {1: [["Z"], ["X"]], 2: [["ZI", "IZ"], ["XI", "IX"]]}


@pytest.mark.parametrize(("name", "qubits"), STEANE.gates)
def test_each_gadget_does_its_logical_gate(name, qubits):
    for state in STATES[len(qubits)]:
        assert gate_experiment(STEANE, name, state)(lambda _: None)


@pytest.mark.parametrize("name", CLIFFORDS)
def test_every_single_fault_in_a_transversal_gate_and_its_cycle_is_harmless(name):
    for state in STATES[2 if name[0] == "c" else 1]:
        outcomes = list(single_faults(gate_experiment(STEANE, name, state)))
        assert len(outcomes) >= 36 * 15
        assert all(outcomes)


def test_every_single_input_error_is_corrected():
    for error in stim.PauliString.iter_all(7, min_weight=1, max_weight=1):
        assert all(gate_experiment(STEANE, "id", state, str(error))(lambda _: None) for state in STATES[1])


def test_every_single_fault_in_preparation_and_readout_is_harmless():
    def experiment(fault):
        run = Run(stim.TableauSimulator(seed=0), STEANE, fault)
        run.gadget(STEANE.preparation)
        return read_out(run)[0]

    def then_corrected(fault):
        simulator = stim.TableauSimulator(seed=0)
        Run(simulator, STEANE, fault).gadget(STEANE.preparation)
        Run(simulator, STEANE).gadget(STEANE.cycle)
        return simulator.peek_observable_expectation(placed("ZZZ", STEANE))

    assert set(single_faults(experiment)) == {0}
    assert set(single_faults(then_corrected)) == {1}
    assert set(single_faults(lambda fault: read_out(Run(encoded(STEANE, ["Z"]), STEANE, fault))[0])) == {0}


def test_the_same_search_finds_the_faults_of_a_rotation_and_of_ignored_flags():
    assert not all(single_faults(gate_experiment(STEANE, "rz", ["X"])))
    blind = {syndrome: STEANE.cycle.recoveries[syndrome % 64] for syndrome in STEANE.cycle.recoveries}
    unflagged = replace(STEANE, cycle=replace(STEANE.cycle, recoveries=blind))
    assert not all(single_faults(gate_experiment(unflagged, "id", ["Z"])))


def total_rate(operations, noise, blocks=(0,)):
    return sum(p for location in compile_segment(STEANE, operations, noise, blocks).faults for _, p in location)


def test_the_most_specific_override_sets_the_noise():
    overrides = {"h": 0.01, ("one_qubit", 10): 0.02, ("h", 11): PauliChannel({"X": 0.1})}
    noise = CircuitNoise(one_qubit=1e-3, overrides=overrides)
    assert total_rate(STEANE.gates["s", (0,)], noise) == pytest.approx(7e-3)
    assert total_rate(STEANE.gates["h", (0,)], noise) == pytest.approx(0.07)
    assert total_rate(STEANE.gates["h", (0,)], noise, (1,)) == pytest.approx(5 * 0.01 + 0.02 + 0.1)


def test_idle_noise_strikes_the_qubits_that_wait():
    assert total_rate(STEANE.gates["x", (0,)], CircuitNoise(idle=0.01)) == pytest.approx(0.04)


def test_a_gadget_that_leaves_the_code_space_is_refused():
    with pytest.raises(ValueError, match="leaves the code space"):
        compile_segment(STEANE, [Operation("h", (0,))], CircuitNoise())


def test_inconsistent_operators_are_refused():
    with pytest.raises(ValueError, match="anticommute"):
        replace(STEANE, logical_z=("ZZIIIII",))


@pytest.mark.parametrize(
    "arguments",
    [
        {"two_qubit": -0.1},
        {"measure": float("nan")},
        {"reset": "0.1"},
        {"overrides": {"toffoli": 0.1}},
        {"overrides": {("cx", 0): 0.1}},
        {"overrides": {"h": PauliChannel({"XX": 0.1})}},
    ],
)
def test_bad_noise_is_refused_by_name(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments)).rstrip("s")):
        CircuitNoise(**arguments)
