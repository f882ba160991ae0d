"""The simulated device and service that other tests rely on, checked against closed forms and Qiskit's own states."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Delay, IfElseOp, Instruction, Parameter
from qiskit.circuit.classical import expr
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import QubitProperties
from qiskit.quantum_info import DensityMatrix, Kraus, average_gate_fidelity
from qiskit.transpiler import InstructionProperties, Target

noise = pytest.importorskip("qiskit_aer.noise")
runtime = pytest.importorskip("qiskit_ibm_runtime")

from qiskit_ibm_runtime import exceptions, fake_provider  # noqa: E402

from . import ibm_service  # noqa: E402
from .device_simulation import simulate  # noqa: E402

T1, T2, SHOTS = 4e-6, 3e-6, 40_000
MEASURE_2 = Instruction("measure_2", 1, 1, [])


def make_target(t1=T1, t2=T2, **stated):
    """Three qubits whose instructions are instant and perfect, but for those stated as (duration, error)."""
    target = Target(num_qubits=3, dt=1e-9, qubit_properties=[QubitProperties(t1=t1, t2=t2)] * 3)
    operations = get_standard_gate_name_mapping() | {"measure_2": MEASURE_2}
    stated = {"id": (1e-9, 0.0)} | stated
    for name in ("id", "x", "h", "sx", "rx", "ry", "rz", "cz", "cx", "ecr", "rzz", "measure", "measure_2", "reset"):
        places = [(a, b) for a in range(3) for b in range(3) if a != b]
        places = places if operations[name].num_qubits == 2 else [(0,), (1,), (2,)]
        properties = InstructionProperties(*stated.get(name, (0.0, 0.0)))
        target.add_instruction(operations[name], dict.fromkeys(places, properties))
    target.add_instruction(Delay(Parameter("t")))
    target.add_instruction(IfElseOp, name="if_else")
    return target


def sample(circuit, target, **scales):
    return simulate(circuit, np.empty((1, 0)), SHOTS, target, np.random.default_rng(1), **scales)[0]


def distribution(bits):
    return np.bincount(bits @ (1 << np.arange(bits.shape[1])), minlength=1 << bits.shape[1]) / len(bits)


def near(expected):
    """Within four of the largest standard errors that a frequency can have."""
    return pytest.approx(expected, abs=2 / math.sqrt(SHOTS))


@pytest.mark.parametrize(("waiting", "t2"), [(1.0, T2), (0.3, T2), (1.0, 10 * T1)])
def test_a_gap_that_the_circuit_does_not_show_relaxes(waiting, t2):
    circuit = QuantumCircuit(3, 2)
    circuit.x(0)
    circuit.h(1)
    circuit.barrier()
    circuit.delay(2, 2, unit="us")
    circuit.barrier()
    circuit.h(1)
    circuit.measure([0, 1], [0, 1])
    time = 2e-6 * waiting
    expected = [math.exp(-time / T1), (1 - math.exp(-time / min(t2, 2 * T1))) / 2]
    assert sample(circuit, make_target(t2=t2), waiting=waiting).mean(axis=0) == near(expected)


def test_gates_run_as_late_as_possible():
    circuit = QuantumCircuit(2, 1)
    circuit.x(0)
    circuit.delay(4000, 1)
    circuit.cz(0, 1)
    circuit.measure(0, 0)
    assert sample(circuit, make_target()).all()


@pytest.mark.parametrize("gate", ["cz", "ecr"])
def test_a_noisy_gate_and_a_wait_match_the_channels_of_aer(gate):
    duration, error = 4e-7, 0.25
    relaxation = noise.thermal_relaxation_error(T1, T2, duration)
    relaxation = relaxation.expand(relaxation).to_quantumchannel()
    fidelity = average_gate_fidelity(relaxation)
    depolarizing = noise.depolarizing_error((fidelity - 1 + error) / (fidelity - 1 / 4), 2).to_quantumchannel()
    assert average_gate_fidelity(depolarizing.compose(relaxation)) == pytest.approx(1 - error)

    circuit = QuantumCircuit(2)
    circuit.ry(2.0, 0)
    circuit.rx(2.6, 1)
    getattr(circuit, gate)(1, 0)
    state = DensityMatrix(circuit)
    noiseless = circuit.measure_all(inplace=False)
    target = make_target(**{gate: (duration, error)})
    assert distribution(sample(noiseless, target, gates=0.0)) == near(state.probabilities())

    wait = Kraus(noise.thermal_relaxation_error(T1, T2, 1e-6).to_quantumchannel())
    state = state.evolve(depolarizing).evolve(relaxation).evolve(wait, [0])
    ending = QuantumCircuit(2)
    ending.sx(0)
    circuit.delay(1000, 0)
    circuit.compose(ending, inplace=True)
    circuit.measure_active()
    state = state.evolve(wait, [1]).evolve(ending)
    assert distribution(sample(circuit, target)) == near(state.probabilities())


def test_each_binding_gets_its_own_angles():
    a, b = Parameter("a"), Parameter("b")
    circuit = QuantumCircuit(3)
    circuit.rx(b, 0)
    circuit.ry(a, 2)
    circuit.rzz(a * b - 0.3, 2, 0)
    circuit.cx(2, 1)
    circuit.rz(2 * a, 0)
    circuit.sx([0, 1])
    circuit.ecr(0, 2)
    values = np.array([[0.4, 1.9], [2.2, 0.8]])
    bits = simulate(circuit.measure_all(inplace=False), values, SHOTS, make_target(), np.random.default_rng(1))
    for row, shots in zip(values, bits, strict=True):
        assert distribution(shots) == near(DensityMatrix(circuit.assign_parameters(row)).probabilities())


def test_a_conditional_follows_the_record_and_waits_whichever_branch_runs():
    circuit = QuantumCircuit(3, 3)
    circuit.x(1)
    circuit.barrier()
    circuit.append(MEASURE_2, [0], [0])
    with circuit.if_test((circuit.clbits[0], 1)):
        circuit.delay(1000, 1)
        circuit.x(2)
    circuit.measure([1, 2], [1, 2])
    bits = sample(circuit, make_target(measure_2=(5e-7, 0.2)), readout=2.0)
    assert bits[:, 0].mean() == near(0.4)
    assert (bits[:, 2] == bits[:, 0]).all()
    assert bits[:, 1].mean() == near(math.exp(-(5e-7 + 6e-7 + 1e-6) / T1))


@pytest.mark.parametrize(
    ("condition", "truth"),
    [
        (lambda c: (c, 2), [0, 0, 1, 0]),
        (lambda c: (c[1], 0), [1, 1, 0, 0]),
        (lambda c: expr.not_equal(c, 1), [1, 0, 1, 1]),
        (lambda c: expr.equal(c[0], c[1]), [1, 0, 0, 1]),
        (lambda c: expr.logic_or(expr.logic_not(c[0]), c[1]), [1, 0, 1, 1]),
        (lambda c: expr.bit_and(expr.bit_xor(c[0], c[1]), c[0]), [0, 1, 0, 0]),
    ],
)
def test_conditions_choose_the_branch(condition, truth):
    circuit = QuantumCircuit(3, 2)
    circuit.add_register(ClassicalRegister(2, "out"))
    circuit.h([0, 1])
    circuit.measure([0, 1], [0, 1])
    circuit.reset(0)
    with circuit.if_test(condition(circuit.cregs[0])) as otherwise:
        circuit.x(2)
    with otherwise:
        circuit.x(0)
    circuit.measure([2, 0], [2, 3])
    bits = sample(circuit, make_target(t1=None, t2=None))
    assert (bits[:, 2] == np.array(truth)[bits[:, :2] @ [1, 2]]).all()
    assert (bits[:, 3] != bits[:, 2]).all()


@pytest.mark.parametrize(("stated", "expected"), [(None, 0.1), (0.6, 0.3)])
def test_a_reset_fails_with_its_own_error_or_that_of_a_measurement(stated, expected):
    circuit = QuantumCircuit(1, 3)
    circuit.x(0)
    circuit.measure(0, 0)
    circuit.append(MEASURE_2, [0], [1])
    circuit.reset(0)
    circuit.append(MEASURE_2, [0], [2])
    bits = sample(circuit, make_target(measure=(2e-6, 0.2), reset=(2e-6, stated)), readout=0.5)
    assert bits.mean(axis=0) == near([0.9, 1.0, expected])


@pytest.fixture(scope="module")
def fake():
    return fake_provider.FakeKingston()


def coin():
    circuit = QuantumCircuit(1, 1)
    circuit.sx(0)
    circuit.measure(0, 0)
    return circuit


def test_a_sampler_job_comes_back_and_another_service_can_retrieve_it(fake, tmp_path):
    circuit = QuantumCircuit(156, metadata={"tag": [1, 2]})
    circuit.add_register(ClassicalRegister(1, "first"), ClassicalRegister(2, "rest"))
    circuit.rx(Parameter("angle"), 150)
    circuit.append(MEASURE_2, [150], [0])
    with circuit.if_test((circuit.clbits[0], 1)):
        circuit.x(3)
    circuit.measure(3, 2)
    backend = ibm_service.device(fake, folder=tmp_path, fractional=True, gates=0.0, readout=0.0, waiting=0.0)
    job = runtime.SamplerV2(backend).run([(circuit, [[0.0], [math.pi]]), coin()], shots=100)
    swept, tossed = job.result()
    assert (job.status(), job.executions, job.session_id) == ("DONE", 300, None)
    assert swept.metadata["circuit_metadata"] == {"tag": [1, 2]}
    assert [swept.data.rest.get_counts(index) for index in range(2)] == [{"00": 100}, {"10": 100}]

    later = ibm_service.device(fake, folder=tmp_path, fractional=True).service
    assert later.job(job.job_id()).result()[1].data.c == tossed.data.c
    assert later.submitted == []
    with pytest.raises(exceptions.RuntimeJobNotFound):
        later.job("missing")


def test_a_batch_names_its_jobs_which_can_be_refused_or_fail(fake):
    backend = ibm_service.device(fake)
    backend.service.refusing, backend.service.failing = {0}, {1}
    with runtime.Batch(backend) as batch:
        sampler = runtime.SamplerV2(batch)
        with pytest.raises(exceptions.IBMRuntimeError, match="refused"):
            sampler.run([coin()])
        jobs = [sampler.run([coin()]) for _ in range(3)]
    assert batch.session_id is not None
    assert backend.service.submitted == jobs
    assert [(job.session_id, job.status()) for job in jobs] == [
        (batch.session_id, s) for s in ("DONE", "ERROR", "DONE")
    ]
    assert jobs[0].result()[0].data.c != jobs[2].result()[0].data.c
    with pytest.raises(exceptions.IBMRuntimeError, match="closed"):
        sampler.run([coin()])


def test_held_jobs_wait_for_release_or_cancellation(fake):
    backend = ibm_service.device(fake, hold=True)
    cancelled, kept = (runtime.SamplerV2(backend).run([coin()], shots=10) for _ in range(2))
    with pytest.raises(exceptions.RuntimeJobTimeoutError):
        kept.result(timeout=0.01)
    with ThreadPoolExecutor() as pool:
        waits = [pool.submit(job.result, timeout=20) for job in (cancelled, kept)]
        cancelled.cancel()
        assert isinstance(waits[0].exception(), exceptions.RuntimeInvalidStateError)
        assert kept.status() == "QUEUED"
        backend.service.release()
        assert waits[1].result()[0].data.c.num_shots == 10
    assert cancelled.status() == "CANCELLED"
    with pytest.raises(exceptions.RuntimeInvalidStateError):
        kept.cancel()


def test_jobs_that_a_device_would_refuse_fail(fake):
    sampler = runtime.SamplerV2(ibm_service.device(fake, fractional=True))
    circuit = QuantumCircuit(2, 1)
    circuit.rzz(2 * Parameter("angle"), 0, 1)
    circuit.measure(0, 0)
    foreign, empty = coin(), coin()
    foreign.h(0)
    empty.add_register(ClassicalRegister(0, "nothing"))
    most = 26_800_000 // (50 + 5 + 10)
    assert sampler.run([(circuit, [[0.0], [math.pi / 4]])]).status() == "DONE"
    assert sampler.run([(circuit, np.zeros((most, 1)))], shots=1).status() == "DONE"
    for pub, shots, reason in [
        ((circuit, [[0.1], [0.8]]), 1, "rzz angle"),
        ((circuit, [[-0.1]]), 1, "rzz angle"),
        ((circuit, [[0.1], [0.2]]), 5_000_001, "executions"),
        ((circuit, np.zeros((most + 1, 1))), 1, "control instructions"),
        (foreign, 1, "ISA"),
        (empty, 1, "size 0"),
    ]:
        with pytest.raises(exceptions.RuntimeJobFailureError, match=reason):
            sampler.run([pub], shots=shots).result()
