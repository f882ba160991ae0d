"""Drawing instances against Mitiq's PEC sampling, and the Estimator's time against Aer's own.

Mitiq pins its dependencies, so it lives in an environment of its own: set MITIQ_PYTHON to that interpreter.
"""

import os
import subprocess
import time

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import PassManager
from qiskit_aer import AerSimulator

from salem_core import CircuitNoise
from salem_qiskit import EncodePass, SalemEstimator, SalemPass, aer_noise_model, prepare

NOISE = CircuitNoise(two_qubit=1e-3, reset=5e-4, measure=5e-4)
MITIQ = """
import time, cirq
from mitiq import pec
qubit = cirq.LineQubit(0)
circuit = cirq.Circuit([cirq.X(qubit)] * 1000)
representations = pec.represent_operations_in_circuit_with_local_depolarizing_noise(circuit, 1e-3)
start = time.process_time()
pec.sample_circuit(circuit, representations, num_samples=30)
print(30 / (time.process_time() - start))
"""


def memory(layers):
    circuit = QuantumCircuit(1)
    circuit.x([0] * layers)
    return circuit


def drawing(code, instances=200_000):
    start = time.process_time()
    template = PassManager([EncodePass(code), SalemPass(NOISE, code)]).run(memory(1000))
    built = time.process_time() - start
    for seed in range(20):
        prepare(template, "Z", instances // 20, seed=seed)
    rate = instances / (time.process_time() - start)
    print(f"{code}, 1,000 layers: built in {built:.1f} s; {rate:.0f} instances a second, building included")
    return rate


def building(code, layers=200):
    manager = PassManager([EncodePass(code), SalemPass(NOISE, code)])
    manager.run(memory(3))
    start = time.process_time()
    manager.run(memory(layers))
    print(f"{code}: {(time.process_time() - start) / layers * 1e3:.1f} ms to build a layer")


def estimator_share():
    backend, inside = AerSimulator(noise_model=aer_noise_model(CircuitNoise(two_qubit=4e-3))), []
    run = backend.run

    def timed(*arguments, **options):
        start = time.perf_counter()
        job = run(*arguments, **options)
        job.result()
        inside.append(time.perf_counter() - start)
        return job

    backend.run = timed
    start = time.perf_counter()
    SalemEstimator(backend, seed=1).run([(memory(10), "Z")]).result()
    print(
        f"the Estimator adds {(time.perf_counter() - start) / np.sum(inside) - 1:.0%} to Aer's {np.sum(inside):.0f} s"
    )


ours = drawing("repetition-3")
if python := os.environ.get("MITIQ_PYTHON"):
    theirs = float(subprocess.run([python, "-c", MITIQ], check=True, capture_output=True).stdout)
    print(f"Mitiq, 1,000 gates: {theirs:.1f} instances a second; ratio {ours / theirs:.0f}")
building("repetition-3")
building("steane")
estimator_share()
