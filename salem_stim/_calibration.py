"""The sampled characterization of one stim circuit, and its file format."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import sinter
import stim

from salem_core import MitigationProtocol
from salem_core._algebra import Bools, Bytes, Ints
from salem_core._analysis import Scaling, sampled_scaling
from salem_core._characterization import (
    LEVELS,
    Counts,
    Masses,
    Samples,
    characterize_samples,
    class_rates,
    logical_error_rate,
)
from salem_core._decoding import Classifier
from salem_core._execution import PathLike, read_archive, write_archive
from salem_core._shots import Postprocessor
from salem_stim._classifiers import CLASSIFIERS
from salem_stim._decoding import PROBES, Decoding, sample_probes

# Version 2 added the joint counts.
_FORMAT, _VERSION = "salem calibration", 2


@dataclass(frozen=True)
class SyndromeClass:
    """A class of syndromes: its probability and its logical error rate, each with a standard error."""

    probability: float
    probability_stderr: float
    error_rate: float
    error_rate_stderr: float


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """How often a circuit's decoder fails, by the confidence of its classifier. ``calibrate`` makes one.

    Attributes:
        source: Where its shots came from: ``"circuit"``, ``"dem"`` or ``"recorded"``.
        warnings: What limits it.
        sampling: How the rates were measured: ``"direct"``, ``"weight"`` or ``"splitting"``.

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
    # After importance sampling, these two sets of each observable replace the counts, except as a sample of
    # typical syndromes.
    _masses: tuple[tuple[Masses, Masses], ...] = ()
    _paths: int = 0

    @property
    def classifier(self) -> str:
        """The name of the classifier that was used, with ``"auto"`` resolved."""
        return self._decoding.choice.name

    @property
    def shots(self) -> int:
        """The number of syndromes that were decoded."""
        return self._training.shots + self._counts.shots + self._paths

    @property
    def logical_error_rates(self) -> list[float]:
        """For each observable, the probability that the decoder gets it wrong."""
        return [rate for rate, _ in self._error_rates]

    @property
    def logical_error_rate_stderrs(self) -> list[float]:
        """Their standard errors, which allow for failures that were not seen."""
        return [stderr for _, stderr in self._error_rates]

    def classes(self, observable: int = 0, method: str = "fine", threshold: float | None = None) -> list[SyndromeClass]:
        """The classes into which a method sorts the syndromes.

        Args:
            observable: Its index in the circuit.
            method: One of ``METHODS``.
            threshold: For a binary method, the logical error rate above which a syndrome is bad.

        Returns:
            The probability and the error rate of each class, with their errors. The safest class is first.

        Raises:
            ValueError: If the method is unknown, or the threshold is not a probability.
        """
        samples = self._samples(observable)
        (context,) = characterize_samples(samples, method, threshold)._contexts
        found = class_rates(samples.calibration, context.classes[0])
        columns = found.probabilities, np.sqrt(found.probability_variances), found.rates, np.sqrt(found.variances)
        return [SyndromeClass(*row) for row in np.transpose(columns).tolist()]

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
    def _observables(self) -> range:
        return range(len(self._counts.outcomes))

    @property
    def _error_rates(self) -> list[tuple[float, float]]:
        return [logical_error_rate(self._samples(each).pooled().calibration) for each in self._observables]

    def _samples(self, *observables: int) -> Samples:
        """Of one observable, by its own confidence; or of several jointly, by the lowest of the circuit's."""
        if len(observables) > 1:
            return Samples.joint(*(each.joint_histogram(observables) for each in (self._training, self._counts)))
        (observable,) = observables
        if self._masses:
            return Samples(*self._masses[observable])
        return Samples(self._training.outcomes[observable], self._counts.outcomes[observable])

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

    def _check_circuit(self, circuit: stim.Circuit) -> None:
        if fingerprint(circuit) != self._fingerprint:
            raise ValueError(
                "the characterization was made for another circuit: its gates, noise or annotations differ"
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
            "warnings": self.warnings,
            "fingerprint": self._fingerprint,
            "shots_digest": self._shots_digest,
            "classifier": choice.name,
            "decoder": choice.decoder,
            "sampling": self.sampling,
            "paths": self._paths,
        }
        probes = sample_probes(self._dem)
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
            if decoder is None and header["decoder"] not in (None, *sinter.BUILT_IN_DECODERS):
                raise ValueError(f"it was made with your own {header['decoder']}: pass that as decoder=")
            dem = stim.DetectorErrorModel(arrays["dem"].tobytes().decode())
            decoding = Decoding.of(dem, classifier or header["classifier"], decoder or header["decoder"], PROBES)
            outcomes, events = arrays["outcomes"], arrays["events"]
            if outcomes.shape != (2, dem.num_observables, LEVELS, 2) or events.shape != (2, 3) or outcomes.min() < 0:
                raise ValueError("its tables do not fit together")
            # Rounding on another machine may move a rare confidence into the next level, but no further.
            changes = np.abs(np.stack(decoding.levels(arrays["probes"])) - arrays["probe_answers"])
            if np.mean((changes[0] > 0) | (changes[1] > 1)) > 0.02:
                raise ValueError("its classifier or decoder now gives other answers: characterize the circuit again")
            identity = header["fingerprint"], header["shots_digest"]
            weighted = range(0 if header["sampling"] == "direct" else dem.num_observables)
            masses = tuple((Masses.read(arrays, f"{i}.0."), Masses.read(arrays, f"{i}.1.")) for i in weighted)
            training, counts = map(Counts, outcomes, events, (arrays.get(f"joint.{hand}") for hand in (0, 1)))
            if not (training.is_consistent and counts.is_consistent):
                raise ValueError("its tables do not fit together")
            direct = header["source"], tuple(header["warnings"]), *identity, dem, decoding, training, counts
            return cls(*direct, header["sampling"], masses, header["paths"])

    def __repr__(self) -> str:
        return f"<Calibration of the {self.classifier} classifier on {self.shots} shots from {self.source}>"


def fingerprint(circuit: stim.Circuit) -> str:
    """Of the text that stim writes, so that a circuit is still the same after a trip through a file."""
    return hashlib.sha256(str(circuit).encode()).hexdigest()
