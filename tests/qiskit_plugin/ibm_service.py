"""IBM's service, played in this process behind a real `IBMBackend`, with `device_simulation` as its hardware.

Only the far side of the network is replaced. Primitives, sessions, jobs, serialisation and the decoding of results
are the runtime's own.
"""

import copy
import json
import math
import threading
import uuid
from collections import Counter
from pathlib import Path

import numpy as np
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import QuantumProgramResultModel
from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService, RuntimeJobV2
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.exceptions import IBMRuntimeError, RuntimeJobNotFound, RuntimeJobTimeoutError
from qiskit_ibm_runtime.json import RuntimeEncoder
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS
from samplomatic.quantum_program import CircuitItem

from .device_simulation import evaluate, flatten, read, simulate

MAX_EXECUTIONS = 10_000_000
MAX_CONTROL_INSTRUCTIONS = 26_800_000
INITIALISATION_COST = 50
# The control instructions that an operation takes on each of its qubits. Other gates take 2, or 5 on two qubits.
COSTS = {"barrier": 0, "if_else": 0, "rz": 1, "delay": 1, "measure": 10, "reset": 17}


def device(fake, *, folder=None, seed=0, fractional=False, hold=False, **scales):
    """A real `IBMBackend` with a fake backend's calibrations. Its `service` is a `Service`.

    `folder` keeps jobs for services in other processes, `fractional` adds rx and rzz to the target, `hold` keeps jobs
    queued until `service.release()`, and `scales` go to `simulate`.
    """
    configuration = copy.deepcopy(fake.configuration())
    if fractional:
        configuration.basis_gates = sorted({*configuration.basis_gates, "rx", "rzz"})
    return Service(configuration, fake.properties(), folder, seed, hold, scales).backend(configuration.backend_name)


class Service(QiskitRuntimeService):
    """A service with one device.

    Attributes:
        submitted: The jobs submitted through this object, in order.
        failing: The indices in `submitted` of jobs that are to end in ERROR. Read when a job leaves the queue.
        refusing: The indices of attempts to submit that are to raise. Refused attempts are counted too.
        attempts: How many attempts to submit there have been.
        hold: Whether new jobs stay queued. A job that is not held is final at once, and is simulated on demand.
    """

    def __init__(self, configuration, properties, folder, seed, hold, scales):
        # The base class's constructor would look for an account and log in.
        self.submitted, self.failing, self.refusing, self.attempts, self.hold = [], set(), set(), 0, hold
        self._seed, self._scales, self._jobs = seed, scales, {}
        self._folder = None if folder is None else Path(folder)
        if self._folder:
            self._folder.mkdir(parents=True, exist_ok=True)
        self._changed = threading.Condition()  # guards the jobs' states, and wakes the threads that wait for one
        self._client = _Client(self)
        self._device = IBMBackend(configuration, self, self._client)
        self._device._properties = properties

    def backend(self, name, **_):
        if name != self._device.name:
            raise QiskitBackendNotFoundError(f"No backend is named {name}.")
        return self._device

    def job(self, job_id):
        """Retrieve a job that was submitted here, or to any service with the same folder."""
        with self._changed:
            if job_id not in self._jobs:
                if not self._folder or not (path := self._folder / f"{job_id}.json").is_file():
                    raise RuntimeJobNotFound(f"There is no job {job_id}.")
                self._admit(Job(self, json.loads(path.read_text())))
            return self._jobs[job_id]

    def jobs(self, limit=10, job_tags=()):
        """Search by tags, through the client, so that a test can cut the connection."""
        return self._client.jobs_get(job_tags)[:limit]

    def release(self):
        """Finish the queued jobs, and stop holding new ones."""
        with self._changed:
            self.hold = False
            for job in self._jobs.values():
                self._finish(job)

    def _get_api_client(self, instance=None):
        return self._client

    def _run(self, program_id, inputs, options=None, session_id=None, **_):
        with self._changed:
            self.attempts += 1
            if self.attempts - 1 in self.refusing:
                raise IBMRuntimeError("Failed to run program: the service refused it, as the test asked.")
            if program_id != "executor":
                raise IBMRuntimeError(f"Failed to run program: {program_id} is not simulated.")
            if session_id is not None and not self._client.session_details(session_id)["accepting_jobs"]:
                raise IBMRuntimeError("Failed to run program: its session is closed.")
            # Counting the folder's jobs keeps a later process from reusing the random numbers of an earlier one.
            index = len(list(self._folder.glob("*.json"))) if self._folder else len(self.submitted)
            record = {
                "id": uuid.uuid4().hex,
                "session_id": session_id,
                "tags": (options or {}).get("job_tags"),
                "params": json.loads(json.dumps(inputs, cls=RuntimeEncoder)),
                "seed": [self._seed, index],
                "scales": self._scales,
                "state": {"status": "QUEUED"},
            }
            job = Job(self, record)
            self.submitted.append(job)
            self._save(job)
            self._admit(job)
            return job

    def _admit(self, job):
        self._jobs[job.job_id()] = job
        if not self.hold:
            self._finish(job)

    def _finish(self, job):
        if job._record["state"]["status"] != "QUEUED":
            return
        if job in self.submitted and self.submitted.index(job) in self.failing:
            self._leave_queue(job, "FAILED", "The device failed, as the test asked.")
            return
        try:
            _validate(job.program, self._device.target)
        except ValueError as error:
            self._leave_queue(job, "FAILED", str(error))
        else:
            self._leave_queue(job, "COMPLETED")

    def _leave_queue(self, job, status, reason=None):
        """Give a queued job its final status. Return whether it was still queued."""
        with self._changed:
            if job._record["state"]["status"] != "QUEUED":
                return False
            job._record["state"] = {"status": status, "reason": reason}
            self._save(job)
            self._changed.notify_all()
            return True

    def _save(self, job):
        if self._folder:
            # Renaming is atomic, so a process that is killed leaves no half-written job.
            draft = self._folder / f"{job.job_id()}.draft"
            draft.write_text(json.dumps(job._record))
            draft.replace(draft.with_suffix(".json"))


class Job(RuntimeJobV2):
    """The runtime's job, with the decoded `program` and its number of `executions` for tests to look at."""

    def __init__(self, service, record):
        super().__init__(
            service._device,
            service._client,
            record["id"],
            "executor",
            service,
            session_id=record["session_id"],
            tags=record["tags"],
        )
        self._record, self._payload, self._simulating = record, None, threading.Lock()
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[record["params"]["schema_version"]]
        self._model = converter.model.model_validate(record["params"])
        self.program, _ = converter.decoder(self._model)
        self.executions = _executions(self.program)

    def status(self):
        # The base class caches the status, and one thread could overwrite another's newer reading.
        with self._service._changed:
            return super().status()

    def wait_for_final_state(self, timeout=None, poll_interval=None):
        # Polling, as the base class does, would add up to half a second to every test that holds a job.
        with self._service._changed:
            if not self._service._changed.wait_for(self.in_final_state, timeout):
                raise RuntimeJobTimeoutError(f"The job was still queued after {timeout} s.")

    def _results(self):
        """The JSON that a device would send back, simulated on first use."""
        with self._simulating:
            if self._payload is None:
                rng = np.random.default_rng(self._record["seed"])
                self._payload = QuantumProgramResultModel(
                    data=[{"results": self._registers(item, rng), "metadata": {}} for item in self.program.items],
                    metadata={"chunk_timing": []},
                    passthrough_data=self._model.quantum_program.passthrough_data,
                    semantic_role=self._model.quantum_program.semantic_role,
                ).model_dump_json()
            return self._payload

    def _registers(self, item, rng):
        circuit, shots = item.circuit, self.program.shots
        bits = simulate(circuit, _values(item), shots, self._backend.target, rng, **self._record["scales"])
        bits = bits.reshape(*item.shape, shots, circuit.num_clbits)
        return {
            register.name: CompressedTensorModel.from_numpy(bits[..., [circuit.find_bit(b).index for b in register]])
            for register in circuit.cregs
        }


class _Client:
    """Answers the requests that the runtime's backends, sessions and jobs would send over the network."""

    def __init__(self, service):
        self.service, self.sessions = service, {}

    def __deepcopy__(self, memo):
        # A copy of a backend copies its client, and must still reach the same service.
        return self

    def backend_status(self, name):
        return {
            "backend_name": name,
            "backend_version": self.service.backend(name).backend_version,
            "operational": True,
            "pending_jobs": sum(not job.in_final_state() for job in self.service.submitted),
            "status_msg": "active",
        }

    def create_session(self, backend, instance, max_time, mode):
        details = {"id": uuid.uuid4().hex, "backend_name": backend, "max_ttl": max_time, "mode": mode}
        self.sessions[details["id"]] = details | {"state": "open", "accepting_jobs": True}
        return details

    def session_details(self, session_id):
        if session_id not in self.sessions:
            raise RequestsApiError(f"There is no session {session_id}.", status_code=404)
        return self.sessions[session_id]

    def close_session(self, session_id):
        self.session_details(session_id).update(state="closed", accepting_jobs=False)

    def cancel_session(self, session_id):
        self.close_session(session_id)
        for job in self.service.submitted:
            if job.session_id == session_id:
                self.service._leave_queue(job, "CANCELLED")

    def job_get(self, job_id, exclude_params=True):
        return self.service.job(job_id)._record

    def jobs_get(self, job_tags):
        folder = self.service._folder
        known = [path.stem for path in folder.glob("*.json")] if folder else list(self.service._jobs)
        return [job for job in map(self.service.job, known) if set(job_tags) <= set(job.tags or ())]

    def job_cancel(self, job_id):
        if not self.service._leave_queue(self.service.job(job_id), "CANCELLED"):
            raise RequestsApiError("The job has already ended.", status_code=409)

    def job_results(self, job_id):
        job = self.service.job(job_id)
        state = job._record["state"]
        return job._results() if state["status"] == "COMPLETED" else state.get("reason") or ""


def _values(item):
    """An item's arguments as [binding, parameter]."""
    return item.circuit_arguments.reshape(math.prod(item.shape), item.circuit.num_parameters)


def _executions(program):
    return program.shots * sum(math.prod(item.shape) for item in program.items)


def _validate(program, target):
    """Raise ValueError if a device would fail the program, or if the simulation cannot run it."""
    if program.meas_level != "classified" or not all(isinstance(item, CircuitItem) for item in program.items):
        raise ValueError("Only classified measurements without the runtime's own twirling are simulated.")
    if (executions := _executions(program)) > MAX_EXECUTIONS:
        raise ValueError(f"The job has {executions} executions, and the limit is {MAX_EXECUTIONS}.")
    load = Counter()
    for item in program.items:
        values, instructions = _values(item), list(flatten(read(item.circuit)))
        _validate_circuit(item.circuit, instructions, values, target)
        for qubit, cost in _control_instructions(instructions).items():
            load[qubit] += len(values) * cost
    for qubit, cost in load.most_common(1):
        if cost > MAX_CONTROL_INSTRUCTIONS:
            raise ValueError(f"Qubit {qubit} takes {cost} control instructions, over {MAX_CONTROL_INSTRUCTIONS}.")


def _validate_circuit(circuit, instructions, values, target):
    if circuit.num_qubits > target.num_qubits:
        raise ValueError(f"A circuit has {circuit.num_qubits} qubits, and the device has {target.num_qubits}.")
    if any(register.size == 0 for register in circuit.cregs):
        raise ValueError("A classical register has size 0.")
    for instruction in instructions:
        name, qubits = instruction.operation.name, instruction.qubits
        if name != "barrier" and not target.instruction_supported(name, qubits):
            raise ValueError(f"A circuit is not an ISA circuit: the device has no {name} on qubits {qubits}.")
    angles = evaluate([each.operation.params[0] for each in instructions if each.kind == "rzz"], circuit, values)
    if (illegal := angles[~((angles >= 0) & (angles <= math.pi / 2))]).size:
        raise ValueError(f"The rzz angle {illegal[0]} is outside [0, pi/2].")


def _control_instructions(instructions):
    """By qubit, the control instructions of one binding. Both branches of a conditional are loaded, so both count."""
    costs = {}
    for instruction in instructions:
        cost = COSTS.get(instruction.kind, 5 if len(instruction.qubits) == 2 else 2)
        for qubit in instruction.qubits:
            costs[qubit] = costs.get(qubit, INITIALISATION_COST) + cost
    return costs
