"""Candidate layouts of a circuit on a device's working qubits, in the order of their expected faults."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import rustworkx
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.transpiler import CouplingMap, PassManager, Target, TranspilerError
from qiskit.transpiler.passes import SabreLayout

from salem_core._algebra import Floats, Ints
from salem_qiskit._devices.control import walk
from salem_qiskit._devices.health import coherence_times, error_of, properties_of, working_graph, worst_error

# Routing is tried from this many seeds, or from fewer so as to route no more than so many instructions in all.
_MOST_ROUTINGS, _ROUTED_INSTRUCTIONS = 12, 8000
# Left to Qiskit, this would depend on the number of cores, and so would the result.
_SABRE_TRIALS = 8
_MOST_EMBEDDINGS, _EMBEDDING_STEPS = 20_000, 300_000
_GATES_PER_SWAP = 3


class Layout(NamedTuple):
    """
    Attributes:
        circuit: Routed, on as many qubits as it uses.
        qubits: The device's qubit for each of those.
        faults: How many faults a shot is expected to have.
    """

    circuit: QuantumCircuit
    qubits: tuple[int, ...]
    faults: float


class _Usage(NamedTuple):
    """What a routed circuit asks of its qubits and couplers."""

    pulses: Counter[int]
    measurements: Counter[int]
    couplings: Counter[tuple[int, int]]
    seconds: float


class _Quality(NamedTuple):
    """Error rates, by qubit and by pair. ``flips`` and ``all_faults`` are for a second of waiting."""

    pulse: Floats
    measurement: Floats
    coupler: Floats
    flips: Floats
    all_faults: Floats


def candidate_layouts(circuit: QuantumCircuit, target: Target, count: int, seed: int) -> list[Layout]:
    """Up to ``count`` layouts, among which the overhead is to decide.

    They alternate between the fewest faults and the fewest bit flips, which are all that some circuits feel.
    """
    graph, quality = working_graph(target), _quality(target)
    largest: set[int] = max(rustworkx.connected_components(graph), key=len, default=set())
    if len(largest) < circuit.num_qubits:
        raise TranspilerError(f"it needs {circuit.num_qubits} connected qubits, and only {len(largest)} of them work")
    typical = _typical_seconds(target)
    routings = [(each, at, _load(each, typical)) for each, at in _routings(circuit, graph, sorted(largest), seed)]
    shortest = sorted(routings, key=lambda routing: routing[2].couplings.total())[:count]
    rankings = []
    for waiting in (quality.all_faults, quality.flips):
        placed = [each for routing in shortest for each in _placements(*routing, graph, quality, waiting, count)]
        rankings.append(sorted(placed, key=lambda layout: layout.faults))
    distinct: dict[tuple[int, ...], Layout] = {}
    for layout in (layout for pair in zip(*rankings, strict=True) for layout in pair):
        distinct.setdefault(layout.qubits, layout)
    return list(distinct.values())[:count]


def uses_working_parts(circuit: QuantumCircuit, target: Target) -> bool:
    graph = working_graph(target)
    used = {wires for _, each, wires in walk(circuit, range(circuit.num_qubits)) if _is_gate(each)}
    return all(graph.has_edge(*wires) if len(wires) == 2 else wires[0] in graph.node_indices() for wires in used)


def _routings(
    circuit: QuantumCircuit, graph: rustworkx.PyGraph, qubits: list[int], seed: int
) -> Iterator[tuple[QuantumCircuit, list[int]]]:
    """The circuit with the swaps that it needs, if any, and qubits on which it can then run."""
    pairs = (wires for _, each, wires in walk(circuit, range(circuit.num_qubits)) if _is_gate(each) and len(wires) == 2)
    if fitting := next(_embeddings(_graph(circuit.num_qubits, pairs), graph), None):
        yield circuit, fitting
        return
    position = {qubit: index for index, qubit in enumerate(qubits)}
    coupling = CouplingMap([(position[a], position[b]) for a, b in graph.edge_list() if a in position])
    coupling.make_symmetric()
    for trial in range(int(np.clip(_ROUTED_INSTRUCTIONS // len(circuit), 1, _MOST_ROUTINGS))):
        router = SabreLayout(coupling, seed=seed + trial, swap_trials=_SABRE_TRIALS, layout_trials=_SABRE_TRIALS)
        dag = circuit_to_dag(PassManager([router]).run(circuit))
        idle = set(dag.idle_wires()).intersection(dag.qubits)
        used = [qubit for qubit, wire in zip(qubits, dag.qubits, strict=True) if wire not in idle]
        dag.remove_qubits(*idle)
        yield dag_to_circuit(dag), used


def _is_gate(instruction: CircuitInstruction) -> bool:
    return instruction.name not in ("barrier", "measure", "reset") and not instruction.is_control_flow()


def _graph(num_qubits: int, pairs: Iterable[tuple[int, ...]]) -> rustworkx.PyGraph:
    graph = rustworkx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(num_qubits))
    graph.add_edges_from_no_data(list(pairs))
    return graph


def _load(routed: QuantumCircuit, typical: tuple[float, float, float]) -> _Usage:
    pulses, measurements, couplings = Counter[int](), Counter[int](), Counter[tuple[int, int]]()
    clocks = np.zeros(routed.num_qubits)
    for _, instruction, qubits in walk(routed, range(routed.num_qubits)):
        seconds = 0.0
        if instruction.name in ("measure", "reset"):
            measurements.update(qubits)
            seconds = typical[0]
        elif _is_gate(instruction):
            gates = _GATES_PER_SWAP if instruction.name == "swap" else 1
            # A CX takes about one pulse on each qubit, besides the device's own two-qubit gate.
            pulses.update(qubits * gates)
            if len(qubits) == 2:
                couplings[min(qubits), max(qubits)] += gates
            seconds = gates * sum(typical[1 : 1 + len(qubits)])
        clocks[list(qubits)] = clocks[list(qubits)].max(initial=0) + seconds
    return _Usage(pulses, measurements, couplings, float(clocks.max()))


def _typical_seconds(target: Target) -> tuple[float, float, float]:
    """Of a measurement, a pulse on one qubit, and a gate on two: the slowest of each kind, on one set of qubits."""
    slowest = [0.0, 0.0, 0.0]
    for name in target.operation_names:
        if qubits := next(iter(target[name]), None):
            kind = 0 if name.startswith(("measure", "reset")) else min(len(qubits), 2)
            slowest[kind] = max(slowest[kind], properties_of(target, name, qubits).duration or 0)
    return slowest[0], slowest[1], slowest[2]


def _quality(target: Target) -> _Quality:
    qubits = range(target.num_qubits)
    coupler = np.zeros((len(qubits), len(qubits)))
    for pair in target.build_coupling_map().get_edges():
        coupler[pair] = coupler[pair[::-1]] = worst_error(target, pair)
    measurements = [name for name in target.operation_names if name.startswith("measure")]
    t1, t2 = np.array([coherence_times(target, qubit) for qubit in qubits]).T
    return _Quality(
        np.array([worst_error(target, (qubit,)) for qubit in qubits]),
        np.array([max(error_of(target, name, (qubit,)) for name in measurements) for qubit in qubits]),
        coupler,
        # In a short wait t, X and Y each have the probability t / 4 T1, and Z has t / 2 T2 - t / 4 T1.
        flips=1 / (2 * t1),
        all_faults=1 / (4 * t1) + 1 / (2 * t2),
    )


def _placements(
    routed: QuantumCircuit,
    found: list[int],
    load: _Usage,
    graph: rustworkx.PyGraph,
    quality: _Quality,
    waiting: Floats,
    count: int,
) -> Iterator[Layout]:
    """Moves each connected part of the circuit to its best place among the qubits that the others leave free.

    The largest part goes last, and gives a layout for each of its ``count`` best places.
    """

    def faults(part: list[int], places: Ints) -> Floats:
        """Of one part, for each row of places[option, qubit of the part]."""
        total = load.seconds * waiting[places].sum(axis=1)
        total += quality.pulse[places] @ [load.pulses[qubit] for qubit in part]
        total += quality.measurement[places] @ [load.measurements[qubit] for qubit in part]
        for (a, b), gates in load.couplings.items():
            if a in part:
                total += gates * quality.coupler[places[:, part.index(a)], places[:, part.index(b)]]
        return total

    interactions = _graph(routed.num_qubits, load.couplings)
    qubits = np.array(found)

    def best_places(part: list[int]) -> Ints:
        free = graph.copy()
        free.remove_nodes_from(np.delete(qubits, part).tolist())
        options = np.unique([qubits[part], *_embeddings(interactions.subgraph(part), free)], axis=0)
        return options[np.argsort(faults(part, options), kind="stable")[:count]]

    parts = sorted(map(sorted, rustworkx.connected_components(interactions)), key=len)
    for part in parts[:-1]:
        qubits[part] = best_places(part)[0]
    for place in best_places(parts[-1]):
        qubits[parts[-1]] = place
        yield Layout(routed, tuple(qubits.tolist()), sum(float(faults(part, qubits[None, part])[0]) for part in parts))


def _embeddings(part: rustworkx.PyGraph, device: rustworkx.PyGraph) -> Iterator[list[int]]:
    """Ways to put the part's nodes, in their order, on qubits that are coupled as they are."""
    mappings = rustworkx.vf2_mapping(
        device, part, subgraph=True, induced=False, id_order=False, call_limit=_EMBEDDING_STEPS
    )
    return (sorted(mapping.keys(), key=mapping.__getitem__) for mapping in islice(mappings, _MOST_EMBEDDINGS))
