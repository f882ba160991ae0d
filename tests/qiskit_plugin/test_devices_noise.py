import subprocess
import sys

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Measure, Reset
from qiskit.circuit.library import CXGate, CZGate, RXGate, ZGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import InstructionProperties, Target

from salem_core import CircuitNoise, PauliChannel
from salem_qiskit._devices.aer import aer_noise_model, aer_of_target
from salem_qiskit._devices.execution import run_pub
from salem_qiskit._devices.noise import device_noise

aer = pytest.importorskip("qiskit_aer")
errors = aer.noise
fakes = pytest.importorskip("qiskit_ibm_runtime.fake_provider")


def model_of(*entries):
    model = errors.NoiseModel()
    for pauli, name, *qubits in entries:
        error = errors.pauli_error([(pauli, 1)]) if isinstance(pauli, str) else pauli
        if qubits:
            model.add_quantum_error(error, name, qubits, warnings=False)
        else:
            model.add_all_qubit_quantum_error(error, name)
    return model


@pytest.mark.parametrize(
    ("entries", "operation", "qubits", "flipped"),
    [
        ([("IX", "cz")], CZGate(), [1, 0], [1]),
        ([("YZ", "cz", 1, 0)], CZGate(), [1, 0], [0]),
        ([("XX", "cz", 0, 1)], CZGate(), [1, 0], []),
        ([("XX", "cz"), ("IX", "cz", 0, 1)], CZGate(), [0, 1], [0]),
        ([("X", "z")], ZGate(label="mine"), [0], []),
        ([("X", "mine")], ZGate(label="mine"), [0], [0]),
        ([("X", "mine")], CZGate(label="mine"), [1, 0], [1]),
        ([("X", "mine", 1)], CZGate(label="mine"), [1, 0], []),
        ([("X", "reset")], Reset(label="mine"), [1], [1]),
        ([("X", "mine")], Reset(label="mine"), [1], []),
    ],
)
def test_faults_are_where_aer_puts_them(entries, operation, qubits, flipped):
    model, circuit = model_of(*entries), QuantumCircuit(2, 2)
    circuit.append(operation, qubits)
    circuit.measure([0, 1], [0, 1])
    bits = run_pub(aer.AerSimulator(), circuit, [[]], 1, 0, noise_model=model)
    faults = device_noise(model).faults(operation.name, qubits, label=operation.label)
    assert np.flatnonzero(bits).tolist() == flipped
    assert [q for pauli, _ in faults for i, q in enumerate(qubits) if pauli >> 2 * i & 1] == flipped


def test_a_measurement_error_comes_first_whatever_the_label_and_on_each_qubit():
    model, circuit = model_of(("X", "measure")), QuantumCircuit(1, 2)
    circuit.append(Measure(label="mine"), [0], [0])
    circuit.measure(0, 1)
    assert run_pub(aer.AerSimulator(noise_model=model), circuit, [[]], 1, 0).tolist() == [[[True, False]]]
    assert device_noise(model).faults("measure", [0], label="mine") == ((1, 1),)
    assert device_noise(model).faults("measure", [0, 1]) == ((5, 1),)


def test_other_noise_is_twirled_and_only_a_coherent_error_costs_the_trust():
    coherent = errors.coherent_unitary_error(RXGate(0.2).to_matrix())
    damping = errors.amplitude_damping_error(0.1)
    noise = device_noise(model_of((coherent, "x"), (damping, "h"), (damping, "reset"), ("Y", "s")))
    assert noise.faults("s", [0]) == ((3, 1),)
    assert noise.faults("reset", [0]) == ()
    assert not noise.doubts
    assert dict(noise.faults("x", [0])) == pytest.approx({1: np.sin(0.1) ** 2})
    assert dict(noise.faults("h", [0])) == pytest.approx({1: 0.025, 3: 0.025, 2: (1 - 0.9**0.5) ** 2 / 4})
    assert [(doubt.kind, doubt.size) for doubt in noise.doubts] == [("approximation", np.inf), ("approximation", 0)]


def test_readout_is_symmetrized_and_correlated_readout_is_refused():
    model = errors.NoiseModel()
    model.add_all_qubit_readout_error([[0.9, 0.1], [0.1, 0.9]])
    model.add_readout_error([[0.98, 0.02], [0.04, 0.96]], [1], warnings=False)
    noise = device_noise(model)
    assert (noise.readout_flip(0), noise.doubts) == (0.1, [])
    assert noise.readout_flip(1) == pytest.approx(0.03)
    assert "approximation" in noise.doubts[0].message
    model.add_readout_error(np.eye(4)[::-1], [2, 3], warnings=False)
    with pytest.raises(ValueError, match=r"correlated readout error on qubits \(2, 3\)"):
        device_noise(model)


def test_a_target_gives_the_twirl_of_the_model_that_aer_builds_from_it():
    backend = fakes.FakeManilaV2()
    ours, theirs = device_noise(backend.target), device_noise(errors.NoiseModel.from_backend(backend))
    operations = [("cx", (0, 1)), ("cx", (4, 3)), *((name, (2,)) for name in ("sx", "rz", "id", "measure"))]
    for name, qubits in operations:
        assert dict(ours.faults(name, qubits)) == pytest.approx(dict(theirs.faults(name, qubits)), rel=1e-6)
    for duration in (1600, "dt"), (2, "us"):
        expected = dict(theirs.faults("delay", [3], duration=duration))
        assert len(expected) == 3
        assert dict(ours.faults("delay", [3], duration=duration)) == pytest.approx(expected)
    assert ours.readout_flip(2) == pytest.approx(theirs.readout_flip(2))


def test_gaps_in_a_target_are_named():
    target = Target(num_qubits=2)
    target.add_instruction(CXGate(), {(0, 1): InstructionProperties()})
    noise = device_noise(target)
    assert noise.faults("cx", (0, 1)) == ()
    assert "lacks an error rate for cx" in noise.doubts[0].message
    with pytest.raises(ValueError, match=r"no cx on qubits \(1, 0\)"):
        noise.faults("cx", (1, 0))


def test_a_backend_has_the_noise_that_it_simulates():
    generic = GenericBackendV2(2, seed=1)
    assert device_noise(generic).differs_from(device_noise(generic.target), [("cx", (0, 1)), ("measure", (0,))]) is None
    assert device_noise(generic).faults("cx", (0, 1))
    assert not device_noise(aer.AerSimulator.from_backend(generic, noise_model=None)).faults("cx", (0, 1))


def test_a_fake_device_is_simulated_with_the_noise_of_its_target():
    fake, circuit = fakes.FakeManilaV2(), QuantumCircuit(5, 3)
    circuit.reset(1)
    circuit.x(2)
    circuit.delay(40_000, 2)
    circuit.measure(range(3), range(3))
    misread = np.array([device_noise(fake).readout_flip(qubit) for qubit in range(3)])
    ones = np.array([0, misread[1], np.exp(-40_000 * fake.target.dt / fake.target.qubit_properties[2].t1)])
    expected = ones * (1 - misread) + (1 - ones) * misread
    rates = run_pub(aer_of_target(fake.target, {0, 1, 2}), circuit, [[]], 20_000, 0)[0].mean(axis=0)
    assert np.all(abs(rates - expected) < 4 * np.sqrt(expected * (1 - expected) / 20_000))


def test_a_reset_without_a_stated_error_fails_as_often_as_a_measurement():
    target = fakes.FakeManilaV2().target
    noise = device_noise(target)
    assert noise.faults("reset", (2,)) == ((1, target["measure"][2,].error),)
    assert "no error rate for reset" in noise.doubts[0].message
    target.update_instruction_properties("reset", (2,), InstructionProperties(duration=1e-6, error=0.003))
    assert device_noise(target).faults("reset", (2,)) == ((1, 0.003),)


def test_circuit_noise_covers_any_gate_and_matches_its_aer_model():
    overrides = {"cz": 0.2, ("two_qubit", (1, 0)): PauliChannel({"II": 0.9, "XZ": 0.1}), ("measure", 1): 0}
    stated = CircuitNoise(two_qubit=0.15, one_qubit=0.03, idle=0.06, reset=0.01, measure=0.2, overrides=overrides)
    noise, model = device_noise(stated), aer_noise_model(stated)
    assert dict(noise.faults("ecr", (0, 1))) == pytest.approx(dict.fromkeys(range(1, 16), 0.01))
    assert dict(noise.faults("delay", (0,))) == pytest.approx(dict.fromkeys(range(1, 4), 0.02))
    read = device_noise(model)
    operations = [(name, qubits) for name in ("cx", "cz", "rzz", "ecr") for qubits in ((0, 1), (1, 0))]
    operations += [(name, (q,)) for name in ("u", "sx", "id", "delay", "reset", "measure") for q in (0, 1)]
    for operation in operations:
        assert dict(read.faults(*operation)) == pytest.approx(dict(noise.faults(*operation)))
    circuit = QuantumCircuit(2, 2)
    circuit.measure([0, 1], [0, 1])
    rates = run_pub(aer.AerSimulator(noise_model=model), circuit, [[]], 2000, 0)[0].mean(axis=0)
    assert rates[0] == pytest.approx(0.2, abs=0.04)
    assert rates[1] == 0


def test_models_are_compared_by_their_effect():
    model = model_of((errors.depolarizing_error(0.01, 2), "cx"))
    model.add_all_qubit_readout_error([[0.9, 0.1], [0.1, 0.9]])
    noise, operations = device_noise(model), [("measure", (0,)), ("cx", (0, 1))]
    assert noise.differs_from(device_noise(CircuitNoise(two_qubit=0.01 * 15 / 16, measure=0.1)), operations) is None
    assert "cx on" in noise.differs_from(device_noise(CircuitNoise(two_qubit=0.01, measure=0.1)), operations)


def test_importing_needs_neither_aer_nor_the_ibm_runtime():
    modules = ", ".join(f"salem_qiskit._devices.{name}" for name in ("aer", "control", "execution"))
    code = f"import sys, {modules}; sys.exit(bool({{'qiskit_aer', 'qiskit_ibm_runtime'}} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
