"""Oversized stim inputs are refused before they are built, and unused qubit indices cost nothing."""

import gzip
import re
import subprocess
import sys

import numpy as np
import pytest
import stim

from salem_core._execution import read_archive, write_archive
from salem_stim import RecordedShots, calibrate, estimate, rewrite
from salem_stim._inputs import bounded_circuit, compact, parse_text

BODY = "X_ERROR(0.1) 0 1\nM 0 1\nDETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]\n"
FAR = 900_000
SPARSE = BODY.replace(" 0 1", f" 5 {FAR}")
OVERSIZED = {
    "more than 64 deep": "REPEAT 1 {\n" * 100_000 + BODY + "}\n" * 100_000,
    "nests REPEAT": "repeat 1 {\n" * 100_000 + "error(0.1) D0 L0\n" + "}\n" * 100_000,
    "unrolls to about 1e": "REPEAT 4294967296 {\n" * 60 + BODY + "}\n" * 60,
    "model has 100,000,000,000 detectors": "error(0.1) D99999999999 L0",
    "model has about 1e19 detectors": f"repeat 32 {{\nerror(0.1) D0 L0\nshift_detectors {2**59}\n}}",
    "model has 4,000,000,001 observables": "error(0.1) D0 L4000000000",
    "circuit has 4,000,000,001 observables": "M 0\nOBSERVABLE_INCLUDE(4000000000) rec[-1]",
    "tag wasn't closed": "H[open",
}


@pytest.mark.parametrize("cause", OVERSIZED)
def test_what_would_crash_stim_is_refused(cause):
    with pytest.raises(ValueError, match=cause):
        estimate(OVERSIZED[cause])


def test_a_model_beside_its_circuit_and_a_layer_have_the_same_limits():
    with pytest.raises(ValueError, match="100,000,000,000 detectors"):
        estimate(BODY, dem=stim.DetectorErrorModel("error(0.1) D99999999999 L0"))
    for cause in ("more than 64 deep", "unrolls to about 1e"):
        with pytest.raises(ValueError, match=cause):
            bounded_circuit(OVERSIZED[cause])


def test_braces_in_tags_and_comments_nest_nothing():
    assert len(parse_text("TICK[{] # {\n" * 100)) == 100


def test_a_text_is_read_no_further_than_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("salem_stim._inputs.circuits.MAX_TEXT_BYTES", 10**6)
    # Its end is damaged, and is never reached.
    (tmp_path / "long.stim.gz").write_bytes(gzip.compress(b"TICK\n" * 10**6)[:-8])
    with pytest.raises(ValueError, match="holds more than 1 MB"):
        estimate(tmp_path / "long.stim.gz")


@pytest.fixture
def small_limit(monkeypatch):
    monkeypatch.setattr("salem_core._execution.unpacking.MAX_UNPACKED_BYTES", 1000)


@pytest.mark.parametrize("name", ["shots.b8.gz", "shots.01.gz", "shots.npy.gz", "shots.npz"])
def test_shots_may_pass_the_limit_only_if_they_expand_little(name, tmp_path, small_limit):
    def read(bits):
        path, plain = tmp_path / name, tmp_path / name.removesuffix(".gz")
        if ".np" in name:
            (np.save if "npy" in name else np.savez_compressed)(plain, bits)
        else:
            stim.write_shot_data_file(data=bits, path=plain, format=plain.suffix[1:], num_measurements=2)
        path.write_bytes(gzip.compress(plain.read_bytes(), 6) if path != plain else plain.read_bytes())
        return sum(len(flips) for _, flips in RecordedShots.from_files(path).batches(stim.Circuit(BODY), 10**5))

    assert read(np.random.default_rng(1).random((10**4, 2)) < 0.1) == 10**4
    with pytest.raises(ValueError, match=rf"{name} unpacks to more than .* without compression"):
        read(np.zeros((10**6, 2), dtype=bool))


def test_a_stored_file_has_the_same_limit(tmp_path, small_limit):
    write_archive(tmp_path / "file", "test", 1, {}, {"zeros": np.zeros(10**6)})
    with pytest.raises(ValueError, match="unpacks to more than"), read_archive(tmp_path / "file", "test", 1):
        pass


def test_renumbering_changes_qubits_and_nothing_else():
    template = """
        QUBIT_COORDS(7, 2000) {c}
        REPEAT[a 7] 7 {{
            X_ERROR[on 7 X7](0.123456789) {a} {c}
            MPP !X{a}*Y{b} Z{c}
            M !{b}
            MPAD 1 0
            CX rec[-1] {b} sweep[7] {c}
            DETECTOR(7) rec[-2]
        }}
        OBSERVABLE_INCLUDE(7) Z{c}"""
    found = compact(stim.Circuit(template.format(a=7, b=2000, c=FAR)))
    assert found == (stim.Circuit(template.format(a=0, b=1, c=2)), [7, 2000, FAR])


def test_a_high_index_changes_no_value():
    near, far = (estimate(text, 2000, seed=1, workers=1)[0] for text in (BODY, SPARSE))
    assert (far.value, far.stderr) == (near.value, near.stderr)


def test_a_rewritten_circuit_keeps_the_indices():
    near, far = (
        rewrite(circuit, calibrate(circuit, seed=1, workers=1)).circuit for circuit in map(stim.Circuit, (BODY, SPARSE))
    )
    assert compact(far).circuit == near
    assert compact(far).indices == [5, FAR, FAR + 1]
    assert re.search(rf"E\[salem_draw\].* X{FAR} ", str(far))


SPARSE_RUNS = """
import resource, sys, numpy, sinter, stim
from salem_stim import RecordedShots, SalemSampler, estimate
text = sys.argv[1]
circuit, options = stim.Circuit(text), {"seed": 1, "workers": 1}
resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
bits = numpy.random.default_rng(1).random((5000, 2)) < 0.1
estimate(circuit, 5000, **options)
estimate(circuit, RecordedShots.from_measurement_arrays(bits), **options)
estimate("H 5 900000\\nT 5\\nT_DAG 5\\nH 5 900000\\n" + text, RecordedShots.from_measurement_arrays(bits), **options)
list(RecordedShots.from_measurement_arrays(bits).batches(circuit, 1000))
SalemSampler().compiled_sampler_for_task(sinter.Task(circuit=circuit)).sample(1000)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap on memory")
def test_a_high_index_takes_no_memory():
    subprocess.run([sys.executable, "-c", SPARSE_RUNS, SPARSE], check=True)
