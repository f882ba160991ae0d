"""Recorded shots, from a device or from stim, as batches of detection events and observable flips."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import stim
from numpy.typing import ArrayLike

from salem_core._doubts import issue
from salem_core._execution import PathLike, check_probability
from salem_stim._cirq import as_stim, cirq_measurements, is_cirq
from salem_stim._inputs.counts import BitOrder, ShotCounts
from salem_stim._inputs.limits import check_circuit_size
from salem_stim._inputs.recording import Batch, Recording, Source, from_events, from_measurements
from salem_stim._inputs.sources import ShotArray, ShotFile

if TYPE_CHECKING:
    import cirq

_WHOLE = (0.0, 1.0)


@dataclass(frozen=True)
class RecordedShots:
    """Where recorded shots are. Build it with a ``from_`` method; nothing is read before `batches`.

    Files are in any of stim's formats (01, b8, r8, ptb64, hits, dets) or NumPy's (npy, npz), or are rows of
    numbers (csv, also named .tsv or .txt). The format is taken from the extension unless given. Files may be gzipped.
    Arrays have one row a shot, and hold bits (bool, or 0 and 1) or uint8 packed in little bit order.
    Among raw measurements, in an array or a text file, a 2 is a lost or leaked qubit.

    Attributes:
        detection_events, observable_flips: Their files or arrays, if the shots were given in this form.
        measurements, sweep_bits: Their files, arrays or counts, if the shots were given raw.

    >>> circuit = stim.Circuit("M 0 1\\nDETECTOR rec[-1] rec[-2]\\nOBSERVABLE_INCLUDE(0) rec[-1]")
    >>> shots = RecordedShots.from_measurement_arrays([[0, 0], [1, 0], [1, 1]])
    >>> [(events.tolist(), flips.tolist()) for events, flips in shots.batches(circuit, 3)]
    [([[0], [1], [0]], [[False], [False], [True]])]
    """

    detection_events: Source | None = None
    observable_flips: Source | None = None
    measurements: Source | None = None
    sweep_bits: Source | None = None
    _part: tuple[float, float] = field(default=_WHOLE, repr=False)

    def __post_init__(self) -> None:
        given = [source for source in (self.detection_events, self.measurements) if source is not None]
        if len(given) != 1 or not isinstance(given[0], Source):
            raise ValueError(
                "build RecordedShots with from_counts, from_files, from_arrays or their from_measurement_ forms"
            )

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
                stim's ``--append_observables``, or an ``.npz`` archive holds both.
            format, observable_format: Of the two files; by default, their extensions.

        Returns:
            The shots, for ``estimate`` or ``calibrate``. The files are not opened yet.

        Raises:
            ValueError: If a format is unknown.
        """
        flips = (
            None if observable_flips is None else ShotFile.of(observable_flips, observable_format, "observable_flips")
        )
        return cls(detection_events=ShotFile.of(detection_events, format, "detection_events"), observable_flips=flips)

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
        sweeps = None if sweep_bits is None else ShotFile.of(sweep_bits, sweep_format, "sweep_bits")
        return cls(measurements=ShotFile.of(measurements, format, "measurements"), sweep_bits=sweeps)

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
            measurements: [shots, measurements], with 2 for a lost or leaked qubit; or bit-packed.
            sweep_bits: Each shot's sweep bits, if the circuit uses any.

        Returns:
            The shots, for ``estimate`` or ``calibrate``. NumPy arrays are not copied.

        Raises:
            ValueError: If an array is empty, is not numeric, or has neither one axis nor two.
        """
        sweeps = None if sweep_bits is None else ShotArray.of("sweep_bits", sweep_bits)
        return cls(measurements=ShotArray.of("measurements", measurements), sweep_bits=sweeps)

    @classmethod
    def from_counts(cls, counts: Mapping[Any, Any] | PathLike, order: BitOrder) -> "RecordedShots":
        """Shots as a table of how often each string of raw measurements came out. They cost what the table costs.

        Args:
            counts: A dictionary, such as Qiskit's ``get_counts()`` returns, or the path of a JSON or CSV file. A key
                is a string of bits, with or without spaces between registers; or a number, such as ``"0x12"`` or
                ``18``, which stands for its binary digits.
            order: ``"qiskit"`` if a key ends with the circuit's first measurement, or ``"stim"`` if it begins with it.

        Returns:
            The shots, for ``estimate`` or ``calibrate``. They have no order in time, so they are not tested for drift.

        Raises:
            TypeError: If ``counts`` is neither a dictionary nor a path.
            ValueError: If the order is unknown.

        >>> circuit = stim.Circuit("M 0 1\\nDETECTOR rec[-1] rec[-2]\\nOBSERVABLE_INCLUDE(0) rec[-1]")
        >>> shots = RecordedShots.from_counts({"00": 2, "10": 1}, order="qiskit")
        >>> [(events.tolist(), flips.tolist()) for events, flips in shots.batches(circuit, 3)]
        [([[0], [0], [1]], [[False], [False], [True]])]
        """
        return cls(measurements=ShotCounts.of(counts, order))

    @classmethod
    def from_cirq(cls, result: "cirq.Result", circuit: "cirq.AbstractCircuit") -> "RecordedShots":
        """Shots as a Cirq sampler returns them, by measurement key.

        Args:
            result: From ``sampler.run``.
            circuit: The one that was run, with or without its noise and annotations. It gives the order of the keys.

        Returns:
            The raw measurements in the order in which they ran, for ``estimate`` or ``calibrate``.

        Raises:
            TypeError: If ``result`` is not one ``cirq.Result``.
            ValueError: If its measurements are not those of the circuit, or the circuit cannot be converted.
        """
        return cls.from_measurement_arrays(cirq_measurements(result, circuit))

    def split(self, fraction: float = 0.5) -> tuple["RecordedShots", "RecordedShots"]:
        """Two interleaved parts with no shot in common, so that a drift affects both alike.

        The shots of a table of counts are dealt at random, and always in the same way.

        Args:
            fraction: The share of the shots in the first part.

        Returns:
            The two parts, for example to calibrate on the first and to estimate on the second.

        Raises:
            ValueError: If the fraction is not strictly between 0 and 1.
        """
        if not 0 < check_probability("fraction", fraction) < 1:
            raise ValueError(f"fraction must leave shots in both parts, so it cannot be {fraction}")
        low, high = self._part
        cut = low + fraction * (high - low)
        return replace(self, _part=(low, cut)), replace(self, _part=(cut, high))

    def batches(self, circuit: "stim.Circuit | cirq.AbstractCircuit", batch_size: int) -> Iterator[Batch]:
        """Reads the shots in order, a batch at a time. Counts are written out, with equal shots following each other.

        Args:
            circuit: The one that was run. It gives the widths, and converts raw measurements.
            batch_size: The number of shots in each batch. Only the last may be smaller.

        Returns:
            An iterator over pairs of bit-packed detection events and boolean observable flips. A lost reading
            counts as 0 in them.

        Raises:
            ValueError: While iterating, if a file is missing or malformed, a width does not fit the circuit, sweep bits
                are missing, two sources differ in their number of shots, or raw measurements fit the circuit far better
                in another order of their bits.
        """
        if batch_size < 1:
            raise ValueError(f"batch_size must be at least 1, not {batch_size}")
        if is_cirq(circuit):
            circuit = as_stim(circuit)
        check_circuit_size(circuit)
        recording, width = self._open(circuit), (circuit.num_detectors + 7) // 8

        def batches() -> Iterator[Batch]:
            yield from ((events[:, :width], flips) for events, flips in recording.expanded(batch_size))
            issue(recording.doubts, stacklevel=2)

        return batches()

    def _overlaps(self, other: "RecordedShots") -> bool:
        """Whether they are different parts of one recording, with shots in common."""
        is_same = replace(self, _part=_WHOLE) == replace(other, _part=_WHOLE)
        (low, high), (other_low, other_high) = self._part, other._part
        return is_same and self._part != other._part and max(low, other_low) < min(high, other_high)

    def _open(self, circuit: stim.Circuit) -> Recording:
        if self.measurements is not None:
            whole = from_measurements(self.measurements, self.sweep_bits, circuit)
        else:
            assert self.detection_events is not None
            whole = from_events(self.detection_events, self.observable_flips, circuit)
        return whole if self._part == _WHOLE else whole.part(*self._part)
