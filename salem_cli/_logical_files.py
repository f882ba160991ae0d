"""Reading a logical circuit from a file of OpenQASM 2, OpenQASM 3 or QPY."""

import io
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from pathlib import Path

from qiskit import QuantumCircuit, qasm2, qasm3, qpy

from salem_cli._openqasm import check_openqasm, without_comments
from salem_qiskit._logical import check_size, check_width
from salem_stim._inputs import as_text, read_bytes

_KIND = "circuit in OpenQASM or QPY"
_QPY_MAGIC = b"QISKIT"
# The file's header: its format version and its number of circuits. A circuit's header: its qubits and clbits.
_QPY_FILE, _QPY_CIRCUIT = struct.Struct("!6xB3xQ"), struct.Struct("!5xII")
# The bytes that lie between the two from each format version on, in a file of one circuit.
_QPY_ADDED_BYTES = {5: 1, 10: 1, 16: 8}


def read_logical_circuit(path: Path) -> QuantumCircuit:
    data = read_bytes(path, _KIND)
    circuit = _from_qpy(path, data) if data.startswith(_QPY_MAGIC) else _from_openqasm(path, as_text(path, data, _KIND))
    if not circuit.num_qubits:
        raise ValueError(f"{path} is empty: its circuit has no qubits")
    check_size(circuit)
    return circuit


def _from_qpy(path: Path, data: bytes) -> QuantumCircuit:
    # A file too short for its headers is left for Qiskit to refuse.
    with suppress(struct.error):
        version, circuits = _QPY_FILE.unpack_from(data)
        if circuits != 1:
            raise ValueError(f"{path} holds {circuits} circuits: save the one to plan for in a file of its own")
        start = _QPY_FILE.size + sum(size for since, size in _QPY_ADDED_BYTES.items() if version >= since)
        for bits, kind in zip(_QPY_CIRCUIT.unpack_from(data, start), ("qubits", "clbits"), strict=True):
            check_width(str(path), bits, kind)
    with _reading(path, "QPY"):
        return qpy.load(io.BytesIO(data))[0]


def _from_openqasm(path: Path, text: str) -> QuantumCircuit:
    check_openqasm(path, text)
    with _reading(path, "OpenQASM"):
        if not re.search(r"\bOPENQASM\s+3", without_comments(text)):
            return qasm2.loads(text, include_path=(path.parent,), custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
        return qasm3.loads(text)


@contextmanager
def _reading(path: Path, language: str) -> Iterator[None]:
    """Reports whatever Qiskit raises as a fault of the file."""
    # The parser of OpenQASM 3 prints what is wrong, and raises an error without a message.
    complaints = io.StringIO()
    try:
        with redirect_stderr(complaints):
            yield
    except ImportError:
        raise ImportError(
            "OpenQASM 3 needs Qiskit's importer: pip install qiskit-qasm3-import, or save the circuit as OpenQASM 2"
        ) from None
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in Qiskit's Rust is no Exception.
        cause = complaints.getvalue() or str(error) or type(error).__name__
        raise ValueError(f"cannot read {path} as {language}: {cause}") from error
