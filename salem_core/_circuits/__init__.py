"""Faults: what can go wrong in a circuit, as XOR effects on bits.

``codes`` has the codes, their gadgets and the physical noise. ``logical`` encodes logical gates into a ``Schedule`` of
layers, and ``physical`` reads such a schedule from a circuit that a transpiler has placed on a device.
"""

from salem_core._circuits.codes.ancillas import with_kept_ancillas, without_resets
from salem_core._circuits.codes.check import Check, bare_check, compile_check
from salem_core._circuits.codes.code import Code
from salem_core._circuits.codes.custom import code_from_stabilizers
from salem_core._circuits.codes.gadget import Condition, Gadget, OneOf, Operation, Stage
from salem_core._circuits.codes.iceberg import iceberg
from salem_core._circuits.codes.layered import (
    INJECT,
    LAYERS,
    PREPARE,
    READOUT_LAYER,
    TELEPORT,
    WAIT,
    LayeredCode,
    LayerSource,
)
from salem_core._circuits.codes.library import CODES, get_code, surface_distance
from salem_core._circuits.codes.noise import NOISE_KINDS, CircuitNoise, Faults, paper_noise
from salem_core._circuits.codes.segment import Segment, compile_segment, with_idling
from salem_core._circuits.codes.tolerance import fault_tolerance
from salem_core._circuits.logical.classical import (
    AND,
    MEASURE,
    RESET_QUBIT,
    XOR,
    Classical,
    Instruction,
    Shape,
    condition_of,
    has_rotations,
    instructions_of,
    is_dynamic,
    split_angles,
)
from salem_core._circuits.logical.clifford_t import PAULIS, in_layer_gates, is_t_gate
from salem_core._circuits.logical.deferred import defer_measurements
from salem_core._circuits.logical.gate_counts import GateCounts
from salem_core._circuits.logical.gates import BARRIER, TRUE, Angle, Gate, is_non_clifford, native_gates
from salem_core._circuits.logical.layers import physical_layers
from salem_core._circuits.logical.light_cone import LightCone, light_cone, renumbered, whole_circuit
from salem_core._circuits.logical.measurement import Measurement, measurement_options
from salem_core._circuits.logical.program import AnyCode, Program, encode, encode_instructions, memory_program
from salem_core._circuits.logical.reach import Reach, reach_of
from salem_core._circuits.logical.relevance import without_harmless_errors
from salem_core._circuits.logical.sampled import Sampled, SampledKind, Variant, sampled_from
from salem_core._circuits.logical.schedule import LayerKind, Schedule, layer_kind
from salem_core._circuits.logical.slots import gate_slots, physical_operations
from salem_core._circuits.logical.timeline import MAX_DENSE_ROTATIONS, WORD_BITS, check_volume
from salem_core._circuits.physical.decoders import BlockDecoder, coset_operators, joint_decoder
from salem_core._circuits.physical.layers import PortSteps, read_layer
from salem_core._circuits.physical.steps import GATES, READOUT, RESET, SOURCES, WAITING, Step, UnmodelledError

__all__ = [
    "AND",
    "BARRIER",
    "CODES",
    "GATES",
    "INJECT",
    "LAYERS",
    "MAX_DENSE_ROTATIONS",
    "MEASURE",
    "NOISE_KINDS",
    "PAULIS",
    "PREPARE",
    "READOUT",
    "READOUT_LAYER",
    "RESET",
    "RESET_QUBIT",
    "SOURCES",
    "TELEPORT",
    "TRUE",
    "WAIT",
    "WAITING",
    "WORD_BITS",
    "XOR",
    "Angle",
    "AnyCode",
    "BlockDecoder",
    "Check",
    "CircuitNoise",
    "Classical",
    "Code",
    "Condition",
    "Faults",
    "Gadget",
    "Gate",
    "GateCounts",
    "Instruction",
    "LayerKind",
    "LayerSource",
    "LayeredCode",
    "LightCone",
    "Measurement",
    "OneOf",
    "Operation",
    "PortSteps",
    "Program",
    "Reach",
    "Sampled",
    "SampledKind",
    "Schedule",
    "Segment",
    "Shape",
    "Stage",
    "Step",
    "UnmodelledError",
    "Variant",
    "bare_check",
    "check_volume",
    "code_from_stabilizers",
    "compile_check",
    "compile_segment",
    "condition_of",
    "coset_operators",
    "defer_measurements",
    "encode",
    "encode_instructions",
    "fault_tolerance",
    "gate_slots",
    "get_code",
    "has_rotations",
    "iceberg",
    "in_layer_gates",
    "instructions_of",
    "is_dynamic",
    "is_non_clifford",
    "is_t_gate",
    "joint_decoder",
    "layer_kind",
    "light_cone",
    "measurement_options",
    "memory_program",
    "native_gates",
    "paper_noise",
    "physical_layers",
    "physical_operations",
    "reach_of",
    "read_layer",
    "renumbered",
    "sampled_from",
    "split_angles",
    "surface_distance",
    "whole_circuit",
    "with_idling",
    "with_kept_ancillas",
    "without_harmless_errors",
    "without_resets",
]
