"""Opened files or arrays of shots, whose bits a circuit has given a meaning."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import stim

from salem_core._algebra import Bools, Floats, Ints
from salem_core._decoding import unpack
from salem_core._doubts import Doubt, remark
from salem_stim._inputs.circuits import instructions
from salem_stim._inputs.counts import ShotCounts
from salem_stim._inputs.numpy_formats import holds_several
from salem_stim._inputs.order_check import check_order
from salem_stim._inputs.qubits import compact
from salem_stim._inputs.rows import Packed, Rows, ShotLayout
from salem_stim._inputs.sources import ShotArray, ShotFile
from salem_stim._inputs.tables import rows_of_shots, shots_below

Batch = tuple[Packed, Bools]
Source = ShotFile | ShotArray | ShotCounts

# Its multiples, modulo 1, spread evenly and have no period that a sweep of prepared states could share.
_GOLDEN_RATIO = (5**0.5 - 1) / 2
_COUNTED_AT_ONCE, _ROWS_AT_ONCE = 1 << 20, 1 << 14


@dataclass(frozen=True)
class Recording:
    """
    Attributes:
        batches: From a size to the bit-packed detection events and the observables, so many rows at a time.
        repeats: For a table of counts, the number of shots that each row stands for. Its shots have no order.
        lost: If any reading is lost, the share of the shots in which each is. Such a reading counts as 0, and the bytes
            of a shot's detection events are followed by those that say which of its readings are lost.
        doubts: About how the shots were read. Some are added only once all of them have been.
    """

    shots: int
    batches: Callable[[int], Iterator[Batch]]
    repeats: Ints | None = None
    lost: Floats | None = None
    doubts: list[Doubt] = field(default_factory=list)

    @property
    def rows(self) -> int:
        """The number of syndromes to decode."""
        return self.shots if self.repeats is None else len(self.repeats)

    def counted(self, size: int) -> Iterator[tuple[Packed, Bools, Ints | None]]:
        """The batches, each with the repeats of its rows."""
        for index, batch in enumerate(self.batches(size)):
            yield *batch, None if self.repeats is None else self.repeats[index * size : (index + 1) * size]

    def part(self, low: float, high: float) -> "Recording":
        """The shots whose position from 0 to 1 falls in this range. Positions are even, or in a table random."""
        if self.repeats is not None:
            return self.as_table(shots_below(self.repeats, high) - shots_below(self.repeats, low))

        def chosen(start: int, count: int) -> Bools:
            positions = np.arange(start, start + count) * _GOLDEN_RATIO % 1
            return (low <= positions) & (positions < high)

        def batches(size: int) -> Iterator[Batch]:
            pieces = (
                (events[kept := chosen(index * size, len(events))], flips[kept])
                for index, (events, flips) in enumerate(self.batches(size))
            )
            return _regrouped(pieces, size)

        starts = range(0, self.shots, _COUNTED_AT_ONCE)
        shots = sum(int(chosen(start, min(_COUNTED_AT_ONCE, self.shots - start)).sum()) for start in starts)
        return replace(self, shots=shots, batches=batches)

    def as_table(self, repeats: Ints) -> "Recording":
        """With each row standing for so many shots.

        Equal rows are merged and all are sorted, so the order and spelling of a table's keys cannot move a result, and
        the rows of one syndrome stay together.
        """
        events, flips = self._whole()
        merged, of_row = _distinct_rows(np.hstack([events, flips.view(np.uint8)])[repeats > 0])
        sums = np.zeros(len(merged), dtype=np.int64)
        np.add.at(sums, of_row, repeats[repeats > 0])
        events, flips = merged[:, : events.shape[1]], merged[:, events.shape[1] :].view(bool)

        def batches(size: int) -> Iterator[Batch]:
            return ((events[at : at + size].copy(), flips[at : at + size].copy()) for at in range(0, len(sums), size))

        return replace(self, shots=int(sums.sum()), batches=batches, repeats=sums)

    def expanded(self, size: int) -> Iterator[Batch]:
        """Batches with a row for each shot, even of a table."""
        if self.repeats is None or not self.shots:
            return self.batches(size)
        events, flips = self._whole()
        return ((events[rows], flips[rows]) for rows in rows_of_shots(self.repeats, size))

    def _whole(self) -> Batch:
        events, flips = map(np.concatenate, zip(*self.batches(_ROWS_AT_ONCE), strict=True))
        return events, flips

    def flipped(self, observables: Bools) -> "Recording":
        """With these observables negated in every shot."""
        return replace(self, batches=lambda size: ((rows, bits ^ observables) for rows, bits in self.batches(size)))


def from_events(events: Source, flips: Source | None, circuit: stim.Circuit) -> Recording:
    if flips is None and isinstance(events, ShotFile) and events.format == "npz":
        flips = replace(events, role="observable_flips") if holds_several(events.path) else None
    if flips is None:
        return _appended(events, circuit)
    detectors, observables = circuit.num_detectors, circuit.num_observables
    # The dets format may name the observables too. Their own file has the last word.
    named = observables if isinstance(events, ShotFile) and events.format == "dets" else 0
    tables = [
        events.open(ShotLayout(f"{detectors} detectors", detectors=detectors, observables=named)),
        flips.open(ShotLayout(f"{observables} observables", observables=observables)),
    ]
    return _in_step(tables, lambda rows, own: (_first_bits(rows, detectors), _unpack(own, 0, observables)))


def from_measurements(measurements: Source, sweeps: Source | None, circuit: stim.Circuit) -> Recording:
    check_measurable(circuit)
    count, sweep_count = circuit.num_measurements, circuit.num_sweep_bits
    order = measurements.order if isinstance(measurements, ShotCounts) else None
    if sweep_count and sweeps is None:
        remedy = "give each shot's sweep bits with its measurements"
        if order is not None:
            remedy = "counts hold none, so write the gates that they chose into the circuit"
        raise ValueError(f"the circuit uses {sweep_count} sweep bits: {remedy}")
    layout = ShotLayout(f"{count} measurements", measurements=count, are_readings=True)
    tables = [measurements.open(layout)]
    if sweeps is not None:
        tables.append(sweeps.open(ShotLayout(f"{sweep_count} sweep bits", measurements=sweep_count)))
    converter = compact(circuit).circuit.compile_m2d_converter()

    def convert(rows: Packed, sweep_rows: Packed | None = None) -> Batch:
        events, flips = converter.convert(
            measurements=rows, sweep_bits=sweep_rows, separate_observables=True, bit_packed=True
        )
        return _first_bits(events, circuit.num_detectors), _unpack(flips, 0, circuit.num_observables)

    recording, lost, repeats = _in_step(tables, convert), tables[0].lost, tables[0].repeats
    check_order(tables, layout, circuit, convert, order)
    recording = recording if lost is None else _with_losses(recording, lost, count, repeats)
    return recording if repeats is None else recording.as_table(repeats)


def _with_losses(recording: Recording, lost: Rows, readings: int, repeats: Ints | None) -> Recording:
    def batches(size: int) -> Iterator[Batch]:
        for (events, flips), rows in zip(recording.batches(size), lost.batches(lost.shots, size), strict=True):
            yield np.hstack([events, rows]), flips

    totals, start = np.zeros(readings), 0
    for rows in lost.chunks():
        bits = unpack(rows, readings)
        totals += bits.sum(axis=0) if repeats is None else repeats[start : start + len(rows)] @ bits
        start += len(rows)
    return replace(recording, batches=batches, lost=totals / (lost.shots if repeats is None else repeats.sum()))


def check_measurable(circuit: stim.Circuit) -> None:
    """Refuses a circuit whose observables do not follow from its measurements."""
    for each in instructions(circuit):
        if each.name == "OBSERVABLE_INCLUDE" and any(target.pauli_type != "I" for target in each.targets_copy()):
            raise ValueError(
                f"observable {each.gate_args_copy()[0]:.0f} has Pauli terms, which measurements do not hold: "
                "measure them in the circuit, or give detection events and observable flips"
            )
    if not circuit.num_measurements:
        raise ValueError("raw measurements need the circuit that made them: an error model takes detection events")


def _appended(events: Source, circuit: stim.Circuit) -> Recording:
    detectors, observables = circuit.num_detectors, circuit.num_observables
    description = f"{detectors} detectors and {observables} appended observables"
    table = events.open(ShotLayout(description, detectors=detectors, observables=observables))

    def separate(rows: Packed) -> Batch:
        flips = _unpack(rows, detectors, observables)
        return _first_bits(rows, detectors), flips

    whole = _in_step([table], separate)

    def batches(size: int) -> Iterator[Batch]:
        fired = flipped = False
        for rows, flips in whole.batches(size):
            fired, flipped = fired or bool(rows.any()), flipped or bool(flips.any())
            yield rows, flips
        if fired and not flipped:
            # In b8, hits and dets, a file without observables can look like one in which they never flip.
            message = (
                f"no observable ever flips in {table.name}: if they were not appended to its shots, "
                "the result is wrong, and you must give their file too"
            )
            whole.doubts.append(Doubt("assumption", message))

    return replace(whole, batches=batches)


def _in_step(tables: list[Rows], convert: Callable[..., Batch]) -> Recording:
    """``convert`` takes the same shots of each table."""
    shots = min(table.shots for table in tables)
    certain = max(table.shots - table.blank_tail for table in tables)
    if certain > shots:
        counts = " and ".join(f"{table.name} has {table.shots}" for table in tables)
        raise ValueError(f"unequal shot counts: {counts}; one is truncated, has the wrong width or is from another run")
    recording = Recording(shots, lambda size: map(convert, *(table.batches(shots, size) for table in tables)))
    if certain < shots:
        message = (
            f"the last {shots - certain} lines of {' and '.join(table.name for table in tables)} are blank, and count "
            "as shots with no bit set, as the hits format says: remove any that an editor added"
        )
        # An editor adds a line or two, and every error bar allows for two shots of the opposite outcome.
        recording.doubts.append(remark("convention", message))
    return recording


def _regrouped(pieces: Iterator[Batch], size: int) -> Iterator[Batch]:
    """Pieces of at most ``size`` shots, as batches of exactly so many but for the last."""
    held: list[Batch] = []
    for piece in pieces:
        held.append(piece)
        if sum(len(events) for events, _ in held) >= size:
            events, flips = map(np.concatenate, zip(*held, strict=True))
            yield events[:size], flips[:size]
            held = [(events[size:], flips[size:])]
    if any(len(events) for events, _ in held):
        events, flips = map(np.concatenate, zip(*held, strict=True))
        yield events, flips


def _distinct_rows(rows: Packed) -> tuple[Packed, Ints]:
    """Sorted, with the place of each given row among them. Whole rows compare far more quickly than their bytes."""
    whole = np.ascontiguousarray(rows).view(np.dtype((np.void, rows.shape[1]))).ravel()
    _, first, of_row = np.unique(whole, return_index=True, return_inverse=True)
    return rows[first], of_row


def _first_bits(rows: Packed, count: int) -> Packed:
    """Clears the bits after them in place."""
    rows = np.ascontiguousarray(rows[:, : (count + 7) // 8])
    if count % 8:
        rows[:, -1] &= (1 << count % 8) - 1
    return rows


def _unpack(rows: Packed, start: int, count: int) -> Bools:
    bits = np.unpackbits(rows[:, start // 8 :], axis=1, bitorder="little")
    return bits[:, start % 8 : start % 8 + count].astype(bool)
