"""Shots: applying a plan, and tallying the outcomes.

``simulator`` samples physical faults itself. ``device`` draws ahead for a backend and reads its bits back, and
``refit`` checks the backend's noise model against them. ``decoded`` rescales outcomes that come from stim or from a
file.
"""

from salem_core._shots.decoded.blocks import Blocks, count_blocks, shot_correlations
from salem_core._shots.decoded.distribution import DistributionProcessor
from salem_core._shots.decoded.postprocessor import ChainedCopies, Postprocessor
from salem_core._shots.decoded.review import Review
from salem_core._shots.decoded.sums import weighted_sum
from salem_core._shots.device.draws import NO_TERMS, Drawer, Draws
from salem_core._shots.device.model import Model
from salem_core._shots.device.readback import Readback
from salem_core._shots.device.wiring import Wiring
from salem_core._shots.readers import Measured, Outcomes
from salem_core._shots.refit.features import Moments, observed_moments
from salem_core._shots.refit.fit import SIGNIFICANCE, NoiseFit, Observed, fit_scales
from salem_core._shots.refit.reweighting import refitted
from salem_core._shots.simulator.logical import MAX_STATEVECTOR_QUBITS
from salem_core._shots.simulator.prepared import PreparedProgram
from salem_core._shots.simulator.simulate import simulate

__all__ = [
    "MAX_STATEVECTOR_QUBITS",
    "NO_TERMS",
    "SIGNIFICANCE",
    "Blocks",
    "ChainedCopies",
    "DistributionProcessor",
    "Drawer",
    "Draws",
    "Measured",
    "Model",
    "Moments",
    "NoiseFit",
    "Observed",
    "Outcomes",
    "Postprocessor",
    "PreparedProgram",
    "Readback",
    "Review",
    "Wiring",
    "count_blocks",
    "fit_scales",
    "observed_moments",
    "refitted",
    "shot_correlations",
    "simulate",
    "weighted_sum",
]
