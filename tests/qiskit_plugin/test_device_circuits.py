"""The circuits that are written for a device: their waits, layout and instructions."""

import copy
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Measure
from qiskit.circuit.library import RZZGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, ASAPScheduleAnalysis, PadDelay
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.circuit import MidCircuitMeasure
from qiskit_ibm_runtime.fake_provider import (
    FakeFractionalBackend,
    FakeGuadalupeV2,
    FakeKingston,
    FakeManilaV2,
    FakeMiami,
)

from salem_core import CircuitNoise
from salem_qiskit import SalemEstimator, SalemPass, mark_layer, postprocess, prepare
from salem_qiskit._devices.control import walk
from salem_qiskit._devices.fractional import FOLDED_ANGLES
from tests.qiskit_plugin.circuits import assert_mitigated, exact, memory, qaoa, rotations
from tests.qiskit_plugin.ibm_service import device

pytestmark = pytest.mark.filterwarnings("ignore:.*(approximation|error rate for reset|disagree|does not explain)")

KINGSTON, MANILA = FakeKingston(), FakeManilaV2()


def prepared(backend, pub, code="repetition-3", **options):
    """The physical circuit, and its predicted overhead."""
    pubs, record = SalemEstimator(backend, code, seed=1, **options).prepare([pub], precision=0.2)
    return pubs[0].circuit, record._settings[0].overhead


def qubits_of(circuit, *names):
    return {wires for _, each, wires in walk(circuit, range(circuit.num_qubits)) if each.name in names}


def timeline(circuit, target):
    """For each qubit in use, when its instructions start if each follows the last at once."""
    starts, clocks = {}, {}
    for _, each, wires in walk(circuit, range(circuit.num_qubits)):
        for wire in wires if each.name != "barrier" else ():
            starts.setdefault(wire, []).extend([] if each.name == "delay" else [(each.name, clocks.get(wire, 0))])
            length = each.params[0] if each.name == "delay" else round(target[each.name][wires].duration / target.dt)
            clocks[wire] = clocks.get(wire, 0) + length
    return {wire: each for wire, each in starts.items() if each}


@pytest.mark.parametrize("scheduler", [ALAPScheduleAnalysis, ASAPScheduleAnalysis])
def test_qiskits_schedulers_find_no_wait_that_the_circuit_does_not_show(scheduler):
    target = FakeGuadalupeV2().target
    circuit, _ = prepared(FakeGuadalupeV2(), qaoa(steps=1), "iceberg")
    padded = PassManager([scheduler(target=target), PadDelay(target=target)]).run(circuit)
    ours = timeline(circuit, target)
    assert timeline(padded, target) == ours
    assert all(start % target.pulse_alignment == 0 for each in ours.values() for _, start in each)
    bare = circuit.copy_empty_like()
    bare.data = [each for each in circuit.data if each.name != "delay"]
    assert timeline(bare, target) != ours


def test_decoupling_puts_two_pulses_into_long_waits_unless_it_is_turned_off():
    options = {"transpile_options": {"initial_layout": [0, 2, 4, 1, 3]}}
    plain, decoupled = (prepared(MANILA, memory(1), dynamical_decoupling=on, **options)[0] for on in (False, True))
    assert plain.count_ops()["x"] == 3
    pulses = [start for name, start in timeline(decoupled, MANILA.target)[4] if name == "x"]
    assert len(pulses) in (3, 5, 7, 9)
    assert timeline(decoupled, MANILA.target)[4][-1] == timeline(plain, MANILA.target)[4][-1]


def test_the_layout_avoids_what_is_dead_and_beats_qiskits_own():
    backend = copy.deepcopy(FakeGuadalupeV2())
    circuit, overhead = prepared(backend, memory(4))
    assert overhead <= prepared(backend, memory(4), transpile_options={"layout_method": "default"})[1]
    (qubit,), pair = min(qubits_of(circuit, "measure")), max(qubits_of(circuit, "cx"))
    backend.target["measure"][qubit,].error = 0.5
    backend.target["cx"][pair].error = 1.0
    moved, _ = prepared(backend, qaoa(steps=1), "iceberg")
    assert not any(qubit in each or set(each) == set(pair) for each in qubits_of(moved, "cx", "measure"))


def test_the_layout_minds_the_waits():
    backend = copy.deepcopy(FakeGuadalupeV2())
    (data,) = min(qubits_of(prepared(backend, memory(4))[0], "sx"))
    properties = backend.target.qubit_properties
    properties[data] = type(properties[data])(t1=2e-6, t2=2e-6)
    backend.target.qubit_properties = properties
    assert (data,) not in qubits_of(prepared(backend, memory(4))[0], "measure")


def test_too_few_working_qubits_are_named():
    backend = copy.deepcopy(MANILA)
    backend.target["sx"][2,].error = 1.0
    with pytest.raises(ValueError, match="needs 5 connected qubits, and only 2 of them work"):
        prepared(backend, memory(1))


def test_a_device_measures_its_ancillas_with_measure_2_and_a_fake_does_not():
    counts = prepared(device(KINGSTON), memory(2))[0].count_ops()
    assert (counts["measure_2"], counts["measure"], counts.get("reset")) == (6, 3, None)
    assert "measure_2" not in prepared(KINGSTON, memory(2))[0].count_ops()


@given(st.floats(-20, 20) | st.sampled_from([turns * math.pi / 2 for turns in range(-4, 5)]))
def test_a_folded_rzz_is_the_same_gate_with_a_legal_angle(angle):
    flip, folded, turn = (FOLDED_ANGLES[name](angle) for name in ("rx", "rzz", "rz"))
    circuit = QuantumCircuit(2)
    circuit.rx(flip, 0)
    circuit.rzz(folded, 0, 1)
    circuit.rx(flip, 0)
    circuit.rz(turn, [0, 1])
    assert 0 <= folded <= math.pi / 2
    assert Operator(circuit).equiv(RZZGate(angle), atol=1e-7)


def test_fractional_gates_are_used_with_legal_angles_in_every_draw():
    circuit = QuantumCircuit(2)
    circuit.rx(2.5, 0)
    circuit.sdg(0)
    circuit.rzz(-5.5, 0, 1)
    circuit.ryy(-1.9, 0, 1)
    backend, pub = device(KINGSTON, fractional=True), (circuit, "ZZ")
    # The service fails a job that has an illegal angle in any binding.
    result = SalemEstimator(backend, "iceberg", seed=1).run([pub], precision=0.006).result()[0]
    assert backend.service.submitted[0].program.items[0].circuit.count_ops()["rzz"] == 4
    assert_mitigated(result, exact(pub))


def test_a_device_without_reset_or_feed_forward_works():
    backend, pub = device(FakeMiami()), qaoa()
    assert not {"reset", "if_else"} & backend.target.keys()
    assert_mitigated(SalemEstimator(backend, "iceberg", seed=1).run([pub], precision=0.03).result()[0], exact(pub), 10)
    with pytest.raises(ValueError, match="use inv-rej"):
        SalemEstimator(backend, "repetition-3", method="inv-inv").run([rotations()])


def test_the_stage_plugins_leave_out_resets_where_the_target_has_none():
    backend, logical = device(FakeMiami()), memory(6)[0]
    logical.metadata = {"salem": {"code": "repetition-3"}}
    circuit = transpile(logical, backend, init_method="salem", scheduling_method="salem", seed_transpiler=1)
    pubs, record = prepare(circuit, "Z", 5000, seed=1)
    assert_mitigated(postprocess(record, SamplerV2(backend).run(pubs).result())[0], 1)


def test_the_waits_for_feed_forward_are_mitigated():
    backend, pub = device(KINGSTON), rotations()
    result = SalemEstimator(backend, "repetition-3", method="inv-inv", seed=1).run([pub], precision=0.015).result()[0]
    assert "if_else" in backend.service.submitted[0].program.items[0].circuit.count_ops()
    assert_mitigated(result, exact(pub), 10)


def tutorial_memory(rounds, measure, data=(0, 2, 4), ancillas=(1, 3)):
    """Stores |1> along a line. Each ancilla is reset by an X if it reads 1."""
    syndrome = ClassicalRegister(2)
    circuit = QuantumCircuit(QuantumRegister(5), syndrome, out := ClassicalRegister(3))
    circuit.x(data)
    mark_layer(circuit, data)
    for _ in range(rounds):
        for index, ancilla in enumerate(ancillas):
            circuit.cx(data[index : index + 2], ancilla)
            circuit.append(measure, [ancilla], [syndrome[index]])
        for ancilla, bit in zip(ancillas, syndrome, strict=True):
            with circuit.if_test((bit, 1)):
                circuit.x(ancilla)
        for qubit, value in zip(data, (1, 3, 2), strict=True):
            with circuit.if_test((syndrome, value)):
                circuit.x(qubit)
        mark_layer(circuit, data)
    circuit.measure(data, out)
    return circuit


def test_the_pass_schedules_a_users_circuit_whose_ancillas_are_reset_by_a_conditional_x():
    backend = device(MANILA)
    mitigation = SalemPass(backend, "repetition-3", "inv-inv", dynamical_decoupling=True)
    template = PassManager([mitigation]).run(tutorial_memory(4, Measure()))
    pubs, record = prepare(template, "Z", 20_000, seed=1)
    assert_mitigated(postprocess(record, SamplerV2(backend).run(pubs).result())[0], -1, 20)


def test_a_conditional_waits_for_its_bit_and_takes_as_long_when_it_is_skipped():
    template = PassManager([SalemPass(MANILA, "repetition-3")]).run(tutorial_memory(1, Measure()))
    on_ancilla = [each for each in template.data if template.qubits[3] in each.qubits]
    place = [each.name for each in on_ancilla].index("measure")
    wait, conditional = on_ancilla[place + 1 : place + 3]
    assert wait.params[0] * MANILA.target.dt == pytest.approx(600e-9, rel=0.01)
    skipped = conditional.operation.blocks[1].data[0]
    assert skipped.params[0] * MANILA.target.dt == pytest.approx(MANILA.target["x"][3,].duration)


def test_a_mid_circuit_measurement_counts_as_a_measurement():
    mitigation = PassManager([SalemPass(CircuitNoise(two_qubit=0.01, measure=0.02), "repetition-3")])
    usual, mid = (mitigation.run(tutorial_memory(2, each)) for each in (Measure(), MidCircuitMeasure()))
    assert mid.count_ops()["measure_2"] == 4
    assert mid.metadata["salem_template"].plan.overhead == usual.metadata["salem_template"].plan.overhead > 1


def test_a_block_that_waits_through_many_layers_has_all_that_noise_in_its_next():
    def overhead(pieces):
        circuit = QuantumCircuit(5, 3)
        mark_layer(circuit, [0, 2, 4])
        circuit.x([0, 2, 4])
        mark_layer(circuit, [0, 2, 4])
        for _ in range(pieces):
            circuit.delay(96_000 // pieces, [0, 2, 4])
            mark_layer(circuit, [0, 2, 4])
        circuit.measure([0, 2, 4], range(3))
        template = PassManager([SalemPass(MANILA.target, "repetition-3", "extlem")]).run(circuit)
        return np.log(template.metadata["salem_template"].plan.overhead)

    assert overhead(12) == pytest.approx(overhead(1), rel=0.05)
    assert overhead(1) > 0.05


@pytest.mark.parametrize("level", [2, 3])
@pytest.mark.slow
def test_a_circuit_that_the_transpiler_resynthesizes_costs_about_the_same(level):
    bell = QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    backend = GenericBackendV2(6, seed=1)
    _, usual = prepared(backend, (bell, "ZZ"), "iceberg")
    _, optimized = prepared(backend, (bell, "ZZ"), "iceberg", transpile_options={"optimization_level": level})
    assert np.log(optimized) == pytest.approx(np.log(usual), rel=0.5)


def test_a_wait_that_is_long_beside_t1_is_warned_of():
    def warns(backend):
        _, record = SalemEstimator(backend, "repetition-3", seed=1).prepare([memory(2)], precision=0.2)
        return any("of its T1" in doubt.message for doubt in record._pubs[0].doubts)

    assert warns(FakeFractionalBackend())
    assert not warns(KINGSTON)
