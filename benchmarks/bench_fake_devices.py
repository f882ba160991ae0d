"""The bias that is left on IBM's FakeKingston, whose noise is not Pauli noise. No real device is used."""

import time
import warnings

from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorEstimator
from qiskit_ibm_runtime.fake_provider import FakeKingston

from salem_qiskit import SalemEstimator

MEMORY_PRECISION, QAOA_PRECISION = 0.005, 0.006


def memory():
    circuit = QuantumCircuit(1)
    circuit.x([0] * 10)
    return circuit


def qaoa():
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    for _ in range(2):
        circuit.rzz(0.7, 0, 1)
        circuit.rx(-0.5, [0, 1])
    return circuit


def report(device, code, pub, precision):
    exact = StatevectorEstimator().run([pub]).result()[0].data.evs
    start = time.perf_counter()
    result = SalemEstimator(device, code, seed=1).run([pub], precision=precision).result()[0]
    seconds = time.perf_counter() - start
    plain, plain_error = result.metadata["unmitigated_evs"], result.metadata["unmitigated_stds"]
    print(
        f"{code} on {device.name}: bias {plain - exact:+.4f} +- {plain_error:.4f} unmitigated, "
        f"{result.data.evs - exact:+.4f} +- {result.data.stds:.4f} with inv-rej, "
        f"overhead {result.metadata['overhead']:.2f}, {seconds:.0f} s",
        flush=True,
    )


warnings.simplefilter("ignore")
kingston = FakeKingston()
report(kingston, "repetition-3", (memory(), "Z"), MEMORY_PRECISION)
report(kingston, "iceberg", (qaoa(), "ZZ"), QAOA_PRECISION)
