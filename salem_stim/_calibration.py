"""The sampled characterization of one stim circuit, and its file format."""

import hashlib
import re
from dataclasses import dataclass

import numpy as np
import sinter
import stim

from salem_core._arrays import Bools, Bytes, Ints
from salem_core._files import PathLike, read_archive, write_archive
from salem_core._models.classifier import Classifier
from salem_core._sampled.counts import LEVELS, Counts, by_class
from salem_core._sampled.plan import ClassPlan, calibrated_rates, plan_classes
from salem_stim._classifiers.choice import CLASSIFIERS
from salem_stim._decoding import Decoding, Simulation

_FORMAT, _VERSION = "salem calibration", 1
_PROBES = 200
_FAULTS_PER_PROBE = 4
_ERROR_PROBABILITY = re.compile(r"^(error(?:\[[^\]]*\])?)\(([^)]*)\)", re.MULTILINE)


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

    @property
    def classifier(self) -> str:
        return self._decoding.choice.name

    @property
    def shots(self) -> int:
        return self._training.shots + self._counts.shots

    @property
    def logical_error_rates(self) -> list[float]:
        """For each observable, the fraction of shots that the decoder got wrong."""
        return ((self._training.failures + self._counts.failures) / self.shots).tolist()

    def classes(self, observable: int = 0, method: str = "fine", threshold: float | None = None) -> list[SyndromeClass]:
        """The classes that a method uses, the safest first."""
        counts = by_class(self._counts.outcomes[observable], self._plans(method, threshold)[observable].classes)
        sizes, total = counts.sum(axis=1), self._counts.shots
        rates, variances = calibrated_rates(*counts.T)
        columns = sizes / total, np.sqrt(sizes * (1 - sizes / total)) / total, rates, np.sqrt(variances)
        return [SyndromeClass(*row) for row in np.transpose(columns).tolist()]

    def _plans(self, method: str, threshold: float | None = None, repeat: int = 1) -> list[ClassPlan]:
        pairs = zip(self._training.outcomes, self._counts.outcomes, strict=True)
        return [plan_classes(*pair, method, threshold, repeat) for pair in pairs]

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
        }
        probes = _probes(self._dem)
        arrays = {
            "dem": np.frombuffer(str(self._dem).encode(), dtype=np.uint8),
            "outcomes": np.stack([self._training.outcomes, self._counts.outcomes]),
            "events": np.stack([self._training.events, self._counts.events]),
            "probes": probes,
            "probe_answers": np.stack(self._levels(probes)),
        }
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
            decoding = Decoding.of(dem, classifier or header["classifier"], decoder or header["decoder"], _PROBES)
            outcomes, events = arrays["outcomes"], arrays["events"]
            if outcomes.shape != (2, dem.num_observables, LEVELS, 2) or events.shape != (2, 3) or outcomes.min() < 0:
                raise ValueError("its tables do not fit together")
            # Rounding on another machine may move a rare confidence into the next level, but no further.
            changes = np.abs(np.stack(decoding.levels(arrays["probes"])) - arrays["probe_answers"])
            if np.mean((changes[0] > 0) | (changes[1] > 1)) > 0.02:
                raise ValueError("its classifier or decoder now gives other answers: characterize the circuit again")
            identity = header["fingerprint"], header["shots_digest"]
            return cls(
                header["source"], tuple(header["warnings"]), *identity, dem, decoding, *map(Counts, outcomes, events)
            )

    def __repr__(self) -> str:
        return f"<Calibration of the {self.classifier} classifier on {self.shots} shots from {self.source}>"


def _probes(dem: stim.DetectorErrorModel) -> Bytes:
    """Syndromes on which unlike decoders differ. At low noise most are empty, so the noise is raised."""
    text = str(dem.flattened())
    faults = sum(float(p) for _, p in _ERROR_PROBABILITY.findall(text) if float(p) < 0.5)
    if 0 < faults < _FAULTS_PER_PROBE:

        def raised(match: re.Match[str]) -> str:
            p = float(match[2])
            return f"{match[1]}({max(p, min(p / faults * _FAULTS_PER_PROBE, 0.5))})"

        dem = stim.DetectorErrorModel(_ERROR_PROBABILITY.sub(raised, text))
    return Simulation(dem).sample(_PROBES, np.random.SeedSequence(0))[0]


def fingerprint(circuit: stim.Circuit) -> str:
    """Of the text that stim writes, so that a circuit is still the same after a trip through a file."""
    return hashlib.sha256(str(circuit).encode()).hexdigest()
