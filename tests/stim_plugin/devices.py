"""Simulated devices whose noise is not their model's, and runs of any true value on them."""

import numpy as np
import stim

from salem_stim import RecordedShots


def scaled(circuit, factor):
    """With each operation's noise times ``factor(name, qubits)``."""
    out = stim.Circuit()
    for each in circuit.flattened():
        if not (stim.gate_data(each.name).is_noisy_gate and each.gate_args_copy()):
            out.append(each)
            continue
        for group in each.target_groups():
            rate = each.gate_args_copy()[0] * factor(each.name, [target.value for target in group])
            out.append(each.name, group, min(rate, 0.5))
    return out


def uniformly(circuit, factor):
    return scaled(circuit, lambda *_: factor)


def uneven(circuit):
    factors = np.exp(np.random.default_rng(0).uniform(np.log(0.6), np.log(2), circuit.num_qubits))
    return [scaled(circuit, lambda _, qubits: factors[qubits].mean())]


def with_crosstalk(circuit):
    """Each layer of two-qubit gates also disturbs pairs that share no gate."""
    out, rng = stim.Circuit(), np.random.default_rng(0)
    for each in circuit.flattened():
        out.append(each)
        if each.name == "DEPOLARIZE2":
            qubits = rng.permutation([target.value for target in each.targets_copy()])
            out.append("DEPOLARIZE2", qubits, each.gate_args_copy()[0] / 4)
    return [out]


DEVICES = {
    "as modelled": lambda circuit: [circuit],
    "0.6 times": lambda circuit: [uniformly(circuit, 0.6)],
    "2 times": lambda circuit: [uniformly(circuit, 2)],
    "uneven": uneven,
    "drifting": lambda circuit: [uniformly(circuit, factor) for factor in np.geomspace(0.6, 2, 10)],
    "bursts": lambda circuit: [circuit] * 12 + [uniformly(circuit, 8)] + [circuit] * 12,
    "crosstalk": with_crosstalk,
}
"""From a model to the circuits that the device really runs, each for an equal part of the shots."""


def sample(circuits, shots, rng):
    """Bit-packed detection events, and observable flips."""
    samplers = [circuit.compile_detector_sampler(seed=int(rng.integers(1 << 62))) for circuit in circuits]
    parts = [each.sample(shots // len(circuits), separate_observables=True) for each in samplers]
    events, flips = map(np.concatenate, zip(*parts, strict=True))
    return np.packbits(events, axis=1, bitorder="little"), flips


def of_value(flips, value, rng):
    """The flips of a computation whose ideal outcome is random, with this mean."""
    return flips ^ (rng.random(flips.shape) < (1 - value) / 2)


def run(circuits, shots, value, seed):
    rng = np.random.default_rng(seed)
    events, flips = sample(circuits, shots, rng)
    bits = np.unpackbits(events, axis=1, count=circuits[0].num_detectors, bitorder="little").astype(bool)
    return RecordedShots.from_arrays(bits, of_value(flips, value, rng))
