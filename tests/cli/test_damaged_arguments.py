"""Whatever is done to a valid argument or logical circuit, the command takes it or says what is wrong."""

from contextlib import redirect_stderr
from io import StringIO

import pytest
from hypothesis import given
from hypothesis import strategies as st

from salem_cli._logical_files import read_logical_circuit
from salem_cli._main import make_parser
from salem_cli._options import protocol_of
from salem_core._circuits import GateCounts
from tests.damage import damaged, result_or_own_error

ARGUMENTS = [
    ("plan", "--counts", "qubits=100, t=1e8,depth=1000"),
    ("plan", "--code", "surface-7"),
    ("plan", "--p", "1e-3"),
    ("plan", "--budget", "100000"),
    ("plan", "--method", "ec,inv-rej"),
    ("estimate circuit.stim", "--extrapolate", "1,1.5,2"),
    ("estimate circuit.stim", "--alpha", "0.5"),
    ("estimate circuit.stim", "--shots", "1e5"),
]
OPENQASM = {
    "2": 'OPENQASM 2.0;\ninclude "qelib1.inc";\ngate g(x) a { rz(x) a; } // one\nqreg q[2]; creg c[2];\ng(1) q;\n',
    "3": 'OPENQASM 3;\ninclude "stdgates.inc";\ngate g a { h a; } /* one */\nqubit[1+1] q; bit[2] c;\ng q;\n',
}
PARSER = make_parser()


@given(st.data())
@pytest.mark.parametrize(("command", "flag", "valid"), ARGUMENTS)
def test_a_damaged_value(command, flag, valid, data):
    PARSER.parse_args([*command.split(), flag, valid])
    try:
        with redirect_stderr(StringIO()) as message:
            args = PARSER.parse_args([*command.split(), f"{flag}={data.draw(damaged(valid))}"])
    except SystemExit:
        # That is how argparse words an exception that one of our parsers let through.
        assert "invalid _" not in message.getvalue()
        assert "invalid parse" not in message.getvalue()
        return
    with result_or_own_error():
        if flag == "--counts":
            GateCounts(**args.counts)
        elif flag in ("--extrapolate", "--alpha"):
            protocol_of(args)


@given(st.data())
@pytest.mark.parametrize("version", OPENQASM)
def test_damaged_openqasm(tmp_path_factory, version, data):
    pytest.importorskip("qiskit_qasm3_import" if version == "3" else "qiskit")
    path = tmp_path_factory.getbasetemp() / "damaged.qasm"
    path.write_text(OPENQASM[version])
    assert read_logical_circuit(path).size() == 2
    words = ["gate ", "qreg ", "$", '"', "/*", "//", "/0", "include "]
    path.write_text(data.draw(damaged(OPENQASM[version], words)), encoding="utf-8")
    with result_or_own_error():
        read_logical_circuit(path)
