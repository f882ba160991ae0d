import pytest

from salem_core import (
    Characterization,
    CircuitNoise,
    Gate,
    Plan,
    characterize,
    code_from_stabilizers,
    encode,
    memory_program,
    simulate,
)
from salem_core._characterization.exact import characterize as module

NOISE = CircuitNoise(two_qubit=1e-3, reset=5e-4, measure=5e-4)


@pytest.fixture(scope="module")
def program():
    """The cycle has no flags, so one fault shows in several syndromes."""
    return memory_program(100, code=code_from_stabilizers(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"]), noise=NOISE)


def deviation(program, **options):
    (estimate,) = simulate(program, Plan(characterize(program, "fine", **options)), 300_000, seed=1).estimates()
    return abs(estimate.value - 1) / estimate.stderr


def test_the_default_history_removes_the_bias_of_a_short_one(program):
    assert deviation(program, history=3) > 7
    assert deviation(program) < 3.5


def test_the_history_stays_short_where_that_is_enough():
    assert characterize(memory_program(1000, noise=CircuitNoise(two_qubit=4e-4))).history == 3


def test_a_history_that_does_not_converge_warns_of_its_bias_and_costs_the_trust(program, monkeypatch, tmp_path):
    monkeypatch.setattr(module, "MAX_HISTORY", 3)
    with pytest.warns(UserWarning, match="bias of about 0.02"):
        characterize(program, "fine").save(tmp_path / "file")
    (found,) = simulate(program, Plan(Characterization.load(tmp_path / "file")), 300_000, seed=1).estimates()
    (doubt,) = found.doubts
    assert (doubt.kind, found.trusted) == ("approximation", False)
    assert doubt.size == pytest.approx(abs(found.value - 1), rel=0.5)


@pytest.mark.slow
def test_fine_classes_neither_bias_rotations_nor_make_them_dearer():
    """The gates undo one another. In this code the next syndrome says much about a negated angle."""
    forth, back = [Gate("h", (0,)), Gate("rz", (0,), 0.7)], [Gate("rz", (0,), -0.7), Gate("h", (0,))]
    noise = CircuitNoise(two_qubit=1.5e-3, reset=7.5e-4, measure=7.5e-4)
    program = encode(forth * 15 + back * 15, "Z", code="surface-3", noise=noise)
    plan = Plan(characterize(program, "fine"))
    (estimate,) = simulate(program, plan, 1_500_000, seed=1).estimates()
    assert abs(estimate.value - 1) < 3 * estimate.stderr < 0.004
    assert plan.overhead <= Plan(characterize(program, "inv-inv")).overhead
