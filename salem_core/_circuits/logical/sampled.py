"""The layers of a logical circuit in a layered code, and what their physical circuits do to the logical qubits.

A T gate is three layers on its data block. A magic state is injected into a spare block; a CX and that block's readout
teleport it; and the outcome decides whether the correction is an S gate or a wait. A wrong outcome leaves S or its
inverse on the data. The gate runs between two X gates in half of the shots, which costs nothing, as Paulis are kept in
software and the correction is conditional anyway. Both signs are then equally likely, and their mean is a Z error with
probability 1/2. So every label is a Pauli, and no angle has to be negated ahead of the syndrome.
"""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache, partial
from typing import ClassVar, NamedTuple

import numpy as np

from salem_core._algebra import Floats
from salem_core._circuits.codes.code import Code
from salem_core._circuits.codes.gadget import Gadget, Operation, Stage
from salem_core._circuits.codes.layered import INJECT, PREPARE, READOUT_LAYER, TELEPORT, WAIT, LayeredCode, LayerSource
from salem_core._circuits.codes.noise import CircuitNoise
from salem_core._circuits.logical.classical import Instruction
from salem_core._circuits.logical.clifford_t import PAULIS, check_t_gate, in_layer_gates
from salem_core._circuits.logical.gates import Gate
from salem_core._circuits.logical.schedule import LayerKind
from salem_core._circuits.logical.timeline import Layer, logical_layers

CORRECT = "correct"

_X, _Z, _WRONG_OUTCOME = 1, 2, 4

BARE = Code(
    name="bare",
    stabilizers=(),
    logical_x=("X",),
    logical_z=("Z",),
    num_ancillas=0,
    cycle=Gadget((Stage(()),), 0),
    preparation=Gadget((Stage(()),), 0),
    readout=Gadget((Stage(()),), 0),
    gates={
        ("cx", (0, 1)): (Operation("cx", (0, 1)),),
        **{(name, (0,)): (Operation(name, (0,)),) for name in ("id", "h", "s", "rz", *PAULIS)},
    },
)
"""One qubit with gadgets that do nothing. It carries a layered code's logical gates through the timeline."""


class Variant(NamedTuple):
    """A physical circuit that runs in this share of a layer's shots."""

    share: float
    layer: str
    source: LayerSource


class Sampled(NamedTuple):
    """What a layer's logical errors are sampled from."""

    name: str
    variants: tuple[Variant, ...]

    def label_map(self, variant: Variant) -> Floats:
        """[the circuit's label, the layer's label]: the probability that the one becomes the other."""
        size = 16 if self.name == "cx" else 4
        if variant.layer not in (INJECT, TELEPORT):
            return np.eye(size)[: 2 if variant.layer in (PREPARE, READOUT_LAYER) else size]
        rows = []
        for label in range(4 if variant.layer == INJECT else 8):
            # An X on the magic state is a wrong outcome. One on the data meets the S gate in half of the shots.
            on_data = label & (_Z if variant.layer == INJECT else _X | _Z)
            results = [on_data, on_data ^ _Z] if label & (_X | _WRONG_OUTCOME) else [on_data]
            rows.append(np.eye(size)[results].mean(axis=0))
        return np.array(rows)


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledKind(LayerKind):
    """Its ``gates`` have no faults, and only say how logical errors pass through."""

    sampled: Sampled
    is_sampled: ClassVar[bool] = True

    @property
    def rotates(self) -> bool:
        return self.sampled.name == INJECT

    def __reduce__(self) -> tuple[object, ...]:
        return partial(SampledKind, **{field.name: getattr(self, field.name) for field in fields(self)}), ()

    @cached_property
    def digest(self) -> bytes:
        keys = [variant.source.key for variant in self.sampled.variants]
        return hashlib.sha256(repr((self.gates, self.sampled.name, keys)).encode()).digest()


def sampled_layers(instructions: Iterable[Instruction], basis: str) -> Iterator[Layer]:
    """In the order of time, each with its ``role``. Every block runs rounds in every time step."""
    gates: list[Instruction] = []
    for each in in_layer_gates(instructions, basis):
        gates.append(each)
        if isinstance(each, Gate) and each.name == "rz":
            check_t_gate(each)
            gates.append(Gate("id", each.qubits))
    uncorrected: set[tuple[int, ...]] = set()
    for layer in logical_layers(gates, "Z" * len(basis), BARE, idling=True):
        name = next((gate.name for gate in layer.gates if gate.name not in (*PAULIS, "id")), WAIT)
        if name == "rz":
            uncorrected.add(layer.blocks)
            yield from (layer._replace(role=INJECT), layer._replace(role=TELEPORT, gates=()))
        elif layer.blocks in uncorrected:
            uncorrected.remove(layer.blocks)
            yield layer._replace(role=CORRECT)
        else:
            is_end = layer.gadget is BARE.preparation or layer.gadget is BARE.readout
            yield layer._replace(
                role=(PREPARE if layer.gadget is BARE.preparation else READOUT_LAYER) if is_end else name
            )


@lru_cache(maxsize=256)
def sampled_from(code: LayeredCode, role: str, noise: CircuitNoise) -> Sampled:
    layers = ("s", WAIT) if role == CORRECT else (role,)
    return Sampled(role, tuple(Variant(1 / len(layers), each, code._source(each, noise)) for each in layers))


@lru_cache(maxsize=1024)
def sampled_kind(bare: LayerKind, sampled: Sampled) -> SampledKind:
    return SampledKind(bare.gates, 0, bare.checks, sampled=sampled)
