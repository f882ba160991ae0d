"""With a part of the mitigation broken on purpose, tests of every front end must fail."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

AER = "qiskit_plugin/test_backends.py::"
STIM = "stim_plugin/test_estimate.py::"
MUST_FAIL = {
    "inversion": [
        "core/shots/test_simulator.py::test_idle_and_uneven_noise_is_mitigated",
        "qiskit_plugin/test_estimator.py::test_mitigated_values_are_exact_where_error_correction_alone_is_not",
        AER + "test_aer_gives_the_exact_value_at_the_overhead_of_the_built_in_simulator",
        AER + "test_recoveries_and_classes_work_in_software",
        "qiskit_plugin/test_passes.py::test_what_is_characterized_is_the_routed_circuit",
        STIM + "test_every_observable_is_recovered",
        "stim_plugin/test_rewriting.py::test_the_mitigated_value_is_one",
        "stim_plugin/test_sinter.py::test_each_observable_gets_an_estimate",
        "test_protocols.py::TestStim::test_a_line_through_two_powers_leaves_its_own_bias",
    ],
    "weights": [
        "core/characterization/test_sampled.py::test_coverage_of_chained_copies",
        "core/shots/test_simulator.py::test_shots_match_the_exact_sum_over_faults_and_draws[fine]",
        "qiskit_plugin/test_estimator.py::test_mitigated_values_are_exact_where_error_correction_alone_is_not",
        AER + "test_every_method_on_aer_agrees_with_the_built_in_simulator[fine]",
        STIM + "test_chained_copies_are_recovered_at_the_predicted_cost",
        "stim_plugin/test_rewriting.py::test_the_mitigated_value_is_one[fine-end]",
        "cli/test_memory_command.py::test_salem_recovers_the_stored_state_with_a_smaller_error_bar",
    ],
    "channel-error": [
        "stim_plugin/test_joint_channels.py::test_both_go_through_the_same_plan_to_the_same_value",
        AER + "test_the_error_of_sampled_channels_reaches_the_estimators_error_bar",
        STIM + "test_coverage_with_a_calibration_as_small_as_the_data",
        "stim_plugin/test_rewriting.py::test_a_small_calibration_widens_the_error_bar",
        "stim_plugin/test_sinter.py::test_the_error_bar_includes_that_of_the_calibrating_half",
    ],
}


@pytest.mark.slow
@pytest.mark.parametrize("mutation", MUST_FAIL)
def test_a_broken_part_is_noticed(mutation):
    tests = [f"tests/{name}" for name in MUST_FAIL[mutation]]
    command = [sys.executable, "-m", "pytest", "-q", "--tb=no", "-rpE", "--mutate", mutation, *tests]
    run = subprocess.run(command, cwd=Path(__file__).parent.parent, capture_output=True, text=True)
    assert run.returncode == pytest.ExitCode.TESTS_FAILED, run.stdout + run.stderr
    assert not re.findall(r"^(?:PASSED|ERROR) .*", run.stdout, re.MULTILINE)
