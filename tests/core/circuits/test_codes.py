"""The built-in codes and users' codes, checked on stim's simulator and against exact values."""

import math
from dataclasses import replace

import numpy as np
import pytest
import stim
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.circuit.classical import expr

from salem_core import (
    METHODS,
    CircuitNoise,
    Gate,
    Plan,
    characterize,
    code_from_stabilizers,
    encode,
    fault_tolerance,
    get_code,
    simulate,
)
from salem_core._characterization.exact.convolution import _fault_distribution
from salem_core._characterization.exact.port import finest_port
from salem_core._characterization.exact.transition import check_tensor, fits_dense
from salem_core._circuits.codes.check import compile_check
from salem_core._circuits.codes.gadget import Condition, OneOf
from salem_core._circuits.codes.segment import Segment, compile_segment
from salem_qiskit import gadget_from_qiskit
from salem_stim import gadget_from_stim
from tests.core.stim_reference import Run, encoded, gate_experiment, placed, read_out, single_faults
from tests.helpers import MITIGATING, sigmas, steane_noise

PERFECT = ["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"]


def flagged_cycle():
    syndrome, first = ClassicalRegister(4), ClassicalRegister(8)
    circuit = QuantumCircuit(QuantumRegister(7), syndrome, first)

    def check(pauli, bit, flag=None):
        circuit.reset([5, 6])
        circuit.h(5)
        for step, qubit in enumerate(qubit for qubit in range(5) if pauli[qubit] != "I"):
            if flag is not None and step in (1, 3):
                circuit.cx(5, 6)
            (circuit.cx if pauli[qubit] == "X" else circuit.cz)(5, qubit)
        circuit.h(5)
        circuit.measure(5, bit)
        if flag is not None:
            circuit.measure(6, flag)

    for i, pauli in enumerate(PERFECT):
        with circuit.if_test((first, 0)):
            check(pauli, first[4 + i], first[i])
    with circuit.if_test(expr.not_equal(first, 0)):
        for i, pauli in enumerate(PERFECT):
            check(pauli, syndrome[i])
    return gadget_from_qiskit(circuit, syndrome_bits=8)


CODES = {
    "repetition": get_code("repetition-3"),
    "surface": get_code("surface-3"),
    "nonadaptive": get_code("steane", adaptive=False),
    "perfect": code_from_stabilizers(PERFECT),
    "flagged": code_from_stabilizers(PERFECT, cycle=flagged_cycle(), logical_x=["XXXXX"], logical_z=["ZZZZZ"]),
    "with-y": code_from_stabilizers(["YYI", "IYY"]),
    "two-qubit": code_from_stabilizers(["XXXX", "ZZZZ"]),
}


def states(width):
    return [["I" * q + letter + "I" * (width - q - 1) for q in range(width)] for letter in "ZX"]


@pytest.mark.parametrize("code", CODES.values(), ids=CODES)
def test_each_gadget_does_its_logical_gate(code):
    for name, qubits in code.gates:
        for state in states((max(qubits) // code.k + 1) * code.k):
            assert gate_experiment(code, name, state, qubits=qubits)(lambda _: None), (name, qubits)


@pytest.mark.parametrize("code", CODES.values(), ids=CODES)
def test_the_readout_gives_what_was_prepared(code):
    for flipped in range(code.k):
        run = Run(stim.TableauSimulator(seed=0), code)
        assert run.gadget(code.preparation) == run.gadget(code.cycle) == 0
        run.operations(code.gates["x", (flipped,)])
        assert read_out(run) == [qubit == flipped for qubit in range(code.k)]


@pytest.mark.parametrize(
    ("code", "name"),
    [("surface", "h"), ("surface", "y"), ("surface", "cx"), ("surface", "cz"), ("nonadaptive", "s"), ("flagged", "x")],
)
def test_every_single_fault_in_a_gate_and_its_cycle_is_harmless(code, name):
    for state in states(2 if name[0] == "c" else 1):
        assert all(single_faults(gate_experiment(CODES[code], name, state, noisy_cycle=name[0] != "c")))


@pytest.mark.parametrize(("code", "name"), [("nonadaptive", "s"), ("surface", "h")])
def test_what_one_fault_leaves_of_a_cycle_stays_correctable_through_a_gate(code, name):
    for state in states(1):
        assert all(single_faults(gate_experiment(CODES[code], name, state, cycle_first=True, noisy_cycle=False)))


@pytest.mark.parametrize("name", ["surface", "repetition"])
def test_every_single_fault_from_preparation_to_readout_is_harmless(name):
    def experiment(fault, cycles):
        run = Run(stim.TableauSimulator(seed=0), CODES[name], fault)
        for gadget in (run.code.preparation, *[run.code.cycle] * cycles):
            run.gadget(gadget)
        return read_out(run) == [0]

    for cycles in (0, 1):
        assert all(single_faults(lambda fault, cycles=cycles: experiment(fault, cycles)))


def test_one_attempt_at_the_preparation_shows_each_harmful_fault():
    def experiment(fault):
        code, simulator = CODES["nonadaptive"], stim.TableauSimulator(seed=0)
        return Run(simulator, code, fault).gadget(code.preparation), read_out(Run(simulator, code))[0]

    assert set(single_faults(experiment)) == {(0, 0), (1, 0), (1, 1)}


@pytest.mark.parametrize("name", ["surface", "nonadaptive", "perfect", "flagged"])
def test_every_single_input_error_is_corrected(name):
    code = CODES[name]
    for error in stim.PauliString.iter_all(code.n, min_weight=1, max_weight=1):
        for (state,), logical in zip(states(1), code.logical_z + code.logical_x, strict=True):
            simulator = encoded(code, [state])
            simulator.do(error)
            Run(simulator, code).gadget(code.cycle)
            assert all(
                simulator.peek_observable_expectation(placed(p, code)) == 1 for p in (logical, *code.stabilizers)
            )


def test_the_reported_orders_agree_with_the_search_on_stim():
    assert fault_tolerance(CODES["flagged"])["cycle"] == fault_tolerance("surface-3")["h 0"] == 1
    assert fault_tolerance(CODES["perfect"])["cycle"] == fault_tolerance("surface-3")["s 0"] == 0
    assert not all(single_faults(gate_experiment(CODES["perfect"], "id", ["Z"])))
    assert not all(single_faults(gate_experiment(CODES["surface"], "s", ["X"])))


@pytest.mark.parametrize("name", [name for name in CODES if name != "two-qubit"])
def test_mitigated_values_are_exact_where_error_correction_alone_is_not(name):
    gates = [Gate("h", (0,)), *[Gate("rz", (0,), 0.1)] * 6]
    program = encode(gates, "X", code=CODES[name], noise=steane_noise(2e-3))
    for method in ["ec", *MITIGATING]:
        (estimate,) = simulate(program, Plan(characterize(program, method)), 150_000, seed=1).estimates()
        assert sigmas(estimate, math.cos(0.6)) > 8 if method == "ec" else sigmas(estimate, math.cos(0.6)) < 4


@pytest.mark.parametrize(("name", "methods"), [("repetition", METHODS), ("flagged", METHODS), ("surface", ["extlem"])])
def test_two_blocks_are_mitigated(name, methods):
    program = encode([Gate("h", (0,)), Gate("cx", (0, 1))], "XX", code=CODES[name], noise=steane_noise(2e-3))
    for method in {"ec", *methods} - {"ec-ps"}:
        (estimate,) = simulate(program, Plan(characterize(program, method)), 100_000, seed=1).estimates()
        assert sigmas(estimate, 1) > 8 if method == "ec" else sigmas(estimate, 1) < 4


def test_a_summary_adds_up_its_syndromes():
    code = CODES["flagged"]
    check = compile_check(code, code.cycle, steane_noise(0.01))
    summary = np.bitwise_count(np.arange(len(check.recoveries)))
    full, short = check_tensor(check), finest_port(check._replace(summary=tuple(summary.tolist())))
    assert len(short.spectrum) < 10
    for row, spectrum in enumerate(short.spectrum):
        assert np.allclose(spectrum, full._spectrum[short.classes[full.syndromes] == row].sum(axis=0), atol=1e-14)


def test_the_tensor_follows_stages_with_ancillas_offsets_and_scratch_bits():
    code = CODES["repetition"]
    widen = Segment((1 | 16, 2 | 32, 4, 8), (((16, 0.1), (1 << 70, 0.2)),), 5)
    narrow = Segment((1, 2, 4, 8, 32), (((5 | 16, 0.05),),), 4)
    recover = Segment((1, 2, 4, 8), (((8, 0.3),),), 4, offset=3)
    stages = ((Condition(), widen), (Condition(), narrow), (OneOf(1 << 65 | 3, frozenset({2, 1 << 65})), recover))
    check = compile_check(code, code.cycle, CircuitNoise())._replace(stages=stages, recoveries=(0, 1, 6, 0))
    expected = np.zeros((4, 4, 4, 4))
    for violated, start in enumerate(check.correctable):
        paths = [(0, start, 1.0)]
        for when, segment in stages:
            faults = [*segment.faults[0], (0, 1 - sum(p for _, p in segment.faults[0]))]
            moved = [(r, segment.apply(c) ^ e, w * p) for r, c, w in paths if when.holds(r) for e, p in faults]
            paths = [path for path in paths if not when.holds(path[0])]
            paths += [(r ^ e >> segment.width, e % (1 << segment.width), w) for r, e, w in moved]
        for record, coset, weight in paths:
            coset ^= check.recoveries[record % 4]
            expected[record % 4, violated, coset % 4, (coset ^ check.correctable[coset % 4]) >> 2] += weight
    assert check_tensor(check).probabilities == pytest.approx(expected, abs=1e-14)


def test_a_long_record_needs_its_summary():
    code = CODES["surface"]
    assert fits_dense(compile_check(code, code.cycle, steane_noise(1e-3)))
    check = compile_check(code, replace(code.cycle, summary=()), steane_noise(1e-3))
    with pytest.raises(ValueError, match="summary"):
        check_tensor(check)


@pytest.mark.parametrize("name", ["steane", "repetition-3", "surface-3", "iceberg"])
def test_non_adaptive_variants_give_each_measurement_its_own_bit(name):
    code = get_code(name, num_qubits=3, adaptive=False)
    assert code is get_code(name, num_qubits=3, adaptive=False)
    assert not code.is_adaptive
    for gadget in (code.cycle, code.preparation):
        records = [op.record for stage in gadget.stages for op in stage.operations if op.name == "measure"]
        assert sorted(records) == [1 << bit for bit in range(gadget.syndrome_bits)]


def from_stim(text):
    return gadget_from_stim(stim.Circuit(text.replace(";", "\n")))


def test_a_rotation_and_a_cycle_can_be_given_as_circuits():
    rotation = QuantumCircuit(3)
    rotation.rz(Parameter("angle"), 2)
    cycle = from_stim("RX 3 4; CZ 3 0 3 1 4 1 4 2; MX 3 4")
    code = code_from_stabilizers(["ZZI", "IZZ"], cycle=cycle, gates={("rz", (0,)): gadget_from_qiskit(rotation)})
    assert code.cycle.recoveries == {1: "XII", 2: "IIX", 3: "IXI"}
    assert (code.block_size, code.gates["rz", (0,)][0].qubits) == (5, (2,))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cycle": from_stim("R 3 4; CX 0 3 1 3 1 4 2 4; X 3; M 3 4")}, "cycle.*bit 0.*sign"),
        ({"cycle": from_stim("R 3 4; CX 0 3 1 4 2 4; M 3 4")}, "without faults, the cycle"),
        ({"cycle": from_stim("CX 0 3 1 3 1 4 2 4; M 3 4")}, "cycle.*reset"),
        ({"cycle": from_stim("R 3; CX 0 3 1 3; M 3")}, "cycle.*code space"),
        ({"decoder": {1: "XII", 2: "XII", 3: "IXI"}}, "cycle.*syndrome 2"),
        ({"decoder": {1: "X"}}, "recovery of the cycle"),
        ({"preparation": from_stim("R 0 1 2; X 0 1 2")}, "preparation.*sign"),
        ({"readout": from_stim("H 0; M 0 1 2")}, "readout"),
        ({"gates": {("s", (0,)): from_stim("S_DAG 0")}}, "s gate.*sign"),
        ({"gates": {("h", (0,)): from_stim("H 0 1 2")}}, "h gate"),
        ({"logical_z": ["ZZI"]}, "logical_z"),
        ({"cycle": stim.Circuit()}, "gadget_from_stim"),
    ],
)
def test_a_wrong_gadget_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        code_from_stabilizers(["ZZI", "IZZ"], **options)


def test_what_cannot_be_a_gadget_is_refused():
    with pytest.raises(ValueError, match="conditional"):
        get_code(CODES["flagged"], adaptive=False)
    with pytest.raises(ValueError, match="X_ERROR"):
        from_stim("X_ERROR(0.1) 0")
    circuit = QuantumCircuit(1, 1)
    with circuit.if_test((0, 0)) as otherwise:
        circuit.measure(0, 0)
    with otherwise:
        circuit.x(0)
    with pytest.raises(ValueError, match="writes a bit that it tests"):
        gadget_from_qiskit(circuit)


def test_the_transformed_distribution_of_many_bits_equals_the_direct_one():
    code = CODES["nonadaptive"]
    segment = compile_segment(code, code.preparation.stages[0].operations, steane_noise(0.01))
    segment = segment._replace(faults=tuple(tuple((e % 2**16, p) for e, p in each) for each in segment.faults))
    assert _fault_distribution(segment, 16, None) == pytest.approx(segment.fault_distribution(range(16)), abs=1e-15)
