"""From shots to levels of confidence and failures, under a classifier that is chosen and keyed for the task."""

from salem_stim._decoding.decoding import PROBES, Decoding, dealt, sample_probes
from salem_stim._decoding.labels import label

__all__ = ["PROBES", "Decoding", "dealt", "label", "sample_probes"]
