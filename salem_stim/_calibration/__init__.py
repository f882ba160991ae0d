"""A decoder's error rates: measured on simulated shots, on shots of known outcome, or on a run itself."""

from salem_stim._calibration.budget import ESTIMATE_SECONDS, TimeBudget
from salem_stim._calibration.calibration import HANDS, Calibration
from salem_stim._calibration.calibrator import DEFAULT_PRECISION, Calibrator, calibrate
from salem_stim._calibration.importance import SAMPLINGS
from salem_stim._calibration.recorded import Counted, count_recorded
from salem_stim._calibration.self_calibration import calibrate_on_itself, untested_doubts

__all__ = [
    "DEFAULT_PRECISION",
    "ESTIMATE_SECONDS",
    "HANDS",
    "SAMPLINGS",
    "Calibration",
    "Calibrator",
    "Counted",
    "TimeBudget",
    "calibrate",
    "calibrate_on_itself",
    "count_recorded",
    "untested_doubts",
]
