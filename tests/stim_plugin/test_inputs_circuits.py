import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

from salem_stim._inputs.circuits import exact_text, read_circuit, read_dem
from salem_stim._inputs.limits import check_circuit_size
from salem_stim._inputs.models import error_model


def memory(distance=3, rounds=3, noise=0.01):
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=distance, rounds=rounds, after_clifford_depolarization=noise
    )


def one_line_error(match, function, *arguments):
    with pytest.raises(ValueError, match=match) as caught:
        function(*arguments)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_resaved_files_give_the_clean_result(tmp_path, encoding, newline):
    path = tmp_path / "file"
    for read, text in [(read_circuit, str(memory())), (read_dem, str(memory(rounds=9).detector_error_model()))]:
        path.write_bytes(f"# 5 µs, café…\n{text}\n\n \n".replace("\n", newline).encode(encoding))
        assert str(read(path)) == text


@pytest.mark.parametrize(
    ("read", "content", "cause"),
    [
        (read_circuit, b"", "is empty"),
        (read_dem, b"\xef\xbb\xbf# nothing\n", "is empty"),
        (read_circuit, bytes(range(256)), "binary"),
        (read_circuit, b"REPEAT 2 {\n  H 0\n}\nHH 0\n", "line 4.*HH"),
        (read_circuit, b"H 0\nX_ERROR(1.5) 0", "line 2"),
        (read_circuit, b"H 0\nX_ERROR[cut", "line 2"),
        (read_circuit, b"REPEAT 2 {\nH 0\n", "Unterminated"),
        (read_dem, b"error(0.1) D0\nH 0\n", "line 2"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, read, content, cause):
    (tmp_path / "bad").write_bytes(content)
    one_line_error(f"bad.*{cause}", read, tmp_path / "bad")


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.floats(0, 1), st.floats(-1e30, 1e30), st.text("a ](){#\\\n\ré", max_size=6))
def test_exact_text_parses_back_to_an_equal_circuit(probability, coordinate, tag):
    body = stim.Circuit("MPP !X0*Z1\nCX sweep[0] 1 rec[-1] 0")
    body.append("M", [0], probability, tag=tag)
    body.append("E", [stim.target_x(0)], probability)
    body.append("DETECTOR", [stim.target_rec(-1)], [coordinate, 2], tag=tag)
    circuit = stim.Circuit("QUBIT_COORDS(0.1234567891) 0")
    circuit.append(stim.CircuitRepeatBlock(3, body * 2 + body, tag=tag))
    assert stim.Circuit(exact_text(circuit)) == circuit


@pytest.mark.parametrize(
    "loop", ["REPEAT 1000000000 {\nH 1\n}", "REPEAT 1000000000 {\n}", "REPEAT 65536 {\n" * 4 + "M 0\n" + "}\n" * 4]
)
def test_huge_loops_are_refused(loop):
    one_line_error("REPEAT.*limit", error_model, memory() + stim.Circuit(loop))


def test_a_huge_error_model_is_refused_and_large_memories_are_not():
    dem = stim.DetectorErrorModel("repeat 1000000000 {\nerror(0.1) D0\n}")
    one_line_error("error model.*limit", error_model, memory(), dem)
    check_circuit_size(memory(25, 25))
    long = memory(3, 10_000)
    assert error_model(long, error_model(long)).num_detectors == 80_000


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("M 0\nDETECTOR rec[-1]", "no observable"),
        ("H 0\nM 0\nOBSERVABLE_INCLUDE(2) rec[-1]", "non-deterministic observables.* L2:"),
        ("M 0\nOBSERVABLE_INCLUDE(0) rec[-2]", "before the beginning"),
    ],
)
@pytest.mark.parametrize("dem", [None, stim.DetectorErrorModel()])
def test_a_circuit_without_a_fixed_answer_is_refused(text, cause, dem):
    one_line_error(cause, error_model, stim.Circuit(text), dem)


@pytest.mark.parametrize("p", [0, 0.5, 1])
@pytest.mark.parametrize(
    "noise",
    [
        "X_ERROR({p}) 0",
        "Y_ERROR({p}) 0",
        "DEPOLARIZE1[tag]({p}) 0",
        "REPEAT 3 {{\nDEPOLARIZE2({p}) 0 1\n}}",
        "PAULI_CHANNEL_1({p}, 0, 0) 0",
        "PAULI_CHANNEL_1({q}, {q}, {q}) 0",
        "PAULI_CHANNEL_2(0, 0, 0, {q}, {q}, 0, 0, {q}, 0, 0, 0, 0, 0, 0, 0) 0 1",
        "HERALDED_ERASE({p}) 0",
        "HERALDED_PAULI_CHANNEL_1(0, {p}, 0, 0) 0",
        "E({p}) X0\nELSE_CORRELATED_ERROR({p}) X1",
        "M({p}) 2\nCX rec[-1] 0",
    ],
)
def test_every_channel_has_a_model_at_extreme_probabilities(noise, p):
    readout = "\nM 0 1\nDETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-2]"
    dem = error_model(stim.Circuit(noise.format(p=p, q=p / 3) + readout))
    assert (dem.num_detectors, dem.num_observables) == (1, 1)
    assert dem.compile_sampler(seed=1).sample(100)[1].any() == (p > 0)


@pytest.mark.parametrize("symptoms", [3, 20])
def test_errors_that_cannot_be_decomposed_are_kept(symptoms):
    circuit = stim.Circuit(
        "DEPOLARIZE1(0.3) 0\nM 0\n" + "DETECTOR rec[-1]\n" * symptoms + "OBSERVABLE_INCLUDE(0) rec[-1]"
    )
    (error,) = (line for line in error_model(circuit) if line.type == "error")
    assert error.args_copy() == pytest.approx([0.2])
    assert sum(target.is_relative_detector_id() for target in error.targets_copy()) == symptoms


def test_a_surface_code_is_decomposed():
    assert error_model(memory()) == memory().detector_error_model(decompose_errors=True)


def test_a_given_model_must_be_the_circuits():
    dem = error_model(memory())
    assert error_model(memory(noise=0), dem) == dem
    for other in (memory(rounds=2), memory(rounds=4), memory(rounds=4, noise=0)):
        one_line_error("24 detectors", error_model, other, dem)


def test_unused_trailing_detectors_are_declared():
    circuit = stim.Circuit("X_ERROR(0.1) 0\nM 0 1\nDETECTOR rec[-2]\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    dem = stim.DetectorErrorModel("error(0.2) D0\nshift_detectors 1")
    padded = error_model(circuit, dem)
    assert (padded.num_detectors, padded.num_observables, padded.num_errors) == (2, 1, 1)
    assert error_model(circuit.without_noise(), dem) == padded
