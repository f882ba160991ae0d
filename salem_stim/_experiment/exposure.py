"""Whether the logical state shows in single qubits, so that their relaxation depends on it."""

from collections.abc import Sequence

import numpy as np
import stim

from salem_stim._inputs import Product

# A random bit follows an observable through so many shots less than once in 10^19 times.
_SHOTS = 64


def exposed_products(circuit: stim.Circuit, products: Sequence[Product]) -> list[bool]:
    """For each, whether one of its measurements tells its outcome without noise, as in a repetition code.

    In a surface code each measured bit is random whatever is stored. Sweep bits hide the state as well.
    """
    if circuit.num_sweep_bits or not circuit.num_measurements:
        return [False] * len(products)
    members, bits = (
        _measurements_of_observables(circuit),
        circuit.without_noise().compile_sampler(seed=0).sample(_SHOTS),
    )
    exposed = []
    for product in products:
        own = bits[:, np.logical_xor.reduce(members[list(product)])]
        relative = own ^ np.logical_xor.reduce(own, axis=1, keepdims=True)
        exposed.append(bool((relative == relative[0]).all(axis=0).any()))
    return exposed


def _measurements_of_observables(circuit: stim.Circuit) -> np.ndarray:
    """[observable, measurement]."""
    members, measured = np.zeros((circuit.num_observables, circuit.num_measurements), dtype=bool), 0
    for each in circuit.without_noise().flattened():
        measured += each.num_measurements
        if each.name == "OBSERVABLE_INCLUDE":
            for target in (target for target in each.targets_copy() if target.is_measurement_record_target):
                members[int(each.gate_args_copy()[0]), measured + target.value] ^= True
    return members
