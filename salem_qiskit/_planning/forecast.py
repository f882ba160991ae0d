"""What a pub will cost, before any shot is run."""

from dataclasses import dataclass

from salem_core._doubts import Doubted
from salem_qiskit._results import PlannedPub


@dataclass(frozen=True, kw_only=True)
class Forecast(Doubted):
    """What ``SalemEstimator.plan`` predicts for one pub. An overhead is the largest among its programs.

    Attributes:
        code: The name of the code that it would run in.
        shots: Those of the mitigated value, if the terms of a sum are uncorrelated.
        overhead: The factor by which mitigation multiplies the shots, or the QPU time for ``inv-msrej``.
        qpu_seconds: The device's time for all that ``run`` would submit for this pub alone, short of a second round.
            It is None on the built-in simulator, and where the device states no durations.
        physical_qubits: Those of its widest program.
        unencoded_overhead: That of probabilistic error cancellation on the same circuit, with no code.
        unencoded_shots, unencoded_qubits: What that would take.
        warnings: The messages of its ``doubts``: what would be said of the result.
        t_count, synthesis_error: In a code that has T gates in place of rotations: the most in any program, and the
            most by which their synthesis can shift a value. Otherwise they are None.

    >>> from qiskit import QuantumCircuit
    >>> from salem_qiskit import SalemEstimator
    >>> (forecast,) = SalemEstimator().plan([(QuantumCircuit(1), "Z")], precision=0.01)
    >>> forecast.code, forecast.physical_qubits, 10_000 < forecast.shots < 10_100
    ('steane', 9, True)
    """

    code: str
    shots: float
    overhead: float
    physical_qubits: int
    unencoded_overhead: float
    unencoded_shots: float
    unencoded_qubits: int
    warnings: tuple[str, ...] = ()
    t_count: int | None = None
    synthesis_error: float | None = None
    qpu_seconds: float | None = None


def forecast_of(pub: PlannedPub, qpu_seconds: float | None) -> Forecast:
    by_setting = pub.shots()
    shots = sum(by_setting.values())
    return Forecast(
        code=str(pub.code),
        shots=int(shots) if shots < 2**53 else shots,
        overhead=pub.overhead,
        physical_qubits=pub.physical_qubits,
        unencoded_overhead=pub.unencoded_overhead,
        unencoded_shots=sum(n / each.shot_overhead * each.unencoded_overhead for each, n in by_setting.items()),
        unencoded_qubits=max((each.unencoded_qubits for each in by_setting), default=0),
        qpu_seconds=qpu_seconds,
        **pub.synthesis,
    )._with_doubts(pub.doubts)
