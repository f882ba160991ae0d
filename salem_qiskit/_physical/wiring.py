"""Which classical bits hold a block's syndrome, and what each of them flips."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from qiskit.circuit import ClassicalRegister, Clbit

from salem_core import Code
from salem_core._circuits import BlockDecoder, Gadget, Operation, UnmodelledError
from salem_qiskit._physical.encoding import clbit_positions, register_size
from salem_qiskit._physical.markers import Marker, register_name
from salem_qiskit._physical.regions import Positions
from salem_qiskit._physical.translation import Translator


class BlockWiring(NamedTuple):
    """``masks`` has the syndrome bits and, above them, the logical bits that each classical bit flips."""

    decoder: BlockDecoder
    masks: Mapping[Clbit, int]


_UNMEASURED = BlockWiring(BlockDecoder(None, 0, False), {})


def block_wirings(
    code: Code,
    blocks: Mapping[int, Positions],
    marker: Marker | None,
    translator: Translator,
    registers: Mapping[str, ClassicalRegister],
) -> list[BlockWiring]:
    """For the blocks of one port, from the steps that ``translator`` holds."""
    final = translator.final_writes()
    if marker is None:
        measured = {step.record: step.qubits[0] for step in translator.steps if step.name == "measure"}
        into = {measured[1 << bit]: clbit for clbit, bit in final.items()}
        order = [operation.qubits[0] for operation in _measurements(code.readout)]
        return [_of_gadget(code, code.readout, [into.get(at[i]) for i in order], final, True) for at in blocks.values()]
    if not marker.gadget:
        # The syndrome of a user's layer is all that it measures.
        own = BlockWiring(BlockDecoder(None, len(final), False), {clbit: 1 << bit for bit, clbit in enumerate(final)})
        return [own, *[_UNMEASURED] * (len(blocks) - 1)]
    gadget, wirings = getattr(code, marker.gadget), []
    for block in blocks:
        register = registers.get(register_name(marker.moment, block))
        if not register:
            wirings.append(_UNMEASURED)
            continue
        if register.size != register_size(code, gadget):
            raise UnmodelledError(f"was not encoded in {code.name}: give both passes the same code")
        clbits = [register[position] for position in clbit_positions(code, gadget)]
        wirings.append(_of_gadget(code, gadget, clbits, final, marker.tracked or gadget is code.readout))
    return wirings


def joined(code: Code, wirings: Sequence[BlockWiring]) -> tuple[int, dict[Clbit, int]]:
    """The blocks' syndromes side by side; above them their stabilizer bits, and then their logical ones."""
    total, shift, masks = sum(wiring.decoder.syndrome_bits for wiring in wirings), 0, {}
    first_logical = total + len(wirings) * len(code.stabilizers)
    for index, (decoder, own) in enumerate(wirings):
        for clbit, mask in own.items():
            logical, syndrome = divmod(mask, 1 << decoder.syndrome_bits)
            masks[clbit] = syndrome << shift | logical << first_logical + 2 * code.k * index
        shift += decoder.syndrome_bits
    return total, masks


def _of_gadget(
    code: Code, gadget: Gadget, clbits: Sequence[Clbit | None], final: Mapping[Clbit, int], in_software: bool
) -> BlockWiring:
    if not final.keys() >= set(clbits):
        raise UnmodelledError(f"does not measure each data qubit or ancilla that {code.name}'s gadget does")
    flips = [operation.record % (1 << gadget.syndrome_bits) for operation in _measurements(gadget)]
    for qubit, positions in enumerate(code.readout_parities if gadget is code.readout else ()):
        for position in positions:
            flips[position] |= 1 << gadget.syndrome_bits + 2 * qubit
    masks = {clbit: mask for clbit, mask in zip(clbits, flips, strict=True) if mask}
    return BlockWiring(BlockDecoder(gadget, gadget.syndrome_bits, in_software), masks)


def _measurements(gadget: Gadget) -> list[Operation]:
    return [operation for stage in gadget.stages for operation in stage.operations if operation.name == "measure"]
