"""What runs of a circuit, what that costs, and what is kept for the next call."""

import contextlib
import copy
import os
import pickle
import pty
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2
from qiskit.primitives import StatevectorEstimator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector
from qiskit.transpiler import InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from salem_core import CircuitNoise, Gate, Power, iceberg
from salem_core._circuits import light_cone
from salem_qiskit import SalemEstimator
from tests.helpers import steane_noise
from tests.qiskit_plugin.circuits import bell, memory
from tests.qiskit_plugin.ibm_service import device

pytestmark = pytest.mark.filterwarnings("ignore:.*(encoding loses|independent)")

NAMES = ["h", "s", "sdg", "sx", "x", "y", "cx", "cz", "rx", "ry", "rz", "rxx", "ryy", "rzz"]
BELL = bell()[0]
PAIRS = ("cx", "cz", "rxx", "ryy", "rzz")


def kicked_ising(width, steps=5):
    circuit = QuantumCircuit(width)
    for _ in range(steps):
        circuit.rx(0.6, range(width))
        for qubit in [*range(0, width - 1, 2), *range(1, width - 1, 2)]:
            circuit.rzz(-np.pi / 2, qubit, qubit + 1)
    return circuit


def z_at(qubit, width):
    return SparsePauliOp.from_sparse_list([("Z", [qubit], 1)], width)


@settings(max_examples=300)
@given(
    st.lists(
        st.tuples(st.sampled_from(NAMES), st.permutations(range(4)), st.sampled_from([0.7, np.pi / 2])), max_size=14
    ),
    st.lists(st.text("IIIXYZ", min_size=4, max_size=4), min_size=1, max_size=2),
)
def test_the_light_cone_has_the_values_of_the_whole_circuit(steps, paulis):
    gates = [Gate(name, tuple(on[: 1 + (name in PAIRS)]), a) for name, on, a in steps]

    def values(sequence):
        circuit = QuantumCircuit(4)
        for qubit in range(4):
            circuit.u(1 + qubit, 0.5, 0, qubit)
        for gate in sequence:
            getattr(circuit, gate.name)(*[gate.angle] * (gate.name[0] == "r"), *gate.qubits)
        return [Statevector(circuit).expectation_value(Pauli(pauli[::-1])).real for pauli in paulis]

    assert values(light_cone(gates, paulis).instructions) == pytest.approx(values(gates), abs=1e-9)


def test_one_z_on_a_chain_of_127_takes_nine_qubits():
    exact = Statevector(kicked_ising(13)).expectation_value(z_at(6, 13)).real
    result = (
        SalemEstimator(noise=steane_noise(1e-3), seed=1)
        .run([(kicked_ising(127), z_at(63, 127))], precision=0.005)
        .result()[0]
    )
    assert abs(result.data.evs - exact) < 3 * result.data.stds < exact - result.metadata["unmitigated_evs"]
    assert (result.metadata["physical_qubits"], result.metadata["light_cone"]) == (9 * 9, True)


def test_local_terms_on_a_wide_chain_are_split_into_cones_that_fit():
    narrow = Statevector(kicked_ising(9, 3))
    edge = [narrow.expectation_value(z_at(qubit, 9)).real for qubit in range(5)]
    magnetization = sum(z_at(qubit, 30) for qubit in range(30)) / 30
    data = SalemEstimator(seed=1).run([(kicked_ising(30, 3), magnetization)], precision=0.01).result()[0].data
    assert abs(data.evs - (2 * sum(edge) + 20 * edge[-1]) / 30) < 3 * data.stds < 0.032


def test_the_biased_methods_run_the_whole_circuit_or_say_that_they_do_not():
    def run(width):
        return (
            SalemEstimator(method="ec-ps", seed=1)
            .run([(kicked_ising(width, 2), z_at(3, width))], precision=0.1)
            .result()[0]
        )

    whole = run(8)
    assert (whole.metadata["physical_qubits"], whole.metadata["light_cone"], whole.metadata["warnings"]) == (
        72,
        False,
        [],
    )
    with pytest.warns(UserWarning, match="ec-ps is that for the light cone"):
        assert run(30).metadata["acceptance"] > whole.metadata["acceptance"]


@pytest.mark.parametrize(("alpha", "is_cut"), [(1, False), (0.5, False), (0, True)])
def test_a_protocol_that_leaves_noise_leaves_that_of_the_whole_circuit(alpha, is_cut):
    circuit = QuantumCircuit(2)
    circuit.cz([0] * 40, [1] * 40)
    result = SalemEstimator(noise=steane_noise(3e-3), protocol=Power(alpha), seed=1).run([(circuit, "IZ")]).result()[0]
    assert result.metadata["light_cone"] == is_cut == (1 - result.data.evs < 3 * result.data.stds)


def test_a_cone_keeps_the_qubits_of_a_wide_block_together():
    circuit = QuantumCircuit(6)
    circuit.ry(0.4, range(6))
    circuit.cx([0, 2, 4], [1, 3, 5])
    result = SalemEstimator(code=iceberg(2), seed=1).run([(circuit, "ZIIIIZ")]).result()[0]
    assert abs(result.data.evs - np.cos(0.4) ** 3) < 3 * result.data.stds
    assert result.metadata["physical_qubits"] == 2 * 6


def test_a_wide_clifford_cone_and_a_narrow_one_with_a_rotation_run_apart():
    circuit = QuantumCircuit(30)
    circuit.cx(range(29, 0, -1), range(28, -1, -1))
    circuit.ry(0.5, 29)
    data = SalemEstimator(seed=1).run([(circuit, [z_at(0, 30), z_at(29, 30)])]).result()[0].data
    assert (np.abs(data.evs - [1, np.cos(0.5)]) < 3 * data.stds).all()


@pytest.mark.parametrize(
    ("options", "qubits", "message"),
    [
        ({"code": iceberg(6)}, range(19), "fills 24 logical qubits"),
        ({"noise": CircuitNoise(overrides={("measure", 7): 0.01})}, [25], "noise set per qubit"),
    ],
)
def test_a_program_that_is_too_wide_is_refused_before_any_shot(options, qubits, message):
    circuit = QuantumCircuit(26)
    circuit.ry(0.4, qubits)
    with pytest.raises(ValueError, match=message):
        SalemEstimator(**options).run([(circuit, SparsePauliOp.from_sparse_list([("Z" * len(qubits), qubits, 1)], 26))])


def test_a_forecast_is_what_the_run_then_costs(monkeypatch):
    estimator, pub = SalemEstimator(seed=1), (kicked_ising(4, 2), "IZII")
    metadata = estimator.run([pub], precision=0.02).result()[0].metadata
    monkeypatch.setattr("salem_core._shots.PreparedProgram.run", lambda *_: pytest.fail("a shot was run"))
    forecast, wide = estimator.plan([pub, kicked_ising(40, 1)], precision=0.02)
    for key in ("code", "shots", "overhead", "physical_qubits", "unencoded_overhead"):
        assert getattr(forecast, key) == metadata[key]
    assert wide.physical_qubits == 360


def test_toffolis_are_cheaper_with_no_code_and_a_memory_is_not():
    toffolis = QuantumCircuit(3)
    toffolis.x([0, 1])
    for _ in range(41):
        toffolis.ccx(0, 1, 2)
    pairs = QuantumCircuit(2)
    pairs.cx([0] * 2000, [1] * 2000)
    estimator = SalemEstimator(noise=steane_noise(1e-4), seed=1)
    losing, winning = estimator.plan([(toffolis, "ZII"), (pairs, "ZZ")])
    # Inverting a two-qubit depolarizing channel takes the norm (15 / f - 7) / 8, and a bit flip 1 / (1 - 2p).
    gate, flip = (15 / (1 - 16 / 15 * 1e-4) - 7) / 8, 1 / (1 - 1e-4)
    assert winning.unencoded_overhead == pytest.approx((gate**2000 * flip**4) ** 2)
    assert winning.overhead < winning.unencoded_overhead
    assert not winning.warnings
    assert losing.unencoded_overhead == pytest.approx(1.1, abs=0.01)
    assert "encoding loses" in losing.warnings[0]


def test_a_backend_forecasts_too():
    (forecast,) = SalemEstimator(AerSimulator(), "repetition-3", steane_noise(0.01)).plan([(BELL, "ZZ")])
    (simulated,) = SalemEstimator(None, "repetition-3", steane_noise(0.01)).plan([(BELL, "ZZ")])
    assert forecast.physical_qubits == simulated.physical_qubits
    assert forecast.unencoded_overhead == pytest.approx(simulated.unencoded_overhead)


def test_later_calls_reuse_the_work_and_still_follow_their_angles(monkeypatch):
    ansatz, energy = efficient_su2(3, reps=1), SparsePauliOp(["ZZI", "XIX"])
    estimator, rng = SalemEstimator(seed=1), np.random.default_rng(0)
    pubs = [(ansatz, energy, rng.uniform(0.1, 1.4, ansatz.num_parameters)) for _ in range(3)]
    fresh = [SalemEstimator(seed=1).run([pub]).result()[0].data for pub in pubs]
    estimator.run([pubs[0]]).result()
    monkeypatch.setattr(
        "salem_qiskit._planning.simulator_engine.encode_instructions", lambda *_: pytest.fail("encoded again")
    )
    for pub, data in zip(pubs, fresh, strict=True):
        assert estimator.run([pub]).result()[0].data.evs == data.evs
        assert abs(data.evs - StatevectorEstimator().run([pub]).result()[0].data.evs) < 3.5 * data.stds
    assert copy.deepcopy(estimator).default_precision == estimator.default_precision


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["aer", "ibm"])
def test_a_backends_circuit_is_kept_only_while_its_noise_is_the_same(kind):
    backend = AerSimulator(noise_model=NoiseModel()) if kind == "aer" else device(FakeManilaV2())
    estimator = SalemEstimator(backend, "repetition-3", seed=1)

    def prepared():
        _, record = estimator.prepare([memory(2)], precision=0.2)
        return record._readbacks[0], record._settings[0].overhead

    first, again = prepared(), prepared()
    if kind == "aer":
        backend.options.noise_model.add_all_qubit_quantum_error(depolarizing_error(0.05, 2), "cx")
    for qubits, old in backend.target["cx"].items() if kind == "ibm" else ():
        backend.target.update_instruction_properties("cx", qubits, InstructionProperties(old.duration, 0.05))
    assert first[0] is again[0]
    assert prepared()[1] > 1.01 * first[1]


@pytest.mark.parametrize("trip", [lambda job: pickle.loads(pickle.dumps(job)), copy.deepcopy])
def test_a_finished_job_survives_pickling(trip):
    job = SalemEstimator(seed=1).run([(BELL, "ZZ")])
    values, copied = job.result()[0].data.evs, trip(job)
    assert (copied.result()[0].data.evs, copied.job_id(), copied.done()) == (values, job.job_id(), True)
    stopped = SalemEstimator().run([(BELL, "ZZ")], precision=1.2e-4)
    assert stopped.cancel()
    assert trip(stopped).cancelled()


def test_a_target_stands_for_its_typical_rates():
    target = GenericBackendV2(5, seed=1).target
    for name, error in [("cx", 8e-4), ("measure", 3e-3), ("reset", 1e-3), ("sx", 2e-5), ("x", 2e-5)]:
        for qubits in target[name]:
            target.update_instruction_properties(name, qubits, InstructionProperties(0, error))
    with pytest.warns(UserWarning, match="typical rates.*two_qubit=0.001, one_qubit=3e-05"):
        found = SalemEstimator(noise=target, seed=1).run([(BELL, "ZZ")]).result()[0]
    rates = CircuitNoise(two_qubit=1e-3, one_qubit=3e-5, measure=3e-3, reset=1e-3)
    assert found.metadata["overhead"] == SalemEstimator(noise=rates).plan([(BELL, "ZZ")])[0].overhead


def test_precision_0_means_the_default():
    for pub, precision in [((BELL, "ZZ"), 0), ((BELL, "ZZ", None, 0.0), 0.5)]:
        with pytest.warns(UserWarning, match="precision 0"):
            job = SalemEstimator(default_precision=0.05).run([pub], precision=precision)
        assert job.result()[0].metadata["target_precision"] == 0.05


@pytest.mark.parametrize("progress", [True, False])
@pytest.mark.slow
def test_a_terminal_shows_the_progress_of_each_long_stage(progress):
    script = (
        "import salem_core._execution.progress as p; p._QUIET_SECONDS, p._REFRESH_SECONDS = 0, 0.02\n"
        "import tqdm; from qiskit import QuantumCircuit; from salem_qiskit import SalemEstimator\n"
        "circuit = QuantumCircuit(2); circuit.h(0); circuit.cx(0, 1); circuit.rz(0.1, 0)\n"
        f"SalemEstimator(progress={progress}).run([(circuit, 'XX')], precision=5e-4).result()"
    )
    ours, theirs = pty.openpty()
    process = subprocess.Popen(
        [sys.executable, "-c", script], stderr=theirs, env=os.environ | {"TQDM_NCOLS": "80", "TQDM_NROWS": "24"}
    )
    os.close(theirs)
    shown = b""
    with contextlib.suppress(OSError):
        while more := os.read(ours, 4096):
            shown += more
    assert process.wait() == 0
    assert [words in shown for words in (b"choosing a threshold", b"shots", b" left]")] == [progress] * 3
    assert b"\n" not in shown
