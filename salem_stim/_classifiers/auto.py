"""The classifier ``auto``: the one of least overhead among those that do a workload in its time.

Rules put the valid classifiers in order of strength. Where they cannot tell, a pilot on fixed shots does. Times come
from cost models, so the choice is the same on every machine.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import stim
from scipy.special import expit

from salem_core._decoding import Classifier, CompositeClassifier, pack, sector_components
from salem_core._execution import duration
from salem_stim._classifiers.dem import read_dem
from salem_stim._classifiers.designs import ClassifierDesigner, Design, NotApplicableError
from salem_stim._classifiers.pilot import Pilot, is_clearly_more
from salem_stim._classifiers.raised_noise import mean_faults, with_raised_noise
from salem_stim._classifiers.workload import Workload

# Past this many errors times observables, even finding out what the posterior costs takes too long.
_MAX_POSTERIOR_SIZE = 30_000
# A calibration wants about this many failures, and by default stops at this many shots.
_CALIBRATION_FAILURES = 400
_CALIBRATION_SHOTS = 10**7
# The posterior says from this many syndromes how often it fails.
_FORECAST_SHOTS = 1000
# The posterior looks cheap below this many faults a shot, because most shots are then served by its cache.
_LOW_NOISE = 0.2
_EXPECTED_PATHS = 10**6
# Where the shots were left open, this share of them with a sound decoder says more than all of them with a weak one.
_FEWEST_SHARE = 0.05
# If every classifier overruns the time, a stronger one may take this many times as long as the quickest.
_OVERRUN = 4
# A pilot takes at most this share of the time and of the shots. With fewer shots than these it could tell nothing.
_PILOT_SHARE, _FEWEST_PILOT_SHOTS, _MOST_PILOT_SHOTS = 0.1, 1000, 20_000
# With more errors than this, even building a rival for the pilot takes too long.
_MAX_PILOT_SIZE = 30_000


class Candidate(NamedTuple):
    """
    Attributes:
        seconds: The time that it needs for the workload.
        is_sure: Whether the rules know it to be stronger than those after it. If not, a pilot measures it.
    """

    name: str
    design: Design
    reason: str
    seconds: float
    is_sure: bool = True


@dataclass(frozen=True)
class Auto:
    """The choice for one model. ``has_decoder`` says that the predictions come from elsewhere."""

    dem: stim.DetectorErrorModel
    designer: ClassifierDesigner
    workload: Workload
    has_decoder: bool

    def choose(self) -> Candidate:
        """Its reason also names a clearly stronger classifier that there was no time for."""
        if self.workload.is_in_sweep:
            return self._for_sweep()
        slow: list[Candidate] = []
        for candidate in self._candidates():
            if candidate.seconds <= self.workload.seconds:
                chosen, slow_rivals = self._measured(candidate)
                return self._noting(slow + slow_rivals, chosen)
            slow.append(candidate)
        allowed = _OVERRUN * min(each.seconds for each in slow)
        place = next(place for place, each in enumerate(slow) if each.seconds <= allowed)
        reason = f"{slow[place].reason} No classifier is within the budget{self._for_shots}."
        return self._noting(slow[:place], slow[place]._replace(reason=reason))

    def _for_sweep(self) -> Candidate:
        """Goes by the kind of code alone, so that its tasks agree whatever their noise, distance and rounds."""
        reason = "It serves this kind of code at any size and noise."
        if correlated := next(self._correlated(reason), None):
            return correlated
        return self._named("gap" if self.designer.fits_plain_matching else "relay", reason)

    def _candidates(self) -> Iterator[Candidate]:
        """The valid classifiers, strongest first. Each is designed only once the earlier ones have been passed over."""
        designer, model = self.designer, self.designer.model
        with suppress(NotApplicableError):
            yield self._candidate(
                "table", designer.table(small=True), "The model is small enough for exact likelihoods."
            )
        if model.num_errors * model.num_observables <= _MAX_POSTERIOR_SIZE:
            yield self._posterior()
        # Without hyperedges there is nothing to correlate, and the plain gap is exact.
        prefers_correlated = not model.is_graphlike and designer.regions.on_boundary
        if prefers_correlated:
            yield from self._correlated("The errors split into edges, which say much about each other.")
        gap = self._named("gap", "") if not self.workload.has_losses and designer.fits_plain_matching else None
        if gap and not gap.design.doubts:
            yield gap._replace(reason="The model is graphlike, and every observable can be moved to its boundary.")
        with suppress(NotApplicableError):
            yield self._named(
                "table", "Matching does not apply or costs too much, and exact likelihoods fit in memory."
            )
        if not prefers_correlated:
            yield from self._correlated("Each observable has a matching graph, with or without boundary.")
        if gap and gap.design.doubts:
            yield gap._replace(reason="An observable lies on a cycle in the bulk, but plain matching serves.")
        if not gap:
            yield self._named("relay", "The model is not graphlike, and is too large for exact likelihoods.")
        if gap or self.has_decoder:
            yield self._named("count", "No stronger classifier is valid and affordable.")

    def _candidate(self, name: str, design: Design, reason: str) -> Candidate:
        """The table and the posterior gain too little over the others to be worth fewer shots."""
        may_cut = self.workload.is_flexible and name not in ("table", "posterior")
        shots = math.ceil(self.workload.shots * (_FEWEST_SHARE if may_cut else 1))
        return Candidate(name, design, reason, design.seconds(shots))

    def _named(self, name: str, reason: str) -> Candidate:
        return self._candidate(name, self.designer.named(name, self.has_decoder), reason)

    def _correlated(self, reason: str) -> Iterator[Candidate]:
        """Across transversal gates, an observable's region leaves out detectors that ``relay`` can make use of."""
        model = self.designer.model
        with suppress(NotApplicableError):
            found = self._named("correlated", reason)
            if not self.designer.fits_correlated_matching:
                return
            sectors = (
                sector_components(model, range(model.num_observables)) if model.num_errors <= _MAX_PILOT_SIZE else []
            )
            yield found._replace(is_sure=all(each.model.is_graphlike for each in sectors))

    def _posterior(self) -> Candidate:
        """A pruned sweep may lose what matters. The time includes what its calibration would need."""
        found = self._named(
            "posterior", "Summing over the faults of the model is quick enough for these shots and their calibration."
        )
        design, workload = found.design, self.workload
        if workload.simulates and found.seconds <= workload.seconds:
            found = found._replace(seconds=max(found.seconds, design.seconds(self._calibration_shots(design))))
        if workload.with_paths and found.seconds <= workload.seconds:
            found = found._replace(seconds=max(found.seconds, self._seconds_for_paths()))
        return found._replace(is_sure=design.gives_likelihoods)

    def _calibration_shots(self, posterior: Design) -> int:
        """Those that show enough failures, at the rate that the posterior expects on some fixed syndromes."""
        if posterior.seconds(_CALIBRATION_SHOTS) <= self.workload.seconds:
            return _CALIBRATION_SHOTS
        events = pack(self.designer.model.sample(_FORECAST_SHOTS, np.random.default_rng(0)))
        rate = float(expit(-self._built(posterior).classify(events)[1]).mean())
        return math.ceil(_CALIBRATION_FAILURES / max(rate, _CALIBRATION_FAILURES / _CALIBRATION_SHOTS))

    def _seconds_for_paths(self) -> float:
        """What the posterior takes at low noise for a calibration's fault paths, which are like noisier shots."""
        if mean_faults(str(self.dem.flattened())) > _LOW_NOISE:
            return 0.0
        return ClassifierDesigner(*read_dem(with_raised_noise(self.dem))).posterior().seconds(_EXPECTED_PATHS)

    def _measured(self, favourite: Candidate) -> tuple[Candidate, list[Candidate]]:
        """The favourite, or a rival that a pilot shows to be clearly stronger; and that rival if it is too slow."""
        if favourite.is_sure or self._pilot_shots(favourite) < _FEWEST_PILOT_SHOTS:
            return favourite, []
        reason = f"In a pilot it had a clearly lower overhead than {favourite.name}."
        matching = () if favourite.name == "correlated" else self._correlated(reason)
        rival = next(iter(matching), None) or self._named("relay", reason)
        if (shots := self._pilot_shots(favourite, rival)) < _FEWEST_PILOT_SHOTS:
            return favourite, []
        pilot = Pilot.of(self.designer.model, shots)
        if not is_clearly_more(*(pilot.worth(self._built(each.design)) for each in (rival, favourite))):
            return favourite, []
        # The favourite is a sound decoder, so the rival is not worth fewer shots.
        rival = rival._replace(seconds=rival.design.seconds(self.workload.shots), is_sure=True)
        return (rival, []) if rival.seconds <= self.workload.seconds else (favourite, [rival])

    def _pilot_shots(self, *candidates: Candidate) -> int:
        affordable = self.workload.seconds / sum(each.design.seconds_per_shot for each in candidates)
        return min(int(_PILOT_SHARE * min(affordable, self.workload.shots)), _MOST_PILOT_SHOTS)

    def _noting(self, slow: list[Candidate], chosen: Candidate) -> Candidate:
        """Names the quickest of the slow ones that is surely stronger."""
        is_plain = chosen.name in ("gap", "count")
        if not (stronger := [each for each in slow if each.is_sure or (is_plain and each.name != "posterior")]):
            return chosen
        left = min(stronger, key=lambda each: each.seconds)
        note = (
            f"The classifier {left.name} is stronger, but needs about {duration(left.seconds)}{self._for_shots}, and "
            f"the budget is {duration(self.workload.seconds)}: give more seconds, or ask for it by name."
        )
        return chosen._replace(reason=f"{chosen.reason} {note}")

    @property
    def _for_shots(self) -> str:
        return "" if self.workload.asked is None else f" for {self.workload.asked:,} shots"

    def _built(self, design: Design) -> Classifier:
        return CompositeClassifier.of(self.designer.model, design.parts)
