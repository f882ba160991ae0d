"""The bias that is left on IBM's fake backends, whose noise is not Pauli noise. No real device is used."""

import warnings

from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorEstimator
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeNairobiV2

from salem_qiskit import SalemEstimator

warnings.simplefilter("ignore")
memory = QuantumCircuit(1)
memory.x([0] * 9)
qaoa = QuantumCircuit(2)
qaoa.h([0, 1])
for _ in range(2):
    qaoa.rzz(0.7, 0, 1)
    qaoa.rx(-0.5, [0, 1])

for device, code, pub, precision in [
    (FakeManilaV2(), "repetition-3", (memory, "Z"), 0.005),
    (FakeNairobiV2(), "iceberg", (qaoa, "ZZ"), 0.015),
]:
    exact = StatevectorEstimator().run([pub]).result()[0].data.evs
    # The same noise as through the runtime's sampler, which builds it again for every job.
    estimator = SalemEstimator(AerSimulator.from_backend(device), code, seed=1)
    result = estimator.run([pub], precision=precision).result()[0]
    plain, plain_error = result.metadata["unmitigated_evs"], result.metadata["unmitigated_stds"]
    print(
        f"{code} on {device.name}: bias {plain - exact:+.3f} +- {plain_error:.3f} unmitigated, "
        f"{result.data.evs - exact:+.3f} +- {result.data.stds:.3f} with inv-rej, "
        f"overhead {result.metadata['overhead']:.1f}"
    )
