"""Importance sampling for a stim circuit: whether it applies, and whether it pays."""

from functools import cached_property

import numpy as np
import stim

from salem_core._characterization import Counts, DecodedModel, Job, Weighted, sample_chains, sample_rare
from salem_core._execution import Runner
from salem_stim._classifiers import choose_classifier, with_raised_noise
from salem_stim._decoding import Decoding

SAMPLINGS = ("auto", "direct", "weight", "splitting", "chains")

# With fewer shots, or with more failures than this among them, the pilots cost more than the weights win.
_MIN_BUDGET = 20_000
_MAX_ERROR_RATE = 1e-3
# Paths have more faults than typical shots, and take longer to decode.
_SLOWDOWN = 4
# Below this distance most failures have two faults, and sampling by weight finds those as quickly as chains do.
_MIN_CHAIN_DISTANCE = 4


class Importance:
    """``circuit`` is the one whose noise ``dem`` has to reproduce, if any."""

    def __init__(self, circuit: stim.Circuit | None, dem: stim.DetectorErrorModel, decoding: Decoding) -> None:
        self._circuit, self._dem, self._decoding = circuit, dem, decoding
        # Splitting moves one fault at a time, and so cannot reach the pairs that post-selection lets through.
        self._keeps_all = not decoding.view.postselected

    @cached_property
    def _slowdown(self) -> float:
        """The time for a path, as a multiple of that for a typical shot."""
        if self._decoding.choice.name != "posterior":
            return 1.0
        seconds = choose_classifier(
            with_raised_noise(self._decoding.view.decoding_model(self._dem)), "posterior"
        ).seconds_per_shot
        return max(1.0, seconds / self._decoding.seconds_per_shot)

    @cached_property
    def _experiment(self) -> DecodedModel:
        chunk = max(64, int(self._decoding.chunk / max(_SLOWDOWN, self._slowdown)))
        return self._decoding.experiment(self._dem, chunk)

    @cached_property
    def _is_exact(self) -> bool:
        try:
            if self._circuit is not None:
                self._circuit.detector_error_model(allow_gauge_detectors=True)
        except ValueError:
            return False
        return True

    def obstacle(self, sampling: str) -> str | None:
        """Why it does not apply, and the way out."""
        if self._decoding.view.losses:
            return "the loss of a qubit is no independent error: use direct sampling"
        if not self._is_exact:
            return (
                "independent errors only approximate this circuit's noise (heralded, disjoint or over-mixing "
                "channels): use direct sampling, or pass an error model of your own as dem"
            )
        if sampling == "splitting" and not self._keeps_all:
            return "the shots are post-selected: use 'weight' or 'direct'"
        if sampling == "chains" and not self._chain_distance:
            return "it needs every observable on the boundary of a matching graph, and no post-selection: use 'auto'"
        if not (self._uses_chains(sampling) or self._experiment.strata.fits):
            faults = self._experiment.model.probabilities.sum()
            return (
                f"the error model is too large, with {faults:.3g} faults in a shot among {self._dem.num_errors:,} "
                "errors: use direct sampling, or fewer rounds"
            )
        return None

    @cached_property
    def _chain_distance(self) -> int:
        """0 where chains do not apply."""
        return self._experiment.tilted.distance if self._keeps_all and self._dem.num_errors else 0

    def _uses_chains(self, sampling: str) -> bool:
        return sampling == "chains" or (sampling == "auto" and self._chain_distance >= _MIN_CHAIN_DISTANCE)

    def pays(self, training: Counts, precision: float, budget: int) -> bool:
        """Whether failures are rare, and direct sampling is seen to fall short of the precision."""
        failures = int(training.failures.min())
        rate = (failures + 1 + np.sqrt(failures)) / training.shots
        short = rate < _MAX_ERROR_RATE and rate * budget * precision**2 < 1
        if not (short and self._dem.num_errors) or self.obstacle("auto"):
            return False
        return budget >= _MIN_BUDGET * self._slowdown or self._uses_chains("auto")

    def sample(
        self, sampling: str, precision: float, budget: int, timed: bool, runner: Runner, seed: np.random.SeedSequence
    ) -> tuple[Weighted, int]:
        """With the number of paths that were decoded. A ``timed`` budget stands for a time, not for a number."""
        decoding, slowdown = self._decoding, max(_SLOWDOWN, round(self._slowdown))
        job = Job(self._experiment, runner, decoding.identity, seed, lambda n: decoding.is_short(slowdown * n))
        if self._uses_chains(sampling):
            weighing = self._experiment.tilted.seconds_per_path / decoding.seconds_per_shot
            return sample_chains(
                job, precision, int(budget / (self._slowdown + weighing)) if timed else budget
            ), job.decoded
        budget = max(int(budget / self._slowdown), min(budget, _MIN_BUDGET)) if timed else budget
        sampling = sampling if self._keeps_all else "weight"
        return sample_rare(job, sampling, precision, budget, budget // 2 if timed else budget), job.decoded
