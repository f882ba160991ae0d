"""The sampled characterization of one stim circuit, and its file format."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sinter
import stim

from salem_core import MitigationProtocol
from salem_core._analysis.scaling import Scaling
from salem_core._analysis.sources import sampled_scaling
from salem_core._arrays import Bools, Bytes, Ints
from salem_core._files import PathLike, read_archive, write_archive
from salem_core._models.classifier import Classifier
from salem_core._sampled.counts import LEVELS, Counts
from salem_core._sampled.masses import Masses
from salem_core._sampled.plan import ClassPlan, plan_classes
from salem_core._sampled.rates import Histogram, class_rates, logical_error_rate, pooled
from salem_stim._classifiers.choice import CLASSIFIERS
from salem_stim._decoding import PROBES, Decoding, sample_probes

_FORMAT, _VERSION = "salem calibration", 1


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
        return self._decoding.choice.name

    @property
    def shots(self) -> int:
        """The number of syndromes that were decoded."""
        return self._training.shots + self._counts.shots + self._paths

    @property
    def logical_error_rates(self) -> list[float]:
        """For each observable, the probability that the decoder gets it wrong."""
        return [logical_error_rate(pooled(*pair))[0] for pair in self._histograms]

    @property
    def logical_error_rate_stderrs(self) -> list[float]:
        """Their standard errors, which allow for failures that were not seen."""
        return [logical_error_rate(pooled(*pair))[1] for pair in self._histograms]

    def classes(self, observable: int = 0, method: str = "fine", threshold: float | None = None) -> list[SyndromeClass]:
        """The classes that a method uses, the safest first."""
        found = class_rates(self._histograms[observable][1], self._plans(method, threshold)[observable].classes)
        columns = found.probabilities, np.sqrt(found.probability_variances), found.rates, np.sqrt(found.variances)
        return [SyndromeClass(*row) for row in np.transpose(columns).tolist()]

    def scaling(self, method: str, observable: int = 0, *, threshold: float | None = None, volume: int = 1) -> Scaling:
        """A method's figures for one copy of the circuit. ``inv-msrej`` chooses its classes for ``volume`` copies."""
        return sampled_scaling(*self._histograms[observable], method, threshold, volume)

    @property
    def _histograms(self) -> Sequence[tuple[Histogram, Histogram]]:
        return self._masses or list(zip(self._training.outcomes, self._counts.outcomes, strict=True))

    def _plans(
        self,
        method: str,
        threshold: float | None = None,
        repeat: int = 1,
        classes: int | None = None,
        protocol: MitigationProtocol | None = None,
    ) -> list[ClassPlan]:
        return [plan_classes(*pair, method, threshold, repeat, classes, protocol) for pair in self._histograms]

    def _levels(self, detection_events: Bytes) -> tuple[Bools, Ints]:
        return self._decoding.levels(detection_events)

    def _check_circuit(self, circuit: stim.Circuit) -> None:
        if fingerprint(circuit) != self._fingerprint:
            raise ValueError(
                "the characterization was made for another circuit: its gates, noise or annotations differ"
            )

    def save(self, path: PathLike) -> None:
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
        for observable, pair in enumerate(self._masses):
            for hand, masses in enumerate(pair):
                arrays |= {f"{observable}.{hand}.{name}": array for name, array in masses.arrays.items()}
        write_archive(path, _FORMAT, _VERSION, header, arrays)

    @classmethod
    def load(
        cls, path: PathLike, *, classifier: Classifier | None = None, decoder: sinter.Decoder | None = None
    ) -> "Calibration":
        """Reads a saved calibration. A classifier or a decoder of your own is not stored: pass it again."""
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
            training, counts = map(Counts, outcomes, events)
            direct = header["source"], tuple(header["warnings"]), *identity, dem, decoding, training, counts
            return cls(*direct, header["sampling"], masses, header["paths"])

    def __repr__(self) -> str:
        return f"<Calibration of the {self.classifier} classifier on {self.shots} shots from {self.source}>"


def fingerprint(circuit: stim.Circuit) -> str:
    """Of the text that stim writes, so that a circuit is still the same after a trip through a file."""
    return hashlib.sha256(str(circuit).encode()).hexdigest()
