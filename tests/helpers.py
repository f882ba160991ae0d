"""What several test modules share."""

import json
import time

from salem_cli._main import main
from salem_core import CircuitNoise

MITIGATING = ["extlem", "inv-rej", "inv-inv", "inv-msrej", "fine"]


def wait_for(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.01)
    raise TimeoutError


def steane_noise(p):
    return CircuitNoise(two_qubit=p, reset=p / 2, measure=p / 2)


def sigmas(estimate, truth):
    return abs(estimate.value - truth) / estimate.stderr


def run_json(capsys, *arguments):
    assert main([*map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def run_failing(capsys, *arguments):
    """The one line that a refused command prints."""
    try:
        status = main(list(map(str, arguments)))
    except SystemExit as stop:
        status = stop.code
    output = capsys.readouterr()
    assert (status, output.out, output.err.count("\n")) == (2, "", 1)
    return output.err
