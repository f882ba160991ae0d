"""What is said of a value besides its error bar, and whether the value can then be trusted."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self

Kind = Literal[
    "approximation",
    "assumption",
    "bound",
    "calibration",
    "convention",
    "correlated-shots",
    "cost",
    "decoder",
    "detectors",
    "drift",
    "few-shots",
    "missing-shots",
    "model-mismatch",
    "no-estimate",
    "other",
    "precision",
    "relaxation",
    "substitution",
]


# A tuple, so that a result's metadata can still be written as JSON.
class Doubt(NamedTuple):
    """Something that you should know about a value.

    Attributes:
        kind: What it is about, such as ``"drift"`` or ``"model-mismatch"``. Programs should go by this.
        message: The same for a reader, with a way forward. Its wording may change between releases.
        size: How far it may move the value, beyond what the error bar holds. It is infinite where nothing bounds
            that, and 0 for a remark that leaves the value and its error bar as good as they were.

    >>> Doubt("approximation", "a small term was left out", size=0.001).exceeds(0.01)
    False
    """

    kind: Kind
    message: str
    size: float = math.inf

    def exceeds(self, stderr: float) -> bool:
        """Compares its size with an error bar.

        Args:
            stderr: One standard error of the value.

        Returns:
            Whether it is the larger, so that the value is not to be trusted.
        """
        return self.size == math.inf or self.size > stderr


def remark(kind: Kind, message: str) -> Doubt:
    """A doubt that cannot move the value."""
    return Doubt(kind, message, size=0.0)


def about(subject: str, doubts: Iterable[Doubt]) -> list[Doubt]:
    """The same doubts, with messages that say what they are about."""
    return [each._replace(message=f"{subject}: {each.message}") for each in doubts]


def distinct(doubts: Iterable[Doubt]) -> tuple[Doubt, ...]:
    """Each message once, in order, with the largest size that it has."""
    largest: dict[str, Doubt] = {}
    for each in doubts:
        if each.message not in largest or each.size > largest[each.message].size:
            largest[each.message] = each
    return tuple(largest.values())


def is_trusted(doubts: Iterable[Doubt], stderr: float) -> bool:
    """Whether there is an error bar, and no doubt is larger."""
    return math.isfinite(stderr) and not any(each.exceeds(stderr) for each in doubts)


def messages(doubts: Iterable[Doubt]) -> tuple[str, ...]:
    return tuple(each.message for each in doubts)


def issue(doubts: Iterable[Doubt], stacklevel: int) -> None:
    """As Python warnings. ``stacklevel`` counts from the caller, as it does for ``warnings.warn``."""
    for each in distinct(doubts):
        warnings.warn(each.message, stacklevel=stacklevel + 1)


def stored_doubts(doubts: Iterable[Doubt]) -> list[dict[str, Any]]:
    """For JSON, which has no infinity: an unbounded size is None."""
    return [
        {"kind": each.kind, "message": each.message, "size": float(each.size) if each.size < math.inf else None}
        for each in doubts
    ]


def restored_doubts(stored: Sequence[Mapping[str, Any] | str]) -> tuple[Doubt, ...]:
    """The inverse of ``stored_doubts``. Earlier releases stored only the message, so its size is unknown."""
    return tuple(
        Doubt("other", each)
        if isinstance(each, str)
        else Doubt(each["kind"], str(each["message"]), math.inf if each["size"] is None else float(each["size"]))
        for each in stored
    )


@dataclass(frozen=True, eq=False, repr=False)
class Doubted:
    """A base for the public results that have the field ``warnings``. It keeps the doubt behind each of its texts."""

    _doubts: tuple[Doubt, ...] = field(default=(), repr=False, compare=False, kw_only=True)

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        """The ``warnings``, each with its kind and its size."""
        known = {each.message: each for each in self._doubts}
        return tuple(known.get(text) or Doubt("other", text) for text in vars(self)["warnings"])

    def _with_doubts(self, doubts: Iterable[Doubt]) -> Self:
        """A copy that has these in place of its own."""
        own = distinct(doubts)
        changes: dict[str, Any] = {"warnings": messages(own), "_doubts": own}
        return replace(self, **changes)
