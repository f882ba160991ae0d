"""Circuits with T gates and rotations: their dialects, their Clifford twins, and their values."""

import math
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from salem_stim import RecordedShots, calibrate, estimate, rewrite
from salem_stim._experiment import Subject
from tests.helpers import sigmas
from tests.stim_plugin.circuits import DATA, injected, needs_data

T_STATE = injected("RX 0\nT 0", "X", p=0.02)
READOUT = "\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]"


def test_an_injected_t_state_has_its_ideal_value():
    plain, *mitigated = estimate(T_STATE, 100_000, methods=["ec", "extlem", "inv-rej", "fine"], seed=1, workers=1)
    assert sigmas(plain, 0.5**0.5) > 20
    for result in mitigated:
        assert sigmas(result, 0.5**0.5) < 3
        assert not result.warnings


def test_a_rotated_bell_pair_in_two_surface_codes_reaches_tsirelsons_bound():
    """The four settings run side by side, so that the CHSH value is one weighted sum."""
    text = injected("H 0 2 4 6\nCX 0 1 2 3 4 5 6 7\nR_Y(0.25) 1 3 5 7", "ZZZXXZXX")
    chsh = "L0*L1 + L2*L3 - L4*L5 + L6*L7"
    plain, mitigated = estimate(text, 100_000, observables=chsh, methods=["ec", "fine"], seed=1, workers=1)
    assert plain.value < 2.6
    assert abs(mitigated.value - 8**0.5) < 3 * mitigated.stderr < 0.03
    assert not mitigated.warnings


@pytest.mark.parametrize(
    ("gates", "value"),
    [
        ("H 0\nT 0\nH 0", math.cos(math.pi / 4)),
        ("H 0\nS[T] 0\nH_YZ 0", math.sin(math.pi / 4)),
        ("H 0\nt_dag 0 # a comment\nH_YZ 0", -math.sin(math.pi / 4)),
        ("H 0\nS[T:magic] 0\nH 0", math.cos(math.pi / 4)),
        ("R_X(0.8) 0", math.cos(0.8 * math.pi)),
        ("R_X(0.3) 0\nH_YZ 0", -math.sin(0.3 * math.pi)),
        ("I[R_Y(theta=0.3*pi)] 0\nH 0", math.sin(0.3 * math.pi)),
        ("X 0\nREPEAT 3 {\n  R_Y(0.1) 0\n}", -math.cos(0.3 * math.pi)),
        ("U3(0.4, 0.2, 0.7) 0\nH 0", math.sin(0.4 * math.pi) * math.cos(0.2 * math.pi)),
        ("R_XX(0.2) 0 1", math.cos(0.2 * math.pi)),
        ("R_PAULI(0.2) Y0*Z1\nH 0", math.sin(0.2 * math.pi)),
        ("TPP Y0*Z1\nH 0", math.sin(math.pi / 4)),
        ("R_X(1) 0", -1),
    ],
)
def test_each_dialect_gives_the_sign_of_the_observables_own_parity(gates, value):
    plain, mitigated = estimate(gates + "\nX_ERROR(0.1) 0" + READOUT, 20_000, methods=["ec", "fine"], seed=1, workers=1)
    assert sigmas(mitigated, value) < 3.5 < sigmas(plain, value)


def test_recorded_measurements_and_parities_give_one_value():
    import symft

    text = injected("RX 0\nT 0\nZ 0", "X", p=0.02)
    measurements = symft.Circuit(text).sample(30_000, 1).astype(bool)
    converter = Subject(text).clifford.compile_m2d_converter(skip_reference_sample=True)
    events, parities = converter.convert(measurements=measurements, separate_observables=True)
    calibration = calibrate(text, seed=1, workers=1, precision=0.01)
    (raw,) = estimate(text, RecordedShots.from_measurement_arrays(measurements), calibration=calibration)
    with pytest.warns(UserWarning, match="taken as its own parity"):
        (converted,) = estimate(text, RecordedShots.from_arrays(events, parities), calibration=calibration)
    assert raw.estimate == converted.estimate
    assert abs(raw.value + 0.5**0.5) < 3 * raw.stderr < abs(raw.unmitigated + 0.5**0.5)
    with pytest.raises(ValueError, match="self-calibration"):
        calibrate(text, recorded=RecordedShots.from_measurement_arrays(measurements))


GATES = st.tuples(st.sampled_from(["H", "H", "S", "T", "T_DAG", "CX", "CX"]), st.permutations(range(3)))


@settings(max_examples=300)
@given(st.lists(GATES, min_size=2, max_size=9), st.data())
def test_unless_it_warns_the_twin_says_exactly_what_a_fault_does(gates, data):
    gates = [("H", (0,)), *((name, tuple(qubits[: 1 + (name == "CX")])) for name, qubits in gates), ("H", (0,))]
    where, pauli, qubit = data.draw(st.tuples(st.integers(0, len(gates)), st.sampled_from("XYZ"), st.integers(0, 2)))
    faulty = [*gates[:where], (pauli, (qubit,)), *gates[where:]]
    lines = [f"{name} {' '.join(map(str, qubits))}" for name, qubits in faulty]
    lines[where] = f"{pauli}_ERROR(0.25) {qubit}"
    subject = Subject("\n".join(["R 0 1 2", *lines, "M 0 1", "OBSERVABLE_INCLUDE(0) rec[-1] rec[-2]"]))

    def value(sequence):
        circuit = QuantumCircuit(3)
        for name, qubits in sequence:
            getattr(circuit, name.lower().replace("_dag", "dg"))(*qubits)
        return Statevector(circuit).expectation_value(SparsePauliOp("IZZ")).real

    if not (subject.frames and subject.frames.can_negate(())):
        assert value(faulty) == pytest.approx(value(gates) * (-1) ** subject.model.num_errors, abs=1e-9)


@pytest.mark.filterwarnings("ignore:.*twin")
@pytest.mark.parametrize(
    ("before", "postselect", "is_exact"),
    [
        ("RX 0\nDEPOLARIZE1(0.1) 0", None, True),
        ("RX 0\nT 0\nZ_ERROR(0.1) 0", None, True),
        ("RX 0\nT 0\nX_ERROR(0.1) 0", None, False),
        ("RX 0\nT 0\nCX 0 1\nX_ERROR(0.1) 0\nCX 0 1\nM 1\nDETECTOR rec[-1]", None, False),
        ("RX 0\nT 0\nCX 0 1\nX_ERROR(0.1) 0\nCX 0 1\nM 1\nDETECTOR rec[-1]", "all", True),
        ("RX 0\nT 0\nCX 0 1\nX_ERROR(0.1) 0 1\nCX 0 1\nM 1\nDETECTOR rec[-1]", "all", False),
    ],
)
def test_the_twin_is_called_an_approximation_where_an_angle_can_be_negated_unseen(before, postselect, is_exact):
    text = before + "\nT 0\nH_YZ 0" + READOUT
    (result,) = estimate(text, 50_000, postselect=postselect, seed=1, workers=1)
    assert any("negate its angle" in message for message in result.warnings) != is_exact
    if is_exact:
        assert sigmas(result, math.sin(math.pi / 4 * text.count("T 0"))) < 3


@pytest.mark.parametrize("gate", ["R_X(0.2) 0", "T 0 0 0 0\nH 0\nT 0 0 0 0\nH 0"])
def test_a_rotation_that_can_fire_a_detector_is_warned_of_twice(gate):
    text = f"X_ERROR(0.05) 0 1\n{gate}\nM 0 1\nDETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-2]"
    with pytest.warns(UserWarning, match="acts on the detectors D0|syndromes disagree|twin"):
        (result,) = estimate(text, 10_000, seed=1, workers=1)
    assert sum("acts on the detectors D0" in each or "syndromes disagree" in each for each in result.warnings) == 2


@pytest.mark.parametrize("gate", ["I[R_XX(theta=0.25*pi)] 0 1", "II[R_XX(theta=0.25*pi)] 0 1", "H[R_Z(theta=1*pi)] 0"])
def test_a_tag_that_looks_like_a_rotation_is_never_ignored(gate):
    with pytest.raises(ValueError, match="cannot read the rotation"):
        estimate(gate + READOUT)


def test_what_a_twin_cannot_do_is_refused(monkeypatch):
    tagged = Subject(T_STATE).program
    with pytest.raises(ValueError, match="Clifford circuit"):
        rewrite(tagged, calibrate(tagged, max_shots=100, workers=1))
    with pytest.raises(ValueError, match="cannot simulate"):
        estimate(T_STATE, 100, dem=Subject(T_STATE).model)
    with pytest.raises(ValueError, match="sweep bit"):
        estimate("CX sweep[0] 0\nT 0" + READOUT, RecordedShots.from_measurement_arrays([[0]], [[1]]))
    with pytest.raises(ValueError, match="half turns"):
        estimate("R_X(pi/4) 0" + READOUT)
    monkeypatch.setitem(sys.modules, "symft", None)
    with pytest.raises(ImportError, match=r"\[symft\]"):
        estimate(T_STATE, 100)


def test_a_calibration_tells_one_angle_from_another():
    first, second = (f"R_X({angle}) 0\nX_ERROR(0.1) 0" + READOUT for angle in (0.1, 0.2))
    with pytest.raises(ValueError, match="another circuit"):
        estimate(second, 100, calibration=calibrate(first, seed=1, workers=1))


@needs_data
@pytest.mark.slow
def test_injection_at_distance_5_and_cultivation():
    (result,) = estimate(DATA.parent / "faults/stim/injected_t_d5.stim", 400_000, classifier="gap", seed=1)
    assert sigmas(result, 0.5**0.5) < 3
    assert result.unmitigated == pytest.approx(0.632, abs=0.005)
    assert not result.warnings
    with pytest.warns(UserWarning, match="twin"):
        (result,) = estimate(DATA / "large/cultivation_d3_t_gates.stim", 200_000, postselect="all", seed=1)
    assert result.estimate.accepted / result.shots == pytest.approx(0.687, abs=0.004)
