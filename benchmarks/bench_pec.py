"""The executions for one precision: SALEM in the iceberg code, against qiskit-mitigation's PEC without a code.

Both sides know the same noise exactly, invert all of it, readout included, and take the worst-case variance,
overhead / precision^2. Neither uses light cones. No real device is used. Needs ``pip install qiskit-mitigation``.
"""

import itertools
import math
import sys
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import DensityMatrix, Pauli, PauliLindbladMap, SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeKingston

from salem_core import CircuitNoise
from salem_qiskit import SalemEstimator
from salem_qiskit._devices.aer import aer_of_target
from salem_qiskit._devices.noise import DeviceNoise, device_noise

if not find_spec("qiskit_mitigation"):
    print("bench_pec.py is skipped: it needs qiskit-mitigation")
    sys.exit()

from qiskit_mitigation import PEC, TREX
from samplomatic import InjectNoise
from samplomatic.utils import get_annotation

PRECISION = 0.01
RAMP = 1.0  # the largest angle of the QAOA schedule
OBSERVED = (0, 1)  # the qubits of ZZ
TRANSPILER_SEEDS = 8  # PEC gets the cheapest of so many layouts and routings

KINGSTON = FakeKingston()
ION_NOISE = CircuitNoise(two_qubit=1e-3, one_qubit=3e-5, measure=1.5e-3, reset=1.5e-3)

# Sizes are (qubits, steps).
HERON_SIZES = [(4, 1), (4, 2), (4, 4)]
ION_SIZES = [(4, 4), (8, 8), (12, 16)]
CHECK_SIZE, CHECK_DRAWS, CHECK_SHOTS_PER_DRAW = (4, 8), 200, 2000


class Device(NamedTuple):
    """``pulses`` is the number of ``sx`` in a general one-qubit gate, and ``seconds`` gives a gate's duration."""

    name: str
    sizes: list[tuple[int, int]]
    estimator: SalemEstimator
    noise: DeviceNoise
    transpile_options: dict
    pulses: int
    seconds: Callable[[str, list[int]], float] | None
    starts_with_reset: bool


class Unencoded(NamedTuple):
    """A transpiled circuit on the qubits that it uses. Its qubit i is the device's ``physical[i]``."""

    circuit: QuantumCircuit
    physical: list[int]
    observed: list[int]


HERON = Device(
    name="FakeKingston",
    sizes=HERON_SIZES,
    estimator=SalemEstimator(KINGSTON, "iceberg", unmitigated=False, seed=1),
    noise=device_noise(KINGSTON),
    transpile_options={"backend": KINGSTON},
    pulses=2,
    seconds=lambda name, qubits: KINGSTON.target[name][tuple(qubits)].duration,
    starts_with_reset=False,
)
IONS = Device(
    name="ion-like",
    sizes=ION_SIZES,
    estimator=SalemEstimator(AerSimulator(), "iceberg", ION_NOISE, unmitigated=False, seed=1),
    noise=device_noise(ION_NOISE),
    transpile_options={"basis_gates": ["cz", "rz", "sx", "x"]},
    pulses=1,
    seconds=None,
    starts_with_reset=True,
)


# The circuits


def chain(width):
    return [(qubit, qubit + 1) for first in (0, 1) for qubit in range(first, width - 1, 2)]


def complete(width):
    """All pairs of an even number of qubits, in width - 1 rounds of disjoint pairs."""
    last, edges = width - 1, []
    for turn in range(last):
        edges += [(turn, last), *(((turn + gap) % last, (turn - gap) % last) for gap in range(1, width // 2))]
    return edges


def qaoa(graph, width, steps):
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    for progress in (np.arange(steps) + 0.5) / steps:
        for edge in graph(width):
            circuit.rzz(RAMP * progress, *edge)
        circuit.rx(-RAMP * (1 - progress), range(width))
    return circuit


def zz(qubits, width):
    return SparsePauliOp.from_sparse_list([("ZZ", qubits, 1)], width)


# SALEM


def salem_executions(device, circuit):
    """All executions, and those that are left once the shots that only fill up a binding are dropped."""
    pubs, record = device.estimator.prepare([(circuit, zz(OBSERVED, circuit.num_qubits))], precision=PRECISION)
    (setting,) = record._settings
    return sum(pub.size * pub.shots for pub in pubs), math.ceil(setting.shot_overhead / PRECISION**2)


# The device's noise, as the peer takes it


def lindblad_terms(faults, qubits, width):
    """The (Pauli, rate) whose product is exactly the channel of these mutually exclusive faults."""
    arity = len(qubits)
    paulis = [Pauli("I" * width) for _ in range(4**arity)]
    for (number, pauli), (place, qubit) in itertools.product(enumerate(paulis), enumerate(qubits)):
        pauli[qubit] = Pauli("IXZY"[number >> 2 * place & 3])
    signs = np.array([[1 if row.commutes(column) else -1 for column in paulis] for row in paulis])
    log_fidelities = np.log(1 + sum((p * (signs[number] - 1) for number, p in faults), np.zeros(len(paulis))))
    return list(zip(paulis, signs @ log_fidelities / len(paulis), strict=True))[1:]


def lindblad_map(terms):
    # The sign that conjugation leaves on a Pauli makes no difference to a channel.
    return PauliLindbladMap.from_list([(Pauli((p.z, p.x)).to_label(), rate) for p, rate in terms]).simplify(1e-12)


def one_qubit_terms(device, physical):
    """The noise of the general one-qubit gate that twirling puts on every qubit before every layer."""
    return device.pulses * [
        term
        for qubit, place in enumerate(physical)
        for term in lindblad_terms(device.noise.faults("sx", [place]), [qubit], len(physical))
    ]


def layer_noise(device, physical, pairs):
    """All noise of one layer, moved to its end: one-qubit gates, the ``cz`` on these pairs, and waiting."""
    width, entanglers, terms = len(physical), QuantumCircuit(len(physical)), []
    busy = np.zeros(width)
    for pair in pairs:
        places = [physical[qubit] for qubit in pair]
        entanglers.cz(*pair)
        terms += lindblad_terms(device.noise.faults("cz", places), pair, width)
        busy[pair] = device.seconds("cz", places) if device.seconds else 0
    terms += [(pauli.evolve(entanglers, frame="s"), rate) for pauli, rate in one_qubit_terms(device, physical)]
    for qubit, wait in enumerate(busy.max() - busy):
        if wait:
            relaxation = device.noise.faults("delay", [physical[qubit]], duration=(float(wait), "s"))
            terms += lindblad_terms(relaxation, [qubit], width)
    return lindblad_map(terms)


def noise_maps(device, unencoded):
    maps, circuit = {}, unencoded.circuit
    for box in PEC().find_unique_layers(circuit):
        if annotation := get_annotation(box.operation, InjectNoise):
            body, qubits = box.operation.body, [circuit.find_bit(qubit).index for qubit in box.qubits]
            assert sorted(qubits) == list(range(circuit.num_qubits)), "a layer must cover the qubits that wait"
            index = dict(zip(body.qubits, qubits, strict=True))
            pairs = [[index[qubit] for qubit in gate.qubits] for gate in body if gate.name == "cz"]
            maps[annotation.ref] = layer_noise(device, unencoded.physical, pairs)
    return maps


def readout_noise(device, physical):
    """What TREX would learn: the misreadings, and the flips from the last one-qubit gates."""
    terms = one_qubit_terms(device, physical)
    for qubit, place in enumerate(physical):
        flip = device.noise.readout_flip(place) + sum(p for _, p in device.noise.faults("measure", [place]))
        terms += lindblad_terms([(1, flip)], [qubit], len(physical))
    return lindblad_map(terms)


def reset_overhead(device, width):
    """The peer has no layer for the first resets, so they are inverted here at the least possible cost."""
    return (1 - 2 * ION_NOISE.reset) ** (-2 * width) if device.starts_with_reset else 1


def trex_overhead(device, unencoded):
    (observable,) = zz(unencoded.observed, len(unencoded.physical)).paulis
    return TREX.calculate_trex_factor(readout_noise(device, unencoded.physical), observable) ** 2


# PEC


def transpiled(device, circuit, seed):
    measured = QuantumCircuit(circuit.num_qubits, len(OBSERVED)).compose(circuit)
    measured.measure(OBSERVED, range(len(OBSERVED)))  # so that the layout takes readout errors into account
    wide = transpile(measured, optimization_level=3, seed_transpiler=seed, **device.transpile_options)
    places = [[wide.find_bit(qubit).index for qubit in instruction.qubits] for instruction in wide]
    physical = sorted(set(itertools.chain(*places)))
    narrow, observed = QuantumCircuit(len(physical)), []
    for instruction, at in zip(wide, places, strict=True):
        qubits = [physical.index(place) for place in at]
        if instruction.name == "measure":
            observed += qubits
        else:
            narrow.append(instruction.operation, qubits)
    return Unencoded(narrow, physical, observed)


def prepared_pec(device, unencoded, noise_gain=0, **options):
    pec, observable = PEC(), zz(unencoded.observed, len(unencoded.physical))
    program = pec.prepare(
        unencoded.circuit,
        [observable],
        None,
        noise_maps=noise_maps(device, unencoded),
        noise_gain=noise_gain,
        max_sampling_overhead=None,
        **options,
    )
    return pec, program


def pec_overhead(device, unencoded):
    pec, _ = prepared_pec(device, unencoded)
    return pec.gamma**2 * trex_overhead(device, unencoded) * reset_overhead(device, len(unencoded.physical))


def cheapest_pec(device, circuit):
    """The overhead, and the circuit that has it. Where all qubits are alike and connected, one seed is enough."""
    candidates = [transpiled(device, circuit, seed) for seed in range(TRANSPILER_SEEDS if device is HERON else 1)]
    return min(((pec_overhead(device, each), each) for each in candidates), key=lambda pair: pair[0])


def ideal_ion_pec_overhead(circuit):
    """PEC that no package here offers: one native gate for each ``rzz``, no twirling, and each gate's exact inverse."""

    def gamma(arity):
        paulis, rate = 4**arity, ION_NOISE.two_qubit if arity == 2 else ION_NOISE.one_qubit
        fidelity = 1 - rate * paulis / (paulis - 1)
        return (2 * (paulis - 1) / fidelity - (paulis - 2)) / paulis

    gates = math.prod(gamma(len(instruction.qubits)) for instruction in circuit)
    readout = (1 - 2 * ION_NOISE.measure) ** -len(OBSERVED)
    return (gates * readout) ** 2 * reset_overhead(IONS, circuit.num_qubits)


# The check


def scheduled_on_kingston(template, physical):
    """The peer's circuit on the device, with a delay for each wait of the qubits in use."""
    timed = transpile(template, KINGSTON, initial_layout=physical, optimization_level=0, scheduling_method="alap")
    used, out = {timed.qubits[place] for place in physical}, timed.copy_empty_like()
    for instruction in timed:
        if used.issuperset(instruction.qubits):
            out.append(instruction)
    return out


def predicted_by_maps(pec, unencoded):
    """The unmitigated ZZ on FakeKingston, from a density matrix whose only noise is that of the Lindblad maps."""
    width, maps = len(unencoded.physical), noise_maps(HERON, unencoded)
    state = DensityMatrix.from_label("0" * width)
    for box in (each for each in pec.boxed_circuit if each.name == "box"):
        qubits = [pec.boxed_circuit.find_bit(qubit).index for qubit in box.qubits]
        state = state.evolve(box.operation.body.remove_final_measurements(inplace=False), qubits)
        if annotation := get_annotation(box.operation, InjectNoise):
            for letters, places, rate in maps[annotation.ref].to_sparse_list():
                flip = (1 - math.exp(-2 * rate)) / 2
                pauli = SparsePauliOp.from_sparse_list([(letters, places, 1)], width)
                state = (1 - flip) * state + flip * state.evolve(pauli.to_operator())
    return state.expectation_value(zz(unencoded.observed, width)).real / math.sqrt(trex_overhead(HERON, unencoded))


def simulated_on_aer(item, unencoded):
    """The mean ZZ of each twirled draw of the peer's, on Aer's model of FakeKingston, which knows no Lindblad map."""
    draws = item.samplex.sample(item.samplex_arguments[0], num_randomizations=CHECK_DRAWS, rng=1)
    sampler = SamplerV2.from_backend(aer_of_target(KINGSTON.target, set(unencoded.physical)), seed=1)
    pub = scheduled_on_kingston(item.circuit, unencoded.physical), draws["parameter_values"], CHECK_SHOTS_PER_DRAW
    bits = sampler.run([pub]).result()[0].data["_meas"].to_bool_array(order="little") ^ draws["measurement_flips._meas"]
    return np.prod(1 - 2 * bits[..., unencoded.observed], axis=-1).mean(axis=1)


def check_lindblad_maps():
    """The maps must predict the bias that the peer's circuits have when it cancels nothing."""
    circuit = qaoa(chain, *CHECK_SIZE)
    exact = Statevector(circuit).expectation_value(zz(OBSERVED, circuit.num_qubits)).real
    _, unencoded = cheapest_pec(HERON, circuit)
    twirled_readout = {"enable_measures": True, "measure_annotations": "all"}
    pec, program = prepared_pec(HERON, unencoded, noise_gain=1, custom_boxing_options=twirled_readout)
    predicted, values = predicted_by_maps(pec, unencoded), simulated_on_aer(program.items[0], unencoded)
    error = values.std(ddof=1) / math.sqrt(CHECK_DRAWS)
    print(
        f"Bias without mitigation on FakeKingston, for a chain of {CHECK_SIZE[0]} and {CHECK_SIZE[1]} steps: "
        f"{predicted - exact:+.4f} by the Lindblad maps, {values.mean() - exact:+.4f} +- {error:.4f} on Aer"
    )
    assert abs(predicted - values.mean()) < 4 * error, "the Lindblad maps are not the simulated noise"


def print_table():
    print(f"Executions for a precision of {PRECISION}. A ratio above 1 favours SALEM.")
    print(
        f"{'noise':<13}{'graph':<9}{'qubits':>7}{'steps':>6}{'SALEM':>12}{'kept':>12}{'PEC':>12}{'ratio':>8}"
        f"{'ideal PEC':>12}{'ratio':>8}"
    )
    for device, graph in itertools.product([HERON, IONS], [chain, complete]):
        for width, steps in device.sizes:
            circuit = qaoa(graph, width, steps)
            ours, kept = salem_executions(device, circuit)
            theirs = cheapest_pec(device, circuit)[0] / PRECISION**2
            row = f"{device.name:<13}{graph.__name__:<9}{width:>7}{steps:>6}{ours:>12,}{kept:>12,}"
            row += f"{theirs:>12,.0f}{theirs / ours:>8.3g}"
            if device is IONS:
                ideal = ideal_ion_pec_overhead(circuit) / PRECISION**2
                row += f"{ideal:>12,.0f}{ideal / ours:>8.3g}"
            print(row, flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_table()
    check_lindblad_maps()
