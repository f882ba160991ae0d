"""What is asked of the shots: the values of observables, and the distribution of some."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Self

from salem_core._characterization import MAX_JOINT_OBSERVABLES
from salem_stim._inputs import Observable, Product, parse_observables

# Without a joint channel, each of the 2^k - 1 products is decoded and mitigated on its own.
MAX_SEPARATE_BITS = 6


@dataclass(frozen=True)
class Question:
    """
    Attributes:
        bits: The circuit's observables whose distribution is asked for, if any.
        is_joint: Whether their joint channel gives it. Otherwise it is the Walsh transform of their products' values.
    """

    observables: list[Observable]
    bits: tuple[int, ...] = ()
    is_joint: bool = True

    @classmethod
    def of(cls, texts: str | Sequence[str] | None, available: int, default: Sequence[Product]) -> Self:
        return cls(list(map(Observable.of, default)) if texts is None else parse_observables(texts, available))

    def with_distribution(self, is_joint: bool) -> Self:
        """Of all the circuit's observables that occur in the question."""
        bits = tuple(sorted({index for product in self.products for index in product}))
        limit = MAX_JOINT_OBSERVABLES if is_joint else MAX_SEPARATE_BITS
        if len(bits) > limit:
            case = "" if is_joint else " with self-calibration or repeat"
            raise ValueError(
                f"a distribution takes up to {limit} observables{case}, not {len(bits)}: "
                "name the ones that it is to be of as the observables"
            )
        return type(self)(self.observables, bits, is_joint)

    @property
    def products(self) -> tuple[Product, ...]:
        """All that must be decoded. The bits come first, since only the first few are counted jointly."""
        asked = (product for each in self.observables for product in each.coefficients)
        return tuple(dict.fromkeys([*self.products_of_distribution, *asked]))

    @property
    def products_of_distribution(self) -> list[Product]:
        return [(index,) for index in self.bits] if self.is_joint else self._products_of_bits

    @property
    def has_sums(self) -> bool:
        return any(len(each.coefficients) > 1 for each in self.observables) or bool(self.bits and not self.is_joint)

    def outcome_name(self, outcome: int) -> str:
        """With the lowest observable first, as stim writes bits."""
        return f"{outcome:0{len(self.bits)}b}"[::-1]

    def projector(self, outcome: int) -> Observable:
        """The product over the bits of (1 + L) / 2 or (1 - L) / 2, multiplied out."""
        unit = 0.5 ** len(self.bits)
        signs = ((-1) ** (mask & outcome).bit_count() for mask in range(1, 1 << len(self.bits)))
        coefficients = {product: sign * unit for product, sign in zip(self._products_of_bits, signs, strict=True)}
        return Observable(f"P({self.outcome_name(outcome)})", unit, coefficients)

    @property
    def _products_of_bits(self) -> list[Product]:
        """For each mask of bits from 1 on."""
        count = len(self.bits)
        return [tuple(compress(self.bits, (mask >> i & 1 for i in range(count)))) for mask in range(1, 1 << count)]
