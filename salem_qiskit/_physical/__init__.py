"""Physical circuits: writing and placing them, reading their layers, inserting the mitigation, and drawing."""

from salem_qiskit._physical.batches import Batch, Purpose, Request
from salem_qiskit._physical.encoding import encode_circuit, tracks_recoveries
from salem_qiskit._physical.gadgets import gadget_from_qiskit
from salem_qiskit._physical.markers import Marker, mark_layer
from salem_qiskit._physical.options import Options, ShotBudget
from salem_qiskit._physical.placement import Placer, expense
from salem_qiskit._physical.reader import read_circuit
from salem_qiskit._physical.template import Template
from salem_qiskit._physical.terms import Terms, timed

__all__ = [
    "Batch",
    "Marker",
    "Options",
    "Placer",
    "Purpose",
    "Request",
    "ShotBudget",
    "Template",
    "Terms",
    "encode_circuit",
    "expense",
    "gadget_from_qiskit",
    "mark_layer",
    "read_circuit",
    "timed",
    "tracks_recoveries",
]
