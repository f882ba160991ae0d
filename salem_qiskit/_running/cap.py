"""The QPU time that one call may spend."""

import math
from typing import NamedTuple

from salem_qiskit._devices import warn_user

# All that IBM's Open Plan allows in four weeks.
_NOTABLE_SECONDS = 600


class OverCapError(ValueError):
    """``seconds`` is what the refused shots would take."""

    def __init__(self, message: str, seconds: float = math.nan) -> None:
        super().__init__(message)
        self.seconds = seconds


class Cap(NamedTuple):
    """``spent`` counts every job that the call has submitted, in any process, by its forecast."""

    max_seconds: float = math.inf
    spent: float = 0.0

    @property
    def left(self) -> float:
        return self.max_seconds - self.spent

    def check(self, seconds: float) -> None:
        if seconds > self.left:
            raise OverCapError(
                f"{self._will_take(seconds)}, which is past max_qpu_seconds={self.max_seconds:g}. Raise that or the "
                "precision value, or use a cheaper code or a shorter circuit",
                seconds,
            )

    def announce(self, seconds: float) -> None:
        """A user who has set a cap has said what is too much."""
        if self.max_seconds == math.inf and self.spent + seconds > _NOTABLE_SECONDS:
            warn_user(
                f"{self._will_take(seconds)}. job.cancel() stops it, plan() gives the figure beforehand, and "
                "max_qpu_seconds refuses such a call"
            )

    def _will_take(self, seconds: float) -> str:
        total = self.spent + seconds
        figure = f"{total:.0f} seconds ({total / 60:.0f} minutes)" if total >= 100 else f"{total:.3g} seconds"
        earlier = f", with the {self.spent:.1f} seconds of its earlier jobs" if self.spent else ""
        return f"this call takes about {figure} of QPU time{earlier}"
