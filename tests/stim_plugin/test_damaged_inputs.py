"""Whatever is done to a valid input, its reader gives a result or one of our own errors."""

import gzip
import io
from collections import Counter

import numpy as np
import pytest
import sinter
import stim
from hypothesis import given
from hypothesis import strategies as st

from salem_stim import RecordedShots, estimate_from_stats
from salem_stim._estimation.mitigation import Methods
from salem_stim._experiment import Subject
from salem_stim._inputs import FORMATS, list_errors, parse_observables, parse_postselection, read_dem
from salem_stim._sinter.files import read_statistics
from salem_stim._sinter.results import task_results
from tests.damage import damaged, result_or_own_error

CLIFFORD = """R 0 1 2
REPEAT 2 {
    X_ERROR[a tag](0.1) 0 1  # a comment
    CX 0 2 1 2
    MR(0.01) !2
    DETECTOR(1, 0, 0, 1) rec[-1]
}
MPP Z0*Z1 Z1
OBSERVABLE_INCLUDE(0) rec[-1]"""
DIALECT = """RX 0
T 0
R_Z(0.3) 0
U3(0.1, 0.2, 0.3) 1
R_XX(0.25) 0 1
R_PAULI(0.5) X0*Z1
I[R_Y(theta=0.3*pi)] 1
S[T] 1
X_ERROR(0.1) 0 2
M 0 2
DETECTOR rec[-1]
OBSERVABLE_INCLUDE(0) rec[-2]"""
MODEL = """error(0.1) D0 L0
repeat 2 {
    error[a tag](0.02) D0 ^ D1 L0
    detector(1, 2) D1
    shift_detectors(0, 1) 1
}
logical_observable L0"""
WORDS = ["REPEAT 3 {\n", "rec[-1]", "sweep[0]", "T ", "MPAD ", "[T]", "X1", "D", "L", "shot", "error(", "pi", "e"]
MEMORY = stim.Circuit.generated("repetition_code:memory", distance=4, rounds=2, before_measure_flip_probability=0.2)
EVENTS = MEMORY.compile_detector_sampler(seed=1).sample(64, append_observables=True)
COUNTS = {f"salem1:gap:0:{role}{end}": count for role in "tce" for end, count in (("3+", 900), ("3-", 90), ("9+", 10))}
TABLES = {
    "json": '{"shots": 1020, "counts": {"0000 000000": 1000, "0x1f": 17, "0100 000110": 3.0}}',
    "csv": ',bits,count\n0,"0000 000000",1000\n1,0x1f,17\n2,0100000110,3.0\n',
    "spreadsheet": "0;1000\n1000000110;17\n110;3\n",
}
ANYTHING = st.none() | st.booleans() | st.integers() | st.floats() | st.text("012x .e", max_size=12) | st.binary()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


def shot_file(folder, format):
    if format in ("npy", "npz"):
        (np.save if format == "npy" else np.savez_compressed)(buffer := io.BytesIO(), EVENTS)
        return buffer.getvalue()
    if format == "csv":
        np.savetxt(buffer := io.BytesIO(), EVENTS, fmt="%.1f", delimiter=",", header="shots")
        return buffer.getvalue()
    path = folder / "valid"
    stim.write_shot_data_file(data=EVENTS, path=path, format=format, num_detectors=9, num_observables=1)
    return path.read_bytes()


def read_shots(path):
    return list(RecordedShots.from_files(path).batches(MEMORY, 50))


def test_the_check_lets_no_foreign_error_pass():
    for fault in (lambda: int("x"), lambda: stim.Circuit("no gate"), lambda: np.zeros(2).reshape(3)):
        with pytest.raises(ValueError, match=r"literal|not found|reshape"), result_or_own_error():
            fault()


@pytest.mark.parametrize("format", FORMATS)
@given(st.data(), st.sampled_from(["plain", "before zipping", "after zipping"]))
def test_a_damaged_file_of_shots(folder, format, data, when):
    valid, path = shot_file(folder, format), folder / f"shots.{format}"
    path.write_bytes(valid)
    assert sum(len(flips) for _, flips in read_shots(path)) == len(EVENTS)
    content = data.draw(damaged(gzip.compress(valid, mtime=0) if when == "after zipping" else valid, WORDS))
    path.write_bytes(gzip.compress(content) if when == "before zipping" else content)
    with result_or_own_error():
        read_shots(path)


@pytest.mark.parametrize("valid", TABLES.values(), ids=TABLES)
@given(st.data(), st.sampled_from(["qiskit", "stim"]))
def test_a_damaged_table_of_counts(folder, valid, data, order):
    path = folder / "counts"
    path.write_text(valid)
    assert RecordedShots.from_counts(path, order)._open(MEMORY).shots == 1020
    path.write_bytes(data.draw(damaged(valid.encode(), ["0x", "counts", "E+", '"', "null", "true"])))
    with result_or_own_error():
        RecordedShots.from_counts(path, order).split()[0]._open(MEMORY)


@given(st.dictionaries(ANYTHING | st.tuples(ANYTHING, ANYTHING), ANYTHING, max_size=3))
def test_a_dictionary_of_anything_as_counts(counts):
    with result_or_own_error():
        RecordedShots.from_counts(counts, "stim")._open(MEMORY)


@pytest.mark.parametrize("valid", [CLIFFORD, DIALECT, MODEL], ids=["clifford", "dialect", "model"])
@given(st.data())
def test_damaged_text_of_an_experiment(valid, data):
    assert Subject(valid).model.num_errors
    with result_or_own_error():
        list(list_errors(Subject(data.draw(damaged(valid, WORDS))).model))


@given(st.sampled_from(["utf-8", "utf-16"]).flatmap(lambda encoding: damaged(MODEL.encode(encoding), WORDS)))
def test_a_damaged_file_of_an_error_model_beside_its_circuit(folder, content):
    (folder / "model.dem").write_bytes(content)
    with result_or_own_error():
        list(list_errors(Subject(CLIFFORD + "\nDETECTOR rec[-2]", read_dem(folder / "model.dem")).model))


@given(damaged("0.5*L0 - 2e-1 * L1*L2 + 3", WORDS))
def test_a_damaged_observable(text):
    with result_or_own_error():
        parse_observables(text, 3)


@given(st.sampled_from(["D3, d7,1", "coord4", "all"]).flatmap(lambda valid: damaged(valid, WORDS)))
def test_a_damaged_postselection(text):
    with result_or_own_error():
        parse_postselection(text, MEMORY)


@given(st.sampled_from(list(COUNTS)).flatmap(lambda key: st.tuples(st.just(key), damaged(key))))
def test_a_damaged_key_of_sinter_counts(keys):
    counts = Counter(COUNTS)
    counts[keys[1]] += counts.pop(keys[0])
    with result_or_own_error():
        estimate_from_stats(sinter.AnonTaskStats(shots=counts.total(), errors=270, custom_counts=counts))


ROW = sinter.TaskStats("ab12", "salem", {"d": 3}, shots=3000, errors=270, custom_counts=Counter(COUNTS)).to_csv_line()


@given(damaged(f"{sinter.CSV_HEADER}\n{ROW}\n".encode(), ['"', "strong_id", "null", "shots"]))
def test_a_damaged_file_of_sinter_statistics(folder, data):
    (path := folder / "stats.csv").write_bytes(data)
    with result_or_own_error():
        for task in read_statistics([path]):
            task_results(task, Methods.of("ec", None, None, None))
