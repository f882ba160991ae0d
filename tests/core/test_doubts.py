import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from salem_core import Doubt, Estimate, Tally
from salem_core._doubts import distinct, remark, restored_doubts, stored_doubts
from salem_core._mitigation import ChannelErrors
from salem_core._shots import weighted_sum

SIZES = st.one_of(st.just(math.inf), st.floats(0, 2))
DOUBTS = st.lists(st.builds(Doubt, st.sampled_from(["drift", "cost"]), st.sampled_from("abc"), SIZES))
PLAIN = Estimate(value=0.5, stderr=0.01, shots=100, accepted=100, effective_shots=100, observed_overhead=1)


def tally(shots):
    outcomes = np.resize([1, 1, 1, -1], (shots, 1))
    return Tally.from_shots(np.zeros(shots), np.zeros(shots), outcomes, bounds=np.ones(1))


@given(DOUBTS)
def test_a_value_is_trusted_unless_a_doubt_is_larger_than_its_error_bar(doubts):
    found = PLAIN._with_doubts(doubts)
    assert found.trusted == all(each.size <= 0.01 for each in doubts)
    assert found.warnings == tuple(dict.fromkeys(each.message for each in doubts))
    assert tuple(each.message for each in found.doubts) == found.warnings


@given(DOUBTS)
def test_doubts_survive_strict_json(doubts):
    assert restored_doubts(json.loads(json.dumps(stored_doubts(doubts), allow_nan=False))) == tuple(doubts)


def test_a_message_without_a_kind_is_not_trusted():
    assert distinct(restored_doubts(["text", "text"])) == (Doubt("other", "text", math.inf),)
    assert not replace(PLAIN, warnings=("text",)).trusted
    assert replace(PLAIN._with_doubts([Doubt("drift", "text")]), warnings=()).trusted


@pytest.mark.parametrize("stderr", [math.nan, math.inf])
def test_a_value_without_an_error_bar_is_not_trusted(stderr):
    assert not replace(PLAIN, stderr=stderr).trusted


def test_few_shots_are_doubted():
    few, many = (tally(shots).estimates()[0] for shots in (20, 2000))
    assert ([each.kind for each in few.doubts], few.trusted) == (["few-shots"], False)
    assert (many.doubts, many.trusted) == ((), True)


@pytest.mark.parametrize(
    ("bias", "kinds", "trusted"),
    [(0.005, [], True), (0.015, ["approximation"], True), (0.03, ["approximation"], False)],
)
def test_a_known_bias_costs_the_trust_once_it_passes_the_error_bar(bias, kinds, trusted):
    (found,) = tally(2000)._carrying(ChannelErrors(bias=bias)).estimates()
    assert found.stderr == pytest.approx(0.0194, abs=2e-4)
    assert ([each.kind for each in found.doubts], found.trusted) == (kinds, trusted)


def test_the_doubts_of_a_sum_scale_with_its_coefficients():
    terms = [PLAIN._with_doubts([Doubt("approximation", "a", 0.02), remark("cost", "b")]), PLAIN]
    for coefficient, trusted in (0.1, True), (100, False):
        total = weighted_sum(terms, np.array([coefficient, 1.0]), 0, np.zeros(2), np.eye(2), np.eye(2))
        assert [each.size for each in total.doubts] == [0.02 * coefficient, 0]
        assert total.trusted == trusted
