"""SALEM as a sinter sampler."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from time import monotonic

import numpy as np
import sinter

from salem_core import Estimate
from salem_core._algebra import Bytes
from salem_core._characterization import LEVELS, Samples, characterize_samples
from salem_core._decoding import Classifier, pack, unpack
from salem_core._shots import Postprocessor
from salem_stim._classifiers import CLASSIFIERS, Workload
from salem_stim._decoding import Decoding
from salem_stim._experiment import Simulation, Subject
from salem_stim._inputs import check_clifford, error_model
from salem_stim._labels import label

# Of eight shots, one chooses the classes, three calibrate them, and four are mitigated.
_HANDS = np.array([0, 1, 1, 1, 2, 2, 2, 2])
_ROLES = "tce"
_VERSION = 1
# Four digits hold the most observables that a circuit may have, and keep a damaged key from asking for a huge table.
_KEY = re.compile(rf"salem(\d{{1,9}}):([^:]+):(\d{{1,4}}):([{_ROLES}])(\d{{1,9}})([+-])")

# `auto` must choose alike in every worker and every resumed run, so it assumes a fixed number of shots.
_NOMINAL_SHOTS = 1_000_000


@dataclass(frozen=True)
class SalemSampler(sinter.Sampler):
    """Decodes like any sinter sampler, and also counts the shots by confidence for ``estimate_from_stats``.

    sinter tells runs apart by name alone, so register it as ``custom_decoders={sampler.name: sampler}``.

    Attributes:
        classifier: A name from ``CLASSIFIERS``, or your own ``Classifier``.
        decoder: Any object that sinter takes as a decoder, or its name. By default the classifier decodes.
        name: The name to register it under, which is derived from the other two.

    Raises:
        ValueError: If the classifier's name is unknown.

    >>> SalemSampler("gap", decoder="pymatching").name
    'salem-gap-pymatching'
    """

    classifier: str | Classifier = "auto"
    decoder: str | sinter.Decoder | None = None
    name: str = field(init=False)

    def __post_init__(self) -> None:
        if isinstance(self.classifier, str) and self.classifier not in CLASSIFIERS:
            raise ValueError(f"unknown classifier {self.classifier!r}: use one of {', '.join(CLASSIFIERS)}")
        parts = [label(part) for part in (self.classifier, self.decoder) if part not in ("auto", None)]
        object.__setattr__(self, "name", "-".join(["salem", *parts]))

    def compiled_sampler_for_task(self, task: sinter.Task) -> sinter.CompiledSampler:
        """sinter's hook, which builds the classifier in each worker.

        Args:
            task: Its circuit is sampled, and its post-selection masks and tagged detectors apply.

        Returns:
            A sampler whose statistics hold the SALEM counts in ``custom_counts``.

        Raises:
            ValueError: If the task knows this sampler by another name than ``name``; or if its circuit has a rotation
                or a tag for what is not modelled.
        """
        if task.decoder not in (None, self.name):
            raise ValueError(
                f"this sampler is registered as {task.decoder!r}, under which a resumed run could merge counts of "
                f"other settings: register it as {self.name!r}, its .name"
            )
        subject = Subject(task.circuit, task.detector_error_model)
        check_clifford(task.circuit, "the sinter sampler", "use salem_stim.estimate")
        dem = error_model(task.circuit, task.detector_error_model)
        decoding = Decoding.of(dem, self.classifier, self.decoder, Workload(_NOMINAL_SHOTS))
        return _CompiledSampler(task, decoding, _postselection_mask(task, subject))


def _postselection_mask(task: sinter.Task, subject: Subject) -> Bytes:
    """The task's own, and the tagged detectors, which sinter passes over."""
    tagged = pack(np.isin(np.arange(task.circuit.num_detectors), subject.tagged_detectors))
    return tagged if task.postselection_mask is None else tagged | task.postselection_mask


class _CompiledSampler(sinter.CompiledSampler):
    def __init__(self, task: sinter.Task, decoding: Decoding, postselected: Bytes) -> None:
        self._postselected = postselected
        self._task, self._decoding, self._simulation = task, decoding, Simulation(task.circuit)
        self._rng = np.random.default_rng()
        self._batch = min(256, decoding.chunk)

    def handles_throttling(self) -> bool:
        # sinter's own throttle stops at 1,024 shots, too few for the decoder to reuse syndromes.
        return True

    def sample(self, suggested_shots: int) -> sinter.AnonTaskStats:
        start, shots = monotonic(), max(1, min(suggested_shots, self._batch))
        self._batch = min(2 * self._batch, self._decoding.chunk)
        events, flips = self._simulation.sample(shots, np.random.SeedSequence())
        if self._postselected.any():
            kept = ~(events & self._postselected).any(axis=1)
            events, flips = events[kept], flips[kept]
        levels, wrong, _ = self._decoding.decode(events, flips)
        if (mask := self._task.postselected_observables_mask) is not None:
            kept = ~wrong[:, unpack(mask, wrong.shape[1])].any(axis=1)
            levels, wrong = levels[kept], wrong[kept]
        shape = (len(_ROLES), wrong.shape[1], LEVELS, 2)
        roles = self._rng.choice(_HANDS, (len(wrong), 1))
        cells = np.ravel_multi_index((roles, np.arange(shape[1]), levels, wrong.astype(int)), shape)
        found, counts = np.unique(cells, return_counts=True)
        prefix = f"salem{_VERSION}:{self._decoding.choice.name}"
        keys = (
            f"{prefix}:{o}:{_ROLES[r]}{level}{'+-'[w]}"
            for r, o, level, w in zip(*np.unravel_index(found, shape), strict=True)
        )
        return sinter.AnonTaskStats(
            shots=shots,
            errors=int(wrong.any(axis=1).sum()),
            discards=shots - len(wrong),
            seconds=monotonic() - start,
            custom_counts=Counter(dict(zip(keys, counts.tolist(), strict=True))),
        )


def sinter_samplers() -> dict[str, SalemSampler]:
    """The built-in samplers, for sinter's ``custom_decoders``.

    Returns:
        ``salem``, which chooses its classifier, and ``salem-<classifier>`` for each of the other ``CLASSIFIERS``.

    >>> sinter_samplers()["salem-gap"].classifier
    'gap'
    """
    return {sampler.name: sampler for sampler in map(SalemSampler, CLASSIFIERS)}


def estimate_from_stats(
    stats: sinter.TaskStats | sinter.AnonTaskStats, *, method: str = "fine", threshold: float | None = None
) -> list[Estimate]:
    """Mitigates what sinter collected with a ``SalemSampler``. Half of the shots calibrate the other half.

    Args:
        stats: The statistics of one task.
        method: One of ``METHODS``.
        threshold: For a binary method, the logical error rate above which a syndrome is bad.

    Returns:
        The mitigated value of each observable, among the shots that were not discarded.

    Raises:
        TypeError: If ``stats`` is a list.
        ValueError: If it has no SALEM counts, mixes those of unlike samplers, or is from a newer version.
        NoEstimateError: If nothing can be recovered.

    >>> import stim
    >>> circuit = stim.Circuit("X_ERROR(0.1) 0 1\\nM 0 1\\nDETECTOR rec[-1] rec[-2]\\nOBSERVABLE_INCLUDE(0) rec[-1]")
    >>> sampler = SalemSampler().compiled_sampler_for_task(sinter.Task(circuit=circuit))
    >>> stats = sum((sampler.sample(10_000) for _ in range(8)), sinter.AnonTaskStats())  # or from sinter.collect
    >>> (mitigated,) = estimate_from_stats(stats)
    >>> abs(mitigated.value - 1) < 0.05
    True
    """
    if isinstance(stats, Iterable):
        raise TypeError("estimate_from_stats takes the statistics of one task, not a list: call it on each")
    found = [(match.groups(), count) for key, count in stats.custom_counts.items() if (match := _KEY.fullmatch(key))]
    settings = {fields[:2] for fields, _ in found}
    if not found:
        raise ValueError(
            "these statistics have no SALEM counts: they are from another decoder, or every shot was discarded"
        )
    if len(settings) > 1:
        raise ValueError(f"these statistics mix unlike settings (format version, classifier): {sorted(settings)}")
    if (version := int(settings.pop()[0])) > _VERSION:
        raise ValueError(f"these counts have format version {version}: upgrade salem-qec to read them")
    counts = np.zeros((1 + max(int(fields[2]) for fields, _ in found), len(_ROLES), LEVELS, 2), dtype=np.int64)
    for (_, _, observable, role, level, outcome), count in found:
        if int(level) >= LEVELS:
            raise ValueError(f"these counts are damaged: they have the level {level}, and the last is {LEVELS - 1}")
        counts[int(observable), _ROLES.index(role), int(level), "+-".index(outcome)] += count
    if (counts.sum(axis=(1, 2, 3)) != stats.shots - stats.discards).any():
        raise ValueError("the SALEM counts do not add up to the kept shots: these statistics mix in another sampler's")
    estimates = []
    for training, calibration, mitigated in counts:
        processor = Postprocessor(characterize_samples(Samples(training, calibration), method, threshold))
        estimates.append(processor.estimate(processor.tally_counts(mitigated)))
    return estimates
