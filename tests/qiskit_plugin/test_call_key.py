"""The key of a call changes exactly when its result can. A new option or noise rate needs a row here."""

import copy
import inspect
import threading
from dataclasses import fields, replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import SwapGate
from qiskit.providers import BackendV2, Options, QubitProperties
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties

from salem_core import CircuitNoise, PauliChannel, Power, get_code
from salem_core._execution.checkpoint import Checkpoint
from salem_qiskit import SalemEstimator, aer_noise_model
from salem_qiskit._logical.coercion import coerce_pubs
from salem_qiskit._running.keys import call_key

aer = pytest.importorskip("qiskit_aer")
fakes = pytest.importorskip("qiskit_ibm_runtime.fake_provider")

from .ibm_service import device  # noqa: E402

NOISE = CircuitNoise(two_qubit=0.01, one_qubit=0.001, reset=0.002, measure=0.003, idle=0.0001)
CODE = get_code("repetition-3")
OTHER_DECODER = replace(CODE, cycle=replace(CODE.cycle, recoveries={}))
USUAL = {"code": "repetition-3", "seed": 1, "default_precision": 0.05}


class Partial:
    def __init__(self, power):
        self.power = power

    def targets(self, fidelities):
        return [np.where(fidelities > 0.95, fidelities**self.power, 1.0)]

    def combine(self, values):
        return values[0]


# Each value gives a call of its own.
CHANGES = {
    "code": ["iceberg", "auto", None, CODE, OTHER_DECODER],
    "noise": [
        NOISE,
        aer_noise_model(NOISE),
        aer_noise_model(replace(NOISE, reset=0.1)),
        GenericBackendV2(5, seed=3).target,
    ],
    "method": ["inv-inv"],
    "seed": [2, None, np.random.default_rng(1), np.random.default_rng(2)],
    "threshold": [0.1, 0.1 + 1e-12],
    "classes": [3],
    "protocol": [Power(0.5), Power(0.6), Partial(0.5), Partial(0.6)],
    "default_precision": [0.06],
    "control": ["none"],
    "twirl": [True],
    "shots_per_draw": [2],
    "transpile_options": [
        {"initial_layout": [0, 1, 2, 3, 4]},
        {"initial_layout": [4, 3, 2, 1, 0]},
        {"coupling_map": CouplingMap.from_line(5)},
        {"coupling_map": CouplingMap.from_ring(5)},
    ],
    "unmitigated": [False],
    "dynamical_decoupling": [False],
}
# These say where and whether a call runs, and not what its shots are.
IDLE = {"max_shots": 10**7, "max_qpu_seconds": 10**6, "workers": 1, "checkpoint": "elsewhere", "progress": False}
NEED_A_BACKEND = {"control", "twirl", "shots_per_draw", "transpile_options"}
NOISES = {
    **{kind: [0.02] for kind in ("one_qubit", "reset", "measure", "idle")},
    "two_qubit": [0.02, 0.01 + 1e-12],
    "overrides": [{"cx": 0.02}, {("cx", (0, 3)): 0.02}, *({"cx": PauliChannel({p: 0.02})} for p in ("XI", "IX"))],
}


def flips(count=2):
    circuit = QuantumCircuit(1)
    circuit.x([0] * count)
    return circuit


def call(backend, pub=None, **options):
    own = SalemEstimator(backend, **USUAL | options)
    pubs = coerce_pubs([pub or (flips(), "Z")], None, own.default_precision)
    return call_key(own._planner, pubs, own._seed, own._budget)


def key(backend, pub=None, **options):
    return call(backend, pub, **options).present


def other_noises():
    return [replace(NOISE, **{kind: value}) for kind, values in NOISES.items() for value in values]


def all_differ(keys):
    return len(set(keys)) == len(keys)


def generic():
    return GenericBackendV2(5, seed=1, control_flow=True)


def test_every_option_and_noise_rate_has_been_decided_on():
    assert set(inspect.signature(SalemEstimator).parameters) == {"backend", *CHANGES, *IDLE}
    assert {field.name for field in fields(CircuitNoise)} == set(NOISES)


def test_each_option_changes_the_key_or_is_idle():
    backend = device(fakes.FakeManilaV2())
    changed = [key(backend, **{name: value}) for name, values in CHANGES.items() for value in values]
    assert all_differ([key(backend), *changed])
    assert {key(backend, **{name: value}) for name, value in IDLE.items()} == {key(backend)}


def test_each_noise_rate_changes_the_key_whether_it_is_stated_or_simulated():
    noises, plain = [NOISE, *other_noises()], aer.AerSimulator()
    stated = [key(plain, noise=noise) for noise in noises]
    simulated = [key(aer.AerSimulator(noise_model=aer_noise_model(noise))) for noise in noises]
    assert all_differ([key(plain), *stated, *simulated])
    # Aer gives each error a random id.
    assert simulated[0] == key(aer.AerSimulator(noise_model=aer_noise_model(NOISE)))


def test_a_pub_counts_by_its_gates_observables_and_precision():
    def turn(value, observable="Z", precision=None):
        circuit = QuantumCircuit(1)
        circuit.rx(Parameter("angle"), 0)
        return key(aer.AerSimulator(), (circuit, observable, value, precision))

    assert turn([0.3]) == turn([0.3])
    others = turn([0.3 + 1e-12]), turn([[0.3]]), turn([0.3], "X"), turn([0.3], {"Z": 2}), turn([0.3], precision=0.1)
    assert all_differ([turn([0.3]), *others])


def with_properties(name, qubits, **changes):
    def edit(target):
        old = target[name][qubits]
        new = {"duration": old.duration, "error": old.error} | changes
        target.update_instruction_properties(name, qubits, InstructionProperties(**new))

    return edit


def with_coherence(**changes):
    def edit(target):
        first, *others = target.qubit_properties
        new = {"t1": first.t1, "t2": first.t2, "frequency": first.frequency} | changes
        target.qubit_properties = [QubitProperties(**new), *others]

    return edit


RECALIBRATIONS = [
    with_properties("cx", (0, 1), error=0.05),
    with_properties("cx", (0, 1), duration=1e-6),
    with_properties("sx", (2,), error=0.05),
    with_properties("measure", (1,), error=0.2),
    with_properties("measure", (1,), duration=9e-6),
    with_coherence(t1=1.0),
    with_coherence(t2=1e-6),
]


class OtherProvider(BackendV2):
    max_circuits = run = None

    def __init__(self, name="trap"):
        super().__init__(name=name)
        self._own = generic().target
        self.set_options(session=threading.Lock())

    target = property(lambda self: self._own)

    @classmethod
    def _default_options(cls):
        return Options(shots=100, debias=False, session=None)


@pytest.mark.parametrize("make", [generic, fakes.FakeManilaV2], ids=["generic", "fake"])
def test_each_property_of_a_simulated_device_changes_the_key(make):
    backend = make()
    keys = [key(backend)]
    assert keys == [key(make())]
    other_edits = lambda target: setattr(target, "dt", 1e-9), lambda t: t.add_instruction(SwapGate(), {(0, 1): None})
    for edit in *RECALIBRATIONS, *other_edits:
        edit(backend.target)
        keys.append(key(backend))
    assert all_differ(keys)


@pytest.mark.parametrize("make", [lambda: device(fakes.FakeManilaV2()), OtherProvider], ids=["ibm", "other"])
def test_a_real_device_keeps_its_key_when_it_is_calibrated_again(make):
    backend = make()
    before = key(make()), key(backend, noise=backend.target)
    for edit in RECALIBRATIONS:
        edit(backend.target)
        assert (key(backend), key(backend, noise=backend.target)) == before


def test_a_real_device_counts_by_its_name_calibration_gates_and_settings():
    manila = fakes.FakeManilaV2()
    calibrated, debiased, wider = device(manila), OtherProvider(), OtherProvider()
    calibrated._calibration_id = "slow"
    debiased.set_options(debias=True)
    wider.target.add_instruction(SwapGate(), {(0, 1): None})
    ibm = manila, device(manila), device(fakes.FakeLimaV2()), device(manila, fractional=True), calibrated
    assert all_differ([key(each) for each in (*ibm, OtherProvider(), OtherProvider("other"), debiased, wider)])


def test_an_edit_of_aers_noise_model_or_options_changes_the_key():
    backend = aer.AerSimulator.from_backend(fakes.FakeManilaV2())
    model, keys = backend.options.noise_model, [key(backend)]
    backend.set_options(shots=7, seed_simulator=3, max_parallel_threads=1)
    assert keys == [key(backend)] == [key(aer.AerSimulator.from_backend(fakes.FakeManilaV2()))]
    for edit in (
        lambda: model.add_all_qubit_quantum_error(aer.noise.depolarizing_error(0.1, 1), "h"),
        lambda: model.add_quantum_error(aer.noise.amplitude_damping_error(0.1), "x", [0], warnings=False),
        lambda: model.add_readout_error([[0.9, 0.1], [0.2, 0.8]], [0], warnings=False),
        lambda: model._custom_noise_passes[0]._t1s.fill(1.0),
        lambda: backend.set_options(method="matrix_product_state"),
        lambda: backend.set_options(matrix_product_state_max_bond_dimension=2),
    ):
        edit()
        keys.append(key(backend))
    assert all_differ(keys)


def test_a_protocol_that_cannot_be_read_is_refused():
    protocol = Partial(0.5)
    protocol.lock = threading.Lock()
    with pytest.raises(ValueError, match=r"could not tell this protocol from another.*without a checkpoint"):
        key(aer.AerSimulator(), protocol=protocol)


def test_the_calls_of_an_earlier_release_are_used_only_where_they_were_paid_for():
    paid, simulated = call(device(fakes.FakeManilaV2())), call(aer.AerSimulator())
    assert paid.find({paid.present, paid.released()}) == paid.present
    with pytest.warns(UserWarning, match="did not record a calibration_id"):
        assert paid.find({paid.released()}) == paid.released()
    with pytest.warns(UserWarning, match="simulated again"):
        assert simulated.find({simulated.released()}) is None


def outcome(backend=None, **options):
    (result,) = SalemEstimator(backend, **USUAL | options).run([(flips(), "Z")]).result()
    return float(result.data.evs), float(result.data.stds), result.metadata["overhead"]


@pytest.mark.slow
def test_on_aer_a_checkpoint_answers_for_idle_options_and_for_no_other_noise(tmp_path):
    def backend(rate):
        return aer.AerSimulator(noise_model=aer_noise_model(CircuitNoise(two_qubit=rate)))

    path, idle = tmp_path / "run.salem", {name: IDLE[name] for name in ("max_shots", "workers", "progress")}
    quiet, loud = (outcome(backend(rate), checkpoint=path) for rate in (1e-3, 5e-2))
    assert quiet != loud == outcome(backend(5e-2), **idle)
    unseeded = outcome(backend(5e-2), seed=None, checkpoint=path)
    assert unseeded == outcome(backend(5e-2), seed=None, checkpoint=path, **idle)


@pytest.mark.slow
def test_on_the_built_in_simulator_a_checkpoint_gives_each_call_its_own_result(tmp_path):
    path = tmp_path / "run.salem"
    usual = outcome(noise=NOISE, checkpoint=path)
    stages = set(Checkpoint(path).stages)
    for name in "max_shots", "workers", "progress":
        assert outcome(noise=NOISE, checkpoint=path, **{name: IDLE[name]}) == usual
    assert set(Checkpoint(path).stages) == stages
    changes = [{"noise": noise} for noise in other_noises()]
    for name in CHANGES.keys() - NEED_A_BACKEND - {"noise"}:
        changes += [{"noise": NOISE, name: value} for value in CHANGES[name] if (name, value) != ("seed", None)]
    for change in changes:
        assert outcome(checkpoint=path, **copy.deepcopy(change)) == outcome(**copy.deepcopy(change)), change


@pytest.mark.slow
def test_an_estimator_follows_what_is_edited_between_its_calls():
    backend, layout = generic(), [0, 1, 2, 3, 4]

    def new():
        return SalemEstimator(backend, noise=backend.target, transpile_options={"initial_layout": layout}, **USUAL)

    def overhead(estimator):
        return estimator.plan([(flips(), "Z")])[0].overhead

    used = new()
    seen = [overhead(used)]
    for edit in layout.reverse, lambda: with_properties("measure", (1,), duration=9e-5)(backend.target):
        edit()
        seen.append(overhead(used))
        assert seen[-1] == overhead(new())
    assert all_differ(seen)
