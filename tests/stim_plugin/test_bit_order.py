"""Shots in a wrong order of their bits are refused with the cure, and those of a bad device are not."""

import re

import numpy as np
import pytest
import stim

from salem_stim import RecordedShots, estimate
from salem_stim._experiment import Subject
from salem_stim._inputs.orders import MeasurementRecord
from tests.stim_plugin.circuits import DATA, needs_data
from tests.stim_plugin.random_devices import Device, model_of, random_run
from tests.stim_plugin.test_counts import tally

REPETITION, SURFACE = model_of("repetition-3", 3), model_of("surface-3", 3)
# Unlike those it has no mirror symmetry. Its 64 measurements leave no padding that would give a wrong packing away.
COLOR = stim.Circuit.generated(
    "color_code:memory_xyz", distance=5, rounds=5, after_clifford_depolarization=0.003,
    before_measure_flip_probability=0.01,
)  # fmt: skip
PREPARATION = stim.Circuit("CX sweep[0] 1 sweep[1] 12")


def readings(model, value, scale=3, shots=2000):
    return Device(model, scale=scale).readings(shots, value, np.random.default_rng(1))


def refusal(circuit, shots):
    with pytest.raises(ValueError, match="far better") as caught:
        Subject(circuit).open(shots)
    return str(caught.value)


def cured(message, bits):
    return eval(re.search(r"Give (.*) in their place", message)[1], {"numpy": np, "bits": bits})


def registers(bits, cuts):
    return np.split(bits, cuts, axis=1)


MISTAKES = {
    "the last bit first": lambda bits, cuts: bits[:, ::-1],
    "the last register first": lambda bits, cuts: np.hstack(registers(bits, cuts)[::-1]),
    "each register reversed": lambda bits, cuts: np.hstack([each[:, ::-1] for each in registers(bits, cuts)]),
}


@pytest.mark.parametrize("cuts", [[45], [9, 18, 27, 36, 45]], ids=["syndromes and data", "rounds"])
@pytest.mark.parametrize("mistake", MISTAKES)
def test_the_refusal_names_the_order_and_its_advice_restores_the_bits(mistake, cuts):
    bits = COLOR.compile_sampler(seed=1).sample(500)
    wrong = MISTAKES[mistake](bits, cuts)
    message = refusal(COLOR, RecordedShots.from_measurement_arrays(wrong))
    assert mistake in message
    assert (cured(message, wrong) == bits).all()


@pytest.mark.parametrize("value", [0.54, -1, 0, 0.96])
def test_a_reversed_repetition_code_is_refused_wherever_its_value_would_change(value):
    """Its reversed shots look like those of a stored 0, and at 0.96 they fit nearly as well."""
    bits = readings(REPETITION, value, scale=1)
    with pytest.raises(ValueError, match=r"Give bits\[:, ::-1\] in"):
        estimate(REPETITION, RecordedShots.from_measurement_arrays(bits[:, ::-1]), calibration="self")


def test_an_order_that_spoils_only_the_first_round_is_refused():
    """Reversing each register turns the code by 180 degrees, which only the prepared bits do not follow."""
    circuit = model_of("surface-3", 20)
    circuit.insert(next(index for index, each in enumerate(circuit) if each.name == "TICK"), PREPARATION)
    sweeps = np.random.default_rng(1).random((1000, 2)) < 0.5
    bits = np.zeros((1000, circuit.num_measurements), dtype=bool)
    for setting in ([0, 0], [0, 1], [1, 0], [1, 1]):
        text = str(circuit).replace(str(PREPARATION), f"X_ERROR({setting[0]}) 1\nX_ERROR({setting[1]}) 12")
        own = (sweeps == setting).all(axis=1)
        bits[own] = stim.Circuit(text).compile_sampler(seed=1).sample(own.sum())
    wrong = MISTAKES["each register reversed"](bits, range(8, 161, 8))
    message = refusal(circuit, RecordedShots.from_measurement_arrays(wrong, sweeps))
    assert (cured(message, wrong) == bits).all()


def test_wrongly_packed_bytes_are_refused(tmp_path):
    bits = COLOR.compile_sampler(seed=1).sample(1000)
    np.packbits(bits, axis=1).tofile(tmp_path / "shots.b8")
    assert "each byte reversed" in refusal(COLOR, RecordedShots.from_measurement_files(tmp_path / "shots.b8"))
    big_endian = np.packbits(bits, axis=1, bitorder="little")[:, ::-1]
    assert "the last byte first" in refusal(COLOR, RecordedShots.from_measurement_arrays(big_endian))


def test_wrongly_packed_detection_events_are_refused():
    circuit = model_of("surface-5", 3)
    events, flips = circuit.compile_detector_sampler(seed=1).sample(3000, separate_observables=True)
    wrong = np.unpackbits(np.packbits(events, axis=1), axis=1, bitorder="little")
    message = refusal(circuit, RecordedShots.from_arrays(np.packbits(events, axis=1), flips))
    assert "each byte reversed" in message
    assert (cured(message, wrong) == events).all()
    # The detectors of this one pair up as well as the right ones do.
    assert "the last bit first" in refusal(circuit, RecordedShots.from_arrays(events[:, ::-1], flips))


@pytest.mark.parametrize(("given", "right"), [("stim", "qiskit"), ("qiskit", "stim")])
def test_counts_in_the_wrong_order_are_told_the_right_one(given, right):
    counts = tally(readings(REPETITION, 0.5)[:, :: -1 if right == "qiskit" else 1])
    assert f'Pass order="{right}" (--bit-order {right})' in refusal(
        REPETITION, RecordedShots.from_counts(counts, given)
    )


@pytest.mark.parametrize("order", ["stim", "qiskit"])
@pytest.mark.parametrize("mistake", list(MISTAKES)[1:])
def test_counts_with_their_registers_mixed_up_are_told_how_to_write_their_keys(mistake, order):
    """Only the spaces show these registers."""
    bits = readings(SURFACE, 0.5)
    cut = 20 if mistake == "the last register first" else 13
    counts = {f"{key[:cut]} {key[cut:]}": n for key, n in tally(MISTAKES[mistake](bits, [13])).items()}
    message = refusal(SURFACE, RecordedShots.from_counts(counts, order))
    slices, right = re.search(r'no spaces, as (.*), and read that with order="(\w+)"', message).groups()
    step = -1 if right == "qiskit" else 1
    assert {eval(slices, {"key": key.replace(" ", "")})[::step]: n for key, n in counts.items()} == tally(bits)


def assert_accepted(circuit, bits):
    assert Subject(circuit).open(RecordedShots.from_measurement_arrays(bits)).shots == len(bits)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 40))])
def test_a_bad_device_is_not_refused(seed):
    run, rng = random_run(seed, most_shots=4000), np.random.default_rng(seed)
    bits = run.readings == 1
    for each in (run.readings, bits[:20], bits ^ (rng.random(bits.shape[1]) < 0.3)):
        assert_accepted(run.circuit, each)
    events, flips = run.circuit.compile_m2d_converter().convert(measurements=bits, separate_observables=True)
    assert Subject(run.circuit).open(RecordedShots.from_arrays(events, flips)).shots == len(bits)


def test_an_inverted_reading_beside_a_dead_qubit_is_no_reason_to_refuse():
    """In reverse, its two detectors are lost among the random ones."""
    bits = Device(REPETITION, dead=3, busy=(0, 0.3)).readings(3000, 1, np.random.default_rng(1))
    assert_accepted(REPETITION, bits ^ (np.arange(9) == 2))


def test_a_mirror_symmetry_and_idle_qubits_are_no_reason_to_refuse():
    mirrored = stim.Circuit("X_ERROR(0.2) 0 1 2 3 4 5\nM 0 1 2 3 4 5\nOBSERVABLE_INCLUDE(0) rec[-1]")
    mirrored += stim.Circuit("\n".join(f"DETECTOR rec[-{index}] rec[-{index + 1}]" for index in range(1, 6)))
    # In reverse, the detectors of this one would see only qubits that never flip.
    for circuit in (mirrored, mirrored + stim.Circuit("M 6 7 8 9 10 11")):
        assert_accepted(circuit, circuit.compile_sampler(seed=1).sample(2000))


def test_a_loop_has_the_record_of_its_unrolled_circuit():
    for looped, unrolled in zip(MeasurementRecord.of(COLOR), MeasurementRecord.of(COLOR.flattened()), strict=True):
        assert np.array_equal(looped, unrolled)


@needs_data
def test_sycamore_is_accepted_as_it_is_and_refused_in_reverse():
    folder = DATA / "hardware" / "sycamore_d3_r05"
    circuit = stim.Circuit.from_file(folder / "circuit_noisy.stim")
    bits, sweeps = (
        stim.read_shot_data_file(path=folder / name, format="b8", num_measurements=count)
        for name, count in (("measurements.b8", circuit.num_measurements), ("sweep.b8", circuit.num_sweep_bits))
    )
    assert Subject(circuit).open(RecordedShots.from_measurement_arrays(bits, sweeps)).shots == len(bits)
    assert "the last bit first" in refusal(circuit, RecordedShots.from_measurement_arrays(bits[:, ::-1], sweeps))
