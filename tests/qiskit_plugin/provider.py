"""A remote device that is not IBM's: it has a queue, limits and few options, and Aer as its hardware."""

import threading
from itertools import permutations

from qiskit.circuit import Measure, Parameter, Reset
from qiskit.circuit.library import CXGate, RZGate, SXGate, XGate
from qiskit.providers import BackendV2, JobError, JobStatus, JobV1, Options
from qiskit.transpiler import InstructionProperties, Target

from .aer import noisy_aer

DURATIONS = {"cx": 2e-4, "sx": 1e-5, "x": 1e-5, "rz": 0.0, "measure": 1e-4, "reset": 1e-4}


class Provider(BackendV2):
    """`jobs` are all that it has taken. They stay queued while `released` is clear."""

    max_circuits, max_shots = 40, 50

    def __init__(self, p=0.02, timed=True):
        super().__init__(name="provider")
        self.jobs, self.released = [], threading.Event()
        self.released.set()
        self._aer, self._target = noisy_aer(p), Target(num_qubits=6)
        for gate in (CXGate(), RZGate(Parameter("a")), SXGate(), XGate(), Measure(), Reset()):
            error = {"cx": 0.8 * p, "measure": p / 2, "reset": p / 2}.get(gate.name, 0)
            properties = InstructionProperties(DURATIONS[gate.name] if timed else None, error)
            self._target.add_instruction(gate, dict.fromkeys(permutations(range(6), gate.num_qubits), properties))

    @property
    def target(self):
        return self._target

    @classmethod
    def _default_options(cls):
        return Options(shots=10)

    def run(self, circuits, shots):
        assert len(circuits) <= self.max_circuits
        assert shots <= self.max_shots
        self.jobs.append(Job(self, len(self.jobs), circuits, shots))
        return self.jobs[-1]


class RetrievingProvider(Provider):
    def retrieve_job(self, job_id):
        return next(job for job in self.jobs if job.job_id() == job_id)


class Job(JobV1):
    def __init__(self, backend, number, circuits, shots):
        super().__init__(backend, f"provider-{number}")
        self.circuits, self.shots, self._seed, self._is_cancelled = circuits, shots, (number + 1) << 32, False

    def submit(self): ...

    def status(self):
        if self._is_cancelled:
            return JobStatus.CANCELLED
        return JobStatus.DONE if self.backend().released.is_set() else JobStatus.QUEUED

    def cancel(self):
        self._is_cancelled = True

    def result(self):
        self.backend().released.wait()
        if self._is_cancelled:
            raise JobError("it was cancelled")
        return self.backend()._aer.run(self.circuits, shots=self.shots, seed_simulator=self._seed).result()
