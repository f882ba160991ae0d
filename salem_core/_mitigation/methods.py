"""The seven methods, each a choice of classes and of what to do in them."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from salem_core._execution import check_count, check_probability
from salem_core._mitigation.protocols import MitigationProtocol, count_runs

MAX_CLASSES = 16


class Method(NamedTuple):
    """
    Attributes:
        partition: Into how many classes the syndromes are sorted. One is the paper's ExtLEM, two its binary SALEM
            (Appendix E), and many its fine-grained SALEM (Appendix C).
        inverts: Whether the channel of each accepted class is inverted.
        rejects: Whether a shot is dropped if it meets the worst class.
        mid_shot: Whether such a shot stops at once.
    """

    partition: Literal["one", "two", "fine"]
    inverts: bool = True
    rejects: bool = False
    mid_shot: bool = False


METHOD_TABLE = {
    "ec": Method("one", inverts=False),
    "ec-ps": Method("two", inverts=False, rejects=True),
    "extlem": Method("one"),
    "inv-rej": Method("two", rejects=True),
    "inv-inv": Method("two"),
    "inv-msrej": Method("two", rejects=True, mid_shot=True),
    "fine": Method("fine"),
}

METHODS = tuple(METHOD_TABLE)
"""The names of the methods."""


def get_method(name: str) -> Method:
    if name not in METHODS:
        raise ValueError(f"unknown method {name!r}: use one of {', '.join(METHODS)}")
    return METHOD_TABLE[name]


def check_threshold(threshold: float | None) -> float | None:
    return None if threshold is None else check_probability("threshold", threshold)


def check_classes(name: str, classes: int | None, threshold: float | None) -> int:
    """The number of classes of a binary method, which is 2 unless more are asked for."""
    if classes is None:
        return 2
    if get_method(name).partition != "two":
        raise ValueError(f"classes applies to inv-inv, inv-rej, inv-msrej and ec-ps, not to {name}")
    if (count := check_count("classes", classes, 2)) > MAX_CLASSES:
        raise ValueError(f"classes is limited to {MAX_CLASSES}, not {count}: use the method fine")
    if count > 2 and threshold is not None:
        raise ValueError("a threshold makes two classes, so it cannot be combined with more")
    return count


def check_protocol(name: str, protocol: MitigationProtocol | None) -> int:
    """The number of its runs."""
    if protocol is not None and not get_method(name).inverts:
        raise ValueError(f"{name} mitigates nothing, so it takes no protocol")
    return count_runs(protocol)


def options_by_method(
    names: Sequence[str], classes: int | None, protocol: MitigationProtocol | None
) -> dict[str, tuple[int | None, MitigationProtocol | None]]:
    """Of several methods, each gets the options that apply to it. One that applies to none is refused."""
    binary = [name for name in names if get_method(name).partition == "two"]
    inverting = [name for name in names if get_method(name).inverts]
    check_classes([*binary, *names][0], classes, None)
    check_protocol([*inverting, *names][0], protocol)
    return {name: (classes if name in binary else None, protocol if name in inverting else None) for name in names}
