import math

import pytest

from salem_cli._main import main
from salem_core import METHODS
from tests.helpers import run_failing, run_json


def memory(capsys, *arguments):
    report = run_json(capsys, "memory", "--seed", 1, *arguments)
    return {row["method"]: row for row in report["results"]}, report["warnings"]


@pytest.mark.parametrize("basis", ["z", "x"])
def test_salem_recovers_the_stored_state_with_a_smaller_error_bar(capsys, basis):
    rows, warnings = memory(capsys, "--p", 4e-4, "--volume", 8192, "--shots", "2e4", "--basis", basis)
    assert (list(rows), warnings) == (list(METHODS), [])
    assert rows["ec"]["value"] < 0.45 < rows["ec-ps"]["value"] < 0.8
    for method in METHODS[2:]:
        row = rows[method]
        assert abs(row["value"] - 1) < 3.5 * row["stderr"]
        assert row["observed_overhead"] == pytest.approx(row["overhead"], rel=0.05)
        assert row["blowup_rate"] == pytest.approx(math.log(row["overhead"]) / 8192 / row["logical_error_rate"])
        assert method == "extlem" or row["stderr"] < 0.6 * rows["extlem"]["stderr"]


def test_a_result_depends_on_the_seed_alone(capsys):
    arguments = "--p", 1e-3, "--volume", 500, "--shots", 20_000
    alone, _ = memory(capsys, *arguments, "--method", "inv-inv", "--workers", 1)
    assert alone["inv-inv"] == memory(capsys, *arguments, "--method", "ec,inv-inv", "--workers", 2)[0]["inv-inv"]


def test_without_an_accepted_shot_there_is_no_number(capsys):
    rows, warnings = memory(capsys, "--p", 4e-3, "--volume", 3000, "--shots", 10, "--method", "inv-rej")
    assert (rows["inv-rej"]["value"], rows["inv-rej"]["stderr"], rows["inv-rej"]["accepted"]) == (None, None, 0)
    assert "no estimate" in warnings[0]


def test_the_table_has_a_row_for_each_method(capsys):
    assert main(["memory", "--p", "0", "--volume", "5", "--shots", "100", "--method", "ec,fine"]) == 0
    output = capsys.readouterr()
    assert [line.split()[:2] for line in output.out.splitlines()] == [
        ["method", "value"],
        ["ec", "1.0000"],
        ["fine", "1.0000"],
    ]
    assert output.err == ""


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--p", "nan"], "--p"),
        (["--shots", 0], "--shots"),
        (["--volume", 2.5], "--volume"),
        (["--volume", "1e12"], "limit"),
        (["--method", "ec,magic"], "magic"),
        (["--p", 0.05, "--volume", 100_000], "no number of shots"),
    ],
)
def test_bad_input_gives_one_message(capsys, arguments, message):
    assert message in run_failing(capsys, "memory", "--p", 1e-3, "--volume", 10, "--shots", 10, *arguments)
