"""Shots: applying a plan, and tallying the outcomes.

``simulator`` samples physical faults itself. ``device`` draws ahead for a backend and reads its bits back, and
``refit`` checks the backend's noise model against them. ``decoded`` rescales outcomes that come from stim or from a
file.
"""

from salem_core._shots.decoded import Chains, Postprocessor
from salem_core._shots.device.draws import NO_TERMS, Drawer, Draws
from salem_core._shots.device.model import Model
from salem_core._shots.device.readback import Readback
from salem_core._shots.device.wiring import Wiring
from salem_core._shots.refit.features import Moments, observed_moments
from salem_core._shots.refit.fit import SIGNIFICANCE, Fit, Observed, fit_scales
from salem_core._shots.refit.reweighting import refitted
from salem_core._shots.simulator.logical import check_width
from salem_core._shots.simulator.simulate import simulate

__all__ = [
    "NO_TERMS",
    "SIGNIFICANCE",
    "Chains",
    "Drawer",
    "Draws",
    "Fit",
    "Model",
    "Moments",
    "Observed",
    "Postprocessor",
    "Readback",
    "Wiring",
    "check_width",
    "fit_scales",
    "observed_moments",
    "refitted",
    "simulate",
]
