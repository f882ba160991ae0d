"""A small file that stands for an oversized circuit is refused before Qiskit builds it."""

import io
import struct

import pytest
from qiskit import QuantumCircuit, qpy

from salem_cli._logical_files import read_logical_circuit
from tests.helpers import run_failing
from tests.qiskit_plugin.test_limits import nested_openqasm

OVERSIZED = {
    "doubling": (nested_openqasm(40, 2), "expand past the limit"),
    "doubling in version 3": ("OPENQASM 3;\n" + nested_openqasm(40, 2), "expand past the limit"),
    "deep": (nested_openqasm(2000, 1), "more than 100 deep"),
    "deep blocks": ("OPENQASM 3;\nbit c;" + "if (c) {" * 2000 + "}" * 2000, "more than 100 deep"),
    "wide": ("qreg q[1000000000];", "declares 1,000,000,000 qubits"),
    "wide in sum": ("creg a[600000]; creg /* b */ b[0600000];", "declares 1,200,000 clbits"),
    "wide by arithmetic": ("OPENQASM 3;\nqubit[100000 * (1 + 99999)] q;", "declares 10,000,000,000 qubits"),
    "a far physical qubit": ("OPENQASM 3;\nU(0, 0, 0) $999999999;", "declares 1,000,000,000 qubits"),
    "whole registers": ("qreg q[1000000];" + "U(0, 0, 0) q;" * 1000, "expand past the limit"),
    "included": ('include "wide.inc";', "declares 1,000,000,000 qubits"),
    "including itself": ('include "circuit.qasm";', "includes itself"),
}


@pytest.mark.parametrize("name", OVERSIZED)
def test_oversized_openqasm_is_refused(name, tmp_path, capsys):
    text, cause = OVERSIZED[name]
    (tmp_path / "circuit.qasm").write_text(text)
    (tmp_path / "wide.inc").write_text(OVERSIZED["wide"][0])
    assert cause in run_failing(capsys, "plan", tmp_path / "circuit.qasm", "--p", 1e-3)


def test_comments_and_single_qubits_of_a_wide_register_count_for_no_more(tmp_path):
    text = "// qreg p[1000000000]; OPENQASM 3\nqreg q[5000];\n" + "U(0, 0, 0) q [7];\n" * 1000
    (tmp_path / "circuit.qasm").write_text(text)
    assert read_logical_circuit(tmp_path / "circuit.qasm").size() == 1000


@pytest.mark.parametrize("version", [qpy.QPY_COMPATIBILITY_VERSION, qpy.QPY_VERSION])
def test_the_width_of_qpy_is_read_from_its_header(version, tmp_path, capsys):
    qpy.dump(QuantumCircuit(77), stored := io.BytesIO(), version=version)
    path = tmp_path / "circuit.qpy"
    path.write_bytes(stored.getvalue())
    assert read_logical_circuit(path).num_qubits == 77
    path.write_bytes(stored.getvalue().replace(struct.pack("!I", 77), struct.pack("!I", 10**9), 1))
    assert "declares 1,000,000,000 qubits" in run_failing(capsys, "plan", path, "--p", 1e-3)
