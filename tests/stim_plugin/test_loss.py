"""Shots with lost qubits, which read 2."""

import numpy as np
import pytest
import sinter
import stim

from salem_stim import Calibration, RecordedShots, SalemSampler, calibrate, estimate, gadget_from_stim, rewrite
from salem_stim._experiment import Subject
from salem_stim._loss import Losses, LossProgram
from tests.helpers import run_json, sigmas
from tests.stim_plugin.circuits import DATA, memory, needs_data
from tests.stim_plugin.lossy import brute_force_readings, with_loss
from tests.stim_plugin.random_devices import Device, data_qubits, model_of

pytestmark = pytest.mark.filterwarnings("ignore")
QUICK = {"seed": 1, "workers": 1, "seconds": 2}
SELF = {"calibration": "self", **QUICK}
TRIO = """
    X_ERROR(0.1) 0 1 2
    M 0 1 2
    DETECTOR rec[-1] rec[-2]
    DETECTOR rec[-2] rec[-3]
    OBSERVABLE_INCLUDE(0) rec[-1]
"""
LOSSY_TRIO = "I_ERROR[loss](0.4) 0 1 2" + TRIO
# A majority fails on 3 p^2 - 2 p^3 of three readings, on p of two or one, and on half of none.
TRIO_FAILURES = 0.6**3 * 0.028 + (1 - 0.6**3 - 0.4**3) * 0.1 + 0.4**3 / 2
CHAIN = memory("repetition_code:memory", p=0.02).flattened()
SURFACE = memory(p=0.003).flattened()
shots_of = RecordedShots.from_measurement_arrays


def kinds(result):
    return {each.kind for each in result.doubts}


def is_mitigated(result, value):
    return result.trusted and sigmas(result, value) < 3.5 < abs(result.unmitigated - value) / result.stderr


def trio_readings(value=1.0, shots=20_000, seed=0):
    rng = np.random.default_rng(seed)
    bits = (rng.random((shots, 1)) < (1 - value) / 2) ^ (rng.random((shots, 3)) < 0.1)
    return np.where(rng.random((shots, 3)) < 0.4, 2, bits)


def readings_of(circuit, shots, stored=0):
    if stored:
        start = next(index for index, each in enumerate(circuit) if each.name == "R") + 1
        circuit = circuit[:start] + stim.Circuit(f"X {' '.join(map(str, data_qubits(circuit)))}") + circuit[start:]
    return LossProgram.of(circuit).readings(shots, np.random.default_rng(stored))


@pytest.mark.parametrize("classifier", ["table", "posterior", "correlated", "relay"])
def test_a_classifier_takes_the_majority_of_what_was_read(classifier):
    (result,) = estimate(TRIO, shots_of(trio_readings()), classifier=classifier, **SELF)
    assert (1 - result.unmitigated) / 2 == pytest.approx(TRIO_FAILURES, abs=0.007)
    assert "decoder" not in kinds(result)


def test_a_declared_loss_is_simulated():
    (result,) = estimate(LOSSY_TRIO, 40_000, **QUICK)
    assert (1 - result.unmitigated) / 2 == pytest.approx(TRIO_FAILURES, abs=0.005)
    assert is_mitigated(result, 1)


@pytest.mark.parametrize("options", [{}, {"calibration": "self"}, {"repeat": 3}, {"dem": stim.Circuit(TRIO)}])
def test_every_simulation_has_the_loss(options):
    options = {name: each.detector_error_model() if name == "dem" else each for name, each in options.items()}
    (result,) = estimate(LOSSY_TRIO, 20_000, **QUICK, **options)
    assert result.unmitigated == pytest.approx((1 - 2 * TRIO_FAILURES) ** options.get("repeat", 1), abs=0.02)
    assert is_mitigated(result, 1)


def test_loss_may_be_the_only_noise():
    circuit = LOSSY_TRIO.replace("X_ERROR(0.1)", "I")
    calibration = calibrate(circuit, **QUICK)
    assert calibration.logical_error_rates[0] == pytest.approx(0.4**3 / 2, rel=0.08)
    (result,) = estimate(circuit, shots_of(brute_force_readings(stim.Circuit(circuit), 3000, seed=0)), **QUICK)
    assert is_mitigated(result, 1)


@pytest.mark.parametrize("value", [-1, 0.4])
@pytest.mark.parametrize("source", ["self", "declared", "learned", "known", "dem"])
def test_every_calibration_gives_the_value_although_zero_would_be_a_biased_guess(source, value):
    options = {
        "self": {"calibration": "self"},
        "known": {"calibration": shots_of(trio_readings(seed=1))},
        "dem": {"dem": stim.Circuit(TRIO).detector_error_model()},
    }.get(source, {})
    circuit = LOSSY_TRIO if source == "declared" else TRIO
    (result,) = estimate(circuit, shots_of(trio_readings(value)), **QUICK, **options)
    assert is_mitigated(result, value)
    assert ("substitution" in kinds(result)) == (source in ("learned", "dem"))


@pytest.mark.parametrize("options", [{"classifier": "gap"}, {"classifier": "count"}, {"decoder": "pymatching"}])
def test_a_decoder_that_is_not_told_of_losses_says_so_and_is_still_unbiased(options):
    (result,) = estimate(LOSSY_TRIO, shots_of(trio_readings(-0.6)), **QUICK, **options)
    assert "decoder" in kinds(result)
    assert is_mitigated(result, -0.6)


def test_a_wrong_rate_of_loss_is_doubted():
    (result,) = estimate(LOSSY_TRIO.replace("0.4", "0.2"), shots_of(trio_readings()), **QUICK)
    assert "model-mismatch" in kinds(result)


def test_post_selection_discards_a_shot_whose_detector_lacks_a_reading():
    readings = trio_readings(-0.7)
    kept = (readings[:, 1] == readings[:, 2]) & (readings[:, 2] != 2)
    for calibration in (None, "self"):
        (result,) = estimate(TRIO, shots_of(readings), calibration=calibration, postselect=[0], **QUICK)
        assert sigmas(result, -0.7) < 3.5
    assert calibrate(TRIO, recorded=shots_of(readings), postselect=[0], **QUICK).acceptance == pytest.approx(
        kept.mean()
    )


def test_the_seed_and_the_size_of_a_batch_change_nothing():
    shots = shots_of(trio_readings(0.5, 2000))
    assert len({estimate(TRIO, shots, calibration="self", seed=seed, workers=1)[0].value for seed in (1, 2)}) == 1
    subject = Subject(TRIO)
    twirled = subject.losses(recording := subject.open(shots)).twirled_recording(recording)
    few, many = (np.vstack([np.hstack(batch) for batch in twirled.batches(size)]) for size in (7, 2000))
    assert np.array_equal(few, many)


@pytest.mark.parametrize("circuit", [CHAIN, SURFACE], ids=["repetition", "surface"])
def test_missed_gates_show_the_stored_bit_until_the_shots_are_twirled(circuit):
    lossy = with_loss(circuit, 0.01)
    subject = Subject(lossy)
    recordings = [subject.open(shots_of(readings_of(lossy, 20_000, stored))) for stored in (0, 1)]

    def difference(recordings):
        zero, one = (np.unpackbits(next(each.batches(20_000))[0], axis=1) for each in recordings)
        return np.max(np.abs(zero.mean(0) - one.mean(0)) / np.sqrt((zero.var(0) + one.var(0) + 1e-9) / 20_000))

    assert difference(map(subject.losses().twirled_recording, recordings)) < 4 < difference(recordings)


@pytest.mark.slow
def test_the_decoder_uses_the_gates_that_a_qubit_may_have_missed(monkeypatch):
    lossy = with_loss(SURFACE, 0.01)
    shots = shots_of(readings_of(lossy, 30_000))
    (told,) = estimate(lossy, shots, classifier="posterior", **SELF)
    monkeypatch.setattr("salem_stim._loss.lives.Life.shares", property(lambda life: np.zeros(len(life.sites))))
    (readings_alone,) = estimate(lossy, shots, classifier="posterior", **SELF)
    assert 1 - told.unmitigated < 0.85 * (1 - readings_alone.unmitigated)
    assert is_mitigated(told, 1)


def test_a_qubit_that_is_always_lost_leaves_the_other_errors_measurable():
    circuit = memory("repetition_code:memory", distance=5, p=0.03)
    readings = circuit.compile_sampler(seed=0).sample(10_000).astype(np.uint8)
    readings[:, -3] = 2
    model = memory("repetition_code:memory", distance=5, p=0.003)
    calibration = calibrate(model, recorded=shots_of(readings), self_calibrate=True, **QUICK)
    outer = [index for index, at in circuit.get_detector_coordinates().items() if at[0] in (1, 7)]
    dems = calibration._dem, circuit.detector_error_model()
    fitted, true = (each.compile_sampler(seed=0).sample(20_000)[0][:, outer].mean() for each in dems)
    assert fitted == pytest.approx(true, rel=0.05)
    assert not calibration._view.erased


def test_a_qubit_that_is_not_reset_stays_lost():
    lines = ["R 0 1 2 3 4", "M 3 4"]
    for _ in range(3):
        lines += ["X_ERROR(0.04) 0 1 2", "CX 0 3 1 4", "CX 1 3 2 4", "M(0.02) 3 4"]
        lines += [f"DETECTOR rec[{back}]" + f" rec[{back - 4}]" * (len(lines) > 6) for back in (-1, -2)]
    lines += ["M(0.02) 0 1 2", "DETECTOR rec[-1] rec[-2] rec[-4] rec[-6]", "DETECTOR rec[-2] rec[-3] rec[-5] rec[-7]"]
    circuit = stim.Circuit("\n".join([*lines, "OBSERVABLE_INCLUDE(0) rec[-1]"]))
    readings = readings_of(with_loss(circuit, 0.04), 20_000)
    losses = (subject := Subject(circuit)).losses(subject.open(shots_of(readings)))
    assert losses.rates[2:8] == pytest.approx(1 - 0.96**2, abs=0.01)
    for calibration in (None, "self"):
        assert is_mitigated(estimate(circuit, shots_of(readings), calibration=calibration, **QUICK)[0], 1)


@pytest.mark.slow
@pytest.mark.parametrize("code", ["repetition-5", "surface-3"])
def test_a_device_that_is_noisier_than_its_model_and_loses_qubits(code):
    model = model_of(code, rounds=3)
    device = Device(model, is_classical=code.startswith("repetition"), scale=5, loss=0.02)
    readings = device.readings(40_000, -0.8, np.random.default_rng(0))
    assert is_mitigated(estimate(model.without_noise(), shots_of(readings), **SELF)[0], -0.8)


def test_products_of_random_observables():
    blocks = "H 0\nCX 0 1 0 2 0 3 0 4 0 5\nI_ERROR[loss](0.3) 0 1 2 3 4 5\n"
    second = TRIO.replace("0 1 2", "3 4 5").replace("INCLUDE(0)", "INCLUDE(1)")
    product, single = estimate(blocks + TRIO + second, 20_000, observables=["L0*L1", "L0"], **QUICK)
    assert is_mitigated(product, 1)
    assert sigmas(single, 0) < 3.5


def test_a_loss_that_no_reading_shows_is_simulated_or_doubted():
    circuit = "I_ERROR[loss](0.2) 3\nX 3\nCX 3 0 3 1 3 2\nX 0 1 2" + TRIO
    (result,) = estimate(circuit, 20_000, **QUICK)
    assert result.unmitigated == pytest.approx(0.6 * (1 - 2 * 0.028), abs=0.02)
    assert is_mitigated(result, 1)
    (modelled,) = estimate(circuit, 1000, dem=stim.Circuit(TRIO).detector_error_model(), **QUICK)
    assert "approximation" in kinds(modelled)


def test_recorded_shots_of_a_rotation():
    circuit = "R_Y(0.25) 0\nCX 0 1 0 2" + TRIO
    for calibration in (None, "self"):
        (result,) = estimate(circuit, shots_of(trio_readings(0.5**0.5)), calibration=calibration, **QUICK)
        assert is_mitigated(result, 0.5**0.5)


def test_a_saved_calibration_carries_the_losses(tmp_path):
    lossy = with_loss(CHAIN, 0.03)
    calibration = calibrate(CHAIN, recorded=shots_of(readings_of(lossy, 10_000)), **QUICK)
    calibration.save(tmp_path / "saved")
    shots = shots_of(readings_of(lossy, 10_000, stored=1))
    before, after = (
        estimate(CHAIN, shots, calibration=each, **QUICK)[0]
        for each in (calibration, Calibration.load(tmp_path / "saved"))
    )
    assert before.value == after.value
    assert is_mitigated(after, -1)


@pytest.mark.parametrize("name", ["rates", "previous", "triggers", "excuses", "chances", "bits"])
def test_damaged_losses_are_refused(name):
    losses = Subject(LOSSY_TRIO).losses()
    for damaged in (losses.arrays[name] + 5, losses.arrays[name][..., 1:], losses.arrays[name] - 2.5):
        with pytest.raises(ValueError, match="do not fit together"):
            Losses.read(losses.size, losses.arrays | {name: damaged})


def test_each_shot_of_a_table_of_counts_has_its_own_draws():
    rows, counts = np.unique(trio_readings(0.4, 400_000), axis=0, return_counts=True)
    table = {"".join(map(str, row)): count for row, count in zip(rows.tolist(), counts.tolist(), strict=True)}
    (result,) = estimate(TRIO, RecordedShots.from_counts(table, order="stim"), **SELF)
    assert result.unmitigated == pytest.approx(0.4 * (1 - 2 * TRIO_FAILURES), abs=0.005)
    assert is_mitigated(result, 0.4)


def test_files_give_what_the_array_gives(tmp_path, capsys):
    readings = trio_readings(0.5, 3000)
    (expected,) = estimate(TRIO, shots_of(readings), **SELF)
    (tmp_path / "trio.stim").write_text(TRIO)
    np.save(tmp_path / "shots.npy", readings.astype(np.uint8))
    np.savetxt(tmp_path / "shots.01", readings, fmt="%d", delimiter="", newline="\r\n")
    np.savetxt(tmp_path / "shots.csv", readings, delimiter=",")
    for name in ("shots.npy", "shots.01", "shots.csv"):
        assert estimate(TRIO, RecordedShots.from_measurement_files(tmp_path / name), **SELF)[0].value == expected.value
    arguments = tmp_path / "trio.stim", "--measurements", tmp_path / "shots.01", "--self-calibrate", "--workers", 1
    assert run_json(capsys, "estimate", *arguments)["results"][-1]["value"] == expected.value


def test_what_cannot_take_loss_refuses_it_by_name():
    lossy, plain = stim.Circuit(LOSSY_TRIO), calibrate(TRIO, max_shots=100, **QUICK)
    events = RecordedShots.from_arrays(np.zeros((5, 2), dtype=bool), np.zeros((5, 1), dtype=bool))
    for call, cause in [
        (lambda: SalemSampler("table").compiled_sampler_for_task(sinter.Task(circuit=lossy)), "qubit loss"),
        (lambda: gadget_from_stim(lossy), "qubit loss"),
        (lambda: rewrite(stim.Circuit(TRIO), calibrate(TRIO, recorded=shots_of(trio_readings()), **QUICK)), "loss"),
        (lambda: estimate("R_Y(0.25) 0\nCX 0 1 0 2\n" + LOSSY_TRIO), "qubit loss"),
        (lambda: estimate("I_ERROR[loss](0.1) 0\nOBSERVABLE_INCLUDE(0) Z0"), "qubit loss"),
        (lambda: estimate(lossy, events), "raw measurements"),
        (lambda: estimate(TRIO, shots_of(trio_readings()), calibration=plain), "knows of no loss"),
        (lambda: calibrate(lossy, sampling="weight"), "loss of a qubit"),
        (lambda: estimate(LOSSY_TRIO.replace("0.4", "0.1, 0.2")), "one probability"),
        (lambda: estimate(TRIO, shots_of([[0, 2, 3]])), "or 2 for a lost qubit, not 3"),
        (lambda: estimate(TRIO, RecordedShots.from_arrays([[0, 2]], [[0]])), "0 or 1, not 2"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call()


@needs_data
@pytest.mark.slow
def test_neutral_atoms_across_transversal_gates():
    folder = DATA / "devices" / "harvard_cnot"
    shots = RecordedShots.from_measurement_files(folder / "measurements.npy")
    (result,) = estimate(folder / "circuit.stim", shots, calibration="self", workers=1, seconds=40)
    assert (1 - result.unmitigated) / 2 < 0.148
    assert is_mitigated(result, 1)


@pytest.mark.parametrize("p", [0, 0.1])
def test_a_circuit_with_loss_alone_gets_generic_noise_if_its_shots_show_more(p):
    rng = np.random.default_rng(0)
    readings = np.where(rng.random((3000, 3)) < 0.4, 2, rng.random((3000, 3)) < p)
    circuit = LOSSY_TRIO.replace("X_ERROR(0.1) 0 1 2", "")
    (result,) = estimate(circuit, RecordedShots.from_measurement_arrays(readings), **QUICK)
    assert any("generic error model" in each for each in result.warnings) == (p > 0)
    assert result.trusted == (p == 0)
    assert sigmas(result, 1) < 3 or not result.trusted
