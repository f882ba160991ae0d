"""The simulation of I_ERROR[loss], against stim's tableau shot by shot."""

import itertools

import numpy as np
import pytest
import stim
from scipy.stats import chi2

from salem_stim._loss import LossProgram
from tests.stim_plugin.circuits import memory
from tests.stim_plugin.lossy import brute_force_readings, with_loss

UNITARIES = sorted(name for name, gate in stim.gate_data().items() if gate.is_unitary and "SPP" not in name)
FALSE_ALARMS = 1e-4


def simulated(circuit, shots):
    return LossProgram.of(circuit).readings(shots, np.random.default_rng(0))


def chance_of_being_alike(first, second):
    """Pearson's test of two samples of rows. Rare rows are pooled."""
    _, kinds, totals = np.unique(np.concatenate([first, second]), axis=0, return_inverse=True, return_counts=True)
    share = len(first) / len(kinds)
    kinds = np.where(totals[kinds] * share < 5, len(totals), kinds)
    own, totals = (np.bincount(each, minlength=len(totals) + 1) for each in (kinds[: len(first)], kinds))
    own, totals = own[totals > 0], totals[totals > 0]
    return chi2.sf(np.sum((own - share * totals) ** 2 / (totals * share * (1 - share))), max(len(own) - 1, 1))


@pytest.mark.parametrize("name", [*UNITARIES, "SPP X0*Y1", "SPP !Z0*Y1", "SPP_DAG !X1"])
def test_every_gate_takes_each_pauli_where_stim_does(name):
    """Each qubit starts in a Bell pair, whose stabilizers the gate turns into others that are then measured."""
    gate = stim.Circuit(name if " " in name else f"{name} 0 1")
    circuit = stim.Circuit("H 2 3\nCX 2 0 3 1") + gate
    for each in ("X_X_", "Z_Z_", "_X_X", "_Z_Z"):
        circuit.append("MPP", stim.target_combined_paulis(stim.PauliString(each).after(gate)))
    assert not simulated(circuit, 4).any()


@pytest.mark.parametrize(
    "middle",
    [
        "DEPOLARIZE1(0.3) 0\nDEPOLARIZE2(0.4) 0 1",
        "X_ERROR(0.1) 0\nY_ERROR(0.2) 1\nZ_ERROR(0.3) 0\nPAULI_CHANNEL_1(0.05, 0.15, 0.3) 1",
        "PAULI_CHANNEL_2(0.2, 0, 0.1, 0.05, 0, 0, 0.15, 0, 0.1, 0, 0, 0, 0, 0.1, 0) 0 1",
        "E(0.2) X0 Z1\nELSE_CORRELATED_ERROR(0.5) Y1\nELSE_CORRELATED_ERROR(0.5) Z0\nE(0.3) X1",
        "HERALDED_ERASE(0.4) 0\nHERALDED_PAULI_CHANNEL_1(0.1, 0.3, 0, 0.2) 1",
        "MPAD(0.2) 1\nMY(0.1) !0\nCY rec[-1] 1\nXCZ 0 rec[-2]\nCZ sweep[0] 1",
        "MRX(0.2) !0\nRY 1\nMYY !0 1\nMRY 1",
    ],
)
def test_without_loss_it_samples_as_stim_does(middle):
    circuit = stim.Circuit(f"H 2 3\nCX 2 0 3 1\n{middle}\nMPP X0*X2 Z0*Z2 X1*X3 Z1*Z3")
    expected = circuit.compile_sampler(seed=1).sample(5000)
    assert chance_of_being_alike(expected, simulated(circuit, 5000)) > FALSE_ALARMS


def random_lossy_circuit(seed, offset):
    rng, lines = np.random.default_rng(seed), []
    for step in range(24):
        first, second = offset + rng.choice(3, 2, replace=False)
        lines.append(f"{rng.choice(UNITARIES)} {first} {second}\nI_ERROR[loss](0.04) {first}")
        if step % 6 == 5:
            options = [f"M {first}\nCX rec[-1] {second}", f"MRX {first}", f"MPP X{first}*Y{second}", f"RY {first}"]
            lines.append(rng.choice(options))
    return stim.Circuit("\n".join([*lines, f"M {offset} {offset + 1} {offset + 2}"]))


@pytest.mark.parametrize(("seed", "offset"), [(0, 0), (1, 0), (2, 0), (3, 62)])
def test_random_circuits_lose_qubits_as_in_brute_force(seed, offset):
    circuit = random_lossy_circuit(seed, offset)
    expected = brute_force_readings(circuit, 1500, seed=1)
    assert chance_of_being_alike(expected, simulated(circuit, 20_000)) > FALSE_ALARMS


def test_a_lost_qubit_misses_its_gates_until_it_is_reset():
    circuit = stim.Circuit("X 0\nI_ERROR[loss](1) 0\nCX 0 1\nM 0 0 1\nMR 0\nX 0\nCX 0 1\nM 0 1")
    assert simulated(circuit, 2).tolist() == [[2, 2, 0, 2, 1, 1]] * 2


@pytest.mark.slow
def test_a_surface_code_has_the_detection_events_of_brute_force():
    circuit = with_loss(memory(distance=3, p=0.003, rounds=2), 0.02)
    expected, found = brute_force_readings(circuit, 3000, seed=1), simulated(circuit, 30_000)
    # These lose the same readings, but miss no gate.
    unmissed = np.where(found == 2, 2, circuit.compile_sampler(seed=1).sample(len(found)))

    def largest_pull(readings):
        """Of each detector's rate, and each pair's, with every lost reading as 0."""
        rates = []
        for each in (expected, readings):
            bits = circuit.compile_m2d_converter().convert(measurements=each == 1, append_observables=True)
            bits = np.hstack([bits, each == 2])
            pairs = np.array(list(itertools.combinations_with_replacement(range(bits.shape[1]), 2)))
            rates.append((bits[:, pairs[:, 0]] & bits[:, pairs[:, 1]]).mean(axis=0))
        return np.max(np.abs(rates[0] - rates[1]) / np.sqrt((np.maximum(*rates) + 1e-3) * 1.1 / len(expected)))

    assert largest_pull(found) < 4.5 < largest_pull(unmissed)
