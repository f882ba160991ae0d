"""What users bring: circuits, error models and recorded shots."""

from salem_stim._inputs.circuits import exact_text, instructions, parse_text, read_circuit_or_dem, read_dem, read_text
from salem_stim._inputs.dialects import Rotation, rotations_of
from salem_stim._inputs.errors import Pieces, list_errors, with_errors
from salem_stim._inputs.expressions import (
    Observable,
    Postselect,
    Product,
    parse_observables,
    parse_postselection,
    product_name,
)
from salem_stim._inputs.limits import check_circuit_size
from salem_stim._inputs.models import RandomObservableError, error_model
from salem_stim._inputs.recording import Recording, check_measurable
from salem_stim._inputs.shots import RecordedShots
from salem_stim._inputs.sources import FORMATS
from salem_stim._inputs.text import content_suffix, first_sentence, open_binary

__all__ = [
    "FORMATS",
    "Observable",
    "Pieces",
    "Postselect",
    "Product",
    "RandomObservableError",
    "RecordedShots",
    "Recording",
    "Rotation",
    "check_circuit_size",
    "check_measurable",
    "content_suffix",
    "error_model",
    "exact_text",
    "first_sentence",
    "instructions",
    "list_errors",
    "open_binary",
    "parse_observables",
    "parse_postselection",
    "parse_text",
    "product_name",
    "read_circuit_or_dem",
    "read_dem",
    "read_text",
    "rotations_of",
    "with_errors",
]
