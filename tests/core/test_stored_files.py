"""Files that an earlier release wrote."""

from pathlib import Path

from salem_core import Characterization, CircuitNoise, Plan, memory_program, simulate
from tests.helpers import sigmas


def test_a_characterization_of_version_1_still_belongs_to_its_program():
    stored = Characterization.load(Path(__file__).parent / "stored/characterization_v1.salem")
    program = memory_program(5, noise=CircuitNoise(two_qubit=1e-2), code="repetition-3")
    (estimate,) = simulate(program, Plan(stored), 20_000, seed=1).estimates()
    assert sigmas(estimate, 1) < 3.5
