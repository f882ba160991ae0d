"""From a layer's stim circuit to what the core samples: its error model, under the strongest affordable classifier."""

from dataclasses import replace

import numpy as np
import stim

from salem_core._algebra import Floats
from salem_core._characterization import LayerModel
from salem_core._decoding import Classifier
from salem_stim._classifiers import Workload
from salem_stim._decoding import Decoding
from salem_stim._experiment import View

# What a usual program needs of its commonest layer.
_WORKLOAD = Workload(shots=200_000, seconds=30.0, simulates=False)
# A sampled path has more faults than a typical shot, and takes longer to decode.
_SLOWDOWN = 2
_THREAD_SAFE = ("correlated", "relay")


def layer_model(circuit: stim.Circuit, postselected: tuple[int, ...], classifier: str | Classifier) -> LayerModel:
    dem, undetected = _split(circuit.detector_error_model(approximate_disjoint_errors=True))
    # Most failures of an injection are two faults that cancel on the post-selected detectors. This view counts those.
    view = replace(View.plain(dem), postselected=postselected, self_calibrated=bool(postselected))
    decoding = Decoding.of(dem, classifier, None, _WORKLOAD, view)
    experiment, name = decoding.experiment(dem, decoding.chunk), decoding.choice.name
    return LayerModel(experiment, undetected, name, _SLOWDOWN * decoding.seconds_per_shot, name in _THREAD_SAFE)


def _split(dem: stim.DetectorErrorModel) -> tuple[stim.DetectorErrorModel, Floats]:
    """The errors that fire a detector, and the distribution of the label that the others give."""
    labels = np.arange(1 << dem.num_observables)
    detected, undetected = stim.DetectorErrorModel(), 1.0 * (labels == 0)
    for each in dem.flattened():
        # Stim lists an error's detectors before its observables.
        if each.type == "error" and each.targets_copy()[0].is_logical_observable_id():
            label, (p,) = sum(1 << target.val for target in each.targets_copy()), each.args_copy()
            undetected = (1 - p) * undetected + p * undetected[labels ^ label]
        else:
            detected.append(each)
    detected += stim.DetectorErrorModel(f"logical_observable L{dem.num_observables - 1}")
    return detected, undetected
