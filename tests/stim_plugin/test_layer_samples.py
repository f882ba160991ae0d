"""The characterization of layered codes by sampling, and its files."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from salem_core import (
    Characterization,
    CircuitNoise,
    Gate,
    Plan,
    characterize,
    encode,
    memory_program,
    reset_cache,
    simulate,
)
from salem_core._characterization.layers import batches
from salem_core._characterization.layers.allocation import PoolReading
from salem_core._characterization.sampled.counts import DISCARDED
from salem_core._decoding import unpack
from salem_stim import StimCode, surface_code, to_stim
from salem_stim._classifiers import choose_classifier
from tests.helpers import sigmas
from tests.stim_plugin.codes import steane_parts, uniform_noise

NOISE = uniform_noise(2e-3)


@pytest.mark.parametrize("layer", ["s", "cx", "inject", "teleport"])
@pytest.mark.slow
def test_the_joint_channel_is_that_of_stims_own_shots(layer):
    code, shots = surface_code(3), 60_000
    circuit, source = code.circuit(layer, NOISE), code._source(layer, NOISE)
    events, flips = circuit.compile_detector_sampler(seed=1).sample(shots, separate_observables=True, bit_packed=True)
    predictions, levels = source.build().experiment.levels(events)
    kept, size = levels[:, 0] != DISCARDED, 1 << circuit.num_observables
    labels = (predictions != unpack(flips, circuit.num_observables))[kept] @ (1 << np.arange(circuit.num_observables))
    counted = np.bincount(labels, minlength=size)[1:]
    found = PoolReading.of(source, 2, batches.CALIBRATION, np.eye(size)).outcomes
    expected = kept.sum() * found.errors.sum(axis=0)
    deviations = np.sqrt(expected + 1 + expected / found.error_rate * kept.sum() * found.error_rate_variance)
    assert (np.abs(counted - expected) < 4 * deviations).all()
    assert (expected > 6 * deviations).any()
    assert kept.all() == (layer != "inject")


@pytest.mark.slow
def test_samples_are_kept_on_disk_and_damaged_ones_are_made_again(tmp_path, monkeypatch):
    monkeypatch.setenv("SALEM_CACHE_DIR", str(tmp_path))
    sampled, sample = [], batches._sample
    monkeypatch.setattr(batches, "_sample", lambda *given: sampled.append(given[1]) or sample(*given))

    def rate(precision=1.0, noise=NOISE, workers=None, **options):
        reset_cache()
        sampled.clear()
        program = memory_program(50, code=surface_code(3, **options), noise=noise)
        return characterize(program, "fine", precision=precision, workers=workers).logical_error_rate

    first = rate()
    assert sampled == [0]
    assert (rate(), sampled) == (first, [])
    assert rate(precision=0.003) != first
    assert sampled
    assert 0 not in sampled
    # What the disk holds beyond a run's needs does not change its result.
    assert (rate(), sampled) == (first, [])
    for path in Path(os.environ["SALEM_CACHE_DIR"]).rglob("*.salem"):
        path.write_bytes(path.read_bytes()[:100])
    with ThreadPoolExecutor(3) as executor:
        assert (rate(workers=executor), sampled) == (first, [0])
    for change in ({"noise": uniform_noise(2e-3 + 1e-10)}, {"rounds": 4}, {"seed": 1}, {"classifier": "gap"}):
        assert rate(**change) != first
        assert sampled == [0]


def test_a_cache_that_cannot_be_written_only_warns(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("SALEM_CACHE_DIR", str(tmp_path / "file"))
    program = memory_program(1, code=surface_code(3, seed=7), noise=NOISE)
    with pytest.warns(UserWarning, match="set SALEM_CACHE_DIR"):
        assert characterize(program).logical_error_rate > 0


@pytest.mark.slow
def test_a_saved_characterization_gives_the_same_estimate(tmp_path):
    program = encode([Gate("rx", (0,), np.pi / 4)] * 8, "Z", code=surface_code(3), noise=NOISE)
    found = characterize(program, "fine", precision=0.01)
    found.save(tmp_path / "layers.salem")
    first, second = (
        simulate(program, Plan(each), 20_000, seed=1).estimates()[0]
        for each in (found, Characterization.load(tmp_path / "layers.salem"))
    )
    (plain,) = simulate(program, Plan(characterize(program, "ec", precision=0.01)), 20_000, seed=1).estimates()
    assert first == second
    assert sigmas(first, 1) < 3 < 8 < sigmas(plain, 1)


def test_a_factorys_error_is_exact_and_no_noise_gives_no_error():
    gates = [Gate("h", (0,)), *[Gate("rz", (0,), np.pi / 4)] * 8]
    program = encode(gates, "X", code=surface_code(3, magic_error=0.02), noise=CircuitNoise())
    plan = Plan(characterize(program, "extlem"))
    assert (plan.overhead, plan.sampling_error) == (pytest.approx(0.96**-16), 0)
    (plain,) = simulate(program, Plan(characterize(program, "ec")), 20_000, seed=1).estimates()
    assert sigmas(plain, 0.96**8) < 3 < 20 < sigmas(plain, 1)


@pytest.mark.slow
def test_a_code_without_a_matching_graph_is_mitigated():
    code = StimCode(*steane_parts(), distance=2, magic_error=0.01)
    gates = [Gate("h", (0,)), Gate("rz", (0,), np.pi / 4), Gate("cx", (0, 1))]
    program = encode(gates, "XY", code=code, noise=uniform_noise(5e-4))
    found = {
        m: simulate(program, Plan(characterize(program, m, precision=0.02)), 30_000, seed=1) for m in ("ec", "fine")
    }
    assert sigmas(found["fine"].estimates()[0], 0.5**0.5) < 3 < 5 < sigmas(found["ec"].estimates()[0], 0.5**0.5)


@pytest.mark.slow
def test_error_bars_hold_where_the_samples_of_the_layers_dominate_them():
    """Every seed has pools of its own."""
    deviations, without_pools = [], []
    for seed in range(60):
        program = memory_program(60, code=surface_code(3, seed=seed, classifier="gap"), noise=NOISE)
        tally = simulate(program, Plan(characterize(program, "fine", precision=1)), 200_000, seed=seed)
        (found,) = tally.estimates()
        deviations.append((found.value - 1) / found.stderr)
        without_pools.append((found.value - 1) / np.sqrt(found.stderr**2 - tally.channel_error**2))
    assert np.mean(np.abs(deviations) < 2) >= 0.92 > 0.7 > np.mean(np.abs(without_pools) < 2)
    assert np.std(deviations) > 0.5
    assert abs(np.mean(deviations)) < 3 / 60**0.5


def mirror_circuit(gates_each_way, qubits, seed):
    """Random Clifford gates, and then their inverse."""
    rng, gates = np.random.default_rng(seed), []
    for name in np.resize(["h", "cx", "s"], gates_each_way).tolist():
        gates.append(Gate(name, tuple(rng.permutation(qubits)[: 1 + (name == "cx")].tolist())))
    return gates + [gate._replace(name="sdg") if gate.name == "s" else gate for gate in reversed(gates)]


def failure_rates(code, noise, shots, seed=1):
    """The mean over a mirror circuit's qubits: exported whole and decoded as one, and by the layer model."""
    program, paulis = encode(mirror_circuit(15, 3, seed), "ZZZ", code=code, noise=noise), ["ZII", "IZI", "IIZ"]
    assert program.depth >= 20
    circuit = to_stim(program, observables=paulis)
    events, flips = circuit.compile_detector_sampler(seed=seed).sample(
        shots, separate_observables=True, bit_packed=True
    )
    predictions, _ = choose_classifier(circuit.detector_error_model(), "correlated").classifier.classify(events)
    plan = Plan(characterize(program, "ec", precision=0.01))
    values = [each.value for each in simulate(program, plan, 10**6, observables=paulis, seed=seed).estimates()]
    return (predictions != unpack(flips, 3)).mean(), (1 - np.mean(values)) / 2


@pytest.mark.slow
def test_the_layer_model_fails_as_often_as_the_whole_circuit():
    noise = uniform_noise(2.5e-3)
    whole, model = failure_rates(surface_code(5), noise, 8000)
    assert whole == pytest.approx(model, rel=0.25)
    assert whole != pytest.approx(failure_rates(surface_code(5, padding=0), noise, 1)[1], rel=0.25)
