import math
import re
import time

import numpy as np
import pytest
import stim

from salem_stim import Calibration, calibrate, estimate

NOISY = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=2, before_round_data_depolarization=0.1)
QUIET = stim.Circuit.generated("repetition_code:memory", distance=7, rounds=1, before_round_data_depolarization=1e-4)


class Stop(Exception):
    pass


def stop(_):
    raise Stop


def test_the_budget_sets_the_default_shots_and_their_calibration(caplog):
    decoded = []
    (short,) = estimate(NOISY, seconds=0.02, seed=1, workers=1, progress=decoded.append)
    (longer,) = estimate(NOISY, seconds=0.04, seed=1, workers=1)
    assert longer.shots == pytest.approx(2 * short.shots, rel=0.01)
    assert sum(decoded) <= 4 * short.shots + 4
    assert abs(short.value - 1) < 4 * short.stderr < 1 - short.unmitigated
    assert not caplog.text


def test_the_smaller_of_two_limits_ends_a_calibration():
    def shots(**limits):
        return calibrate(NOISY, precision=1e-4, seed=1, workers=1, **limits).shots

    assert shots(seconds=0.02, max_shots=10**9) == shots(seconds=0.02) > shots(seconds=0.02, max_shots=500) == 500


def test_work_beyond_the_budget_is_announced_before_it_starts_in_the_shots_that_were_asked_for(caplog):
    with pytest.raises(Stop):
        estimate(NOISY, 123_456_789, workers=1, progress=stop)
    assert "123,456,789 shots and their calibration will take about" in caplog.text
    assert "against a budget of 40 s" in caplog.text


def test_the_fewest_shots_do_not_override_the_budget_silently(caplog):
    assert calibrate(NOISY, seconds=1e-9, seed=1, workers=1).shots == 200
    assert "200 shots will take about" in caplog.text


def test_a_slow_classifier_of_ones_own_is_announced(caplog):
    class Slow:
        def classify(self, detection_events):
            if len(detection_events) == 1:
                time.sleep(0.06)
            return np.zeros((len(detection_events), 1), dtype=bool), np.zeros((len(detection_events), 1))

    with pytest.raises(Stop):
        estimate(NOISY, 100_000, classifier=Slow(), workers=1, progress=stop)
    # With their calibration, 350,000 shots at 60 ms each are 5.8 hours.
    assert float(re.search(r"about ([\d.]+) hours", caplog.text)[1]) >= 5.8


@pytest.mark.parametrize("seconds", [0, -1, math.nan, math.inf])
def test_a_budget_must_be_a_positive_time(seconds):
    with pytest.raises(ValueError, match="seconds"):
        estimate(NOISY, seconds=seconds)


def test_a_rate_without_a_failure_is_the_bound_of_the_rule_of_three(tmp_path):
    calibrate(QUIET, sampling="direct", max_shots=6000, seed=1, workers=1).save(tmp_path / "quiet.salem")
    calibration = Calibration.load(tmp_path / "quiet.salem")
    with pytest.warns(UserWarning, match="max_shots"):
        (result,) = estimate(QUIET, 1000, calibration=calibration, seed=2, workers=1)
    assert calibration.rates_are_bounds == [True] == [result.rate_is_bound]
    assert calibration.logical_error_rates[0] == result.logical_error_rate == pytest.approx(3 / 6000, rel=0.01)
    assert result.saving is None
    assert math.isnan(result.blowup_rate)


def test_a_measured_rate_and_that_of_a_noiseless_circuit_are_no_bounds():
    assert calibrate(NOISY, max_shots=2000, seed=1, workers=1).rates_are_bounds == [False]
    noiseless = calibrate(NOISY.without_noise(), seed=1, workers=1)
    assert (noiseless.rates_are_bounds, noiseless.logical_error_rates) == ([False], [0])
