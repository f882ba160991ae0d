"""Tags that change what a circuit means. stim ignores every tag, so such a one must be handled or refused.

Any other tag is a label, and passes. To support a meaning, remove its row here and read it where it applies.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import stim

from salem_stim._inputs.dialects import AS_PAULIS, is_rotation

Program: TypeAlias = stim.Circuit | stim.DetectorErrorModel


class Meaning(NamedTuple):
    """
    Attributes:
        carriers: A pattern for the whole name of the instruction.
        tag: A pattern for any part of its tag. Neither minds the case.
    """

    name: str
    carriers: str
    tag: str
    way_out: str = AS_PAULIS

    def is_in(self, carrier: str, tag: str) -> bool:
        return bool(re.fullmatch(self.carriers, carrier, re.IGNORECASE) and re.search(self.tag, tag, re.IGNORECASE))


# These do nothing in stim, so the tag is all that they say. On X_ERROR, say, the word "loss" only names a cause.
_BLANKS = "II?(_ERROR)?|MPAD"
_POSTSELECT = r"(?<![a-z])(?<!no.)(?<!not.)post.?select|^discard$"
_LOSS = Meaning("qubit loss", "I_ERROR", "^loss$")
_UNMODELLED = (
    Meaning("qubit loss", _BLANKS, r"(?<![a-z])(loss|lost)(?![a-z])", "write each qubit's as I_ERROR[loss](p)"),
    Meaning("leakage", _BLANKS, r"(?<![a-z])(leak|seep)"),
    Meaning("leakage", r"\w+", r"^(LEAKAGE|CONDITIONED_ON)_\w+\s*:"),
    Meaning("noise for another simulator", "II?_ERROR", ""),
    Meaning(
        "a gate that is not Clifford",
        "II?|S|S_DAG|SPP|SPP_DAG|SQRT_[XY](_DAG)?",
        r"^(T|T_?DA?G|CC[XZ]|C[SH])(:|$)|^(R_?[XYZ]+|U3?)\(",
        "write it as S[T], S_DAG[T], or as in I[R_Z(theta=0.3*pi)]",
    ),
    Meaning(
        "post-selection on an observable",
        "OBSERVABLE_INCLUDE|logical_observable",
        _POSTSELECT,
        "make it a detector, and name that in postselect",
    ),
)
_SELECTING_DETECTOR = Meaning("post-selection", "DETECTOR", _POSTSELECT)
_TAGGED = re.compile(r"^ *(\w+)\[([^\]\n]*)\](?:\(([^)\n]*)\))?", re.MULTILINE)


def check_tags(program: Program) -> None:
    """Refuses what no part of the package models."""
    for carrier, tag in _tags(program):
        if is_rotation(carrier, tag) or _LOSS.is_in(carrier, tag):
            continue
        if found := next((each for each in _UNMODELLED if each.is_in(carrier, tag)), None):
            raise ValueError(f"{carrier}[{tag}] stands for {found.name}, which is not modelled: {found.way_out}")


def check_clifford(circuit: stim.Circuit, taker: str, way_out: str) -> None:
    """As ``check_tags``, for a ``taker`` that would run a rotation as the Clifford gate that carries it.

    It would pass over the loss of a qubit too.
    """
    check_tags(circuit)
    for carrier, tag in _tags(circuit):
        if is_rotation(carrier, tag):
            raise ValueError(f"{carrier}[{tag}] is a T gate or a rotation, which {taker} cannot take: {way_out}")
        if _LOSS.is_in(carrier, tag):
            raise ValueError(
                f"{carrier}[{tag}] stands for {_LOSS.name}, which {taker} cannot take: only estimate and calibrate "
                "simulate it"
            )


def tagged_postselection(*programs: Program | None) -> tuple[int, ...]:
    """The detectors whose tag, in any of the programs, asks to discard a shot if they fire. They are in order.

    >>> tagged_postselection(stim.Circuit("DETECTOR\\nDETECTOR[post-select]"))
    (1,)
    """
    return tuple(sorted({index for each in programs if each is not None for index in _selecting_detectors(each)}))


def _selecting_detectors(program: Program) -> list[int]:
    if not any(_SELECTING_DETECTOR.is_in(*each) for each in _tags(program)):
        return []
    return [index for index, tag in _detector_tags(program) if _SELECTING_DETECTOR.is_in("DETECTOR", tag)]


def _tags(program: Program) -> Iterator[tuple[str, str]]:
    """Each distinct carrier and tag, but for noise of probability 0. The text is far quicker to walk than objects."""
    for carrier, tag, arguments in dict.fromkeys(_TAGGED.findall(str(program))):
        if not (carrier.endswith("_ERROR") and arguments and not any(map(float, arguments.split(",")))):
            yield carrier, tag


def _detector_tags(program: Program) -> Iterator[tuple[int, str]]:
    if isinstance(program, stim.Circuit):
        return enumerate(each.tag for each in program.flattened() if each.name == "DETECTOR")
    declared = (each for each in program.flattened() if each.type == "detector" and each.tag)
    return ((target.val, each.tag) for each in declared for target in each.targets_copy())
