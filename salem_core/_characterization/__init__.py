"""The sources of a characterization: choosing a method's classes, and finding their channels.

``exact`` sums over all faults, and ``sparse`` does so on sampled measures where the labels are too wide;
``characterize`` chooses between the two. ``sampled`` counts decoded shots, and ``rare`` weights fault paths where
failures are too rare for that. ``self_calibrated`` fits the rates to a run whose value is unknown. Classes are chosen
by their predicted overhead, which is why this stage imports the next.
"""

from salem_core._characterization.exact.grouping import FeedForward
from salem_core._characterization.exact.transition import TransitionTensor, transition_tensor
from salem_core._characterization.from_noise import characterize, characterize_schedule, recharacterize
from salem_core._characterization.layers.allocation import allocate, outcomes_of
from salem_core._characterization.layers.batches import CALIBRATION, LayerModel
from salem_core._characterization.layers.characterize import (
    DEFAULT_LAYER_PRECISION,
    layer_contexts,
    simulated_characterization,
    simulated_pools,
)
from salem_core._characterization.layers.sensitivity import Leftover, leftover_of
from salem_core._characterization.rare.by_chains import sample_chains
from salem_core._characterization.rare.characterize import Weighted, sample_rare
from salem_core._characterization.rare.experiment import DecodedModel
from salem_core._characterization.rare.job import Job
from salem_core._characterization.sampled.agreement import Agreement, ClassValue
from salem_core._characterization.sampled.bounds import Bound, CommonSyndromes, lower_bounds
from salem_core._characterization.sampled.characterize import Samples, characterize_samples
from salem_core._characterization.sampled.counts import (
    DISCARDED,
    LEVELS,
    MAX_BINS,
    MAX_JOINT_OBSERVABLES,
    Binned,
    Counts,
    by_class,
    level_confidences,
    to_levels,
)
from salem_core._characterization.sampled.masses import Masses
from salem_core._characterization.sampled.mismatch import describe_mismatch
from salem_core._characterization.sampled.rates import class_rates, logical_error_rate
from salem_core._characterization.self_calibrated.characterize import (
    SelfCalibrated,
    Unseen,
    estimate_if_decided,
    recalibrate,
    self_calibrate,
)
from salem_core._characterization.self_calibrated.entries import Entries
from salem_core._characterization.self_calibrated.relaxation import Exposure, Relaxation
from salem_core._characterization.sparse.characterize import substitution_notices
from salem_core._characterization.sparse.paths import holds

__all__ = [
    "CALIBRATION",
    "DEFAULT_LAYER_PRECISION",
    "DISCARDED",
    "LEVELS",
    "MAX_BINS",
    "MAX_JOINT_OBSERVABLES",
    "Agreement",
    "Binned",
    "Bound",
    "ClassValue",
    "CommonSyndromes",
    "Counts",
    "DecodedModel",
    "Entries",
    "Exposure",
    "FeedForward",
    "Job",
    "LayerModel",
    "Leftover",
    "Masses",
    "Relaxation",
    "Samples",
    "SelfCalibrated",
    "TransitionTensor",
    "Unseen",
    "Weighted",
    "allocate",
    "by_class",
    "characterize",
    "characterize_samples",
    "characterize_schedule",
    "class_rates",
    "describe_mismatch",
    "estimate_if_decided",
    "holds",
    "layer_contexts",
    "leftover_of",
    "level_confidences",
    "logical_error_rate",
    "lower_bounds",
    "outcomes_of",
    "recalibrate",
    "recharacterize",
    "sample_chains",
    "sample_rare",
    "self_calibrate",
    "simulated_characterization",
    "simulated_pools",
    "substitution_notices",
    "to_levels",
    "transition_tensor",
]
