"""Two rounds of QAOA on a ring in the iceberg code: the overhead against the spacing of the checks, and the bias."""

from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, Statevector

from salem_core import CircuitNoise, Gate, Plan, characterize, encode, iceberg, simulate

SHOTS = 4_000_000


def qaoa(k):
    gates = [Gate("h", (q,)) for q in range(k)]
    for gamma, beta in [(0.6, -1.1), (0.9, -0.6)]:
        gates += [Gate("rzz", (q, (q + 1) % k), gamma) for q in range(k)]
        gates += [Gate("rx", (q,), beta) for q in range(k)]
    return gates


def encoded(k, p, spacing=None):
    noise = CircuitNoise(two_qubit=p, reset=p / 2, measure=p / 2)
    return encode(qaoa(k), "Z" * k, code=iceberg(k, spacing=spacing), noise=noise)


def overheads(k=12, p=1e-3):
    for spacing in (6, 12, 24, 48):
        program = encoded(k, p, spacing)
        found = (f"{method} {Plan(characterize(program, method)).overhead:.2f}" for method in ("inv-rej", "extlem"))
        print(f"k={k}, spacing {spacing}: overhead of", ", ".join(found), flush=True)


def biases(k=4, p=4e-3):
    circuit = QuantumCircuit(k)
    for gate in qaoa(k):
        getattr(circuit, gate.name)(*([] if gate.name == "h" else [gate.angle]), *gate.qubits)
    exact = Statevector(circuit).expectation_value(Pauli("ZZ"), [0, 1]).real
    program = encoded(k, p)
    for method in ("ec", "extlem", "inv-rej"):
        plan = Plan(characterize(program, method))
        (found,) = simulate(program, plan, SHOTS, observables=["ZZ".ljust(k, "I")], seed=1, workers=1).estimates()
        print(f"k={k}, {method}: ZZ on an edge is off by {found.value - exact:+.4f} +- {found.stderr:.4f}", flush=True)


overheads()
biases()
