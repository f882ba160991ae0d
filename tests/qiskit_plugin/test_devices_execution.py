import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Clbit, Parameter
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2

from salem_core import CircuitNoise
from salem_qiskit._devices.aer import aer_noise_model, aer_of_target
from salem_qiskit._devices.execution import bits_of, run_pub

aer = pytest.importorskip("qiskit_aer")
fakes = pytest.importorskip("qiskit_ibm_runtime.fake_provider")

BACKENDS = {
    "aer": lambda: aer.AerSimulator(method="stabilizer", seed_simulator=7, runtime_parameter_bind_enable=True),
    "fake": lambda: aer_of_target(fakes.FakeManilaV2().target, {0, 1}),
    "generic": lambda: GenericBackendV2(2, control_flow=True, seed=1),
}


@pytest.mark.parametrize(("name", "has_own_noise"), [*((name, False) for name in BACKENDS), ("fake", True)])
def test_every_clbit_comes_back_in_order_with_parameters_inside_a_conditional(name, has_own_noise):
    loose, wide = [Clbit() for _ in range(3)], ClassicalRegister(70, "wide")
    circuit = QuantumCircuit(QuantumRegister(2), loose, wide)
    circuit.add_register(ClassicalRegister(name="alias", bits=[wide[69], loose[1]]))
    circuit.x(0)
    circuit.measure(0, loose[1])
    circuit.sx(1)
    with circuit.if_test((loose[1], 1)):
        circuit.rz(Parameter("angle"), 1)
    circuit.sx(1)
    circuit.measure(1, wide[69])
    options = {} if has_own_noise else {"noise_model": aer_noise_model(CircuitNoise(two_qubit=0.1))}
    bits = run_pub(BACKENDS[name](), circuit, [[0], [np.pi], [0]], 20, 1, **options)
    expected = np.zeros((3, 20, 73), dtype=bool)
    expected[:, :, 1] = expected[[0, 2], :, 72] = True
    assert (bits != expected).mean(axis=1).max() <= (0.4 if has_own_noise else 0)


@pytest.mark.parametrize(("name", "shots"), [("aer", 2201), ("fake", 2150)])
def test_no_shot_is_shared_between_bindings_or_neighbouring_seeds(name, shots):
    circuit = QuantumCircuit(1, 40)
    circuit.rz(Parameter("angle"), 0)
    for bit in range(40):
        circuit.sx(0)
        circuit.measure(0, bit)
    backend = BACKENDS[name]()
    runs = [run_pub(backend, circuit, [[0], [0]], n, seed) for n, seed in ((shots, 0), (50, 1))]
    words = np.concatenate([bits.reshape(-1, 40) for bits in runs])
    assert len(np.unique(words, axis=0)) == 2 * shots + 100
    np.testing.assert_array_equal(runs[1], run_pub(backend, circuit, [[0], [0]], 50, 1))


def test_shots_come_in_random_order_even_with_shot_branching():
    circuit = QuantumCircuit(1, 1)
    circuit.h(0)
    circuit.measure(0, 0)
    circuit.reset(0)
    backend = aer.AerSimulator(method="statevector", shot_branching_enable=True)
    bits = run_pub(backend, circuit, np.zeros((2, 0)), 1000, 0)[..., 0]
    assert np.mean(bits[:, 1:] == bits[:, :-1]) == pytest.approx(0.5, abs=0.05)


def test_a_failed_simulation_is_refused_with_its_cause():
    circuit = QuantumCircuit(1, 1)
    circuit.rz(Parameter("angle"), 0)
    circuit.measure(0, 0)
    with pytest.raises(ValueError, match="stabilizer"):
        run_pub(aer.AerSimulator(method="stabilizer"), circuit, [[0], [0.3]], 1, 0)


def test_bits_are_read_from_any_sampler():
    circuit = QuantumCircuit(QuantumRegister(1), ClassicalRegister(2, "a"), ClassicalRegister(10, "b"))
    circuit.x(0)
    circuit.measure(0, 10)
    result = StatevectorSampler().run([circuit], shots=3).result()[0]
    registers = [("a", [0, 1]), ("b", list(range(2, 12)))]
    np.testing.assert_array_equal(bits_of(result, registers, 12), [[np.arange(12) == 10] * 3])
    with pytest.raises(ValueError, match=r"clbits \[12\] are in no register"):
        bits_of(result, registers, 13)
    with pytest.raises(ValueError, match="no register 'c'"):
        bits_of(result, [("c", [0])], 1)
