"""What users bring: circuits, error models and recorded shots."""

from salem_stim._inputs.circuits import exact_text, read_circuit, read_dem
from salem_stim._inputs.models import error_model
from salem_stim._inputs.shots import RecordedShots
from salem_stim._inputs.sources import FORMATS

__all__ = ["FORMATS", "RecordedShots", "error_model", "exact_text", "read_circuit", "read_dem"]
