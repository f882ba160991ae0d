"""The size of a logical circuit in Clifford and T gates, which is all that planning a distance needs."""

import math
from dataclasses import dataclass, fields

from salem_core._circuits.codes.layered import INJECT, PREPARE, READOUT_LAYER, TELEPORT, WAIT
from salem_core._circuits.logical.sampled import CORRECT
from salem_core._execution import check_count


@dataclass(frozen=True, kw_only=True)
class GateCounts:
    """The size of an algorithm, for ``plan_distance``. ``salem_qiskit.count_gates`` finds it for a circuit.

    Attributes:
        qubits: The logical qubits. Each is prepared at the start, waits when it has no gate, and is read at the end.
        t, h, s, cx: The numbers of these gates, or of their inverses. Paulis are free.
        measurements: Those before the end, after each of which its qubit is prepared again.
        depth: The time steps between the preparation and the readout. A T gate or a measurement takes two, and any
            other gate one. By default no two of them run at the same time.
        magic_blocks: The blocks that hold magic states. By default they are the fewest that can supply the T gates.

    Raises:
        ValueError: If a count is negative or not whole, or the gates do not fit into the depth.

    >>> GateCounts(qubits=100, t=10**8, cx=10**8).depth
    300000000
    """

    qubits: int
    t: int = 0
    h: int = 0
    s: int = 0
    cx: int = 0
    measurements: int = 0
    depth: int | None = None
    magic_blocks: int | None = None

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check_count(name, value, 1 if name == "qubits" else 0))
        if self.depth is None:
            object.__setattr__(self, "depth", self._busy_steps - self.cx)
        if self.magic_blocks is None:
            # A state takes one time step to make, and one to consume.
            object.__setattr__(self, "magic_blocks", math.ceil(2 * self.t / (self.depth or 1)))
        if self._layers()[WAIT] < 0:
            least = math.ceil(self._busy_steps / self.qubits)
            raise ValueError(f"these gates need a depth of at least {least} on {self.qubits} qubits, not {self.depth}")

    @property
    def _busy_steps(self) -> int:
        """Summed over the qubits."""
        return self.h + self.s + 2 * (self.cx + self.t + self.measurements)

    @property
    def _blocks(self) -> int:
        return self.qubits + (self.magic_blocks or 0)

    def _layers(self) -> dict[str, int]:
        return {
            **dict.fromkeys((PREPARE, READOUT_LAYER), self.qubits + self.measurements),
            **dict.fromkeys((INJECT, TELEPORT, CORRECT), self.t),
            **{name: getattr(self, name) for name in ("h", "s", "cx")},
            WAIT: self.qubits * (self.depth or 0) - self._busy_steps,
        }
