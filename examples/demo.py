"""A non-Clifford circuit under error correction, with and without mitigation."""

from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp

from salem_core import CircuitNoise
from salem_qiskit import SalemEstimator

QUBITS, STEPS, PRECISION = 4, 24, 0.01

circuit = QuantumCircuit(QUBITS)
for _ in range(STEPS):
    for qubit in range(QUBITS - 1):
        circuit.rzz(0.6, qubit, qubit + 1)
    circuit.rx(0.15, range(QUBITS))
magnetization = SparsePauliOp.from_sparse_list([("Z", [q], 1 / QUBITS) for q in range(QUBITS)], QUBITS)
pub = (circuit, magnetization)
noise = CircuitNoise(two_qubit=1e-3, reset=5e-4, measure=5e-4)

print(f"Magnetization of a {QUBITS}-qubit Ising chain after {STEPS} Trotter steps, in Steane's code\n")
print(f"{'method':<18}{'value':>8}{'error bar':>11}{'shots':>10}")
print(f"{'exact':<18}{StatevectorEstimator().run([pub]).result()[0].data.evs:8.4f}")
for method in ["ec", "ec-ps", "extlem", "inv-rej", "fine"]:
    result = SalemEstimator(noise=noise, method=method, seed=1).run([pub], precision=PRECISION).result()[0]
    name = f"SALEM ({method})" if method in ("inv-rej", "fine") else method
    print(f"{name:<18}{result.data.evs:8.4f}{result.data.stds:11.4f}{result.metadata['shots']:10d}", flush=True)
