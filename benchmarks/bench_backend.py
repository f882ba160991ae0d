"""The time to build a template and to draw its instances, and the Estimator's CPU time against Aer's own."""

import time

from qiskit import QuantumCircuit
from qiskit.transpiler import PassManager
from qiskit_aer import AerSimulator

from salem_core import CircuitNoise
from salem_qiskit import EncodePass, SalemEstimator, SalemPass, aer_noise_model, prepare

NOISE = CircuitNoise(two_qubit=1e-3, reset=5e-4, measure=5e-4)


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
        start = time.process_time()
        job = run(*arguments, **options)
        job.result()
        inside.append(time.process_time() - start)
        return job

    backend.run = timed
    start = time.process_time()
    SalemEstimator(backend, seed=1).run([(memory(10), "Z")]).result()
    aer = sum(inside)
    added = time.process_time() - start - aer
    print(f"the Estimator adds {added:.1f} s, or {added / aer:.0%}, to Aer's {aer:.0f} s")


drawing("repetition-3")
building("repetition-3")
building("steane")
estimator_share()
