"""The estimate of the bias from taking blocks as independent, against simulation."""

import pytest
from qiskit import QuantumCircuit

from salem_core import Characterization, Gate, Plan, characterize, encode, memory_program, simulate
from salem_qiskit import SalemEstimator
from tests.helpers import steane_noise

NOISE = steane_noise(0.02)
PROGRAM = encode([Gate("cx", (0, 1))] * 20, "ZZ", code="repetition-3", noise=NOISE)


@pytest.mark.parametrize("method", ["extlem", "fine"])
def test_the_estimate_is_the_bias_that_many_shots_show(method):
    found = characterize(PROGRAM, method)
    (estimate,) = simulate(PROGRAM, Plan(found), 2_000_000, observables=["IZ"], seed=1).estimates()
    assert abs(estimate.value - 1) > 5 * estimate.stderr
    assert abs(estimate.value - 1) == pytest.approx(found.block_bias, rel=0.4)
    assert "as independent" in estimate.warnings[0]


def test_a_bias_far_below_the_error_bar_gives_no_warning():
    assert not simulate(PROGRAM, Plan(characterize(PROGRAM, "fine")), 1000, seed=1).estimates()[0].warnings


def test_one_block_has_no_such_bias():
    assert characterize(memory_program(100, noise=NOISE), "fine").block_bias == 0


def test_the_estimate_survives_a_file(tmp_path):
    found = characterize(PROGRAM, "extlem")
    found.save(tmp_path / "saved")
    assert Characterization.load(tmp_path / "saved").block_bias == found.block_bias > 0


def test_the_estimator_warns_when_the_bias_nears_the_precision():
    circuit = QuantumCircuit(2)
    circuit.cx([0] * 20, [1] * 20)
    estimator = SalemEstimator(code="repetition-3", noise=NOISE, method="fine", seed=1)
    assert not estimator.run([(circuit, "ZI")], precision=0.06).result()[0].metadata["warnings"]
    with pytest.warns(UserWarning, match="as independent"):
        estimator.run([(circuit, "ZI")], precision=0.01).result()
