"""Files and arrays of shots. Their bits get a meaning only once a circuit gives the width."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from salem_core._decoding import pack
from salem_core._execution import PathLike
from salem_stim._inputs.binary_formats import open_b8, open_ptb64, open_r8
from salem_stim._inputs.csv_format import load_rows
from salem_stim._inputs.numpy_formats import load_array
from salem_stim._inputs.rows import LOST, Packed, Rows, ShotLayout
from salem_stim._inputs.text import content_suffix, open_binary
from salem_stim._inputs.text_formats import open_text

FORMATS = ("01", "b8", "r8", "ptb64", "hits", "dets", "npy", "npz", "csv")
_FORMAT_OF_EXTENSION = {"tsv": "csv", "txt": "csv"}
_BINARY = {"b8": open_b8, "r8": open_r8, "ptb64": open_ptb64}


@dataclass(frozen=True)
class ShotFile:
    path: Path
    format: str
    role: str

    @classmethod
    def of(cls, path: PathLike, format: str | None, role: str) -> "ShotFile":
        """``role`` says which array of an archive is meant."""
        path = Path(path)
        chosen = content_suffix(path)[1:] if format is None else format.lower()
        chosen = _FORMAT_OF_EXTENSION.get(chosen, chosen)
        if chosen not in FORMATS:
            cause = f"extension {content_suffix(path)!r}" if format is None else f"format {format!r}"
            raise ValueError(f"{path} has the unknown {cause}: give its format as one of {', '.join(FORMATS)}")
        return cls(path, chosen, role)

    def open(self, layout: ShotLayout) -> Rows:
        path = self.path
        if not path.is_file():
            cause = "shots are read more than once, so it must be a regular file" if path.exists() else "no such file"
            raise ValueError(f"cannot read {path}: {cause}")
        if layout.bits == 0:
            raise ValueError(f"{path} has nothing to hold: the circuit has {layout.description}")
        with open_binary(path) as file:
            has_content = bool(file.read(1))
        if has_content and self.format in ("npy", "npz"):
            return ShotArray.of(str(path), load_array(path, self.role)).open(layout)
        if has_content and self.format == "csv":
            return ShotArray.of(str(path), load_rows(path, layout)).open(layout)
        if has_content:
            rows = (
                _BINARY[self.format](path, layout) if self.format in _BINARY else open_text(path, layout, self.format)
            )
            if rows.shots:
                return rows
        raise ValueError(f"{path} is empty: it holds no shots")


def plain_array(name: str, values: ArrayLike) -> NDArray[Any]:
    """A table of pandas with mixed or nullable columns holds its numbers as objects, and NumPy would drop a mask."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries, which would count like any other: fill them, or drop their shots")
    array = np.asarray(values)
    return np.array(array.tolist()) if array.dtype == object else array


@dataclass(frozen=True, eq=False)
class ShotArray:
    name: str
    array: NDArray[Any]

    @classmethod
    def of(cls, name: str, values: ArrayLike) -> "ShotArray":
        array = plain_array(name, values)
        if array.ndim not in (1, 2) or array.dtype.kind not in "biuf":
            raise ValueError(f"{name} must be bits with one row a shot, not {array.dtype} of shape {array.shape}")
        if len(array) == 0:
            raise ValueError(f"{name} is empty: it holds no shots")
        return cls(name, array[:, None] if array.ndim == 1 else array)

    def open(self, layout: ShotLayout) -> Rows:
        array = self.array
        packed = array.shape[1] != layout.bits
        if packed:
            self._check_packed(layout)

        def slices() -> Iterator[NDArray[Any]]:
            return (array[start : start + layout.chunk_shots] for start in range(0, len(array), layout.chunk_shots))

        def chunks() -> Iterator[Packed]:
            return (rows if packed else pack(rows if rows.dtype == bool else rows == 1) for rows in slices())

        lost = None
        for rows in slices() if not packed and array.dtype != bool else ():
            if (others := rows[(rows != 0) & (rows != 1)]).size:
                self._check_lost(others, layout)
                lost = Rows(self.name, len(array), lambda: (pack(each == LOST) for each in slices()))
        return Rows(self.name, len(array), chunks, lost=lost)

    def _check_lost(self, values: NDArray[Any], layout: ShotLayout) -> None:
        if (others := values[values != LOST] if layout.are_readings else values).size:
            also = f", or {LOST} for a lost qubit" if layout.are_readings else ""
            raise ValueError(f"{self.name} has a column for each bit, so it must hold 0 or 1{also}, not {others[0]}")

    def _check_packed(self, layout: ShotLayout) -> None:
        array = self.array
        if array.dtype != np.uint8 or array.shape[1] != layout.bytes:
            raise ValueError(
                f"{self.name} has the wrong width: {layout.description} need {layout.bits} columns of bits or "
                f"{layout.bytes} of bit-packed uint8, not {array.shape[1]} of {array.dtype}"
            )
        if layout.has_padding_set(array):
            raise ValueError(
                f"{self.name} has padding bits set after the {layout.description}: "
                "check its width, and pack it with bitorder='little'"
            )
        if array.max() == 1:
            raise ValueError(
                f"{self.name} is ambiguous: it is as wide as {layout.description} when bit-packed, "
                f"but holds only 0 and 1; give it as {layout.bits} columns of bool"
            )
