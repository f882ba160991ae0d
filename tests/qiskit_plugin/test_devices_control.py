import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.classical import expr
from qiskit.providers.fake_provider import GenericBackendV2

from salem_qiskit._devices.control import CONTROL_LEVELS, check_control, check_isa, control_of

QUBITS = QuantumRegister(3)
SMALL, WIDE = ClassicalRegister(2, "small"), ClassicalRegister(60, "wide")


def blank():
    return QuantumCircuit(QUBITS, SMALL, WIDE)


def conditional(condition, body=lambda circuit: circuit.x(0), circuit=None):
    circuit = blank() if circuit is None else circuit
    with circuit.if_test(condition):
        body(circuit)
    return circuit


def loop(circuit):
    with circuit.for_loop(range(2)):
        circuit.x(0)


def built(step):
    circuit = blank()
    step(circuit)
    return circuit


@pytest.mark.parametrize(
    ("circuit", "level", "rule"),
    [
        (conditional((WIDE[50], 1)), "none", r"instruction 0 \(if_else\).*no control flow"),
        (conditional((SMALL, 1), lambda c: c.reset(0)), "flat", r"instruction 0.0 \(reset\).*inside a conditional"),
        (conditional((SMALL, 1), lambda c: conditional((WIDE[0], 1), circuit=c)), "flat", "nested"),
        (conditional((WIDE, 1)), "flat", "'wide' has 60"),
        (conditional(expr.equal(WIDE, 1)), "full", "'wide' has 60"),
        (built(loop), "flat", "loop"),
        (built(lambda c: c.store(SMALL[0], SMALL[1])), "flat", "store"),
        (conditional((SMALL[0], 1), lambda c: c.store(SMALL[1], True)), "full", "block that has no qubits"),
        (conditional(expr.logic_not(SMALL)), "full", "cast to Bool"),
        (conditional(expr.equal(WIDE, 2**32)), "full", "more than 32 bits"),
        (conditional(expr.index(SMALL, 0)), "full", "index"),
        (conditional(expr.equal(expr.shift_left(SMALL, 1), 2)), "full", "shifts"),
        (built(lambda c: c.add_var("flag", True)), "full", "'flag'"),
    ],
)
def test_a_broken_rule_is_named_and_higher_levels_accept_the_circuit(circuit, level, rule):
    with pytest.raises(ValueError, match=rule):
        check_control(circuit, level)
    for higher in CONTROL_LEVELS[: CONTROL_LEVELS.index(level)]:
        check_control(circuit, higher)


def test_only_new_data_counts_as_a_broadcast():
    parity = expr.lift(WIDE[0])
    for bit in WIDE[1:]:
        parity = expr.bit_xor(parity, bit)
    step, circuit = conditional(parity), blank()
    for _ in range(300):
        circuit.measure(0, WIDE[0])
        circuit.append(step.data[0])
    circuit.append(step.data[0])
    check_control(circuit, "flat")
    circuit.measure(0, WIDE[0])
    circuit.append(step.data[0])
    with pytest.raises(ValueError, match="broadcast 301"):
        check_control(circuit, "flat")


def test_the_level_follows_the_device():
    aer = pytest.importorskip("qiskit_aer")
    fake = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeManilaV2()
    for method in ("automatic", "stabilizer", "statevector", "density_matrix", "matrix_product_state"):
        simulator = aer.AerSimulator(method=method, noise_model=aer.noise.NoiseModel())
        assert control_of(simulator) == control_of(simulator.target) == "full"
    assert control_of(fake) == control_of(aer.AerSimulator.from_backend(fake, noise_model=None)) == "flat"
    assert control_of(GenericBackendV2(2)) == "none"


def test_the_isa_check_follows_qubits_into_blocks():
    target = GenericBackendV2(3, coupling_map=[[0, 1], [2, 1]], control_flow=True).target
    body, circuit = QuantumCircuit(2), blank()
    body.cx(0, 1)
    circuit.if_test((SMALL[0], 1), body, [2, 1], [])
    check_isa(circuit, target)
    circuit.if_test((SMALL[0], 1), body, [1, 2], [])
    with pytest.raises(ValueError, match=r"instruction 1.0 \(cx\) on qubits \(1, 2\)"):
        check_isa(circuit, target)
