"""The seven methods, each a choice of classes and of what to do in them."""

from typing import Literal, NamedTuple

from salem_core._validation import check_probability


class Method(NamedTuple):
    classes: Literal["one", "two", "fine"]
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
