"""The passes, on encoded circuits and on circuits that a user wrote."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Clbit, IfElseOp, Parameter
from qiskit.circuit.classical import expr
from qiskit.circuit.library import XGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, PassManager, generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, pauli_error
from qiskit_aer.primitives import SamplerV2

from salem_core import code_from_stabilizers
from salem_qiskit import EncodePass, SalemEstimator, SalemPass, mark_layer, postprocess, prepare
from salem_qiskit._devices.execution import run_pub
from salem_qiskit._physical.choices import choice_of
from salem_qiskit._physical.conditions import table_condition
from tests.helpers import steane_noise
from tests.qiskit_plugin.aer import noisy_aer
from tests.qiskit_plugin.circuits import assert_mitigated

P = 0.03
DATA = [0, 1, 2]


def sample(circuit, observable, shots=1500, backend=None, **options):
    pubs, record = prepare(circuit, observable, shots, seed=1, **options)
    return postprocess(record, SamplerV2.from_backend(backend or noisy_aer(P), seed=1).run(pubs).result())[0].data


def mitigated(circuit, method="inv-inv", noise=None, **options):
    return PassManager([SalemPass(noise or steane_noise(P), "repetition-3", method, **options)]).run(circuit)


def cycle(circuit, first, second, correct=True):
    """A plain round of the bit-flip code, which resets its ancillas at the end as many people do."""
    circuit.cx([0, 1, 1, 2], [3, 3, 4, 4])
    circuit.measure([3, 4], [first, second])
    circuit.reset([3, 4])
    for qubit, values in enumerate([(1, 0), (1, 1), (0, 1)] if correct else []):
        literals = [
            expr.lift(bit) if value else expr.logic_not(bit) for bit, value in zip((first, second), values, strict=True)
        ]
        with circuit.if_test(expr.logic_and(*literals)):
            circuit.x(qubit)


def user_memory(style, rounds=3):
    """Stores |1>. Each style wires the classical bits in another way."""
    syndrome, wide, out = ClassicalRegister(2, "s"), ClassicalRegister(40, "wide"), ClassicalRegister(3, "out")
    circuit = QuantumCircuit(QuantumRegister(5), syndrome, wide, out)
    circuit.x(DATA)
    mark_layer(circuit, DATA)
    for index in range(rounds):
        if style == "loose":
            circuit.add_bits([Clbit(), Clbit()])
            cycle(circuit, *circuit.clbits[-2:])
        elif style == "wide":
            cycle(circuit, wide[39 - index], wide[index])
        elif style == "reused":
            cycle(circuit, *syndrome, correct=False)
            with circuit.switch(syndrome) as case:
                for qubit, value in enumerate([1, 3, 2]):
                    with case(value):
                        circuit.x(qubit)
        elif style == "parameter":
            cycle(circuit, *syndrome)
            with circuit.if_test((syndrome, 3)):
                circuit.rz(Parameter(f"phase{index}"), 3)
                circuit.reset(3)
            circuit.reset(3)
        mark_layer(circuit, DATA)
    circuit.measure(DATA, out)
    return circuit


def overhead(circuit):
    return circuit.metadata["salem_template"].plan.overhead


@pytest.mark.parametrize("style", ["loose", "wide", "reused", "parameter"])
def test_a_users_dynamic_circuit_is_mitigated(style):
    circuit = user_memory(style)
    values = {"parameter_values": [0.3] * circuit.num_parameters}
    plain, result = (sample(mitigated(circuit, method), "Z", 1200, **values) for method in ("ec", "inv-inv"))
    assert abs(result.evs + 1) < 3.5 * result.stds
    assert plain.evs + 1 > 5 * plain.stds
    assert overhead(mitigated(circuit)) == pytest.approx(overhead(mitigated(user_memory("loose"))), rel=0.01)


def test_sub_circuits_composed_onto_other_qubits():
    block = user_memory("reused", rounds=2)
    circuit = QuantumCircuit(QuantumRegister(10), ClassicalRegister(45), ClassicalRegister(45))
    circuit.compose(block, [9, 2, 4, 0, 7], range(45), inplace=True)
    circuit.compose(block, [1, 8, 3, 6, 5], range(45, 90), inplace=True)
    template = mitigated(circuit, "inv-rej")
    assert overhead(template) == pytest.approx(overhead(mitigated(block, "inv-rej")) ** 2, rel=1e-6)
    data = sample(template, ["ZI", "IZ", "ZZ"], 1000)
    assert (abs(data.evs - [-1, -1, 1]) < 3.5 * data.stds).all()


@pytest.mark.parametrize("form", ["bits", "register"])
@pytest.mark.parametrize("wiring", ["reused", "positional"])
def test_nested_conditions_read_the_bits_that_their_layer_measured(wiring, form):
    """Every round has a certain error, which only a recovery that reads the right bits undoes."""
    syndrome, other = ClassicalRegister(2, "s"), ClassicalRegister(2, "t")
    body = QuantumCircuit(QuantumRegister(1), syndrome)
    with body.if_test(expr.logic_and(*syndrome) if form == "bits" else (syndrome, 3)):
        body.x(0)
    circuit = QuantumCircuit(QuantumRegister(5), ClassicalRegister(3, "out"), syndrome, other)
    mark_layer(circuit, DATA)
    for register in (other if wiring == "positional" else syndrome, syndrome):
        circuit.id(1)
        cycle(circuit, *register, correct=False)
        circuit.if_test((register[0], 1), body, [1], register)
        mark_layer(circuit, DATA)
    circuit.measure(DATA, DATA)
    template, model = mitigated(circuit, "ec"), NoiseModel()
    model.add_all_qubit_quantum_error(pauli_error([("X", 1)]), "id")
    bits = run_pub(AerSimulator(noise_model=model), template, [[]], 1, 1)[0, 0]
    assert (bits[:3].sum(), bits[3:].sum()) == (0, 4)


def test_the_pass_reads_the_gadgets_that_were_encoded_whatever_its_own_control():
    encoded = PassManager([EncodePass(control="flat")]).run(QuantumCircuit(1).compose(XGate()))
    full, flat = (PassManager([SalemPass(steane_noise(1e-3), control=c)]).run(encoded) for c in ("full", "flat"))
    assert overhead(full) == overhead(flat) > 1


def test_the_inserted_pauli_depends_on_the_measured_syndrome():
    """A noiseless run, with an error put in by hand, and a logical X drawn for the bad class alone."""
    template = mitigated(user_memory("loose", rounds=1), threshold=0).metadata["salem_template"]
    assert template.drawer.branches[template.plan.characterization._context_of_layer[1]].size == 2
    bad_slot = template.drawer.first_slot[1] + 1
    values = [
        [angle.drawn if slot == bad_slot and angle.mask & 1 else angle.plain for slot, angle in template._columns]
    ]
    outcomes = []
    for error in (None, 0):
        circuit = template.circuit.copy_empty_like()
        for index, instruction in enumerate(template.circuit.data):
            if error is not None and index == next(
                i for i, each in enumerate(template.circuit.data) if each.name == "cx"
            ):
                circuit.x(error)
            circuit.append(instruction)
        outcomes.append(run_pub(noisy_aer(0), circuit, values, 1, 1)[0, 0, 42:45].tolist())
    assert outcomes == [[True] * 3, [False] * 3]


def test_a_users_five_qubit_code_runs_on_aer():
    code = code_from_stabilizers(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"])
    circuit = QuantumCircuit(1)
    circuit.x(0)
    result = SalemEstimator(noisy_aer(0.01), code, seed=1).run([(circuit, "Z")], precision=0.04).result()[0]
    assert abs(result.data.evs + 1) < 3.5 * result.data.stds
    assert result.metadata["unmitigated_evs"] + 1 > 5 * result.metadata["unmitigated_stds"]


def line(qubits):
    return GenericBackendV2(
        qubits, ["cx", "rz", "sx", "x"], coupling_map=CouplingMap.from_line(qubits), control_flow=True, seed=1
    )


@pytest.mark.parametrize("level", range(4))
def test_gadgets_survive_every_optimization_level(level):
    logical = QuantumCircuit(1)
    logical.x([0, 0])
    logical.rz(0.3, 0)
    logical.rz(-0.3, 0)
    logical.z(0)
    encoded = PassManager([EncodePass("repetition-3", basis="X")]).run(logical)
    backend = GenericBackendV2(5, ["cz", "rz", "sx", "x"], control_flow=True, seed=1)
    optimized = transpile(encoded, backend, optimization_level=level, seed_transpiler=1)
    assert optimized.count_ops()["cz"] == encoded.count_ops()["cx"] + encoded.count_ops().get("cz", 0)
    assert overhead(mitigated(optimized, "extlem")) == pytest.approx(overhead(mitigated(encoded, "extlem")), rel=1e-6)


@pytest.mark.parametrize("level", [1, 3])
@pytest.mark.parametrize("qubits", [1, 2])
@pytest.mark.slow
def test_what_is_characterized_is_the_routed_circuit(level, qubits):
    logical = QuantumCircuit(qubits)
    logical.x(0)
    logical.cx(0, 1) if qubits == 2 else logical.id(0)
    p, layout = 0.02 / qubits, [0, 4, 2, 1, 3] if qubits == 1 else [0, 5, 2, 7, 4, 1, 6, 3, 8, 9]
    manager = generate_preset_pass_manager(level, line(5 * qubits), initial_layout=layout, seed_transpiler=1)
    encoded = PassManager([EncodePass("repetition-3")]).run(logical)
    manager.post_scheduling = PassManager([SalemPass(steane_noise(p), "repetition-3")])
    routed = manager.run(encoded)
    assert np.log(overhead(routed)) > 2 * np.log(overhead(mitigated(encoded, "inv-rej", steane_noise(p))))
    pubs, record = prepare(routed, "Z" + "I" * (qubits - 1), 5000, seed=1)
    result = postprocess(record, SamplerV2.from_backend(noisy_aer(p), seed=1).run(pubs).result())[0]
    assert_mitigated(result, -1)
    assert abs(result.metadata["unmitigated_evs"] + 1) > 7 * result.data.stds


def test_the_stage_plugins_encode_and_mitigate():
    theta = Parameter("theta")
    logical = QuantumCircuit(2, metadata={"salem": {"code": "iceberg", "noise": steane_noise(0.005)}})
    logical.rx(2 * theta, 0)
    logical.measure_all()
    circuit = transpile(logical, line(6), init_method="salem", scheduling_method="salem", seed_transpiler=1)
    data = sample(circuit, ["IZ", "ZI"], 1200, noisy_aer(0.005), parameter_values={theta: 0.5})
    assert (abs(data.evs - [np.cos(1), 1]) < 3.5 * data.stds).all()
    with pytest.raises(ValueError, match="unbound parameters theta"):
        prepare(circuit, "ZZ", 10)
    circuit.x(0)
    with pytest.raises(ValueError, match="changed after SalemPass"):
        prepare(circuit, "ZZ", 10, parameter_values=[0.5])


@given(st.lists(st.booleans(), min_size=16, max_size=16))
def test_a_condition_has_the_truth_table_that_it_was_made_from(table):
    bits = [Clbit() for _ in range(4)]
    condition = table_condition(np.array(table), bits)
    if isinstance(condition, bool):
        assert set(table) == {condition}
    else:
        choice, read = choice_of(IfElseOp(condition, QuantumCircuit(bits)))
        (runs,) = choice.runs([np.arange(16) >> bits.index(bit) & 1 == 1 for bit in read], 16)
        assert runs.tolist() == table


def conditional(circuit, action):
    cycle(circuit, *circuit.clbits[:2])
    with circuit.if_test((circuit.clbits[0], 1)):
        action()


def stale(circuit):
    cycle(circuit, *circuit.clbits[:2])
    mark_layer(circuit, DATA)
    with circuit.if_test((circuit.clbits[0], 1)):
        circuit.x(0)


def unreset(circuit):
    for _ in range(2):
        circuit.cx([0, 1], 3)
        circuit.measure(3, 0)
        mark_layer(circuit, DATA)


def permuted(circuit):
    cycle(circuit, *circuit.clbits[:2], correct=False)
    body = QuantumCircuit(circuit.qubits[:1], circuit.clbits[:2])
    with body.if_test((body.clbits[1], 0)):
        body.x(0)
    circuit.if_test((circuit.clbits[0], 1), body, [0], [1, 0])


def loop(circuit):
    with circuit.while_loop((circuit.clbits[0], 1)):
        circuit.x(0)


@pytest.mark.parametrize(
    ("layer", "message"),
    [
        (lambda c: c.h(0), "code space"),
        (lambda c: c.rx(0.3, 0), "code space"),
        (lambda c: c.t(0), "t gate that is not Clifford"),
        (lambda c: (c.h(3), conditional(c, lambda: c.x(0))), "random"),
        (lambda c: (c.cx(0, 3), c.measure(3, 0)), "code space"),
        (lambda c: c.reset(DATA), "resets or measures a data qubit"),
        (lambda c: conditional(c, lambda: c.rz(0.3, 0)), "rotation inside a conditional"),
        (lambda c: conditional(c, lambda: c.s(0)), "logical gate other than a Pauli"),
        (lambda c: (cycle(c, *c.clbits[:2]), c.rz(0.3, 0)), "put a marker between"),
        (lambda c: c.store(c.clbits[0], True), "'store'"),
        (stale, "an earlier layer"),
        (unreset, "before resetting"),
        (permuted, "permuted"),
        (loop, "'while_loop'"),
    ],
)
def test_what_cannot_be_modelled_is_refused_by_name(layer, message):
    circuit = QuantumCircuit(5, 5)
    mark_layer(circuit, DATA)
    layer(circuit)
    mark_layer(circuit, DATA)
    circuit.measure(DATA, [2, 3, 4])
    with pytest.raises(ValueError, match=message):
        mitigated(circuit)


def test_markers_and_a_readout_are_needed():
    circuit = QuantumCircuit(5, 3)
    with pytest.raises(ValueError, match="no layers"):
        mitigated(circuit)
    mark_layer(circuit, DATA)
    with pytest.raises(ValueError, match="does not measure each data qubit"):
        mitigated(circuit)
