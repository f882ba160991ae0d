"""Planning a call before any shot is taken: each pub's code, its experiments, its shots and its forecast."""

from salem_qiskit._planning.backend_engine import BackendEngine, is_clifford
from salem_qiskit._planning.code_choice import AUTO, DEFAULT_CODE, Planned, warn_if_slow
from salem_qiskit._planning.forecast import Forecast, forecast_of
from salem_qiskit._planning.kept import Kept
from salem_qiskit._planning.planner import Planner
from salem_qiskit._planning.simulator_engine import SimulatorEngine

__all__ = [
    "AUTO",
    "DEFAULT_CODE",
    "BackendEngine",
    "Forecast",
    "Kept",
    "Planned",
    "Planner",
    "SimulatorEngine",
    "forecast_of",
    "is_clifford",
    "warn_if_slow",
]
