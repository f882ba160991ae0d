"""The choices of code and method that the Estimator and the passes share."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from salem_core import Code, GlobalInversion, MitigationProtocol, get_code
from salem_core._circuits import AnyCode, LayeredCode
from salem_core._mitigation import check_classes, check_protocol, check_threshold, get_method
from salem_qiskit._devices import check_level


@dataclass(frozen=True)
class Options:
    code: str | AnyCode
    method: str
    threshold: float | None = None
    control: str = "full"
    twirl: bool = False
    classes: int | None = None
    protocol: MitigationProtocol | None = None
    decouple: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.code, LayeredCode):
            get_code(self.code)
        get_method(self.method)
        check_classes(self.method, self.classes, self.threshold)
        check_protocol(self.method, self.protocol)
        check_threshold(self.threshold)
        check_level(self.control)

    @property
    def inserts(self) -> bool:
        """Whether a circuit gets gates for drawn Paulis."""
        return self.twirl or (get_method(self.method).inverts and not isinstance(self.protocol, GlobalInversion))

    def for_method(self, method: str) -> "Options":
        """These options or, for the unmitigated run, those of them that apply."""
        return self if method == self.method else replace(self, method=method, classes=None, protocol=None)

    def code_for(self, num_qubits: int) -> Code:
        """With its gadgets, which a layered code does not have."""
        return get_code(self.code, num_qubits=max(num_qubits, 1), adaptive=self.control == "full")

    def simulated_code(self, num_qubits: int) -> AnyCode:
        return self.code if isinstance(self.code, LayeredCode) else self.code_for(num_qubits)


class ShotBudget(NamedTuple):
    """What a pub may spend, and whether the unmitigated value is wanted."""

    max_shots: int
    unmitigated: bool
