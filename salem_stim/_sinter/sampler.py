"""SALEM as a sinter sampler."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from time import monotonic

import numpy as np
import sinter

from salem_core import Estimate
from salem_core._algebra import Bytes
from salem_core._characterization import characterize_samples
from salem_core._decoding import Classifier, pack, unpack
from salem_core._doubts import issue
from salem_core._shots import Postprocessor
from salem_stim._classifiers import CLASSIFIERS, Workload
from salem_stim._decoding import Decoding, label
from salem_stim._experiment import Simulation, Subject
from salem_stim._inputs import check_clifford, error_model, padding_doubts
from salem_stim._sinter.counts import TAGGED_KEY, TaskCounts, stored_counts

# A choice for one task must be the same in every worker and every resumed run, so it assumes a fixed number of shots.
_NOMINAL_SHOTS = 1_000_000


@dataclass(frozen=True)
class SalemSampler(sinter.Sampler):
    """Decodes like any sinter sampler, and also counts the shots by confidence for ``estimate_from_stats``.

    sinter tells runs apart by name alone, so register it as ``custom_decoders={sampler.name: sampler}``.

    Attributes:
        classifier: A name from ``CLASSIFIERS``, or your own ``Classifier``. Here ``auto`` goes by the kind of code
            alone, so that one classifier serves all tasks of a sweep: ``correlated`` where matching fits, or ``relay``.
        decoder: Any object that sinter takes as a decoder, or its name. By default the classifier decodes.
        per_task: Whether ``auto`` takes the strongest that each task can afford, as it does in ``estimate``.
        name: The name to register it under, which is derived from the settings.

    Raises:
        ValueError: If the classifier's name is unknown, or ``per_task`` comes with another one than ``auto``.

    >>> SalemSampler("gap", decoder="pymatching").name
    'salem-gap-pymatching'
    """

    classifier: str | Classifier = "auto"
    decoder: str | sinter.Decoder | None = None
    per_task: bool = field(default=False, kw_only=True)
    name: str = field(init=False)

    def __post_init__(self) -> None:
        if isinstance(self.classifier, str) and self.classifier not in CLASSIFIERS:
            raise ValueError(f"unknown classifier {self.classifier!r}: use one of {', '.join(CLASSIFIERS)}")
        if self.per_task and self.classifier != "auto":
            raise ValueError("per_task lets auto choose a classifier for each task, so it cannot be used with another")
        parts = ["per-task"] if self.per_task else []
        parts += [label(part) for part in (self.classifier, self.decoder) if part not in ("auto", None)]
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
        # sinter's counts have no place for a doubt.
        issue(padding_doubts(task.circuit, task.detector_error_model), stacklevel=1)
        workload = Workload(_NOMINAL_SHOTS, is_in_sweep=not self.per_task)
        decoding = Decoding.of(dem, self.classifier, self.decoder, workload)
        return _CompiledSampler(task, subject, decoding)


def _postselection_mask(task: sinter.Task, subject: Subject) -> Bytes:
    """The task's own, and the tagged detectors, which sinter passes over."""
    tagged = pack(np.isin(np.arange(task.circuit.num_detectors), subject.tagged_detectors))
    return tagged if task.postselection_mask is None else tagged | task.postselection_mask


class _CompiledSampler(sinter.CompiledSampler):
    def __init__(self, task: sinter.Task, subject: Subject, decoding: Decoding) -> None:
        self._postselected, self._is_tagged = _postselection_mask(task, subject), bool(subject.tagged_detectors)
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
        counts = stored_counts(self._decoding.choice.name, levels, wrong, self._rng)
        if self._is_tagged:
            counts[TAGGED_KEY] = shots
        return sinter.AnonTaskStats(
            shots=shots,
            errors=int(wrong.any(axis=1).sum()),
            discards=shots - len(wrong),
            seconds=monotonic() - start,
            custom_counts=counts,
        )


def sinter_samplers() -> dict[str, SalemSampler]:
    """The built-in samplers, for sinter's ``custom_decoders``.

    Returns:
        ``salem``, which chooses one classifier for a kind of code; ``salem-per-task``, which chooses for each task; and
        ``salem-<classifier>`` for each of the other ``CLASSIFIERS``.

    >>> sinter_samplers()["salem-gap"].classifier
    'gap'
    """
    return {sampler.name: sampler for sampler in (*map(SalemSampler, CLASSIFIERS), SalemSampler(per_task=True))}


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
    counts, estimates = TaskCounts.of(stats), []
    for observable in counts.observables:
        processor = Postprocessor(characterize_samples(counts.samples(observable), method, threshold))
        estimate = counts.estimate(observable, processor)
        estimates.append(estimate._with_doubts([*counts.doubts(), *estimate.doubts]))
    return estimates
