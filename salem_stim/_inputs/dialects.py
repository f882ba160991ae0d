"""Non-Clifford gates in stim text, as symft, Clifft and Tsim write them. All angles count half turns.

Stim itself has no such gates, so they are kept as Tsim keeps them, in the tags of Clifford ones: ``T`` is ``S[T]``, and
``R_Z(0.3)`` is ``I[R_Z(theta=0.3*pi)]``.
"""

import math
import re
from typing import NamedTuple

import stim

_LINE = re.compile(
    r"^(?P<indent>[ \t]*)(?P<name>T|T_DAG|TPP|TPP_DAG|R_[XYZ]|R_XX|R_YY|R_ZZ|R_PAULI|U3|U)\b"
    r"(?:\[[^\]\n]*\])?(?:\((?P<angles>[^)\n]*)\))?(?P<targets>[^#\n]*)",
    re.MULTILINE | re.IGNORECASE,
)
_EIGHTH_TURNS = {"T": "S", "T_DAG": "S_DAG", "TPP": "SPP", "TPP_DAG": "SPP_DAG"}
_ROTATION_TAG = re.compile(r"(R_\w+|U3)\((.*?)\)(?::.*)?")
_TAGGED_ANGLE = re.compile(r"\s*(theta|phi|lambda)\s*=\s*([-+.\deE]+)\s*\*\s*pi\s*")
_U3_ANGLES = ("theta", "phi", "lambda")
_T_ANGLE = 0.25
# The instructions of QDK, Clifft and deltakit that stim does not have.
_UNMODELLED = {
    **dict.fromkeys(("LOSS", "LOSS_ERROR"), "qubit loss"),
    **dict.fromkeys(("LEAKAGE", "HERALD_LEAKAGE_EVENT"), "leakage"),
}
_UNMODELLED_LINE = re.compile(rf"^[ \t]*({'|'.join(_UNMODELLED)})\b", re.MULTILINE | re.IGNORECASE)
AS_PAULIS = "remove it, or write its effect as Pauli noise or HERALDED_ERASE"


class Rotation(NamedTuple):
    """exp(-i pi angle P / 2), where P is the product of the Pauli targets in ``axis``."""

    angle: float
    axis: tuple[stim.GateTarget, ...]

    @property
    def product(self) -> str:
        return "*".join(f"{target.pauli_type}{target.value}" for target in self.axis)


def with_tags(text: str) -> str:
    """Text that stim can parse, with the same lines."""
    if found := _UNMODELLED_LINE.search(text):
        raise ValueError(f"{found[1]} stands for {_UNMODELLED[found[1].upper()]}, which is not modelled: {AS_PAULIS}")
    return _LINE.sub(_tagged, text)


def is_rotation(name: str, tag: str) -> bool:
    """Whether ``rotations_of`` reads an instruction of this name and tag, or else refuses it itself."""
    # Tsim puts a user's own tag after a colon.
    if tag.partition(":")[0] == "T":
        return name in _EIGHTH_TURNS.values()
    return bool(_ROTATION_TAG.fullmatch(tag)) and name.isupper() and stim.gate_data(name).is_unitary


def rotations_of(instruction: stim.CircuitInstruction) -> list[Rotation] | None:
    """What a tagged instruction stands for, in the order of time; None if it is what stim takes it for."""
    name, tag = instruction.name, instruction.tag
    if not is_rotation(name, tag):
        return None
    match = _ROTATION_TAG.fullmatch(tag)
    eighth_turn = [("Z", -_T_ANGLE if name.endswith("_DAG") else _T_ANGLE)]
    steps = _tagged_steps(match[1], match[2], name) if match else eighth_turn
    return [_rotation(angle, group, letter) for group in instruction.target_groups() for letter, angle in steps]


def _tagged(line: re.Match[str]) -> str:
    name, targets = line["name"].upper(), line["targets"]
    count = 0 if name in _EIGHTH_TURNS else len(_U3_ANGLES) if name.startswith("U") else 1
    try:
        angles = [float(each) for each in line["angles"].split(",")] if line["angles"] is not None else []
    except ValueError:
        angles = [math.nan]
    if len(angles) != count or not all(map(math.isfinite, angles)):
        raise ValueError(f"{name} takes {count} angle(s), as numbers of half turns")
    if name in _EIGHTH_TURNS:
        return f"{line['indent']}{_EIGHTH_TURNS[name]}[T]{targets}"
    if name in ("R_XX", "R_YY", "R_ZZ"):
        letter, qubits = name[-1], targets.split()
        if len(qubits) % 2:
            raise ValueError(f"{name} takes pairs of qubits")
        name, targets = (
            "R_PAULI",
            "".join(f" {letter}{a}*{letter}{b}" for a, b in zip(qubits[::2], qubits[1::2], strict=True)),
        )
    arguments = ", ".join(f"{key}={angle!r}*pi" for key, angle in zip(_U3_ANGLES, angles, strict=False))
    carrier, name = "SPP" if name == "R_PAULI" else "I", "U3" if name == "U" else name
    return f"{line['indent']}{carrier}[{name}({arguments})]{targets}"


def _tagged_steps(gate: str, arguments: str, carrier: str) -> list[tuple[str, float]]:
    """Each rotation's letter, which a Pauli product ignores, and its angle."""
    matches = [_TAGGED_ANGLE.fullmatch(each) for each in arguments.split(",")]
    angles = {match[1]: float(match[2]) for match in matches if match}
    wanted = _U3_ANGLES if gate == "U3" else _U3_ANGLES[:1]
    fits = (
        carrier in ("SPP", "SPP_DAG") if gate == "R_PAULI" else carrier == "I" and gate in ("R_X", "R_Y", "R_Z", "U3")
    )
    if not (all(matches) and set(angles) == set(wanted) and fits):
        raise ValueError(
            f"cannot read the rotation {carrier}[{gate}({arguments})]: write it as in I[R_Z(theta=0.3*pi)]"
        )
    if gate == "U3":
        return [("Z", angles["lambda"]), ("Y", angles["theta"]), ("Z", angles["phi"])]
    return [(gate[-1], -angles["theta"] if carrier == "SPP_DAG" else angles["theta"])]


def _rotation(angle: float, group: list[stim.GateTarget], letter: str) -> Rotation:
    axis = tuple(stim.target_pauli(each.value, letter if each.pauli_type == "I" else each.pauli_type) for each in group)
    if len({target.value for target in axis}) < len(axis):
        raise ValueError("the axis of a rotation must name each qubit once")
    return Rotation(angle * (-1) ** sum(target.is_inverted_result_target for target in group), axis)
