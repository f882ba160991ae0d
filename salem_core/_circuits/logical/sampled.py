"""The layers of a logical circuit in a layered code, and what their physical circuits do to the logical qubits.

A T gate is three layers on its data block. A magic state is injected into a spare block; a CX and that block's readout
teleport it; and the outcome decides whether the correction is an S gate or a wait. The outcome is uniformly random, so
a wrong one leaves S or its inverse on the data equally often, which is a Z error with probability 1/2. A wrong outcome
together with an X on the data is an X before the gate, which negates its angle. Software can do the same once the
teleportation is decoded, so no angle has to be negated ahead of the syndrome.
"""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache, partial
from typing import ClassVar, NamedTuple

import numpy as np

from salem_core._algebra import Floats, Ints, apply_columns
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

_X, _Z = 1, 2
# The third bit of a teleportation's label, as its circuit gives it and as the logical circuit takes it.
_WRONG_OUTCOME = _NEGATED_ANGLE = 4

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


Projection = tuple[int, ...]
"""For each bit of a label, the label that stands for it, which is 0 if it is harmless. Empty if none changes."""


class Variant(NamedTuple):
    """A physical circuit that runs in this share of a layer's shots."""

    share: float
    layer: str
    source: LayerSource


class Sampled(NamedTuple):
    """What a layer's logical errors are sampled from."""

    name: str
    variants: tuple[Variant, ...]
    projection: Projection = ()

    @property
    def errors(self) -> Ints:
        """The labels other than 0 that the projection leaves."""
        return np.unique(self._projected)[1:]

    def label_map(self, variant: Variant) -> Floats:
        """[the circuit's label, the layer's label]: the probability that the one becomes the other."""
        own = np.eye(len(self._projected))[self._projected]
        if variant.layer == INJECT:
            # An X on the magic state makes the outcome wrong, and a Z passes to the data.
            return np.array(
                [own[_teleported(label & _Z | _WRONG_OUTCOME * (label & _X))].mean(axis=0) for label in range(4)]
            )
        if variant.layer == TELEPORT:
            return np.array([own[_teleported(label)].mean(axis=0) for label in range(8)])
        return own[:2] if variant.layer in (PREPARE, READOUT_LAYER) else own

    @property
    def _projected(self) -> list[int]:
        labels = range({"cx": 16, TELEPORT: 8}.get(self.name, 4))
        return [apply_columns(self.projection, label) if self.projection else label for label in labels]


def _teleported(label: int) -> list[int]:
    """The equally likely errors of a T gate, from a Pauli on the data after the CX and whether the outcome is wrong."""
    pauli, is_wrong = label & (_X | _Z), bool(label & _WRONG_OUTCOME)
    if is_wrong == bool(pauli & _X):
        return [pauli | _NEGATED_ANGLE * is_wrong]
    # An X alone meets the S gate in half of the shots, and then becomes a Y.
    return [pauli, pauli ^ _Z]


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledKind(LayerKind):
    """Its ``gates`` have no faults, and only say how logical errors pass through."""

    sampled: Sampled
    is_sampled: ClassVar[bool] = True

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
            yield from (layer._replace(role=INJECT, gates=()), layer._replace(role=TELEPORT))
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
    return SampledKind(bare.gates, bare.flips, bare.checks, sampled=sampled)
