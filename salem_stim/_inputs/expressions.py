"""What users ask of the shots: observables such as ``0.5*L0 - L1*L2``, and the detectors to post-select."""

import re
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np
import stim

Product = tuple[int, ...]
"""The circuit's observables that are multiplied, in increasing order."""
Postselect = str | Iterable[int] | None

# Python refuses to read an integer of thousands of digits.
_INDEX = r"\d{1,20}"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_FACTOR = rf"(?:[Ll]{_INDEX}|{_NUMBER})"
_TERM = re.compile(rf"\s*(?P<signs>(?:[-+]\s*)*)(?P<factors>{_FACTOR}(?:\s*\*\s*{_FACTOR})*)\s*")
_DETECTORS = re.compile(rf"\s*[Dd]?({_INDEX})\s*")


class Observable(NamedTuple):
    """A real sum of products, as it was written."""

    name: str
    constant: float
    coefficients: dict[Product, float]

    @classmethod
    def of(cls, product: Product) -> "Observable":
        return cls(product_name(product), 0.0, {product: 1.0})

    @property
    def is_product(self) -> bool:
        return not self.constant and list(self.coefficients.values()) == [1]


def product_name(product: Product) -> str:
    return "*".join(f"L{index}" for index in product)


def parse_observables(texts: str | Sequence[str], available: int) -> list[Observable]:
    """
    >>> parse_observables("0.5*L0 - L2*L1 + 2", 3)
    [Observable(name='0.5*L0 - L2*L1 + 2', constant=2.0, coefficients={(0,): 0.5, (1, 2): -1.0})]
    """
    texts = [texts] if isinstance(texts, str) else list(texts)
    if not texts or not all(isinstance(text, str) for text in texts):
        raise ValueError(f"observables must be a list of texts such as 'L0*L1' or '0.5*L0 - L2', not {texts!r}")
    return [_observable(text, available) for text in texts]


def parse_postselection(postselect: Postselect, circuit: stim.Circuit | stim.DetectorErrorModel) -> tuple[int, ...]:
    """The detectors that discard a shot if they fire, in increasing order."""
    if postselect is None:
        return ()
    count = circuit.num_detectors
    if not isinstance(postselect, str):
        detectors = _listed(postselect, count)
    elif postselect.strip().lower() == "all":
        detectors = list(range(count))
    elif postselect.strip().lower() == "coord4":
        detectors = [index for index, at in circuit.get_detector_coordinates().items() if len(at) > 3 and at[3]]
        if not detectors:
            raise ValueError("no detector has a fourth coordinate other than 0, so coord4 would post-select nothing")
    else:
        matches = [_DETECTORS.fullmatch(each) for each in postselect.split(",")]
        if not all(matches):
            raise ValueError(f"postselect must be all, coord4, or detectors such as D3,D7, not {postselect!r}")
        detectors = [int(match[1]) for match in matches if match]
    if outside := [index for index in detectors if not 0 <= index < count]:
        raise ValueError(f"cannot post-select D{outside[0]}: the circuit has {count} detectors, counted from 0")
    return tuple(sorted(set(detectors)))


def _listed(postselect: Iterable[int], count: int) -> list[int]:
    """Indices, or a bool for each detector. Sinter's packed masks are refused, since they would pass for indices."""
    items = list(postselect) if isinstance(postselect, Iterable) else [None]
    if len(items) == count and all(isinstance(item, bool | np.bool_) for item in items):
        return np.flatnonzero(items).tolist()
    if not all(isinstance(item, Integral) and not isinstance(item, bool | np.uint8) for item in items):
        raise ValueError(
            "postselect must be 'all', 'coord4', a list of detector indices, or a bool for each detector: "
            "unpack a mask of uint8 with numpy.unpackbits, and convert it to bool"
        )
    return [int(item) for item in items if item is not None]


def _observable(text: str, available: int) -> Observable:
    coefficients: dict[Product, float] = {}
    position, plain = 0, text.replace("\N{MINUS SIGN}", "-")
    while position < len(plain):
        term = _TERM.match(plain, position)
        if term is None or (position and not term["signs"]):
            raise ValueError(f"cannot read the observable {text!r}: write a sum of products, such as '0.5*L0 - L1*L2'")
        coefficient, members = (-1.0) ** term["signs"].count("-"), set[int]()
        for factor in map(str.strip, term["factors"].split("*")):
            if factor[0] not in "Ll":
                coefficient *= float(factor)
            elif (index := int(factor[1:])) < available:
                members ^= {index}
            else:
                raise ValueError(f"the observable {text!r} has L{index}, but the circuit's last is L{available - 1}")
        product = tuple(sorted(members))
        coefficients[product] = coefficients.get(product, 0.0) + coefficient
        position = term.end()
    constant = coefficients.pop((), 0.0)
    coefficients = {product: value for product, value in coefficients.items() if value}
    if not coefficients or not np.isfinite([constant, *coefficients.values()]).all():
        raise ValueError(f"the observable {text!r} needs a term such as L0, with a finite coefficient that is not 0")
    return Observable(text.strip(), constant, coefficients)
