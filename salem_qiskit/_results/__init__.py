"""From shots to results: what a pub measures, the record of its draws, the check of the model, and the values."""

from salem_qiskit._results.distribution import Distribution
from salem_qiskit._results.experiment import Experiment, Layered, Setting
from salem_qiskit._results.postprocessing import postprocess, result_of
from salem_qiskit._results.pub import PlannedPub, Tallies, primitive_result, with_warnings
from salem_qiskit._results.record import Record
from salem_qiskit._results.shots import Shots

__all__ = [
    "Distribution",
    "Experiment",
    "Layered",
    "PlannedPub",
    "Record",
    "Setting",
    "Shots",
    "Tallies",
    "postprocess",
    "primitive_result",
    "result_of",
    "with_warnings",
]
