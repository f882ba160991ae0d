"""A logical circuit as layers of physical operations, for a device."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from salem_core._algebra import ROTATIONS
from salem_core._circuits.codes.code import Code
from salem_core._circuits.codes.gadget import Gadget, Operation
from salem_core._circuits.logical.gates import Gate
from salem_core._circuits.logical.slots import gate_slots, physical_operations
from salem_core._circuits.logical.timeline import logical_layers


class PhysicalLayer(NamedTuple):
    """
    Attributes:
        operations: The gates before the gadget. Qubit i of ``blocks[p]`` is number ``p * code.block_size + i``.
        angles: Of each rotation among them, in order, which is also that of the label's flip bits.
    """

    moment: int
    blocks: tuple[int, ...]
    operations: tuple[Operation, ...]
    angles: tuple[float, ...]
    gadget: Gadget


def physical_layers(gates: Iterable[Gate], basis: str, code: Code, idling: bool) -> Iterator[PhysicalLayer]:
    """The layers of ``encode``, in the order of its schedule."""
    for moment, blocks, logical, gadget, *_ in logical_layers(gates, basis, code, idling):
        angles = tuple(gate.angle for gate in logical if gate.name in ROTATIONS)
        yield PhysicalLayer(
            moment, blocks, physical_operations(gate_slots(logical, blocks, code), code), angles, gadget
        )
