import itertools
import json
from collections import Counter

import numpy as np
import pytest

from salem_cli._main import main
from salem_cli._paper.fine import enumerate_faults
from salem_core._decoding.error_model import ErrorModel
from tests.helpers import run_failing, run_json

pytest.importorskip("matplotlib")
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    assert main(["reproduce", "--out", str(folder), "--quick", "--seed", "1", "--plot", str(folder / "all.svg")]) == 0
    return folder


@pytest.fixture(scope="module")
def found(folder):
    return {row["quantity"]: row for row in json.loads((folder / "summary.json").read_text())["results"]}


def test_every_figure_and_the_summary_are_written(folder, found):
    assert len(list(folder.glob("*.png"))) == 11
    assert (folder / "summary.md").read_text().count("\n| ") > len(found) > 100


@pytest.mark.parametrize(
    ("quantity", "independent", "tolerance"),
    [
        ("surface, matching decoder: blowup rate up to 3 faults", 2.54, 0.04),
        ("surface, ML decoder: blowup rate up to 3 faults", 3.30, 0.04),
        ("Steane, table decoder: blowup rate to all orders", 2.584, 0.001),
        ("Steane, ML decoder: blowup rate to all orders", 2.938, 0.001),
        ("inv-msrej at threshold 0.2: predicted", 1.994, 0.02),
        ("ec at volume 8192: predicted", 0.3552, 0.0005),
        ("ec-ps at volume 8192: simulated", 0.7263, None),
        ("inv-rej at threshold 0.2: simulated", 2.530, None),
        ("inv-rej at volume 20480", 1, None),
        ("d=3, p=0.001, gap: inv-inv", 3.31, None),
        ("d=3, p=0.001, posterior: inv-inv", 2.84, None),
        ("logical error rate of a round", 1.1e-4, None),
    ],
)
def test_values_agree_with_an_independent_calculation(found, quantity, independent, tolerance):
    row = found[quantity]
    assert abs(row["value"] - independent) < (tolerance or 3.5 * row["stderr"])


def test_a_part_does_not_depend_on_the_others(found, tmp_path, capsys):
    capsys.readouterr()
    rows = run_json(capsys, "reproduce", "--out", tmp_path, "--quick", "--seed", 1, "--only", "volumes")["results"]
    assert rows == [row for row in found.values() if row["part"] == "volumes"]


def test_enumeration_matches_a_loop_over_sets_of_faults():
    errors = [(0.1, [0], [0]), (0.2, [0, 1], []), (0.05, [1], []), (0.3, [1, 2], [0]), (0.15, [2], [])]
    expected = Counter()
    for chosen in itertools.product([0, 1], repeat=len(errors)):
        mass, syndrome, flip = 1.0, 0, 0
        for happens, (p, detectors, observables) in zip(chosen, errors, strict=True):
            mass *= p if happens else 1 - p
            syndrome, flip = syndrome ^ happens * sum(1 << i for i in detectors), flip ^ happens * len(observables)
        expected[syndrome, flip] += mass * (sum(chosen) <= 3)
    syndromes, joint = enumerate_faults(ErrorModel.from_errors(errors, 3, 1), 3)
    assert joint == pytest.approx(np.array([[expected[each, 0], expected[each, 1]] for each in syndromes.tolist()]))
    assert joint.sum() == pytest.approx(expected.total())


def test_an_unknown_part_is_refused(tmp_path, capsys):
    assert "unknown part 'all'" in run_failing(capsys, "reproduce", "--out", tmp_path, "--only", "all")
