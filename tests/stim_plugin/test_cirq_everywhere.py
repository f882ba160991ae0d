"""Whatever takes a stim circuit takes a Cirq one."""

import json

import numpy as np
import pytest
import stim
from hypothesis import given

from salem_stim import RecordedShots, StimCode, calibrate, estimate, from_cirq, gadget_from_stim, rewrite
from salem_stim._cirq.api import as_stim
from salem_stim._inputs import parse_text, rotations_of
from tests.damage import damaged, result_or_own_error
from tests.helpers import run_failing, run_json, sigmas

cirq = pytest.importorskip("cirq")
stimcirq = pytest.importorskip("stimcirq")
sympy = pytest.importorskip("sympy")

a, b, c = QUBITS = cirq.LineQubit.range(3)
QUICK = {"seed": 1, "workers": 1}
# The keys are in neither the order of the qubits nor that of the alphabet.
MEMORY = cirq.Circuit.from_moments(
    cirq.bit_flip(0.15).on_each(QUBITS),
    [cirq.measure(c, key="y"), cirq.measure(a, key="z"), cirq.measure(b, key="x", invert_mask=(True,))],
    [stimcirq.DetAnnotation(parity_keys=["z", "x"]), stimcirq.DetAnnotation(parity_keys=["x", "y"])],
    stimcirq.CumulativeObservableAnnotation(parity_keys=["z"], observable_index=0),
)
FEEDBACK = cirq.Circuit.from_moments(
    cirq.CircuitOperation(cirq.FrozenCircuit(cirq.H(a), cirq.CZ(a, b), cirq.depolarize(0.1)(a)), repetitions=3),
    [cirq.measure(a, key="a"), cirq.measure(b, key="b").with_tags("label")],
    cirq.X(c).with_classical_controls(sympy.Xor(*sympy.symbols("a b"))),
    [cirq.Z(a).with_classical_controls("a"), cirq.T(b), cirq.reset(c)],
)


def simulated(circuit):
    """This simulator takes no annotations, which are the last two moments."""
    return RecordedShots.from_cirq(cirq.DensityMatrixSimulator(seed=1).run(circuit[:-2], repetitions=50_000), circuit)


def test_a_result_of_cirqs_simulator_is_mitigated():
    shots = simulated(MEMORY)
    (found,) = estimate(MEMORY, shots, **QUICK)
    assert sigmas(found, 1) < 4 < (1 - found.unmitigated) / found.stderr
    assert calibrate(MEMORY, recorded=shots, **QUICK).logical_error_rates[0] == pytest.approx(0.06075, rel=0.1)
    own, converted = (next(shots.batches(each, 100)) for each in (MEMORY, from_cirq(MEMORY)))
    assert all(map(np.array_equal, own, converted))


@pytest.mark.parametrize("use_repetition_ids", [False, True])
def test_measurements_are_put_in_the_order_of_stims_record(use_repetition_ids):
    body = cirq.FrozenCircuit(cirq.CX(a, b), cirq.X(a), cirq.measure(b, a, key="pair"), cirq.CX(b, c))
    circuit = cirq.Circuit.from_moments(
        [cirq.X(c), cirq.measure(a, key="again", invert_mask=(True,))],
        cirq.CircuitOperation(body, repetitions=5, use_repetition_ids=use_repetition_ids),
        cirq.measure_single_paulistring(cirq.Z(a) * cirq.Z(b), key="product"),
        [cirq.measure(c, key="again"), stimcirq.MeasureAndOrResetGate(True, True, "Z", False, "last").on(a)],
        stimcirq.MeasureAndOrResetGate(False, True, "Z", False, "").on(b),
    )
    result = cirq.Simulator().run(circuit, repetitions=2)
    shuffled = cirq.ResultDict(records=dict(sorted(result.records.items())))
    expected = from_cirq(circuit).compile_sampler().sample(2)
    assert np.array_equal(RecordedShots.from_cirq(shuffled, circuit).measurements.array, expected)
    for other in MEMORY, circuit[:-2]:
        with pytest.raises(ValueError, match="that ran"):
            RecordedShots.from_cirq(result, other)


@pytest.mark.slow
def test_a_rewritten_circuit_that_cirq_has_run_is_mitigated():
    rewritten = rewrite(MEMORY, calibrate(MEMORY, **QUICK), method="extlem")
    result = cirq.Simulator(seed=1).run(rewritten.cirq_circuit, repetitions=1500)
    (batch,) = RecordedShots.from_cirq(result, rewritten.cirq_circuit).batches(rewritten.circuit, 1500)
    (found,) = rewritten.estimates(*batch)
    assert sigmas(found, 1) < 3 < 2 * 0.06075 / found.stderr


@pytest.mark.parametrize(
    "operation",
    [cirq.T(a), cirq.T(a) ** -1, cirq.rx(0.3)(a), cirq.Y(a) ** -1.2, cirq.ZZ(a, b) ** 0.1, cirq.XX(b, a) ** 0.7],
    ids=str,
)
def test_a_rotation_keeps_its_unitary(operation):
    (rotation,) = rotations_of(as_stim(cirq.Circuit(operation))[0])
    pauli = (stim.PauliString(rotation.product) * stim.PauliString(2)).to_unitary_matrix(endian="big")
    half = np.pi * rotation.angle / 2
    expected = cirq.Circuit(operation).unitary(qubit_order=[a, b])
    assert cirq.allclose_up_to_global_phase(np.cos(half) * np.eye(4) - 1j * np.sin(half) * pauli, expected, atol=1e-6)


def test_a_circuit_with_a_rotation_is_estimated_and_a_tag_post_selects():
    circuit = cirq.Circuit(cirq.rx(1.0)(a), cirq.CX(a, b), cirq.CX(a, c)) + MEMORY
    shots = simulated(circuit)
    (found,) = estimate(circuit, shots, **QUICK)
    assert sigmas(found, np.cos(1.0)) < 4 < (np.cos(1.0) - found.unmitigated) / found.stderr
    tagged = MEMORY.map_operations(lambda op: op.with_tags("post-select") if type(op) is stimcirq.DetAnnotation else op)
    assert calibrate(tagged, max_shots=10_000, **QUICK).acceptance == pytest.approx(0.85**3 + 0.15**3, abs=0.02)


def test_the_parts_of_a_code_may_be_cirq_circuits_on_numbered_qubits():
    wait = cirq.Circuit(cirq.reset(c), cirq.CX(a, c), cirq.CX(b, c), cirq.measure(c, key="s"))
    assert repr(gadget_from_stim(wait)) == repr(gadget_from_stim(stim.Circuit("R 2\nCX 0 2 1 2\nM 2")))
    layers = {"prepare": cirq.Circuit(cirq.reset_each(a, b)), "wait": wait, "readout": cirq.Circuit(cirq.measure(a, b))}
    assert StimCode("pair", ["ZZ"], "XX", "ZI", layers, distance=1).block_size == 3
    with pytest.raises(ValueError, match="LineQubit"):
        gadget_from_stim(wait.transform_qubits(lambda qubit: cirq.GridQubit(0, qubit.x)))


def test_the_commands_read_cirqs_json(tmp_path, capsys):
    cirq.to_json(MEMORY, path := tmp_path / "memory.json")
    from_cirq(MEMORY).to_file(converted := tmp_path / "memory.stim")
    for command, *options in ("estimate", "--shots", "1000"), ("characterize", "-o", tmp_path / "out"), ("plan",):
        first, second = (
            run_json(capsys, command, each, *options, "--seed", 1, "--workers", 1, "--seconds", 0.1)["results"]
            for each in (path, converted)
        )
        assert first == second
    path.write_text('{"00": 17}')
    assert "no Cirq circuit" in run_failing(capsys, "estimate", path)


def test_json_keeps_loops_feedback_and_what_stimcirq_writes():
    generated = stim.Circuit.generated("color_code:memory_xyz", distance=3, rounds=4, after_clifford_depolarization=0.1)
    for circuit in FEEDBACK, stimcirq.stim_circuit_to_cirq_circuit(generated):
        assert parse_text(cirq.to_json(circuit)) == as_stim(circuit)


def test_json_is_not_evaluated_and_cannot_swell():
    formula = cirq.BooleanHamiltonianGate(["x"], ["x"], 0.1).on(a)
    for operation in formula, cirq.X(a) ** (2 * sympy.Symbol("t")):
        with pytest.raises(ValueError, match="is not read from a file"):
            parse_text(cirq.to_json(cirq.Circuit(operation)))
    doubling = [{"cirq_type": "VAL", "key": n + 1, "val": 2 * [{"cirq_type": "REF", "key": n}]} for n in range(40)]
    with pytest.raises(ValueError, match="use fewer"):
        parse_text(json.dumps({"moments": [{"cirq_type": "VAL", "key": 0, "val": {}}, *doubling]}))


@given(damaged(cirq.to_json(FEEDBACK + MEMORY, indent=None), ["null", "[]", '"a"', "true"]))
def test_damaged_json(text):
    with result_or_own_error():
        parse_text(text)
