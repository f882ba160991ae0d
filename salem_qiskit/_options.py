"""The choices of code and method that the Estimator and the passes share."""

from dataclasses import dataclass

from salem_core import Code, get_code
from salem_core._plans.methods import check_threshold, get_method
from salem_qiskit._devices.control import CONTROL_LEVELS


@dataclass(frozen=True)
class Options:
    code: str | Code
    method: str
    threshold: float | None = None
    control: str = "full"
    twirl: bool = False

    def __post_init__(self) -> None:
        get_code(self.code)
        get_method(self.method)
        check_threshold(self.threshold)
        if self.control not in CONTROL_LEVELS:
            raise ValueError(f"control must be one of {', '.join(CONTROL_LEVELS)}, not {self.control!r}")

    def code_for(self, num_qubits: int) -> Code:
        return get_code(self.code, num_qubits=max(num_qubits, 1), adaptive=self.control == "full")
