"""From a calibration and the shots to the answers: each method's plan, its tally, and the review of a recorded run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from salem_core import MitigationProtocol
from salem_core._characterization import Exposure, characterize_samples
from salem_core._mitigation import check_threshold, options_by_method
from salem_core._shots import DistributionProcessor, Postprocessor
from salem_stim._calibration import Calibration, Counted
from salem_stim._estimation.answers import Answers
from salem_stim._estimation.checks import review_run
from salem_stim._estimation.simulated import simulate_shots, tally_single_copies
from salem_stim._estimation.sources import Sources
from salem_stim._experiment import Question


@dataclass(frozen=True)
class Methods:
    """
    Attributes:
        names: Those that were asked for.
        options: For these and for the two that they are compared with, the number of classes and the protocol.
    """

    names: list[str]
    options: dict[str, tuple[int | None, MitigationProtocol | None]]
    threshold: float | None

    @classmethod
    def of(
        cls,
        methods: str | Sequence[str],
        threshold: float | None,
        classes: int | None,
        protocol: MitigationProtocol | None,
    ) -> Self:
        names = [methods] if isinstance(methods, str) else list(methods)
        if not names:
            raise ValueError("methods is empty: name at least one, such as 'fine'")
        # Every method is compared with these two, and its saving is against ExtLEM under the same protocol.
        options = {"ec": (None, None), "extlem": (None, protocol)} | options_by_method(names, classes, protocol)
        check_threshold(threshold)
        return cls(names, options, threshold)


@dataclass(frozen=True, eq=False)
class Mitigation:
    """The plans of all methods, for shots that chain ``repeat`` copies."""

    question: Question
    calibration: Calibration
    methods: Methods
    repeat: int = 1

    def of_recorded(self, run: Counted, exposures: Sequence[Exposure], is_own: bool, is_known: bool) -> Answers:
        """``exposures`` has one for each of the question's products."""
        counts, is_plain = run.counts, self.methods.options.get("fine") == (None, None)
        finest = self._processors["fine"] if is_plain else self.calibration._postprocessors("fine")
        by_column = dict(zip((self._column[each] for each in self.question.products), exposures, strict=True))
        reviews = review_run(self.calibration, counts, run.common, finest, by_column, is_own, is_known)
        tallies = tally_single_copies(self._flat, counts)
        return Answers(self.question, self.calibration, self._processors, self._joint, counts, tallies, reviews)

    def of_simulated(self, sources: Sources, shots: int) -> Answers:
        calibration, subject = self.calibration, sources.subject
        # An infinite overhead means that nothing can be recovered, which the result explains.
        for processor in (each for name in self.methods.names for each in self._processors[name]):
            if math.isfinite(processor.cost.log_shot_overhead):
                processor.cost.check_feasible()
        joint, protocols = self._joint, {name: own for name, (_, own) in self.methods.options.items()}
        is_modelled = subject.dem is not None or calibration.source == "dem"
        simulation = subject.simulation(calibration._dem if is_modelled else None, calibration._view.losses)
        counts, tallies = simulate_shots(
            calibration, simulation, self._flat, protocols, shots, sources.seed, sources.runner, self.question.has_sums
        )
        return Answers(self.question, calibration, self._processors, joint, counts, tallies, {})

    @cached_property
    def _column(self) -> dict[tuple[int, ...], int]:
        return {product: index for index, product in enumerate(self.calibration._view.products)}

    @cached_property
    def _processors(self) -> dict[str, list[Postprocessor]]:
        threshold, options = self.methods.threshold, self.methods.options
        return {
            name: self.calibration._postprocessors(name, threshold, self.repeat, *options[name]) for name in options
        }

    @property
    def _flat(self) -> list[tuple[int, Postprocessor]]:
        return [(column, processor) for each in self._processors.values() for column, processor in enumerate(each)]

    @cached_property
    def _joint(self) -> dict[str, DistributionProcessor]:
        if not (self.question.bits and self.question.is_joint):
            return {}
        samples = self.calibration._samples(*(self._column[each] for each in self.question.products_of_distribution))
        return {
            name: DistributionProcessor(characterize_samples(samples, name, self.methods.threshold, classes), protocol)
            for name, (classes, protocol) in self.methods.options.items()
        }
