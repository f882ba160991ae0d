"""The sampled characterization of one stim circuit, and its file format."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sinter
import stim

from salem_core import MitigationProtocol
from salem_core._algebra import Bools, Bytes, Floats, Ints, XorBasis
from salem_core._analysis import Scaling, sampled_scaling
from salem_core._characterization import (
    DISCARDED,
    LEVELS,
    Counts,
    Masses,
    Samples,
    SelfCalibrated,
    characterize_samples,
    class_rates,
)
from salem_core._decoding import Classifier
from salem_core._doubts import Doubted, restored_doubts, stored_doubts
from salem_core._execution import PathLike, read_archive, write_archive
from salem_core._shots import Postprocessor
from salem_stim._classifiers import CLASSIFIERS, DECODERS, Workload
from salem_stim._decoding import PROBES, Decoding, sample_probes
from salem_stim._experiment import Program, Subject, View
from salem_stim._inputs import Postselect, Product, parse_dem, product_name, tagged_postselection
from salem_stim._loss import Losses

HANDS = (0, 1, 1, 1)
"""One shot in four chooses the classes."""

# With no failure in N shots, the rate is below 3 / N at 95% confidence, and its standard error is taken as sqrt(3) / N.
# With weights, three failures of the largest weight and all the faults that were never sampled are at most this many.
_DIRECT_BOUND, _WEIGHTED_BOUND = math.sqrt(3), math.sqrt(5.5)

# Version 2 added the joint counts, the view, and self-calibration. Version 3 has doubts in place of warnings.
# Version 4 added the losses.
_FORMAT, _VERSION = "salem calibration", 4
_LOSSES = "losses."


@dataclass(frozen=True)
class SyndromeClass:
    """A class of syndromes: its probability and its logical error rate, each with a standard error."""

    probability: float
    probability_stderr: float
    error_rate: float
    error_rate_stderr: float


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Doubted):
    """How often a circuit's decoder fails, by the confidence of its classifier. ``calibrate`` makes one.

    Attributes:
        source: Where its shots came from: ``"circuit"``, ``"dem"``, ``"recorded"`` or ``"self"``.
        warnings: The messages of its ``doubts``, which every result from it shares.
        sampling: How the rates were measured: ``"direct"``, ``"weight"``, ``"splitting"`` or ``"chains"``.

    >>> from salem_stim import calibrate
    >>> circuit = stim.Circuit("X_ERROR(0.1) 0 1\\nM 0 1\\nDETECTOR rec[-1] rec[-2]\\nOBSERVABLE_INCLUDE(0) rec[-1]")
    >>> good, bad = calibrate(circuit, seed=1, workers=1).classes(method="inv-rej")
    >>> good.error_rate < 0.05 and bad.error_rate > 0.4
    True
    """

    source: str
    warnings: tuple[str, ...]
    _fingerprint: str
    _shots_digest: str
    _dem: stim.DetectorErrorModel
    _decoding: Decoding
    # One set of shots chooses the classes, and the other calibrates them.
    _training: Counts
    _counts: Counts
    sampling: str = "direct"
    # After importance sampling or self-calibration, these two sets of each observable replace the counts, except as a
    # sample of typical syndromes.
    _masses: tuple[tuple[Masses, Masses], ...] = ()
    _paths: int = 0
    # After self-calibration, the fidelities that the model gave before the fit, as [observable, level].
    _modelled: Floats | None = None

    @property
    def classifier(self) -> str:
        """The name of the classifier that was used, with ``"auto"`` resolved."""
        return self._decoding.choice.name

    @property
    def observables(self) -> list[str]:
        """What was calibrated, such as ``"L0"`` or ``"L0*L1"``. Wherever an observable is an index, it is into this."""
        return list(map(product_name, self._view.products))

    @property
    def acceptance(self) -> float:
        """The share of the shots that post-selection keeps."""
        histogram = self._samples(0).pooled().calibration
        masses = histogram.values if isinstance(histogram, Masses) else histogram
        return float(1 - masses[DISCARDED].sum() / masses.sum())

    @property
    def shots(self) -> int:
        """The number of syndromes that were decoded."""
        return self._training.shots + self._counts.shots + self._paths

    @property
    def logical_error_rates(self) -> list[float]:
        """For each observable, the probability that the decoder gets it wrong in a kept shot.

        Where no failure was seen it is an upper bound, at 95% confidence: see ``rates_are_bounds``.
        """
        factor = _WEIGHTED_BOUND if self._masses else _DIRECT_BOUND
        rates = zip(self._error_rates, self.rates_are_bounds, strict=True)
        return [min(factor * stderr, 1.0) if is_bound else rate for (rate, stderr), is_bound in rates]

    @property
    def rates_are_bounds(self) -> list[bool]:
        """For each observable, whether no failure was seen. Only a simulation without noise has the rate 0."""
        is_noiseless = self.source in ("circuit", "dem") and not (self._dem.num_errors or self._view.losses)
        return [not (rate or is_noiseless) for rate, _ in self._error_rates]

    @property
    def logical_error_rate_stderrs(self) -> list[float]:
        """Their standard errors, which allow for failures that were not seen."""
        return [stderr for _, stderr in self._error_rates]

    def classes(self, observable: int = 0, method: str = "fine", threshold: float | None = None) -> list[SyndromeClass]:
        """The classes into which a method sorts the syndromes.

        Args:
            observable: Its index.
            method: One of ``METHODS``.
            threshold: For a binary method, the logical error rate above which a syndrome is bad.

        Returns:
            The probability and the error rate of each class, with their errors. The safest class is first.
            Shots that post-selection discards are in none.

        Raises:
            ValueError: If the method is unknown, or the threshold is not a probability.
        """
        samples = self._samples(observable)
        (context,) = characterize_samples(samples, method, threshold)._contexts
        found = class_rates(samples.calibration, context.classes[0])
        columns = found.probabilities, np.sqrt(found.probability_variances), found.rates, np.sqrt(found.variances)
        return [SyndromeClass(*row) for row in np.transpose(columns).tolist()][
            : -1 if samples.is_postselected else None
        ]

    def scaling(self, method: str, observable: int = 0, *, threshold: float | None = None, volume: int = 1) -> Scaling:
        """A method's figures for one copy of the circuit.

        Args:
            method, observable, threshold: As in ``classes``.
            volume: The number of copies in a shot, for which ``inv-msrej`` chooses its classes.

        Returns:
            What predicts the overhead and the bias at any volume.

        Raises:
            ValueError: If the method is unknown, or the threshold is not a probability.
        """
        return sampled_scaling(self._samples(observable), method, threshold, volume)

    @property
    def _view(self) -> View:
        return self._decoding.view

    @property
    def _observables(self) -> range:
        return range(len(self._counts.outcomes))

    @cached_property
    def _error_rates(self) -> list[tuple[float, float]]:
        return [self._samples(each).error_rate for each in self._observables]

    def _samples(self, *observables: int) -> Samples:
        """Of one observable, by its own confidence; or of several jointly, by the lowest of the circuit's."""
        first, hands = observables[0], (self._training, self._counts)
        if len(observables) > 1:
            samples = Samples.joint(*(each.joint_histogram(observables) for each in hands))
        elif self._masses:
            samples = Samples(*self._masses[first])
        else:
            samples = Samples(self._training.outcomes[first], self._counts.outcomes[first])
        return samples._replace(is_postselected=bool(self._view.postselected))

    def _fitted(self, fits: Sequence[SelfCalibrated]) -> "Calibration":
        """With the rates that self-calibration has found for each observable."""
        return replace(
            self, _masses=tuple(fit.masses for fit in fits), _modelled=np.array([fit.modelled for fit in fits])
        )

    def _with_products(self, products: Sequence[Product]) -> "Calibration":
        """Serves these too, from its joint counts. They then share the lowest confidence of what was calibrated."""
        own = self._view.products
        if not (missing := [each for each in products if each not in own]):
            return self
        basis = XorBasis()
        columns = [column for column, each in enumerate(own) if basis.add(_mask(each))]
        if self._masses or any(XorBasis(basis.vectors).add(_mask(each)) for each in missing):
            raise ValueError(
                f"the calibration was made for {', '.join(self.observables[:6])}, and does not serve "
                f"{', '.join(map(product_name, missing[:6]))}: calibrate again, with the observables that you need"
            )
        expansions = (basis.expand(_mask(each)) for each in missing)
        masks = tuple(_mask([column for i, column in enumerate(columns) if used >> i & 1]) for used in expansions)
        return replace(
            self,
            _decoding=self._decoding.with_products(replace(self._view, products=(*own, *missing)), masks),
            _training=self._training.with_products(masks),
            _counts=self._counts.with_products(masks),
        )

    def _postprocessors(
        self,
        method: str,
        threshold: float | None = None,
        repeat: int = 1,
        classes: int | None = None,
        protocol: MitigationProtocol | None = None,
    ) -> list[Postprocessor]:
        """One for each observable."""
        samples = map(self._samples, self._observables)
        return [
            Postprocessor(characterize_samples(each, method, threshold, classes, repeat), protocol) for each in samples
        ]

    def _levels(self, detection_events: Bytes) -> tuple[Bools, Ints]:
        return self._decoding.levels(detection_events)

    def _check_circuit(self, subject: Subject, postselect: Postselect = None) -> None:
        if fingerprint(subject.program) != self._fingerprint:
            raise ValueError(
                "the characterization was made for another circuit: its gates, noise or annotations differ"
            )
        own = set(self._view.postselected)
        asked = {*subject.postselected(postselect), *tagged_postselection(self._dem)}
        if not (asked <= own if postselect is None else asked == own):
            raise ValueError(
                f"the characterization post-selects {len(self._view.postselected)} detectors, and not the ones that "
                "were asked for or tagged: make it again with this post-selection"
            )

    def save(self, path: PathLike) -> None:
        """Writes the counts and the error model to one file, for ``load``.

        Args:
            path: An existing file is replaced only once the new one is complete.

        Raises:
            OSError: If the file cannot be written.
        """
        choice = self._decoding.choice
        header = {
            "source": self.source,
            "doubts": stored_doubts(self.doubts),
            "fingerprint": self._fingerprint,
            "shots_digest": self._shots_digest,
            "classifier": choice.name,
            "decoder": choice.decoder,
            "sampling": self.sampling,
            "paths": self._paths,
            "view": self._view.stored(),
        }
        probes = sample_probes(self._view.decoding_model(self._dem))
        arrays: dict[str, Any] = {
            "dem": np.frombuffer(str(self._dem).encode(), dtype=np.uint8),
            "outcomes": np.stack([self._training.outcomes, self._counts.outcomes]),
            "events": np.stack([self._training.events, self._counts.events]),
            "probes": probes,
            "probe_answers": np.stack(self._levels(probes)),
        }
        for hand, counts in enumerate((self._training, self._counts)):
            arrays |= {} if counts.joint is None else {f"joint.{hand}": counts.joint}
        for observable, pair in enumerate(self._masses):
            for hand, masses in enumerate(pair):
                arrays |= {f"{observable}.{hand}.{name}": array for name, array in masses.arrays.items()}
        arrays |= {} if self._modelled is None else {"modelled": self._modelled}
        if losses := self._view.losses:
            arrays |= {_LOSSES + name: array for name, array in losses.arrays.items()}
        write_archive(path, _FORMAT, _VERSION, header, arrays)

    @classmethod
    def load(
        cls, path: PathLike, *, classifier: Classifier | None = None, decoder: sinter.Decoder | None = None
    ) -> "Calibration":
        """Reads a saved calibration, and checks on stored syndromes that its classifier still answers alike.

        Args:
            path: A file from ``save``.
            classifier: Your own, if the calibration was made with one: the file does not hold it.
            decoder: Likewise, a decoder that is not built into sinter.

        Returns:
            The calibration, which serves only the circuit that it was made for.

        Raises:
            OSError: If the file cannot be opened.
            ValueError: If it is damaged, of another kind or from a newer version; or if the classifier or the decoder
                is missing or now gives other answers.
        """
        with read_archive(path, _FORMAT, _VERSION) as (header, arrays):
            if classifier is None and header["classifier"] not in CLASSIFIERS:
                raise ValueError(f"it was made with your own {header['classifier']}: pass that as classifier=")
            if decoder is None and header["decoder"] not in (None, *DECODERS):
                raise ValueError(f"it was made with your own {header['decoder']}: pass that as decoder=")
            dem = parse_dem(arrays["dem"].tobytes().decode(), "its error model")
            view = View.read(dem, header.get("view"))
            if losses := {name.removeprefix(_LOSSES): arrays[name] for name in arrays if name.startswith(_LOSSES)}:
                view = replace(view, losses=Losses.read(view.size, losses))
            parts = classifier or header["classifier"], decoder or header["decoder"]
            decoding, count = Decoding.of(dem, *parts, Workload(PROBES), view), len(view.products)
            outcomes, events = arrays["outcomes"], arrays["events"]
            if outcomes.shape != (2, count, LEVELS, 2) or events.shape != (2, 3) or outcomes.min() < 0:
                raise ValueError("its tables do not fit together")
            # Rounding on another machine may move a rare confidence into the next level, but no further.
            changes = np.abs(np.stack(decoding.levels(arrays["probes"])) - arrays["probe_answers"])
            if np.mean((changes[0] > 0) | (changes[1] > 1)) > 0.02:
                raise ValueError("its classifier or decoder now gives other answers: characterize the circuit again")
            identity = header["fingerprint"], header["shots_digest"]
            weighted = range(count if header["sampling"] != "direct" or header["source"] == "self" else 0)
            masses = tuple((Masses.read(arrays, f"{i}.0."), Masses.read(arrays, f"{i}.1.")) for i in weighted)
            training, counts = map(Counts, outcomes, events, (arrays.get(f"joint.{hand}") for hand in (0, 1)))
            if not (training.is_consistent and counts.is_consistent):
                raise ValueError("its tables do not fit together")
            modelled = arrays.get("modelled")
            if modelled is not None and not (modelled.shape == (count, LEVELS) and (np.abs(modelled) <= 1).all()):
                raise ValueError("its tables do not fit together")
            direct = header["source"], (), *identity, dem, decoding, training, counts
            doubts = restored_doubts(header["doubts" if header["version"] >= 3 else "warnings"])
            return cls(*direct, header["sampling"], masses, header["paths"], modelled)._with_doubts(doubts)

    def __repr__(self) -> str:
        return f"<Calibration of the {self.classifier} classifier on {self.shots} shots from {self.source}>"


def _mask(indices: Sequence[int]) -> int:
    return sum(1 << index for index in indices)


def fingerprint(circuit: Program) -> str:
    """Of the text that stim writes, so that a circuit is still the same after a trip through a file."""
    return hashlib.sha256(str(circuit).encode()).hexdigest()
