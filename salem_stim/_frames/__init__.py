"""Circuits that stim cannot analyse as they stand: those with rotations, and those with random observables.

A fault is still a Pauli frame in them. ``frame_model`` gives a Clifford circuit whose observables are deterministic,
and are flipped by the faults that flip the given circuit's.
"""

from salem_stim._frames.model import FrameModel, frame_model
from salem_stim._frames.twin import has_rotations, symft_text

__all__ = ["FrameModel", "frame_model", "has_rotations", "symft_text"]
