"""The predicted cost of a method, in the figures that users compare."""

import math
from dataclasses import dataclass

from salem_core._mitigation.estimate import exp_or_inf
from salem_core._mitigation.methods import get_method

_MAX_LOG_OVERHEAD = 600


@dataclass(frozen=True)
class Cost:
    """
    Attributes:
        logical_error_rate: For each of the ``volume`` layers, before mitigation.
        time_fraction: The mean fraction of its time that a shot runs for.
    """

    method: str
    volume: int
    logical_error_rate: float
    log_shot_overhead: float
    time_fraction: float

    @property
    def stops_early(self) -> bool:
        return get_method(self.method).mid_shot

    @property
    def shot_overhead(self) -> float:
        return exp_or_inf(self.log_shot_overhead)

    @property
    def log_overhead(self) -> float:
        return self.log_shot_overhead + math.log(self.time_fraction)

    @property
    def overhead(self) -> float:
        return exp_or_inf(self.log_overhead)

    @property
    def blowup_rate(self) -> float:
        errors = self.volume * self.logical_error_rate
        return self.log_overhead / errors if errors else 0.0

    def check_feasible(self) -> None:
        if self.log_shot_overhead == math.inf:
            raise ValueError("the noise is so strong that a logical channel is singular: nothing can be recovered")
        if self.log_shot_overhead > _MAX_LOG_OVERHEAD:
            raise ValueError(
                f"the shot overhead of {self.method} is e^{self.log_shot_overhead:.0f}, so no number of shots "
                "gives an estimate: lower the noise or the volume"
            )
