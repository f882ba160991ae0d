import subprocess
import sys

import numpy as np
import pytest
import stim

from salem_stim._cirq.api import from_cirq
from tests.stim_plugin.test_rewriting_surgery import fidelities, memory

cirq = pytest.importorskip("cirq")
stimcirq = pytest.importorskip("stimcirq")
sympy = pytest.importorskip("sympy")

a, b, c = cirq.LineQubit.range(3)
stock = stimcirq.cirq_circuit_to_stim_circuit


def steps(*operations):
    return cirq.Circuit.from_moments(*map(cirq.Moment, operations))


def loop(*operations, **options):
    return cirq.CircuitOperation(steps(*operations).freeze(), **options)


def last_bit(circuit):
    return bool(circuit.compile_sampler(seed=1).sample(1)[0, -1])


def simulated(circuit):
    return bool(cirq.Simulator(seed=1).run(circuit + steps(cirq.measure(c, key="out"))).records["out"].item())


def m(qubit, key="m", **options):
    return cirq.measure(qubit, key=key, **options)


def test_importing_the_package_does_not_import_cirq():
    code = "import sys, salem_stim, salem_stim._cirq.api; sys.exit('cirq' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("task", ["surface_code:rotated_memory_x", "color_code:memory_xyz"])
def test_a_round_trip_keeps_the_error_model_and_the_loop(task):
    circuit = memory(task, rounds=5)
    converted = from_cirq(stimcirq.stim_circuit_to_cirq_circuit(circuit))
    assert fidelities(converted) == pytest.approx(fidelities(circuit))
    assert "REPEAT" in str(converted)


def test_a_symmetric_confusion_map_is_kept_where_stimcirq_drops_it():
    matrix = np.array([[0.9, 0.1], [0.1, 0.9]])
    circuit = steps(cirq.measure(a, b, key="m", invert_mask=(True,), confusion_map={(1,): matrix}))
    assert stock(circuit) == stim.Circuit("M !0 1\nTICK")
    assert from_cirq(circuit) == stim.Circuit("M !0\nM(0.1) 1\nTICK")


def test_line_qubits_keep_their_numbers_where_stimcirq_renumbers_under_pauli_keys():
    circuit = steps(cirq.H(c), stimcirq.CumulativeObservableAnnotation(pauli_keys=["X2"], observable_index=0))
    assert "H 0" in str(stock(circuit))
    assert from_cirq(circuit) == stim.Circuit("H 2\nTICK\nOBSERVABLE_INCLUDE(0) X2\nTICK")


def test_a_tag_marks_the_end_of_its_moment_where_stimcirq_loses_tick_tags():
    assert "salem_layer" not in str(
        stock(stimcirq.stim_circuit_to_cirq_circuit(stim.Circuit("H 0\nTICK[salem_layer]")))
    )
    converted = from_cirq(steps([cirq.H(a).with_tags("salem_layer", "mine"), cirq.X(b)]))
    assert converted == stim.Circuit("H 0\nX 1\nTICK[salem_layer]")


def test_a_qubit_map_is_kept_where_stimcirq_drops_it():
    circuit = steps(cirq.I(a), loop(cirq.X(a), repetitions=3, qubit_map={a: b}))
    assert "X 0" in str(stock(circuit))
    assert from_cirq(circuit) == stim.Circuit("I 0\nTICK\nREPEAT 3 {\nX 1\nTICK\n}")


FLIP = cirq.X(c).with_classical_controls("m")
PRESERVED = {
    "repeated_key": [m(a), cirq.X(a), m(a), FLIP],
    "invert_mask": [m(a, invert_mask=(True,)), FLIP],
    "index_of_the_latest": [
        cirq.X(a),
        m(a),
        cirq.X(c).with_classical_controls(cirq.KeyCondition(cirq.MeasurementKey("m"), 0)),
    ],
    "past_a_wide_key": [cirq.X(a), m(a), cirq.measure(b, c, key="wide"), FLIP],
    "past_a_product": [cirq.X(a), m(a), cirq.measure_single_paulistring(cirq.Z(b) * cirq.Z(c), key="p"), FLIP],
    "past_a_loop": [cirq.X(a), m(a), loop(m(b, "n"), repetitions=5), FLIP],
    "out_of_a_loop": [loop(cirq.X(a), m(a), m(b, "n"), repetitions=5), FLIP],
    "inside_a_loop": [loop(cirq.X(a), m(a), FLIP, repetitions=5)],
    "scoped_by_ids": [cirq.X(a), m(a), loop(m(b), repetitions=3, use_repetition_ids=True), FLIP],
    "parity": [cirq.X(a), m(a), m(b, "n"), cirq.X(c).with_classical_controls(sympy.Xor(*sympy.symbols("m n")))],
    "parameter": [loop(cirq.X(c) ** sympy.Symbol("t"), repetitions=3, param_resolver={"t": 1})],
}


@pytest.mark.parametrize("name", PRESERVED)
def test_keys_and_loops_mean_what_they_mean_to_cirq(name):
    circuit = steps(*PRESERVED[name])
    assert simulated(circuit)
    assert last_bit(from_cirq(circuit + steps(m(c, "out"))))


FIRST = cirq.X(c).with_classical_controls(cirq.KeyCondition(cirq.MeasurementKey("m"), 0))
MISREAD = {
    "index=0": [cirq.X(a), m(a), cirq.X(a), m(a), FIRST],
    "confusion_map": [m(a, confusion_map={(0,): np.array([[0.0, 1.0], [0.0, 1.0]])}), FLIP],
    "control_values": [cirq.ControlledGate(cirq.DensePauliString("X"), control_values=[0]).on(a, c)],
    "different distance": [cirq.X(a), m(a), loop(FLIP, cirq.X(c), m(b, "n"), repetitions=2), cirq.X(c)],
}


@pytest.mark.parametrize("name", MISREAD)
def test_what_stimcirq_misreads_is_refused_by_name(name):
    circuit = steps(*MISREAD[name])
    assert simulated(circuit) != last_bit(stock(circuit + steps(m(c, "out"))))
    with pytest.raises(ValueError, match=name):
        from_cirq(circuit)


def test_a_gate_that_stimcirq_turns_into_another_is_refused():
    padded = steps(cirq.PauliStringPhasor(cirq.X(a), qubits=[a, b], exponent_neg=0.5))
    converted = (stock(padded) + stim.Circuit("I 1")).to_tableau().to_unitary_matrix(endian="big")
    assert not cirq.allclose_up_to_global_phase(converted, cirq.unitary(padded), atol=1e-6)
    with pytest.raises(ValueError, match="another unitary"):
        from_cirq(padded)
    assert from_cirq(steps(cirq.PauliStringPhasor(cirq.X(a) * cirq.Y(b), exponent_neg=0.5))).num_qubits == 2


def test_channels_keep_their_probabilities_unrounded():
    rates = [0.0123456789012, 0.0123456789013]
    converted = from_cirq(steps(*(cirq.asymmetric_depolarize(rate, 0, 0.1).on(a) for rate in rates)))
    assert [converted[0].gate_args_copy(), converted[2].gate_args_copy()] == [[rate, 0, 0.1] for rate in rates]


REFUSED = {
    "no stim equivalent": [cirq.T(a)],
    "amplitude_damp": [cirq.amplitude_damp(0.1).on(a)],
    "qudit": [cirq.IdentityGate(qid_shape=(3,)).on(cirq.LineQid(0, 3))],
    "holds 2 bits": [cirq.measure(a, b, key="m"), FLIP],
    "in scope": [stimcirq.DetAnnotation(parity_keys=["m"])],
    "relative_keys": [stimcirq.DetAnnotation(relative_keys=[-1])],
    "one condition": [m(a), m(b, "n"), cirq.X(c).with_classical_controls("m", "n")],
    "not a parity": [m(a), cirq.X(c).with_classical_controls(sympy.Symbol("m") > 0)],
    "measurement_key_map": [loop(m(a), repetitions=2, measurement_key_map={"m": "n"})],
    "repeat_until": [loop(cirq.X(a), m(a), repeat_until=cirq.KeyCondition(cirq.MeasurementKey("m")))],
    "repetitions": [loop(cirq.S(a), repetitions=-2)],
    "pauli_keys": [
        cirq.H(cirq.GridQubit(1, 1)),
        stimcirq.CumulativeObservableAnnotation(pauli_keys=["X0"], observable_index=0),
    ],
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_stim_cannot_run_is_refused_by_name(name):
    with pytest.raises(ValueError, match=name):
        from_cirq(steps(*REFUSED[name]))
