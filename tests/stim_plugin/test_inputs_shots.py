import gzip
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from salem_stim._inputs.circuits import read_circuit
from salem_stim._inputs.shots import RecordedShots
from salem_stim._inputs.sources import FORMATS

HARDWARE = Path(__file__).parents[2].parent / "shared" / "data" / "hardware"


def circuit_with(detectors, observables):
    lines = ["M 0", *["DETECTOR rec[-1]"] * detectors, f"OBSERVABLE_INCLUDE({observables - 1}) rec[-1]"]
    return stim.Circuit("\n".join(lines))


def random_shots(shots, detectors, observables, density=0.2):
    bits = np.random.default_rng(1).random((shots, detectors + observables)) < density
    bits[-1] = True
    return bits[:, :detectors], bits[:, detectors:]


def write(path, events=None, flips=None):
    data = np.hstack([bits for bits in (events, flips) if bits is not None])
    if path.suffix in (".npy", ".npz"):
        (np.save if path.suffix == ".npy" else np.savez)(path, data)
        return path
    if path.suffix == ".csv":
        np.savetxt(path, data, fmt="%d", delimiter=",")
        return path
    stim.write_shot_data_file(
        data=data,
        path=str(path),
        format=path.suffix[1:],
        num_detectors=0 if events is None else events.shape[1],
        num_observables=0 if flips is None else flips.shape[1],
    )
    return path


def read(recorded, circuit, size=100):
    events, flips = zip(*recorded.batches(circuit, size), strict=True)
    assert all(len(batch) == size for batch in events[:-1])
    assert (events[0].dtype, flips[0].dtype) == (np.uint8, bool)
    return np.concatenate(events), np.concatenate(flips)


def assert_reads(recorded, events, flips, size=100):
    got = read(recorded, circuit_with(events.shape[1], flips.shape[1]), size)
    assert np.array_equal(got[0], np.packbits(events, axis=1, bitorder="little"))
    assert np.array_equal(got[1], flips)


def assert_refused(recorded, circuit, match):
    with pytest.raises(ValueError, match=match) as caught:
        next(recorded.batches(circuit, 1))
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(
    ("shots", "detectors", "observables", "density"),
    [(256, 1, 1, 0.5), (256, 24, 1, 0.1), (256, 13, 70, 0.2), (256, 255, 1, 0.002), (2560, 1021, 2, 0.15)],
)
def test_every_format_gives_the_bits_that_stim_wrote(tmp_path, format, shots, detectors, observables, density):
    events, flips = random_shots(shots, detectors, observables, density)
    separate = RecordedShots.from_files(
        write(tmp_path / f"d.{format}", events), write(tmp_path / f"o.{format}", flips=flips)
    )
    assert_reads(separate, events, flips)
    assert_reads(separate, events, flips, size=10**9)
    assert_reads(RecordedShots.from_files(write(tmp_path / f"a.{format}", events, flips)), events, flips)


@pytest.mark.parametrize("format", ["01", "hits", "dets"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(("newline", "end"), [("\r\n", "\n"), ("\r", "\n"), ("\n", "\n\n \n"), (" \n", "")])
def test_resaved_text_gives_the_clean_result(tmp_path, format, encoding, newline, end):
    events, flips = random_shots(50, 11, 1)
    path = write(tmp_path / f"d.{format}", events)
    path.write_bytes((path.read_text()[:-1] + end).replace("\n", newline).encode(encoding))
    assert_reads(RecordedShots.from_files(path, write(tmp_path / "o.b8", flips=flips)), events, flips)


def test_blank_lines_that_end_a_hits_file_are_settled_by_the_other_file_or_reported(tmp_path):
    events, flips = random_shots(20, 11, 1)
    events[-3:] = flips[-3:] = False
    events[-4] = True
    path = write(tmp_path / "d.hits", events)
    path.write_text(path.read_text() + "\n\n")
    assert_reads(RecordedShots.from_files(path, write(tmp_path / "o.01", flips=flips)), events, flips)
    with pytest.warns(UserWarning, match="last 3 lines"):
        assert_reads(RecordedShots.from_files(write(tmp_path / "a.hits", events, flips)), events, flips)


def test_the_observable_file_overrides_observables_in_a_dets_file(tmp_path):
    events, flips = random_shots(20, 11, 1)
    files = write(tmp_path / "d.dets", events, flips), write(tmp_path / "o.01", flips=~flips)
    assert_reads(RecordedShots.from_files(*files), events, ~flips)


@pytest.mark.parametrize("format", ["b8", "hits", "dets"])
def test_observables_that_were_never_appended_are_noticed(tmp_path, format):
    path = write(tmp_path / f"d.{format}", random_shots(20, 11, 1)[0])
    with pytest.warns(UserWarning, match="no observable ever flips"):
        read(RecordedShots.from_files(path), circuit_with(11, 1))


@pytest.mark.parametrize("format", FORMATS)
def test_damaged_files_are_refused_before_the_first_batch(tmp_path, format):
    events, flips = random_shots(128, 11, 1)
    path, other = write(tmp_path / f"d.{format}", events), write(tmp_path / "o.01", flips=flips)
    recorded, circuit = RecordedShots.from_files(path, other), circuit_with(11, 1)
    assert_refused(recorded, circuit_with(9, 1), rf"d\.{format}.*wrong width")
    assert_refused(RecordedShots.from_files(path, write(tmp_path / "p.01", flips=flips[:64])), circuit, "unequal")
    path.write_bytes(path.read_bytes()[:-3])
    assert_refused(recorded, circuit, rf"d\.{format}.*truncated")
    path.write_bytes(b"")
    assert_refused(recorded, circuit, rf"d\.{format} is empty")
    path.unlink()
    assert_refused(recorded, circuit, "no such file")


@pytest.mark.parametrize(
    ("actual", "claimed", "cause"),
    [("01", "b8", "text"), ("dets", "r8", "text"), ("b8", "01", "binary"), ("01", "hits", "line 1")],
)
def test_a_misnamed_format_is_refused(tmp_path, actual, claimed, cause):
    path = write(tmp_path / f"a.{actual}", *random_shots(64, 15, 1))
    assert_refused(RecordedShots.from_files(path, format=claimed), circuit_with(15, 1), cause)


def test_an_unknown_extension_lists_the_formats():
    with pytest.raises(ValueError, match=r"shots\.bin.*extension.*ptb64"):
        RecordedShots.from_files("shots.bin")


@pytest.mark.parametrize("format", ["b8", "hits"])
def test_memory_does_not_grow_with_the_file(tmp_path, format):
    path, shots = tmp_path / f"a.{format}", 200_000
    path.write_bytes((bytes(127) + b"\x80" if format == "b8" else b"1023\n") * shots)
    recorded, circuit = RecordedShots.from_files(path), circuit_with(1023, 1)
    next(recorded.batches(circuit, 1))
    tracemalloc.start()
    flipped = sum(flips.sum() for _, flips in recorded.batches(circuit, 1000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert flipped == shots
    assert peak < 128 * shots / 5


def test_arrays_may_be_bits_or_packed():
    events, flips = random_shots(150, 13, 3)
    for form in (np.asfortranarray, np.uint8, np.ndarray.tolist, lambda a: np.packbits(a, axis=1, bitorder="little")):
        assert_reads(RecordedShots.from_arrays(form(events), form(flips)), events, flips)
    assert_reads(RecordedShots.from_arrays(events, flips[:, 0]), events, flips[:, :1])
    assert_reads(RecordedShots.from_arrays(events[:, :0], flips), events[:, :0], flips)


def test_doubtful_arrays_are_refused():
    events, flips = random_shots(150, 13, 3)
    for arrays, cause in [
        ((events[:, :2], flips), "wrong width"),
        ((events, flips[:, :1].astype(np.uint8)), "ambiguous"),
        ((events, 1 - 2 * flips), "0 or 1, not -1"),
        ((np.packbits(events, axis=1), flips), "bitorder"),
        ((events, flips[1:]), "unequal"),
    ]:
        assert_refused(RecordedShots.from_arrays(*arrays), circuit_with(13, 3), cause)


def test_measurements_are_compared_with_the_swept_noiseless_circuit():
    circuit = stim.Circuit("X 0\nCX sweep[0] 1\nM 0 1\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    measurements = [[1, 0], [1, 1], [0, 0]]
    events, flips = read(RecordedShots.from_measurement_arrays(measurements, [0, 1, 1]), circuit)
    assert (events.tolist(), flips.tolist()) == ([[0], [0], [1]], [[False], [False], [True]])
    assert_refused(RecordedShots.from_measurement_arrays(measurements), circuit, "sweep bits")


@pytest.mark.skipif(not HARDWARE.exists(), reason="the Sycamore data is not beside the repository")
@pytest.mark.parametrize("name", ["sycamore_d3_r05", "sycamore_d5_r05"])
def test_sycamore_measurements_give_the_published_detection_events(name):
    folder = HARDWARE / name
    circuit = read_circuit(folder / "circuit_noisy.stim")
    raw = RecordedShots.from_measurement_files(folder / "measurements.b8", folder / "sweep.b8")
    published = RecordedShots.from_files(folder / "detection_events.b8", folder / "obs_flips_actual.01")
    for ours, theirs in zip(read(raw, circuit, 7001), read(published, circuit, 4096), strict=True):
        assert len(ours) == 50_000
        assert np.array_equal(ours, theirs)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("suffix", [".gz", ""])
def test_a_gzipped_file_gives_the_same_bits_whatever_its_name(tmp_path, format, suffix):
    events, flips = random_shots(128, 13, 2)
    packed = tmp_path / f"packed.{format}{suffix}"
    packed.write_bytes(gzip.compress(write(tmp_path / f"plain.{format}", events, flips).read_bytes()))
    assert_reads(RecordedShots.from_files(packed), events, flips)
    packed.write_bytes(packed.read_bytes()[:-12])
    assert_refused(RecordedShots.from_files(packed), circuit_with(13, 2), "truncated|damaged")


def test_packed_bits_that_begin_like_gzip_are_bits(tmp_path):
    events, flips = random_shots(100, 31, 1)
    events[0, :24] = np.unpackbits(np.frombuffer(b"\x1f\x8b\x08", dtype=np.uint8), bitorder="little")
    events[0, 24:], flips[0] = False, False
    assert_reads(RecordedShots.from_files(write(tmp_path / "shots.b8", events, flips)), events, flips)


def test_r8_of_48_detectors_that_never_fire_is_not_taken_for_text(tmp_path):
    events, flips = np.zeros((100, 48), dtype=bool), np.zeros((100, 1), dtype=bool)
    files = write(tmp_path / "d.r8", events), write(tmp_path / "o.01", flips=flips)
    assert files[0].read_bytes() == b"0" * 100
    assert_reads(RecordedShots.from_files(*files), events, flips)


@pytest.mark.parametrize("convert", [np.asarray, np.asfortranarray, lambda bits: bits.astype(">i4"), np.float32])
def test_an_archive_holds_both_kinds_of_bits_by_name(tmp_path, convert):
    events, flips = random_shots(100, 13, 1)
    np.savez_compressed(path := tmp_path / "run.npz", obs=convert(flips[:, 0]), dets=convert(events), note=[1])
    assert_reads(RecordedShots.from_files(path), events, flips)
    assert_reads(RecordedShots.from_files(path, path), events, flips)


def test_numpy_files_that_are_ambiguous_or_pickled_are_refused(tmp_path):
    events, flips = random_shots(100, 2, 2)
    np.savez(tmp_path / "unnamed.npz", events, flips)
    np.save(tmp_path / "pickled.npy", np.array([{}, {}]), allow_pickle=True)
    np.save(tmp_path / "signs.npy", 1 - 2 * np.hstack([events, flips]))
    for name, cause in [("unnamed.npz", "must be named"), ("pickled.npy", "Python objects"), ("signs.npy", "0 or 1")]:
        assert_refused(RecordedShots.from_files(tmp_path / name), circuit_with(2, 2), cause)


def test_measurements_cannot_give_an_observable_with_pauli_terms():
    circuit = stim.Circuit("X_ERROR(0.1) 0\nMPP Z0*Z1\nDETECTOR rec[-1]\nREPEAT 2 {\nOBSERVABLE_INCLUDE(0) Z0\n}")
    assert_refused(RecordedShots.from_measurement_arrays(np.zeros((5, 1), dtype=bool)), circuit, "Pauli terms")


@given(st.floats(0.05, 0.95), st.integers(1, 300))
def test_the_parts_of_a_split_share_out_the_shots_evenly(fraction, size):
    numbers = np.arange(1000, dtype="<u2").view(np.uint8).reshape(-1, 2)
    whole = RecordedShots.from_arrays(numbers, np.zeros((1000, 1), dtype=bool))
    first, second = (read(part, circuit_with(16, 1), size)[0].view("<u2").ravel() for part in whole.split(fraction))
    assert sorted([*first, *second]) == list(range(1000))
    assert np.abs(np.bincount(first // 250) - 250 * fraction).max() < 5
    assert abs((first % 2).mean() - 0.5) < 0.1
