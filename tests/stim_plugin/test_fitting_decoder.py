"""``auto`` takes a decoder that fits the code, and a circuit without noise still gets one."""

import numpy as np
import pytest
import stim

from salem_core import CircuitNoise
from salem_stim import Calibration, RecordedShots, calibrate, estimate, surface_code
from salem_stim._classifiers import Workload, choose_classifier
from tests.helpers import sigmas
from tests.stim_plugin.circuits import memory

HAMMING = (np.arange(1, 8) >> np.arange(3)[:, None]) & 1
PRODUCT = np.hstack([np.kron(HAMMING, np.eye(7, dtype=int)), np.kron(np.eye(3, dtype=int), HAMMING.T)])
HURRIED = [Workload(shots, seconds) for shots, seconds in [(10, 1e-9), (2000, 0.1), (10**5, 1), (10**9, 1)]]
ONE_CORE = {"seed": 1, "workers": 1}


def measured(stabilizers, logical, rounds=4, p=0.01):
    """Rounds of depolarizing noise and noisy measurements of the stabilizers, between noiseless ones."""
    size, circuit = len(stabilizers), stim.Circuit()
    observe = stim.Circuit()
    observe.append("MPP", stim.target_combined_paulis(logical))
    observe.append("OBSERVABLE_INCLUDE", [stim.target_rec(-1)], 0)
    for index in range(rounds + 1):
        circuit.append("DEPOLARIZE1", range(len(logical)), p * (index > 0))
        for each in stabilizers:
            circuit.append("MPP", stim.target_combined_paulis(each), p * (0 < index < rounds))
        for each in range(size if index else 0):
            circuit.append("DETECTOR", [stim.target_rec(each - size), stim.target_rec(each - 2 * size)])
    return (observe + circuit + observe).detector_error_model(decompose_errors=True, ignore_decomposition_failures=True)


def z_checks(checks, logical):
    paulis = [stim.PauliString((3 * row).tolist()) for row in checks]
    return measured(paulis, stim.PauliString([3 * (each in logical) for each in range(checks.shape[1])]), rounds=9)


@pytest.mark.parametrize(
    "dem",
    [
        z_checks(PRODUCT, range(49)),
        z_checks(PRODUCT, [0, 1, 2]),
        z_checks(HAMMING, range(7)),
        memory("color_code:memory_xyz", p=0.003, rounds=9).detector_error_model(decompose_errors=True),
    ],
    ids=["product", "product with a light observable", "Steane", "colour"],
)
def test_errors_that_happen_to_decompose_get_no_matching_in_any_hurry(dem):
    assert {choose_classifier(dem, workload=each).name for each in HURRIED} <= {"relay", "posterior"}


def test_surface_codes_keep_plain_matching_with_a_twist_or_crosstalk():
    checks = [stim.PauliString(("XZIIZX" + "I" * 7)[shift:] + ("XZIIZX" + "I" * 7)[:shift]) for shift in range(13)]
    plain, crosstalk = memory(distance=5, p=0.003, rounds=3), stim.Circuit()
    for each in plain.flattened():
        crosstalk.append(each)
        if each.name == "CX":
            crosstalk.append("DEPOLARIZE2", each.targets_copy()[1:-1], 3e-4)
    models = [each.detector_error_model(decompose_errors=True) for each in (plain, crosstalk)]
    for dem in *models, measured(checks, stim.PauliString("X" * 13)):
        assert choose_classifier(dem, workload=HURRIED[-1]).name in ("gap", "correlated", "count")
        assert choose_classifier(dem, workload=Workload(is_in_sweep=True)).name == "correlated"


@pytest.mark.parametrize("layer", ["s", "cx", "inject"])
def test_logical_gates_keep_correlated_matching(layer):
    circuit = surface_code(5).circuit(layer, CircuitNoise(two_qubit=1e-3, measure=1e-3, reset=1e-3))
    dem = circuit.detector_error_model(approximate_disjoint_errors=True)
    assert choose_classifier(dem, workload=Workload(is_in_sweep=True)).name == "correlated"


@pytest.fixture(scope="module")
def device():
    circuit = memory("repetition_code:memory", p=0.03, rounds=3)
    events, flips = circuit.compile_detector_sampler(seed=1).sample(20_000, separate_observables=True)
    return circuit.without_noise(), RecordedShots.from_arrays(events, flips), flips.mean()


def test_shots_of_known_outcome_are_decoded_with_generic_noise(device, tmp_path):
    noiseless, shots, undecoded = device
    known, rest = shots.split()
    calibrate(noiseless, recorded=known, **ONE_CORE).save(tmp_path / "known.salem")
    for calibration in known, Calibration.load(tmp_path / "known.salem"):
        with pytest.warns(UserWarning, match="generic error model"):
            (found,) = estimate(noiseless, rest, calibration=calibration, **ONE_CORE)
        assert found.logical_error_rate < undecoded / 2
        assert found.trusted
        assert sigmas(found, 1) < 4 < (1 - found.unmitigated) / found.stderr


def test_generic_rates_are_not_trusted_and_ideal_shots_need_none(device):
    noiseless, shots, undecoded = device
    with pytest.warns(UserWarning, match="generic error model|syndromes|classes|bound"):
        (found,) = estimate(noiseless, shots, seconds=0.1, **ONE_CORE)
    assert (1 - found.unmitigated) / 2 < undecoded / 2
    assert not found.trusted
    assert any(each.kind == "substitution" and each.exceeds(found.stderr) for each in found.doubts)
    ideal = RecordedShots.from_measurement_arrays(noiseless.compile_sampler().sample(100))
    assert not estimate(noiseless, ideal, **ONE_CORE)[0].doubts
