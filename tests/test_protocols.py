"""Protocols and K classes, through each front end."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

import salem_stim
from salem_core import (
    CircuitNoise,
    Extrapolation,
    Gate,
    GlobalInversion,
    Plan,
    Power,
    characterize,
    encode,
    memory_program,
    simulate,
)
from salem_qiskit import Record, SalemEstimator, postprocess
from tests.core.exact import exact_bloch
from tests.helpers import run_failing, run_json, sigmas, steane_noise
from tests.qiskit_plugin.aer import noisy_aer
from tests.stim_plugin.circuits import memory


class Straddle:
    def targets(self, fidelities):
        return [abs(fidelities) ** 0.5, abs(fidelities)]

    def combine(self, values):
        return values[0] ** 2 / values[1]


UNBIASED = [Extrapolation(), Extrapolation((1, 2, 3)), Straddle(), GlobalInversion()]
MEMORY = memory_program(150, noise=steane_noise(2e-3), basis="X")


def run(program, method, protocol, shots=100_000, **options):
    plan = Plan(characterize(program, method), protocol)
    return plan, simulate(program, plan, shots, seed=1, **options).estimates()


@pytest.mark.parametrize("alpha", [0, 0.5, 1, 2.5])
@pytest.mark.parametrize(("method", "unmitigated"), [("extlem", "ec"), ("inv-rej", "ec-ps")])
def test_a_power_of_the_channel_gives_that_power_of_the_decay(method, unmitigated, alpha):
    program = memory_program(30, noise=steane_noise(4e-3))
    decay = exact_bloch(program, Plan(characterize(program, unmitigated)))[0][2]
    plan, (estimate,) = run(program, method, Power(alpha), 50_000)
    assert exact_bloch(program, plan)[0][2] == pytest.approx(decay**alpha, abs=3e-4)
    assert sigmas(estimate, decay**alpha) < 3.5
    assert estimate.observed_overhead == pytest.approx(plan.overhead, rel=0.02)
    assert estimate.stderr**2 * estimate.shots < 1.02 * plan.overhead


@pytest.mark.parametrize("protocol", UNBIASED, ids=lambda each: type(each).__name__)
@pytest.mark.parametrize("method", ["extlem", "inv-rej", "fine"])
def test_protocols_recover_a_memory(method, protocol):
    plan, (estimate,) = run(MEMORY, method, protocol, 60_000)
    assert sigmas(estimate, 1) < 3.5
    assert estimate.stderr < min(0.05, 1.05 * (plan.overhead / estimate.shots) ** 0.5)


@pytest.mark.slow
def test_extrapolated_error_bars_cover_the_truth():
    program = memory_program(20, noise=steane_noise(4e-3))
    plan = Plan(characterize(program, "extlem"), Extrapolation())
    covered = [sigmas(simulate(program, plan, 2000, seed=seed).estimates()[0], 1) < 2 for seed in range(200)]
    assert 0.92 <= np.mean(covered) <= 0.98


@pytest.mark.filterwarnings("ignore:the protocol is not linear")
@pytest.mark.parametrize(("backend", "precision"), [(None, 0.01), (AerSimulator(), 0.04)], ids=["built-in", "aer"])
def test_paulis_that_decay_differently_are_extrapolated_apart(backend, precision):
    circuit = QuantumCircuit(2)
    circuit.x([0, 1] * 2)
    noise = CircuitNoise(two_qubit=0.03) if backend else CircuitNoise(one_qubit=0.2)
    estimator = SalemEstimator(backend, "repetition-3", noise, "extlem", seed=1, protocol=Extrapolation())
    data = estimator.run([(circuit, [{"IZ": 1, "ZZ": -0.65}, "ZI"])], precision=precision).result()[0].data
    assert (abs(data.evs - [0.35, 1]) < 3.5 * data.stds).all()
    assert (data.stds < 1.5 * precision).all()


def test_a_pauli_of_value_zero_is_extrapolated_to_zero():
    program = encode([Gate("x", (0,))] * 20, "X", noise=steane_noise(3e-3))
    plan = Plan(characterize(program, "extlem"), Extrapolation())
    estimates = [simulate(program, plan, 4000, seed=seed).estimates()[0] for seed in range(10)]
    assert all(abs(each.value) < 3.5 * each.stderr < 0.3 and "polynomial" in each.warnings[0] for each in estimates)


def test_polynomial_extrapolation_mitigates_rotations():
    program = encode([Gate("ry", (0,), 0.1)] * 10, "Z", noise=steane_noise(1.5e-3))
    assert sigmas(run(program, "ec", None, 400_000)[1][0], np.cos(1)) > 10
    assert sigmas(run(program, "extlem", Extrapolation((1, 2, 3), "polynomial"), 2_000_000)[1][0], np.cos(1)) < 3.5


def ghz_after_a_rotation():
    circuit = QuantumCircuit(3)
    circuit.ry(1.0, 0)
    for _ in range(7):
        circuit.cx([0, 0], [1, 2])
    return circuit, SparsePauliOp(["ZZI", "IIZ", "XXX"], [1, 0.5, -1])


@pytest.mark.parametrize("method", ["extlem", "inv-inv"])
def test_global_inversion_needs_fewer_shots_for_the_same_value(method):
    options = {"noise": steane_noise(4e-3), "method": method, "seed": 1}
    local, folded = (
        SalemEstimator(protocol=protocol, **options).run([ghz_after_a_rotation()], precision=0.015).result()[0]
        for protocol in (None, GlobalInversion())
    )
    exact = 1 + 0.5 * np.cos(1) - np.sin(1)
    assert abs(folded.data.evs - exact) < 3.5 * folded.data.stds < 3.5 * 0.0155
    assert abs(folded.metadata["unmitigated_evs"] - exact) > 5 * folded.metadata["unmitigated_stds"]
    assert folded.metadata["shots"] < 0.9 * local.metadata["shots"]
    assert folded.metadata["observed_overhead"] == pytest.approx(folded.metadata["overhead"], rel=0.05)


def flips():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.cx([0, 1, 0], [1, 0, 1])
    return circuit, ["ZI", "IZ", "ZZ"]


@pytest.mark.parametrize(
    "options",
    [
        {"protocol": Extrapolation(), "method": "extlem"},
        {"protocol": GlobalInversion(), "control": "none"},
        {"classes": 3},
    ],
    ids=repr,
)
def test_protocols_on_aer(options):
    estimator = SalemEstimator(noisy_aer(0.025), "repetition-3", seed=1, **{"method": "inv-inv", **options})
    result = estimator.run([flips()], precision=0.06).result()[0]
    assert (abs(result.data.evs - [-1, 1, -1]) < 3.5 * result.data.stds).all()
    assert abs(result.metadata["unmitigated_evs"][2] + 1) > 4 * result.metadata["unmitigated_stds"][2]


def test_global_inversion_on_a_backend_draws_nothing_and_survives_a_file(tmp_path):
    from qiskit_aer.primitives import SamplerV2

    estimator = SalemEstimator(noisy_aer(0.025), "repetition-3", method="fine", protocol=GlobalInversion(), seed=1)
    pubs, record = estimator.prepare([flips()], precision=0.03)
    assert not any(pub.circuit.parameters for pub in pubs)
    record.save(tmp_path / "record")
    results = SamplerV2.from_backend(noisy_aer(0.025), seed=1).run(pubs).result()
    result = postprocess(Record.load(tmp_path / "record"), results)[0]
    assert (abs(result.data.evs - [-1, 1, -1]) < 3.5 * result.data.stds).all()
    assert result.metadata["observed_overhead"] == pytest.approx(result.metadata["overhead"], rel=0.1)


@pytest.mark.parametrize("method", ["inv-inv", "inv-rej"])
@pytest.mark.slow
def test_more_classes_fall_between_binary_and_fine(method):
    plans = [Plan(characterize(MEMORY, method, classes=classes)) for classes in (2, 3, 5)]
    overheads = [plan.overhead for plan in (*plans, Plan(characterize(MEMORY, "fine")))]
    assert overheads == sorted(set(overheads), reverse=True)
    (estimate,) = simulate(MEMORY, plans[-1], 100_000, seed=1).estimates()
    assert sigmas(estimate, 1) < 3.5
    assert (plans[-1].acceptance < 1) == (method == "inv-rej")


class TestStim:
    circuit = memory(p=8e-3)

    @pytest.fixture(scope="class")
    @classmethod
    def calibration(cls):
        return salem_stim.calibrate(cls.circuit, classifier="gap", precision=0.01, seed=1)

    def estimate(self, calibration, methods, **options):
        return salem_stim.estimate(
            self.circuit, 20_000, methods=methods, calibration=calibration, repeat=8, seed=1, **options
        )

    @pytest.mark.parametrize("protocol", UNBIASED, ids=lambda each: type(each).__name__)
    def test_protocols_recover_the_value(self, calibration, protocol):
        ec, *results = self.estimate(calibration, ["ec", "inv-rej", "fine"], protocol=protocol)
        assert max(sigmas(result, 1) for result in results) < 3.5 < 20 < sigmas(ec, 1)
        assert results[1].stderr == pytest.approx(self.estimate(calibration, "fine")[0].stderr, rel=0.01)

    def test_a_line_through_two_powers_leaves_its_own_bias(self):
        """The protocols above equal the inverse here, so they would pass if they were ignored. This one would not."""
        noisy = memory(p=0.025)
        calibration = salem_stim.calibrate(noisy, classifier="gap", precision=0.005, seed=1)
        protocol, fidelity = Extrapolation((1, 2), "polynomial"), 1 - 2 * calibration.logical_error_rates[0]
        (result,) = salem_stim.estimate(noisy, methods="extlem", calibration=calibration, protocol=protocol, seed=1)
        assert sigmas(result, 2 * fidelity - fidelity**2) < 3.5
        assert min(sigmas(result, 1), sigmas(result, fidelity)) > 10

    @pytest.mark.parametrize("alpha", [0.5, 1, 2])
    def test_powers(self, calibration, alpha):
        ec, power = self.estimate(calibration, ["ec", "extlem"], protocol=Power(alpha))
        assert sigmas(power, (1 - 2 * ec.logical_error_rate) ** (8 * alpha)) < 3.5
        assert alpha != 1 or (power.value, power.stderr) == pytest.approx((ec.value, ec.stderr), rel=1e-3)

    @pytest.mark.parametrize("method", ["inv-inv", "inv-rej"])
    def test_more_classes_fall_between_binary_and_fine(self, calibration, method):
        results = [self.estimate(calibration, method, classes=classes)[0] for classes in (2, 3, 5)]
        overheads = [result.overhead for result in (*results, *self.estimate(calibration, "fine"))]
        assert overheads == sorted(set(overheads), reverse=True)
        assert sigmas(results[-1], 1) < 3.5
        assert method == "inv-inv" or results[-1].estimate.accepted == results[0].estimate.accepted


def test_the_memory_command(capsys):
    command = "memory", "--p", 2e-3, "--volume", 150, "--shots", 20_000, "--seed", 1, "--method"
    local, folded = (
        run_json(capsys, *command, "ec,extlem", *more)["results"][1] for more in ([], ["--global-inversion"])
    )
    assert abs(folded["value"] - 1) < 3.5 * folded["stderr"] < 3.5 * local["stderr"]
    assert folded["observed_overhead"] == pytest.approx(folded["overhead"])
    assert "takes no protocol" in run_failing(capsys, *command, "ec", "--alpha", 2)
    assert "classes applies to" in run_failing(capsys, *command, "fine", "--classes", 3)
    assert "two or more" in run_failing(capsys, *command, "fine", "--extrapolate", 1)


class Shifted(Straddle):
    def combine(self, values):
        return values[0] + 0.1


@pytest.mark.parametrize(("protocol", "message"), [(Shifted(), "scale"), (Straddle, "targets and combine")])
def test_a_malformed_protocol_is_refused(protocol, message):
    with pytest.raises((TypeError, ValueError), match=message):
        SalemEstimator(protocol=protocol)
