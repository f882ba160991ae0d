"""From logical gates to the template of least predicted cost on a backend."""

from collections.abc import Iterator, Sequence
from typing import Any

from qiskit import QuantumCircuit, transpile
from qiskit.providers import BackendV2
from qiskit.transpiler import Target, TranspilerError

from salem_core import CircuitNoise, Code, Gate
from salem_core._circuits import UnmodelledError, without_resets
from salem_core._execution import tracked as with_progress
from salem_core._mitigation import Cost, get_method
from salem_qiskit._devices import (
    as_rzz,
    candidate_layouts,
    check_control,
    check_isa,
    device_noise,
    has_fractional_rzz,
    is_ibm_device,
    is_simulated,
    long_wait_doubts,
    uses_working_parts,
    with_mid_circuit_variants,
)
from salem_qiskit._logical import SymbolicAngle
from salem_qiskit._physical.encoding import encode_circuit, tracks_recoveries
from salem_qiskit._physical.markers import Marker
from salem_qiskit._physical.options import Options
from salem_qiskit._physical.reader import read_circuit
from salem_qiskit._physical.resynthesis import with_clifford_blocks
from salem_qiskit._physical.scheduling import can_schedule
from salem_qiskit._physical.template import Template

# So many layouts are characterized. A longer circuit or a wider syndrome makes each take seconds, and halves that.
_LAYOUTS, _SHORT_CIRCUIT, _NARROW_SYNDROME = 4, 300, 8
# With any of these, the layout is the user's.
_LAYOUT_OPTIONS = {"initial_layout", "layout_method", "routing_method", "coupling_map", "target"}
# Without resets a block's ancillas count as stabilizers. Up to this many in all, the exact tables stay small.
_FEW_STABILIZERS = 6


def expense(cost: Cost) -> float:
    """What a choice of layout or code minimizes. Where nothing is inverted, the overhead would not tell."""
    return cost.log_overhead if get_method(cost.method).inverts else cost.volume * cost.logical_error_rate


class Placer:
    """Encodes, lays out, transpiles and characterizes the circuits of one code for one backend."""

    def __init__(self, backend: BackendV2, options: Options, noise: Any, transpile_options: dict[str, Any]) -> None:
        self.noise = device_noise(backend if noise is None else noise)
        self._backend, self._target, self._options = backend, backend.target, options
        self._transpile_options = transpile_options
        self._idling = isinstance(noise, CircuitNoise) and noise._has_idling
        self._rates = noise if isinstance(noise, Target) else backend.target
        self._timed = self.noise.relaxes and can_schedule(self._target)

    @property
    def misses_waits(self) -> bool:
        """Whether the qubits of a real device wait, and the model has no noise for that."""
        return not (self._timed or self._idling or is_simulated(self._backend))

    def template(self, gates: Sequence[Gate], basis: str) -> Template:
        """The angles of the non-Clifford gates are symbolic. Raises a ``ValueError`` if the code cannot run here."""
        code, name = self._options.code_for(len(basis)), self._backend.name
        blocks = -(-len(basis) // code.k)
        if self._target.num_qubits is not None and blocks * code.block_size > self._target.num_qubits:
            raise ValueError(
                f"{len(basis)} logical qubit(s) in {code.name} need {blocks * code.block_size} physical qubits, and "
                f"{name} has {self._target.num_qubits}"
            )
        tracked = tracks_recoveries(self._options, any(isinstance(gate.angle, SymbolicAngle) for gate in gates))
        errors: list[ValueError] = []
        for resets in self._uses_of_resets(code, blocks, tracked):
            try:
                return self._cheapest(gates, basis, code, tracked, resets)
            except ValueError as error:
                errors.append(error)
        raise errors[-1]

    def _uses_of_resets(self, code: Code, blocks: int, tracked: bool) -> list[bool]:
        """Whether to reset ancillas, in the order of preference.

        A reset takes as long as a measurement, and IBM states no error for it. Leaving it out halves a cycle's wait
        and removes a guess from the model.
        """
        if "reset" not in self._target:
            return [False]
        is_known = any(each and each.error is not None for each in self._target["reset"].values())
        is_small = blocks == 1 and len(code.stabilizers) + code.num_ancillas <= _FEW_STABILIZERS
        return [False, True] if self._timed and tracked and is_small and not is_known else [True]

    def _cheapest(self, gates: Sequence[Gate], basis: str, code: Code, tracked: bool, resets: bool) -> Template:
        # Where any qubit reaches any other, nothing needs routing, and so nothing is optimized.
        direct = not self._transpile_options and self._target.build_coupling_map() is None
        encoded = encode_circuit(
            gates,
            basis,
            code,
            nested=self._options.control == "full",
            tracked=tracked,
            idling=self._idling,
            fenced=not direct,
            resets=resets,
        )
        templates, errors = [], []
        circuits = list(self._transpiled(encoded, code, direct))
        for circuit in with_progress(circuits, "comparing layouts", len(circuits)):
            try:
                templates.append(self._characterized(circuit, code if resets else without_resets(code)))
            except UnmodelledError as error:
                errors.append(error)
        if not templates:
            cause = (
                "routing ties its blocks together, and their joint syndrome is too wide to characterize"
                if len(basis) > code.k and not direct
                else f"as it is transpiled, {errors[0]}"
            )
            raise ValueError(f"{code.name} cannot run on {self._backend.name}: {cause}") from errors[0]
        best = min(templates, key=lambda template: expense(template.plan._cost))
        best.doubts += long_wait_doubts(best.circuit, self._rates) if self._timed else []
        return best

    def _transpiled(self, encoded: QuantumCircuit, code: Code, direct: bool) -> Iterator[QuantumCircuit]:
        """For each layout that is worth characterizing."""
        if has_fractional_rzz(self._target):
            encoded = as_rzz(encoded)
        options = {"optimization_level": 0 if direct else 1, "seed_transpiler": 0} | self._transpile_options
        try:
            if direct and _is_supported(encoded, self._target):
                yield encoded
            elif self._target.build_coupling_map() is None or _LAYOUT_OPTIONS & options.keys():
                yield transpile(encoded, self._backend, **options)
            else:
                yield from self._laid_out(encoded, code, options)
        except TranspilerError as error:
            raise ValueError(f"{code.name} cannot be transpiled for {self._backend.name}: {error.message}") from error

    def _laid_out(self, encoded: QuantumCircuit, code: Code, options: dict[str, Any]) -> Iterator[QuantumCircuit]:
        halvings = (len(encoded) > _SHORT_CIRCUIT) + (code.cycle.syndrome_bits > _NARROW_SYNDROME)
        layouts = candidate_layouts(encoded, self._rates, _LAYOUTS >> halvings, options["seed_transpiler"] or 0)
        for routed, qubits, _ in layouts:
            yield transpile(routed, self._backend, initial_layout=list(qubits), routing_method="none", **options)
        # Qiskit's own choice minds neither waits nor dead parts, but is sometimes the best.
        if not halvings and uses_working_parts(usual := transpile(encoded, self._backend, **options), self._rates):
            yield usual

    def _characterized(self, circuit: QuantumCircuit, code: Code) -> Template:
        simulated = is_simulated(self._backend)
        if self._timed and (simulated or is_ibm_device(self._backend)):
            # Nothing optimizes the circuit from here on, and the barriers that guarded against that would add waits.
            # They also delimit the blocks that the transpiler has resynthesized, so those are read first.
            circuit = _without_fences(with_clifford_blocks(circuit))
        if not simulated:
            # Aer does not know these instructions, although a fake device's target lists them.
            circuit = with_mid_circuit_variants(circuit, self._target, _start_of_readout(circuit))
        template = Template(read_circuit(circuit, code, self.noise, self._target, self._options), self._options)
        check_control(template.circuit, self._options.control)
        check_isa(template.circuit, self._target)
        return template


def _without_fences(circuit: QuantumCircuit) -> QuantumCircuit:
    out = circuit.copy_empty_like()
    for instruction in circuit.data:
        if instruction.name != "barrier" or Marker.of(instruction):
            out._append(instruction)
    return out


def _start_of_readout(circuit: QuantumCircuit) -> int:
    markers = enumerate(map(Marker.of, circuit.data))
    return max(place for place, marker in markers if marker and marker.gadget != "readout")


def _is_supported(circuit: QuantumCircuit, target: Target) -> bool:
    try:
        check_isa(circuit, target)
    except ValueError:
        return False
    return True
