"""What users bring: circuits, error models and recorded shots."""

from salem_stim._inputs.circuits import (
    as_text,
    bounded_circuit,
    exact_text,
    instructions,
    parse_dem,
    parse_text,
    read_bytes,
    read_circuit_or_dem,
    read_dem,
    read_text,
)
from salem_stim._inputs.counts import BIT_ORDERS
from salem_stim._inputs.dialects import Rotation, rotations_of
from salem_stim._inputs.errors import Pieces, list_errors, with_errors
from salem_stim._inputs.event_order import check_event_order
from salem_stim._inputs.expressions import (
    Observable,
    Postselect,
    Product,
    parse_observables,
    parse_postselection,
    product_name,
)
from salem_stim._inputs.limits import check_circuit_size, check_model_size
from salem_stim._inputs.models import RandomObservableError, error_model, padding_doubts
from salem_stim._inputs.qubits import compact
from salem_stim._inputs.recording import Recording, check_measurable
from salem_stim._inputs.rows import LOST
from salem_stim._inputs.shots import RecordedShots
from salem_stim._inputs.sources import FORMATS, plain_array
from salem_stim._inputs.tags import check_clifford, check_tags, tagged_postselection
from salem_stim._inputs.text import content_suffix, first_sentence

__all__ = [
    "BIT_ORDERS",
    "FORMATS",
    "LOST",
    "Observable",
    "Pieces",
    "Postselect",
    "Product",
    "RandomObservableError",
    "RecordedShots",
    "Recording",
    "Rotation",
    "as_text",
    "bounded_circuit",
    "check_circuit_size",
    "check_clifford",
    "check_event_order",
    "check_measurable",
    "check_model_size",
    "check_tags",
    "compact",
    "content_suffix",
    "error_model",
    "exact_text",
    "first_sentence",
    "instructions",
    "list_errors",
    "padding_doubts",
    "parse_dem",
    "parse_observables",
    "parse_postselection",
    "parse_text",
    "plain_array",
    "product_name",
    "read_bytes",
    "read_circuit_or_dem",
    "read_dem",
    "read_text",
    "rotations_of",
    "tagged_postselection",
    "with_errors",
]
