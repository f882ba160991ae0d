"""Programs that were written against any release keep working."""

import json
from functools import cache
from pathlib import Path

import pytest

from tests.released import surface

FILES = Path(__file__).parent / "files"
RELEASES = [json.loads((FILES / name).read_text()) for name in ("release_0_1.json", "0_2/release.json")]
RESPELLED = {
    # None still means Steane's code on the built-in simulator.
    ("salem_qiskit.SalemEstimator", "code='steane'"): "code=None",
}

each_release = pytest.mark.parametrize("released", RELEASES, ids=["0.1", "0.2"])
current_results = cache(surface.results)


@each_release
def test_every_name_takes_its_arguments_in_their_places_and_needs_no_new_ones(released):
    current = surface.signatures()
    for name, parameters in released["signatures"].items():
        old = [RESPELLED.get((name, each), each) for each in parameters]
        # The snapshots of 0.1 and 0.2 do not mark the parameter that takes any keywords.
        old = [f"**{each}" if f"**{each}" in current[name] else each for each in old]
        positional = [each for each in old if not each.startswith("*")]
        assert current[name][: len(positional)] == positional, name
        assert set(old) <= set(current[name]), name
        assert all("=" in each for each in set(current[name]) - set(old)), name


@each_release
def test_every_command_keeps_its_flags(released):
    current = surface.flags()
    for command, flags in released["flags"].items():
        assert set(flags) <= set(current[command]), command


@each_release
def test_seeded_results_stay_within_their_error_bars(released):
    current = current_results()
    for name, (value, stderr) in released["results"].items():
        assert abs(current[name][0] - value) <= stderr, name
        assert current[name][1] == pytest.approx(stderr, rel=0.1), name
