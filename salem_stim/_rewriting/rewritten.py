"""The rewriter's entry point, and the post-processor of a rewritten circuit's samples."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import stim
from numpy.typing import ArrayLike

from salem_core._algebra import Bytes, Floats
from salem_core._decoding import pack, unpack
from salem_core._execution import reporting
from salem_core._mitigation import Estimate, Tally, listed_context
from salem_core._shots import Postprocessor
from salem_stim._calibration import Calibration
from salem_stim._cirq import is_cirq, read_cirq
from salem_stim._experiment import Subject
from salem_stim._inputs import Postselect, check_circuit_size
from salem_stim._outline import assemble, outline
from salem_stim._rewriting.draws import Surgery, insert_draws

if TYPE_CHECKING:
    import cirq

    from salem_stim._cirq.reader import CirqReading


@reporting("rewriting")
def rewrite(
    circuit: "stim.Circuit | cirq.AbstractCircuit",
    calibration: Calibration,
    *,
    method: str = "inv-rej",
    threshold: float | None = None,
    at: str = "auto",
    postselect: Postselect = None,
) -> "Rewritten":
    """Puts the quasi-probability draws of a method into a circuit.

    Args:
        circuit: The circuit that was calibrated, or the Cirq circuit whose ``from_cirq`` was.
        calibration: From ``calibrate``. It gives the classes and their error rates.
        method: One of ``METHODS``. Each class that is inverted adds a draw for each observable.
        threshold: Where a binary method splits its classes; by default, where the overhead is least.
        at: ``"end"`` draws once, as late as a logical operator exists. ``"layers"`` draws an equal share at each
            ``TICK[salem_layer]``. ``"auto"`` is ``"layers"`` if the circuit has such a mark.
        postselect: As in ``calibrate``. The calibration's applies in any case, so this only checks that it is that one.

    Returns:
        The new circuit, with the post-processor of its samples.

    Raises:
        ValueError: If the calibration is of another circuit or of products; if the circuit has rotations or random
            observables; if ``at="layers"`` finds no mark; or if the draws need too many ancillas or layer boundaries.

    >>> from salem_stim import calibrate
    >>> circuit = stim.Circuit("X_ERROR(0.1) 0 1\\nM 0 1\\nDETECTOR rec[-1] rec[-2]\\nOBSERVABLE_INCLUDE(0) rec[-1]")
    >>> rewrite(circuit, calibrate(circuit, seed=1, workers=1))
    <Rewritten circuit with 1 draws at the end>
    """
    if not isinstance(calibration, Calibration):
        raise ValueError(f"calibration must come from calibrate(circuit), not be a {type(calibration).__name__}")
    if isinstance(circuit, stim.Circuit):
        check_circuit_size(circuit)
        reading, nodes = None, outline(circuit)
    elif is_cirq(circuit):
        reading = read_cirq(circuit)
        nodes, circuit = reading.nodes, assemble(reading.nodes)
    else:
        raise ValueError(f"circuit must be a stim.Circuit or a cirq.Circuit, not {type(circuit).__name__}")
    subject = Subject(circuit)
    if subject.declares_loss or calibration._view.losses:
        raise ValueError("rewrite does not take qubit loss: estimate mitigates it, with no change to the circuit")
    calibration._check_circuit(subject, postselect)
    if calibration._view.has_products or subject.frames:
        raise ValueError(
            "rewrite needs a Clifford circuit with deterministic observables, and a calibration of those observables "
            "themselves: estimate mitigates other circuits, and products, with no change to the circuit"
        )
    processors = calibration._postprocessors(method, threshold)
    rates = list(map(_draw_rates, processors))
    draws = tuple((observable, int(index)) for observable, each in enumerate(rates) for index in np.flatnonzero(each))
    flips = [(observable, float(rates[observable][index])) for observable, index in draws]
    surgery = insert_draws(nodes, flips, at=at, free_qubit=max(reading.qubits, default=-1) + 1 if reading else 0)
    return Rewritten(
        surgery.circuit(), draws, surgery.layers, surgery.warnings, calibration, processors, surgery, reading
    )


def _draw_rates(processor: Postprocessor) -> Floats:
    """For each class, the probability |q(X)| / W that its inverse draws the flip; 0 for a rejected class."""
    sizes = np.abs(listed_context(processor.plan, 0)[1].quasi[:, 0])
    is_kept = np.isfinite(processor.log_weights)
    return np.divide(sizes[:, 1], sizes.sum(axis=1), out=np.zeros(len(sizes)), where=is_kept)


@dataclass(frozen=True, eq=False, repr=False)
class Rewritten:
    """A circuit that makes its own draws, and the post-processor of its samples.

    Attributes:
        circuit: A plain stim circuit. It has the original's detectors and observables, then one observable a draw.
        draws: For each added observable, the original observable and the class whose draw it reports.
        layers: The marked boundaries that share the inversion; 0 if it is done at the end.
        warnings: The observables whose record is flipped, for want of a physical logical operator.

    >>> from salem_stim import calibrate
    >>> circuit = stim.Circuit("X_ERROR(0.1) 0 1\\nM 0 1\\nDETECTOR rec[-1] rec[-2]\\nOBSERVABLE_INCLUDE(0) rec[-1]")
    >>> rewritten = rewrite(circuit, calibrate(circuit, seed=1, workers=1))
    >>> samples = rewritten.circuit.compile_detector_sampler(seed=2).sample(10_000, separate_observables=True)
    >>> (mitigated,) = rewritten.estimates(*samples)
    >>> abs(mitigated.value - 1) < 5 * mitigated.stderr
    True
    """

    circuit: stim.Circuit
    draws: tuple[tuple[int, int], ...]
    layers: int
    warnings: tuple[str, ...]
    _calibration: Calibration
    _processors: Sequence[Postprocessor]
    _surgery: Surgery
    _reading: "CirqReading | None"

    @cached_property
    def cirq_circuit(self) -> "cirq.Circuit":
        """The Cirq circuit that was rewritten, on its own qubits and keys, with the draws and their ancillas.

        Raises:
            ValueError: If ``rewrite`` was given a stim circuit.
        """
        if self._reading is None:
            raise ValueError("a stim circuit was rewritten, so there is no cirq_circuit: pass rewrite a Cirq circuit")
        from salem_stim._rewriting.cirq_writer import write

        return write(self._reading, self._surgery)

    def estimates(self, detection_events: ArrayLike, observable_flips: ArrayLike) -> list[Estimate]:
        """Decodes and mitigates samples of ``circuit`` that come in one batch.

        Args:
            detection_events, observable_flips: As in ``tally``.

        Returns:
            One estimate for each original observable. Its error bar includes the calibration's.

        Raises:
            ValueError: As in ``tally``.
            NoEstimateError: If no shot was accepted, or nothing can be recovered.
        """
        return self.tally(detection_events, observable_flips).estimates()

    def tally(self, detection_events: ArrayLike, observable_flips: ArrayLike) -> "RewrittenTally":
        """Decodes one batch of samples of ``circuit``, and keeps only their sums.

        Args:
            detection_events: [shots, detectors] of bool, or bit-packed uint8.
            observable_flips: Likewise for all observables, the added ones included.

        Returns:
            The sums. Add those of all batches, then call ``estimates()``.

        Raises:
            ValueError: If an array's type or width does not fit ``circuit``, or the two differ in length.
        """
        width = len(self._processors) + len(self.draws)
        events = _packed("detection_events", detection_events, self.circuit.num_detectors)
        flips = _packed("observable_flips", observable_flips, width)
        if len(events) != len(flips):
            raise ValueError(
                f"detection_events has {len(events)} shots and observable_flips {len(flips)}: pass the same shots"
            )
        bits = unpack(flips, width)
        predictions, levels = self._calibration._levels(events)
        tallies = []
        for observable, processor in enumerate(self._processors):
            # The draw of the shot's own class negates the outcome's factor, and the other draws are undone.
            # Either way, each reported draw changes the sign once.
            reports = [column for column, draw in enumerate(self.draws, len(self._processors)) if draw[0] == observable]
            is_odd = np.logical_xor.reduce(bits[:, [observable, *reports]], axis=1) ^ predictions[:, observable]
            tallies.append(processor.tally(processor.classes[levels[:, observable]], is_odd))
        return RewrittenTally(self, tuple(tallies))

    def __repr__(self) -> str:
        where = f"{self.layers} layer boundaries" if self.layers else "the end"
        return f"<Rewritten circuit with {len(self.draws)} draws at {where}>"


@dataclass(frozen=True, eq=False)
class RewrittenTally:
    """Sums over samples of one rewritten circuit. Batches merge with ``+`` or ``sum``.

    Attributes:
        rewritten: What made it. Adding the tally of another raises ``ValueError``.

    >>> from salem_stim import calibrate
    >>> circuit = stim.Circuit("X_ERROR(0.1) 0 1\\nM 0 1\\nDETECTOR rec[-1] rec[-2]\\nOBSERVABLE_INCLUDE(0) rec[-1]")
    >>> rewritten = rewrite(circuit, calibrate(circuit, seed=1, workers=1))
    >>> sampler = rewritten.circuit.compile_detector_sampler(seed=2)
    >>> total = sum(rewritten.tally(*sampler.sample(1000, separate_observables=True)) for _ in range(3))
    >>> total.estimates()[0].shots
    3000
    """

    rewritten: Rewritten
    _tallies: tuple[Tally, ...] = field(repr=False)

    def __add__(self, other: "RewrittenTally") -> "RewrittenTally":
        if not isinstance(other, RewrittenTally):
            return NotImplemented
        if other.rewritten is not self.rewritten:
            raise ValueError("these tallies come from different calls of rewrite: make all with one Rewritten")
        return replace(self, _tallies=tuple(a + b for a, b in zip(self._tallies, other._tallies, strict=True)))

    def __radd__(self, other: int) -> "RewrittenTally":
        return self if other == 0 else NotImplemented

    def estimates(self) -> list[Estimate]:
        """The mitigated values of all the shots so far.

        Returns:
            One estimate for each original observable. Its error bar includes the calibration's.

        Raises:
            NoEstimateError: If no shot was accepted, or nothing can be recovered.
        """
        found = [each.estimate(tally) for each, tally in zip(self.rewritten._processors, self._tallies, strict=True)]
        return [each._with_doubts(self.rewritten._calibration.doubts + each.doubts) for each in found]


def _packed(name: str, samples: ArrayLike, width: int) -> Bytes:
    array, size = np.asarray(samples), (width + 7) // 8
    if array.ndim == 2 and array.dtype == np.bool_ and array.shape[1] == width:
        return pack(array)
    if array.ndim != 2 or array.dtype != np.uint8 or array.shape[1] != size:
        raise ValueError(
            f"{name} must be bool[shots, {width}] or bit-packed uint8[shots, {size}], not {array.dtype}"
            f"{list(array.shape)}: sample the rewritten circuit with separate_observables=True"
        )
    if width % 8 and (array[:, -1] >> width % 8).any():
        raise ValueError(f"{name} has bits set beyond the first {width}: sample the rewritten circuit")
    return np.ascontiguousarray(array)
