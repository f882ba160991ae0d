"""The text of a code's operation under ``CircuitNoise``, on any blocks."""

from collections.abc import Iterator, Sequence

import stim

from salem_core import CircuitNoise
from salem_stim._codes.flows import T_TAG
from salem_stim._codes.gadgets import STIM_NAMES, channel_text

MOVE_TAG = "move"
"""A ``SWAP[move]`` carries two qubits to each other's places. It is no gate, and has the noise of waiting."""

_OWN_NAMES = {stim.gate_data(theirs).name: ours for ours, theirs in STIM_NAMES.items()}
# Each is its own inverse, and exchanges the basis with Z.
_TO_Z = {"X": "H", "Y": "H_YZ"}
_RESETS = {"R", "RX", "RY", "MR", "MRX", "MRY"}
_MEASUREMENTS = {"M", "MX", "MY", "MR", "MRX", "MRY"}
# No entry of a noise's overrides is for these qubits.
_ANY_QUBITS = (-1, -2)


def is_physical(instruction: stim.CircuitInstruction) -> bool:
    """Whether ``noisy_text`` knows its noise."""
    if instruction.name in ("TICK", "QUBIT_COORDS"):
        return True
    is_known = stim.gate_data(instruction.name).is_unitary or instruction.name in _RESETS | _MEASUREMENTS
    on_qubits = all(target.is_qubit_target for target in instruction.targets_copy())
    return is_known and on_qubits and not instruction.gate_args_copy()


def noisy_text(circuit: stim.Circuit, noise: CircuitNoise, qubits: Sequence[int], reference: int) -> str:
    """Qubit i of the circuit becomes ``qubits[i]``. A qubit that nothing touches between two ticks waits."""
    lines, waiting = list[str](), set(qubits)
    for each in [*circuit, stim.CircuitInstruction("TICK")]:
        if each.name == "TICK":
            if len(waiting) < len(qubits):
                lines += [*_noise_lines(noise, "idle", 1, sorted(waiting)), "TICK"]
            waiting = set(qubits)
        elif each.name != "QUBIT_COORDS":
            for targets in _disjoint_runs(each):
                placed = [qubits[target.value] for target in targets]
                inverted = ["!" * target.is_inverted_result_target for target in targets]
                lines += _lines(each, placed, inverted, noise, reference)
                waiting.difference_update(placed)
    return "\n".join(lines)


def _disjoint_runs(instruction: stim.CircuitInstruction) -> Iterator[list[stim.GateTarget]]:
    """Stim fuses equal gates in a row. Where they share a qubit, the noise of the first must come before the second."""
    run, used = list[stim.GateTarget](), set[int]()
    for group in instruction.target_groups():
        if used.intersection(target.value for target in group):
            yield run
            run, used = [], set()
        run += group
        used.update(target.value for target in group)
    yield run


def _lines(
    instruction: stim.CircuitInstruction, qubits: list[int], inverted: list[str], noise: CircuitNoise, reference: int
) -> list[str]:
    name, targets = instruction.name, " ".join(map(str, qubits))
    if instruction.tag == T_TAG:
        return [f"CX {targets} {reference}", *_noise_lines(noise, "rz", 1, qubits)]
    if instruction.tag == MOVE_TAG:
        return [f"{name}[{MOVE_TAG}] {targets}", *_noise_lines(noise, "idle", 1, qubits)]
    if name not in _RESETS | _MEASUREMENTS:
        arity = 2 if stim.gate_data(name).is_two_qubit_gate else 1
        kind = _OWN_NAMES.get(name, "two_qubit" if arity == 2 else "one_qubit")
        return [f"{name} {targets}", *_noise_lines(noise, kind, arity, qubits)]
    change = [f"{_TO_Z[name[-1]]} {targets}"] if name[-1] in _TO_Z else []
    lines = []
    if name in _MEASUREMENTS:
        signed = " ".join(f"{mark}{qubit}" for mark, qubit in zip(inverted, qubits, strict=True))
        lines += [*change, *_noise_lines(noise, "measure", 1, qubits), f"M {signed}"]
    if name in _RESETS:
        lines += [f"R {targets}", *_noise_lines(noise, "reset", 1, qubits)]
    return lines + change


def _noise_lines(noise: CircuitNoise, name: str, arity: int, qubits: Sequence[int]) -> list[str]:
    channel = channel_text(noise._faults(name, _ANY_QUBITS[:arity]), arity)
    return [f"{channel} {' '.join(map(str, qubits))}"] if channel and qubits else []
