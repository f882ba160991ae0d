"""Renumbering a circuit's qubits without gaps, since stim's memory grows with the square of the highest index."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import stim

from salem_stim._inputs.circuits import exact_text

# Up to here a tableau takes half a megabyte, so gaps cost nothing.
_FEW_QUBITS = 1024
# An instruction's name, tag and arguments, and then its targets. Those of REPEAT and MPAD are no qubits.
_INSTRUCTION = re.compile(r"^( *(?!REPEAT|MPAD)\w+(?:\[[^\]]*\])?(?:\([^)]*\))?)( .*)$", re.MULTILINE)
# The digits of 5, !5 or X5, but not those of rec[-5] or sweep[5].
_QUBIT = re.compile(r"(?<=[ !XYZ])\d+")


class Compact(NamedTuple):
    """
    Attributes:
        circuit: It has the same measurements, detectors and observables as the user's.
        indices: For each of its qubits, the user's index. They are in increasing order.
    """

    circuit: stim.Circuit
    indices: Sequence[int]


def compact(circuit: stim.Circuit) -> Compact:
    """The circuit itself, unless it is wide and most of its indices are unused.

    >>> compact(stim.Circuit("CX 900000 7"))
    Compact(circuit=stim.Circuit('''
        CX 1 0
    '''), indices=[7, 900000])
    """
    width = circuit.num_qubits
    used = _used_qubits(circuit) if width > _FEW_QUBITS else range(width)
    if 2 * len(used) >= width:
        return Compact(circuit, range(width))
    renamed = {str(old): str(new) for new, old in enumerate(used)}

    def renumbered(line: re.Match[str]) -> str:
        return line[1] + _QUBIT.sub(lambda qubit: renamed[qubit[0]], line[2])

    return Compact(stim.Circuit(_INSTRUCTION.sub(renumbered, exact_text(circuit))), used)


def _used_qubits(circuit: stim.Circuit) -> list[int]:
    targets = "".join(line[2] for line in _INSTRUCTION.finditer(str(circuit)))
    return sorted(map(int, set(_QUBIT.findall(targets))))
