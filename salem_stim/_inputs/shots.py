"""Recorded shots, from a device or from stim, as batches of detection events and observable flips."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import stim
from numpy.typing import ArrayLike, NDArray

from salem_core._execution import PathLike
from salem_stim._inputs.limits import check_circuit_size
from salem_stim._inputs.rows import Layout, Packed, Rows
from salem_stim._inputs.sources import ShotArray, ShotFile

Batch = tuple[Packed, NDArray[np.bool_]]
Source = ShotFile | ShotArray


@dataclass(frozen=True)
class RecordedShots:
    """Where recorded shots are. Build it with a ``from_`` method; nothing is read before `batches`.

    Files are in any of stim's formats (01, b8, r8, ptb64, hits, dets), taken from the extension unless given.
    Arrays have one row a shot, and hold bits (bool, or 0 and 1) or uint8 packed in little bit order.

    Attributes:
        detection_events, observable_flips: Their files or arrays, if the shots were given in this form.
        measurements, sweep_bits: Their files or arrays, if the shots were given raw.

    >>> circuit = stim.Circuit("M 0 1\\nDETECTOR rec[-1] rec[-2]\\nOBSERVABLE_INCLUDE(0) rec[-1]")
    >>> shots = RecordedShots.from_measurement_arrays([[0, 0], [1, 0], [1, 1]])
    >>> [(events.tolist(), flips.tolist()) for events, flips in shots.batches(circuit, 3)]
    [([[0], [1], [0]], [[False], [False], [True]])]
    """

    detection_events: Source | None = None
    observable_flips: Source | None = None
    measurements: Source | None = None
    sweep_bits: Source | None = None

    def __post_init__(self) -> None:
        given = [source for source in (self.detection_events, self.measurements) if source is not None]
        if len(given) != 1 or not isinstance(given[0], Source):
            raise ValueError("build RecordedShots with from_files, from_arrays or their from_measurement_ forms")

    @classmethod
    def from_files(
        cls,
        detection_events: PathLike,
        observable_flips: PathLike | None = None,
        *,
        format: str | None = None,
        observable_format: str | None = None,
    ) -> "RecordedShots":
        """Shots in files of detection events and observable flips.

        Args:
            detection_events: The path of their file.
            observable_flips: The path of theirs. Without it, each shot has them appended to its detection events, as by
                stim's ``--append_observables``.
            format, observable_format: Of the two files; by default, their extensions.

        Returns:
            The shots, for ``estimate`` or ``calibrate``. The files are not opened yet.

        Raises:
            ValueError: If a format is unknown.
        """
        flips = None if observable_flips is None else ShotFile.of(observable_flips, observable_format)
        return cls(detection_events=ShotFile.of(detection_events, format), observable_flips=flips)

    @classmethod
    def from_measurement_files(
        cls,
        measurements: PathLike,
        sweep_bits: PathLike | None = None,
        *,
        format: str | None = None,
        sweep_format: str | None = None,
    ) -> "RecordedShots":
        """Shots in files of raw measurements, from which the circuit computes its detectors and observables.

        Args:
            measurements: The path of their file.
            sweep_bits: The path of a file with each shot's sweep bits, if the circuit uses any.
            format, sweep_format: Of the two files; by default, their extensions.

        Returns:
            The shots, for ``estimate`` or ``calibrate``. The files are not opened yet.

        Raises:
            ValueError: If a format is unknown.
        """
        sweeps = None if sweep_bits is None else ShotFile.of(sweep_bits, sweep_format)
        return cls(measurements=ShotFile.of(measurements, format), sweep_bits=sweeps)

    @classmethod
    def from_arrays(cls, detection_events: ArrayLike, observable_flips: ArrayLike) -> "RecordedShots":
        """Shots as a detector sampler returns them with ``separate_observables=True``.

        Args:
            detection_events: [shots, detectors], or bit-packed.
            observable_flips: [shots, observables], or bit-packed.

        Returns:
            The shots, for ``estimate`` or ``calibrate``. NumPy arrays are not copied.

        Raises:
            ValueError: If an array is empty, is not numeric, or has neither one axis nor two.
        """
        return cls(
            detection_events=ShotArray.of("detection_events", detection_events),
            observable_flips=ShotArray.of("observable_flips", observable_flips),
        )

    @classmethod
    def from_measurement_arrays(cls, measurements: ArrayLike, sweep_bits: ArrayLike | None = None) -> "RecordedShots":
        """Shots as raw measurements, from which the circuit computes its detectors and observables.

        Args:
            measurements: [shots, measurements], or bit-packed.
            sweep_bits: Each shot's sweep bits, if the circuit uses any.

        Returns:
            The shots, for ``estimate`` or ``calibrate``. NumPy arrays are not copied.

        Raises:
            ValueError: If an array is empty, is not numeric, or has neither one axis nor two.
        """
        sweeps = None if sweep_bits is None else ShotArray.of("sweep_bits", sweep_bits)
        return cls(measurements=ShotArray.of("measurements", measurements), sweep_bits=sweeps)

    def batches(self, circuit: stim.Circuit, batch_size: int) -> Iterator[Batch]:
        """Reads the shots in order, a batch at a time.

        Args:
            circuit: The one that was run. It gives the widths, and converts raw measurements.
            batch_size: The number of shots in each batch. Only the last may be smaller.

        Returns:
            An iterator over pairs of bit-packed detection events and boolean observable flips.

        Raises:
            ValueError: While iterating, if a file is missing or malformed, a width does not fit the circuit, sweep bits
                are missing, or two sources differ in their number of shots.
        """
        if batch_size < 1:
            raise ValueError(f"batch_size must be at least 1, not {batch_size}")
        check_circuit_size(circuit)
        if self.measurements is not None:
            return _converted(self.measurements, self.sweep_bits, circuit, batch_size)
        assert self.detection_events is not None
        if self.observable_flips is None:
            return _appended(self.detection_events, circuit, batch_size)
        return _separate(self.detection_events, self.observable_flips, circuit, batch_size)


def _separate(events: Source, flips: Source, circuit: stim.Circuit, size: int) -> Iterator[Batch]:
    detectors, observables = circuit.num_detectors, circuit.num_observables
    # The dets format may name the observables too. Their own file has the last word.
    named = observables if isinstance(events, ShotFile) and events.format == "dets" else 0
    tables = [
        events.open(Layout(f"{detectors} detectors", detectors=detectors, observables=named)),
        flips.open(Layout(f"{observables} observables", observables=observables)),
    ]
    for event_rows, flip_rows in _in_step(tables, size):
        yield _first_bits(event_rows, detectors), _unpack(flip_rows, 0, observables)


def _appended(events: Source, circuit: stim.Circuit, size: int) -> Iterator[Batch]:
    detectors, observables = circuit.num_detectors, circuit.num_observables
    description = f"{detectors} detectors and {observables} appended observables"
    table = events.open(Layout(description, detectors=detectors, observables=observables))
    fired = flipped = False
    for (rows,) in _in_step([table], size):
        flips = _unpack(rows, detectors, observables)
        fired, flipped = fired or bool(rows.any()), flipped or bool(flips.any())
        yield _first_bits(rows, detectors), flips
    if fired and not flipped:
        # In b8, hits and dets, a file without observables can look like one in which they never flip.
        warnings.warn(
            f"no observable ever flips in {table.name}: if they were not appended to its shots, "
            "the result is wrong, and you must give their file too",
            stacklevel=2,
        )


def _converted(measurements: Source, sweeps: Source | None, circuit: stim.Circuit, size: int) -> Iterator[Batch]:
    count, sweep_count = circuit.num_measurements, circuit.num_sweep_bits
    if sweep_count and sweeps is None:
        raise ValueError(
            f"the circuit uses {sweep_count} sweep bits: give each shot's sweep bits with its measurements"
        )
    tables = [measurements.open(Layout(f"{count} measurements", measurements=count))]
    if sweeps is not None:
        tables.append(sweeps.open(Layout(f"{sweep_count} sweep bits", measurements=sweep_count)))
    converter = circuit.compile_m2d_converter()
    for rows in _in_step(tables, size):
        events, flips = converter.convert(
            measurements=rows[0],
            sweep_bits=None if sweeps is None else rows[1],
            separate_observables=True,
            bit_packed=True,
        )
        yield _first_bits(events, circuit.num_detectors), _unpack(flips, 0, circuit.num_observables)


def _in_step(tables: list[Rows], size: int) -> Iterator[tuple[Packed, ...]]:
    shots = min(table.shots for table in tables)
    certain = max(table.shots - table.blank_tail for table in tables)
    if certain > shots:
        counts = " and ".join(f"{table.name} has {table.shots}" for table in tables)
        raise ValueError(f"unequal shot counts: {counts}; one is truncated, has the wrong width or is from another run")
    if certain < shots:
        warnings.warn(
            f"the last {shots - certain} lines of {' and '.join(table.name for table in tables)} are blank, and count "
            "as shots with no bit set, as the hits format says: remove any that an editor added",
            stacklevel=3,
        )
    return zip(*(table.batches(shots, size) for table in tables), strict=True)


def _first_bits(rows: Packed, count: int) -> Packed:
    """Clears the bits after them in place."""
    rows = np.ascontiguousarray(rows[:, : (count + 7) // 8])
    if count % 8:
        rows[:, -1] &= (1 << count % 8) - 1
    return rows


def _unpack(rows: Packed, start: int, count: int) -> NDArray[np.bool_]:
    bits = np.unpackbits(rows[:, start // 8 :], axis=1, bitorder="little")
    return bits[:, start % 8 : start % 8 + count].astype(bool)
