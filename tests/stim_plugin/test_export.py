from dataclasses import replace

import numpy as np
import pymatching
import pytest

from salem_core import (
    CircuitNoise,
    Gate,
    PauliChannel,
    Plan,
    characterize,
    code_from_stabilizers,
    encode,
    get_code,
    memory_program,
    simulate,
)
from salem_stim import to_stim

BELL = [Gate("h", (0,)), Gate("cx", (0, 1))]
NOISE = CircuitNoise(
    two_qubit=3e-3,
    one_qubit=1e-3,
    reset=2e-3,
    measure=4e-3,
    idle=5e-4,
    overrides={("cx", (1, 6)): PauliChannel({"ZI": 0.05, "IY": 0.01}), "s": PauliChannel({"Y": 0.01})},
)


def undecoded(code):
    return replace(code, cycle=replace(code.cycle, recoveries={}), readout=replace(code.readout, recoveries={}))


@pytest.mark.parametrize(("basis", "ideal"), [("XX", 1), ("ZZ", 1), ("YY", -1)])
def test_shots_match_the_built_in_simulator(basis, ideal):
    program = encode(BELL, basis, code=undecoded(get_code("repetition-3")), noise=NOISE)
    flips = to_stim(program).compile_detector_sampler(seed=1).sample(200_000, separate_observables=True)[1]
    (estimate,) = simulate(program, Plan(characterize(program, "ec")), 200_000, seed=1).estimates()
    assert abs(estimate.value) < 0.95
    assert ideal * (1 - 2 * flips.mean()) == pytest.approx(estimate.value, abs=4 * np.sqrt(2) * estimate.stderr)


def test_a_readout_with_gates_matches_the_built_in_simulator():
    code = undecoded(code_from_stabilizers(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"]))
    program = encode([Gate("x", (0,))], "Z", code=code, noise=NOISE)
    flips = to_stim(program).compile_detector_sampler(seed=1).sample(200_000, separate_observables=True)[1]
    (estimate,) = simulate(program, Plan(characterize(program, "ec")), 200_000, seed=1).estimates()
    assert 2 * flips.mean() - 1 == pytest.approx(estimate.value, abs=4 * np.sqrt(2) * estimate.stderr)


@pytest.mark.parametrize("name", ["steane", "surface-3", "iceberg"])
def test_detectors_are_deterministic_and_show_every_harmful_fault(name):
    code = get_code(name, num_qubits=2, adaptive=False)
    gates = BELL if code.k == 1 else [Gate("x", (0,))]
    model = to_stim(encode(gates, "ZZ", code=code, noise=CircuitNoise(two_qubit=1e-3))).detector_error_model()
    errors = [error.targets_copy() for error in model if error.type == "error"]
    assert any(target.is_logical_observable_id() for targets in errors for target in targets)
    assert all(targets[0].is_relative_detector_id() for targets in errors)


@pytest.mark.parametrize("basis", "XZ")
def test_a_surface_memory_has_distance_three_and_can_be_matched(basis):
    circuit = to_stim(
        memory_program(5, code="surface-3", noise=CircuitNoise(two_qubit=2e-3, measure=2e-3), basis=basis)
    )
    assert len(circuit.shortest_graphlike_error()) == 3
    detectors, flips = circuit.compile_detector_sampler(seed=1).sample(20_000, separate_observables=True)
    matching = pymatching.Matching(circuit.detector_error_model(decompose_errors=True))
    assert (matching.decode_batch(detectors) != flips).mean() < flips.mean() / 5


def test_adaptive_and_non_clifford_programs_are_refused():
    with pytest.raises(ValueError, match="adaptive=False"):
        to_stim(memory_program(2, noise=NOISE))
    with pytest.raises(ValueError, match=r"rz\(0.3\)"):
        to_stim(encode([Gate("rz", (0,), 0.3)], "Z", code="repetition-3", noise=NOISE))


def test_what_is_no_program_is_told_how_to_become_one():
    with pytest.raises(TypeError, match=r"not a list: give the logical gates to salem_core\.encode"):
        to_stim([Gate("h", (0,))])
