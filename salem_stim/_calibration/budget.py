"""The time that a call may take: how many shots it buys, and a notice if the work must take longer.

Times are those of one core and come from cost models, so that a seed gives one result on any machine and workers.
"""

import time
from dataclasses import dataclass
from typing import Self

import numpy as np
import stim

from salem_core._execution import announce, check_positive, duration
from salem_stim._classifiers import RECORDED_SECONDS, Workload, reading_seconds
from salem_stim._decoding import Decoding
from salem_stim._experiment import Simulation

CALIBRATE_SECONDS, ESTIMATE_SECONDS = 20.0, 40.0

# Simulated shots get this share of the budget. The rest is for building the classifier, and for a slower machine.
_SIMULATION_SHARE = 0.6
# With fewer shots than this there would be no error bar to speak of, so they are taken whatever the budget.
_FEWEST_SHOTS = 200
# Building a classifier is announced if it may take longer than this.
_LONGEST_SILENCE = 6.0
# Longer work is announced ahead, since a decoder that holds the GIL lets no line through while it runs.
_LONG_SECONDS = 60.0
# Unknown code is timed on batches of these sizes, until one takes long enough to be measured.
_TIMED_BATCHES, _MEASURABLE_SECONDS = (1, 8, 64, 512), 0.05


@dataclass(frozen=True)
class TimeBudget:
    """
    Attributes:
        seconds: For the whole call.
        simulation_seconds: For the simulated shots whose number the user has left open.
        is_given: Whether the user has set it. Only then does it cut short a calibration that the shots call for.
    """

    seconds: float
    simulation_seconds: float
    is_given: bool

    @classmethod
    def of(cls, seconds: float | None, default: float, is_recorded: bool) -> Self:
        if seconds is None:
            return cls(RECORDED_SECONDS if is_recorded else default, _SIMULATION_SHARE * default, False)
        seconds = check_positive("seconds", seconds)
        return cls(seconds, _SIMULATION_SHARE * seconds, True)

    def for_simulated(self, shots: int, asked: int | None) -> Workload:
        """Of a run with a simulated calibration. ``asked`` is the number that the user gave, if any."""
        return Workload(shots, self.seconds, with_paths=True, is_flexible=asked is None, asked=asked)

    def for_recorded(self, shots: int, asked: int | None) -> Workload:
        """Of a run that simulates nothing, or little. ``asked`` of the shots are mitigated."""
        return Workload(shots, self.seconds, simulates=False, asked=asked)

    def shots(self, decoding: Decoding, share: float = 1.0, repeat: int = 1) -> int:
        """How many a share of the time for simulation buys, if each chains ``repeat`` copies."""
        seconds = min(self.simulation_seconds, self.seconds - decoding.choice.setup_seconds)
        return max(int(share * seconds / decoding.seconds_per_shot / repeat), _FEWEST_SHOTS)

    def announce_building(self, dem: stim.DetectorErrorModel) -> None:
        """Comes first where there would otherwise be a long silence before the time of the shots is known."""
        if (seconds := reading_seconds(dem)) > _LONGEST_SILENCE:
            announce(f"building a classifier for {dem.num_errors:,} errors may take {duration(seconds)}")

    def announce(
        self, decoding: Decoding, dem: stim.DetectorErrorModel, decodes: float, work: str, more: float = 0
    ) -> None:
        """Says how long the work takes, if that may be beyond the budget or a minute.

        Args:
            decodes: The number that is certain. A calibration may need up to ``more`` for its precision.
            work: What they are, in the user's terms.
        """
        per_shot = max(decoding.seconds_per_shot, _timed(decoding, dem) if decoding.is_foreign else 0)
        least, most = (decoding.choice.setup_seconds + each * per_shot for each in (decodes, decodes + more))
        if most > min(self.seconds, _LONG_SECONDS):
            span = " to ".join(dict.fromkeys(map(duration, (least, most))))
            overrun = f", against a budget of {duration(self.seconds)}" if most > self.seconds else ""
            announce(
                f"{work} will take about {span} of one core{overrun}. The classifier {decoding.choice.name} takes "
                f"{duration(decoding.choice.setup_seconds)} to build, and a shot takes {duration(per_shot)}"
            )


def _timed(decoding: Decoding, dem: stim.DetectorErrorModel) -> float:
    """The seconds for a shot by the clock, or 0 if it is too quick to matter. It decides nothing but the notice."""
    simulation = Simulation(dem)

    def seconds(shots: int, stream: int) -> float:
        events, _ = simulation.sample(shots, np.random.SeedSequence([shots, stream]))
        start = time.perf_counter()
        decoding.levels(events)
        return time.perf_counter() - start

    for shots in _TIMED_BATCHES:
        # The first of two slow batches may have built or compiled something.
        if seconds(shots, 0) > _MEASURABLE_SECONDS and (again := seconds(shots, 1)) > _MEASURABLE_SECONDS:
            return again / shots
    return 0.0
