"""``estimate``: getting the shots and their calibration, checking the one against the other, and the results."""

from salem_stim._estimation.decoded import estimate_decoded
from salem_stim._estimation.estimating import estimate
from salem_stim._estimation.mitigation import Methods
from salem_stim._estimation.result import Result

__all__ = ["Methods", "Result", "estimate", "estimate_decoded"]
