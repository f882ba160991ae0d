"""Tables of counts: in how many shots each string of measurements came out."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from salem_core._execution import PathLike
from salem_stim._inputs.count_files import Entry, read_counts
from salem_stim._inputs.rows import LOST, Rows, ShotLayout
from salem_stim._inputs.sources import ShotArray

BitOrder = Literal["qiskit", "stim"]
BIT_ORDERS: tuple[BitOrder, ...] = ("qiskit", "stim")
MAX_SHOTS = 10**12
MAX_TABLE_BITS = 500_000_000
"""Keys times measurements. A short hexadecimal key stands for any number of them."""

# A spreadsheet keeps so many digits of a number, and writes zeros for the rest.
_SPREADSHEET_DIGITS = 15
_READINGS = re.compile(r"[012]+")
_PREFIXED = re.compile(r"0x[0-9a-f]+|0b[01]+", re.IGNORECASE)
_DECIMAL = re.compile(r"0|[1-9][0-9]{0,999}")
_FLOAT = re.compile(r"[0-9]{1,30}([.,][0-9]{1,30})?(e[+-]?[0-9]{1,2})?", re.IGNORECASE)
_SPACED_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}([ _'\u2019\u202f][0-9]{3})+")
_THOUSANDS_OR_FRACTION = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_AS_TEXT = "save the keys from the original data as text, with all their digits, or in hexadecimal"


@dataclass(frozen=True)
class ShotCounts:
    """
    Attributes:
        given: A file, or the entries of a dictionary.
        order: With "stim" a key begins with the first measurement, and with "qiskit" it ends with it.
    """

    given: Path | tuple[Entry, ...] = field(repr=False)
    name: str
    order: BitOrder

    @classmethod
    def of(cls, counts: Mapping[Any, Any] | PathLike, order: BitOrder) -> Self:
        if order not in BIT_ORDERS:
            raise ValueError(
                f'order must be "qiskit", if a key ends with the first measurement, or "stim", if it begins with it, '
                f"not {order!r}"
            )
        if isinstance(counts, str | os.PathLike):
            return cls(Path(counts), str(counts), order)
        if not hasattr(counts, "items"):
            raise TypeError(
                f"counts must be the dictionary of one circuit, such as get_counts() returns, or the path of a file, "
                f"not {type(counts).__name__}"
            )
        return cls(tuple(Entry(key, count) for key, count in counts.items()), "counts", order)

    def open(self, layout: ShotLayout) -> Rows:
        """A row for each key, with the first measurement first."""
        entries = list(read_counts(self.given, layout.bits) if isinstance(self.given, Path) else self.given)
        if len(entries) * layout.bits > MAX_TABLE_BITS:
            raise ValueError(
                f"{self.name} has {len(entries):,} keys of {layout.description}, and the limit is "
                f"{MAX_TABLE_BITS:,} bits in all: give its shots as rows of measurements"
            )
        keys = _Keys(self.name, entries, layout)
        digits, counts = keys.digits(), [_count(self.name, each) for each in entries]
        if not sum(counts):
            raise ValueError(f"{self.name} is empty: it holds no shots")
        if sum(counts) > MAX_SHOTS:
            raise ValueError(f"{self.name} has more than {MAX_SHOTS:.0e} shots, the limit: check its counts")
        repeats, step = np.array(counts, dtype=np.int64), -1 if self.order == "qiskit" else 1
        readings = np.frombuffer("".join(digits).encode(), np.uint8).reshape(-1, layout.bits)[repeats > 0] - ord("0")
        rows = ShotArray(self.name, readings[:, ::step]).open(layout)
        return replace(rows, repeats=repeats[repeats > 0], registers=keys.registers[::step])


class _Keys:
    """All keys of a table together, since one alone may not show how it is written: "10" is two bits, or ten."""

    def __init__(self, name: str, entries: list[Entry], layout: ShotLayout) -> None:
        self._name, self._entries, self._layout = name, entries, layout
        self._texts = [self._text(each) for each in entries]

    @property
    def registers(self) -> tuple[int, ...]:
        """The sizes of the parts between spaces."""
        sizes = tuple(map(len, self._texts[0].split()))
        return sizes if sum(sizes) == self._layout.bits else ()

    def digits(self) -> list[str]:
        """For each key, one digit for each measurement."""
        texts, width = self._texts, self._layout.bits
        self._check_integers()
        lack_zeros = all(map(_DECIMAL.fullmatch, texts))
        are_decimal = lack_zeros and not all(map(_READINGS.fullmatch, texts))
        # No decimal number below 2^width has so many digits, so these are bits whose leading zeros were dropped.
        may_be_short = lack_zeros and not are_decimal and max(map(len, texts), default=0) == width
        if may_be_short and self._entries[0].line is not None:
            self._check_unrounded()
        return [
            self._of_number(entry, int(text, 0))
            if are_decimal or _PREFIXED.fullmatch(text)
            else self._of_readings(entry, "".join(text.split()).zfill(width * may_be_short))
            for entry, text in zip(self._entries, texts, strict=True)
        ]

    def _text(self, entry: Entry) -> str:
        key = entry.key
        if isinstance(key, str):
            return key.strip()
        if _is_integer(key) and key >= 0:
            return hex(key)
        if isinstance(key, tuple | list) and all(map(_is_reading, key)):
            return "".join(str(int(bit)) for bit in key)
        raise self._fault(entry, "is neither a string of bits nor a whole number that is not negative")

    def _of_number(self, entry: Entry, number: int) -> str:
        if number.bit_length() > self._layout.bits:
            raise self._fault(
                entry, f"is a number of {number.bit_length()} bits, and the circuit has {self._layout.description}"
            )
        return f"{number:0{self._layout.bits}b}"

    def _of_readings(self, entry: Entry, digits: str) -> str:
        if not _READINGS.fullmatch(digits):
            if _FLOAT.fullmatch(digits) and not digits.isdigit():
                raise self._fault(entry, f"was turned into a number, as a spreadsheet does: {_AS_TEXT}")
            raise self._fault(entry, 'is neither a string of bits such as "01 0010" nor one number such as "0x12"')
        if len(digits) != self._layout.bits:
            problem = f"has {len(digits)} bits, and the circuit has {self._layout.description}"
            if len(digits) < self._layout.bits and all(map(_DECIMAL.fullmatch, self._texts)):
                raise self._fault(entry, f"{problem}. If leading zeros were dropped, {_AS_TEXT}")
            raise self._fault(entry, f"{problem}: a key must hold all registers of this circuit, and no others")
        return digits

    def _check_integers(self) -> None:
        """Pandas reads the column "0010", "0111" as the integers 10 and 111."""
        large = [each for each in self._entries if _is_integer(each.key) and each.key > 1]
        if large and all(set(str(Decimal(int(each.key)))) <= {"0", "1"} for each in large):
            raise self._fault(
                large[0],
                "may be a number or a string of bits that was read as one, since every key has only the digits 0 "
                "and 1: give the keys as strings of bits, or as hex(key)",
            )

    def _check_unrounded(self) -> None:
        """For keys that a spreadsheet may have taken for numbers."""
        ends = "".join(text[_SPREADSHEET_DIGITS:] for text in self._texts)
        if ends and not ends.strip("0"):
            longest = max(zip(self._texts, self._entries, strict=True), key=lambda pair: len(pair[0]))[1]
            raise self._fault(longest, f"ends in zeros like all others, as if a spreadsheet had rounded it: {_AS_TEXT}")

    def _fault(self, entry: Entry, problem: str) -> ValueError:
        return ValueError(f"{_place(self._name, entry)}: the key {_shown(entry.key)} {problem}")


def _count(name: str, entry: Entry) -> int:
    value = entry.shots
    if isinstance(value, str):
        value = _number(name, entry, value.strip())
    is_number = isinstance(value, Real | Decimal) and not isinstance(value, bool)
    if is_number and 0 <= value < np.inf and value == int(value):
        return int(value)
    advice = ": give numbers of shots, not probabilities" if is_number and 0 < value < 1 else ""
    raise ValueError(
        f"{_place(name, entry)}: the count {_shown(entry.shots)} of the key {_shown(entry.key)} is not a whole number "
        f"of shots{advice}"
    )


def _number(name: str, entry: Entry, text: str) -> Decimal | None:
    text = re.sub(r"\D", "", text) if _SPACED_THOUSANDS.fullmatch(text) else text
    if not _FLOAT.fullmatch(text):
        return None
    number = Decimal(text.replace(",", "."))
    is_rounded = int(number.as_tuple().exponent) > 0
    if is_rounded or _THOUSANDS_OR_FRACTION.fullmatch(text):
        doubt = "may have been rounded" if is_rounded else "may be in thousands or a fraction"
        raise ValueError(f"{_place(name, entry)}: the count {text!r} {doubt}: write all its digits and nothing else")
    return number


def _is_integer(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _is_reading(value: object) -> bool:
    return isinstance(value, Integral | np.bool_) and int(value) in (0, 1, LOST)


def _place(name: str, entry: Entry) -> str:
    return name if entry.line is None else f"{name}, line {entry.line}"


def _shown(value: object) -> str:
    text = hex(value) if isinstance(value, int) and value.bit_length() > 100 else repr(value)
    return text if len(text) <= 50 else text[:50] + "..."
