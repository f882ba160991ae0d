"""The Pauli frames of a circuit with rotations or random observables, as a circuit that stim can analyse.

A fault that anticommutes with a rotation's axis negates its angle, which no flip of an observable describes. But a
gauge does nothing to the state, so it may be added to any fault. Where gauges can undo every negation, as for a qubit
that is rotated straight after its reset, the frames are exact.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_, xor

import stim

from salem_core._algebra import XorBasis, apply_columns
from salem_stim._frames.tracking import Include, Tracked, track
from salem_stim._frames.twin import away_from_zero, towards_zero, twin_steps, without_marks
from salem_stim._inputs import Product, error_model, list_errors


@dataclass(frozen=True, eq=False)
class FrameModel:
    """
    Attributes:
        twin: The Clifford circuit with the same measurements, detectors and observables.
    """

    twin: stim.Circuit
    _tracked: Tracked

    def circuit(self) -> stim.Circuit:
        """Its observables flip where a fault, with the gauges that undo its negations, flips the given circuit's."""
        undoing = self._undoing()
        return self._assemble(lambda bits: self._observables(bits) ^ apply_columns(undoing, self._negations(bits)))

    def is_random(self, product: Product) -> bool:
        """In the twin."""
        return any((gauge & _mask(product)).bit_count() % 2 for gauge in self._tracked.gauges)

    @property
    def turned_detectors(self) -> list[int]:
        """Those that a rotation acts on, so that the twin cannot tell whether they are fixed."""
        turned = self._tracked.turned >> self._tracked.first_detector
        return [index for index in range(turned.bit_length()) if turned >> index & 1]

    def can_negate(self, postselected: Sequence[int]) -> bool:
        """Whether some faults together leave a negation that no gauge undoes, and fire no post-selected detector."""
        if not self._tracked.rotations:
            return False
        watched = set(postselected)
        syndromes, effects = XorBasis(), XorBasis(map(self._negations, self._tracked.gauges))
        for error in list_errors(error_model(self._assemble(self._negations))):
            fired = _mask(each for _, detectors, _ in error for each in detectors if each in watched)
            negated = _mask(each for _, _, rotations in error for each in rotations)
            # An error with a new effect but a known syndrome differs from earlier ones by a negation alone.
            if effects.add(fired << self._tracked.rotations | negated) > syndromes.add(fired):
                return True
        return False

    def _undoing(self) -> list[int]:
        """For each rotation, the observables that are flipped by the gauges which undo its negation.

        Each kept gauge has a highest negated rotation of its own. A fault's negations are undone from the highest down.
        """
        by_highest: dict[int, int] = {}
        for gauge in self._tracked.gauges:
            while (highest := self._negations(gauge).bit_length()) in by_highest:
                gauge ^= by_highest[highest]
            if highest:
                by_highest[highest] = gauge
        undoing: list[int] = []
        for rotation in range(self._tracked.rotations):
            gauge = by_highest.get(rotation + 1, 0)
            undoing.append(self._observables(gauge) ^ apply_columns(undoing, self._negations(gauge) % (1 << rotation)))
        return undoing

    def _observables(self, bits: int) -> int:
        return bits % (1 << self._tracked.observables)

    def _negations(self, bits: int) -> int:
        return bits % (1 << self._tracked.first_detector) >> self._tracked.observables

    def _assemble(self, observables_of: Callable[[int], int]) -> stim.Circuit:
        """The tracked steps, with each term in the observables that its tracked bits are mapped to."""
        circuit = stim.Circuit()
        for step in self._tracked.steps:
            if not isinstance(step, Include):
                circuit.append(step)
                continue
            mask = observables_of(step.bits)
            for observable in (index for index in range(mask.bit_length()) if mask >> index & 1):
                circuit.append("OBSERVABLE_INCLUDE", step.targets, observable)
        return circuit


def frame_model(circuit: stim.Circuit) -> FrameModel:
    """Of the twin that leaves the fewest detectors, and then the fewest observables, random."""
    candidates = []
    for rounding in (towards_zero, away_from_zero):
        steps = twin_steps(circuit, rounding)
        twin = without_marks(steps)
        candidates.append(FrameModel(twin, track(steps, twin)))
        if _randomness(candidates[-1]._tracked) == (0, 0) or not candidates[-1]._tracked.rotations:
            break
    best = min(candidates, key=lambda each: _randomness(each._tracked))
    _check_detectors(best._tracked)
    return best


def _randomness(tracked: Tracked) -> tuple[int, int]:
    """How many detectors and how many observables are random."""
    random = reduce(or_, tracked.gauges, 0)
    return (random >> tracked.first_detector).bit_count(), (random % (1 << tracked.observables)).bit_count()


def _check_detectors(tracked: Tracked) -> None:
    """A random detector is harmless only if it says nothing about an observable or an angle."""
    for gauge in tracked.gauges:
        detectors, others = divmod(gauge, 1 << tracked.first_detector)
        if detectors and others:
            where = "in every Clifford twin that was tried" if tracked.rotations else "without noise"
            raise ValueError(
                f"the detector D{detectors.bit_length() - 1} is random {where}, and is tied to an observable or a "
                "rotation: remove that detector, or check its measurements and the bases of the resets"
            )


def _mask(indices: Iterable[int]) -> int:
    """An index that is listed twice cancels."""
    return reduce(xor, (1 << index for index in indices), 0)
