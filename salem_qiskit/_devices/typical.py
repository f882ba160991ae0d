"""A device's noise as a few typical rates: the medians over its qubits."""

from collections import defaultdict
from collections.abc import Iterable
from statistics import median
from typing import Any

from qiskit.circuit import Gate
from qiskit.transpiler import Target

from salem_core import CircuitNoise
from salem_qiskit._devices.health import is_dead, properties_of
from salem_qiskit._devices.instructions import plain_name
from salem_qiskit._devices.model import DeviceNoise
from salem_qiskit._devices.target_noise import TargetNoise

_KINDS = {"measure": "measure", "reset": "reset", "delay": "idle", "id": None, "barrier": None}


def typical_rates(noise: DeviceNoise, operations: Iterable[tuple[Any, ...]]) -> CircuitNoise:
    """Among these operations, which are as ``DeviceNoise.looked_up`` gives them. A virtual gate does not count."""
    rates = defaultdict(list)
    for (name, qubits, *_), faults in noise.snapshot(operations).items():
        kind = _KINDS.get(plain_name(name), "one_qubit" if len(qubits) == 1 else "two_qubit")
        if kind and (rate := sum(faults.values()) / (len(qubits) if kind in ("measure", "reset") else 1)):
            rates[kind].append(rate)
    typical: dict[str, Any] = {kind: float(f"{median(each):.3g}") for kind, each in rates.items()}
    return CircuitNoise(**typical)


def typical_rates_of_target(target: Target) -> CircuitNoise:
    """Of its working parts. A time step of waiting lasts as long as a typical two-qubit gate."""
    names = (
        name for name in target if name in ("measure", "reset") or isinstance(target.operation_from_name(name), Gate)
    )
    operations: list[tuple[Any, ...]] = [
        (name, qubits)
        for name in names
        for qubits in target[name]
        if qubits and len(qubits) <= 2 and not is_dead(target, name, qubits)
    ]
    noise = TargetNoise(target)
    durations = [properties_of(target, *each).duration or 0 for each in operations if len(each[1]) == 2]
    if durations and "delay" in target:
        operations += [("delay", (qubit,), None, (median(durations), "s")) for qubit in range(target.num_qubits)]
    if (rates := typical_rates(noise, operations)) == CircuitNoise():
        raise ValueError("the target states no error rates: pass a CircuitNoise")
    return rates
