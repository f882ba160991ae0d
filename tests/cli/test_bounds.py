import json

import pytest
import stim

from salem_cli._main import main

SHOTS = 6000


@pytest.fixture
def quiet(tmp_path, capsys):
    """A circuit that never fails, its saved calibration, and what making that printed."""
    circuit, saved = str(tmp_path / "quiet.stim"), str(tmp_path / "quiet.salem")
    noise = {"before_round_data_depolarization": 1e-4}
    stim.Circuit.generated("repetition_code:memory", distance=7, rounds=1, **noise).to_file(circuit)
    main(["characterize", circuit, "-o", saved, "--sampling", "direct", "--max-shots", str(SHOTS), "--seed", "1"])
    return circuit, saved, capsys.readouterr().out


def test_characterize_and_estimate_print_a_bound_where_no_failure_was_seen(quiet, capsys):
    circuit, saved, printed = quiet
    assert "logical error rate <5.0e-04" in printed
    assert main(["estimate", circuit, "--characterization", saved, "--shots", "1000", "--seed", "2"]) == 0
    assert capsys.readouterr().out.count("<5.00") == 3


def test_a_plan_ranks_no_methods_from_a_bound(quiet, capsys):
    assert main(["plan", quiet[1], "--volume", "100", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    plain, mitigated = report["results"]
    assert (report["best_method"], plain["rate_is_bound"], mitigated["blowup_rate"]) == (None, True, None)
    left = (1 - 2 * 3 / SHOTS) ** 100
    assert (plain["bias"], mitigated["overhead"]) == pytest.approx((1 - left, left**-2), rel=0.01)
    main(["plan", quiet[1]])
    assert "no method is ranked" in capsys.readouterr().out


def test_the_option_seconds_sets_the_shots(quiet, capsys):
    assert main(["estimate", quiet[0], "--characterization", quiet[1], "--seconds", "0.01", "--json"]) == 0
    assert 200 < json.loads(capsys.readouterr().out)["results"][0]["shots"] < 10_000
