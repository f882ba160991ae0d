"""The work for which a classifier is chosen."""

from typing import NamedTuple

RECORDED_SECONDS = 180.0
"""Recorded shots are dearer than time, and a stronger classifier also lessens the bias from a wrong model."""


class Workload(NamedTuple):
    """What ``auto`` chooses for.

    Attributes:
        shots: How many will be decoded.
        seconds: The time that they may take, on one core.
        simulates: Whether a calibration has to find its failures by simulation.
        with_paths: Whether it may also have to decode importance-sampled fault paths.
        is_flexible: Whether the number of shots was left open, so that a slow classifier may get fewer.
        asked: The number of shots that the user asked for, if any, which messages quote.
        is_in_sweep: Whether the model is one of several, unseen here, that should all get the same classifier. The
            other fields then do not count.
        has_losses: Whether the model has heralds of lost qubits. A classifier that ignores them is then no candidate.
    """

    shots: int = 100_000
    seconds: float = 30.0
    simulates: bool = True
    with_paths: bool = False
    is_flexible: bool = False
    asked: int | None = None
    is_in_sweep: bool = False
    has_losses: bool = False
