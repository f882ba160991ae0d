"""From the classical bits of a device's shots to a tally: the paper's Algorithms 2 and 3, after the shots have run.

A device cannot draw a Pauli once it knows the syndrome, so a draw was made ahead for every branch that a shot might
take. Reading back replays each shot, layer by layer:

1. Its bits give the syndrome. A recovery that the circuit left to software is still on the qubits, so it is kept in a
   *frame* for the block, and its effect is taken out of the later syndromes.
2. The syndrome's cell gives the weight, and names the branch whose draw was applied. That draw gives the factor.
3. After a readout, the frame holds the block's logical outcome.

All arrays of shots are indexed by [instance, shot]; the shots of an instance share its draws.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from salem_core._algebra import Bools, Floats, Ints, Words, apply_columns_to_array
from salem_core._mitigation import AnyTally, ChannelErrors
from salem_core._shots.device.draws import Draws
from salem_core._shots.device.wiring import NO_TABLE, LayerReadback, PortReadback, Wiring
from salem_core._shots.readers import Measured, TermReader, WeightedShots, reader_of

Frames = dict[int, Ints]
"""For each block, the coset that software has yet to apply in each shot."""


class _Products:
    """Each shot's weight and factors so far. There is one factor for all Paulis or, under global inversion, one each.

    Attributes:
        time_saved: The part of each shot that its first rejection has saved.
    """

    def __init__(self, shape: tuple[int, ...], factors: int) -> None:
        self.log_weights, self.time_saved = np.zeros(shape), np.zeros(shape)
        self.log_factors, self.signs = np.zeros((*shape, factors)), np.ones((*shape, factors))

    def multiply(self, weights: Floats, factors: Floats, time_left: float) -> None:
        is_first_rejection = (weights == 0) & (self.log_weights > -np.inf)
        self.time_saved[is_first_rejection] = time_left
        with np.errstate(divide="ignore"):
            self.log_weights += np.log(weights)
            self.log_factors += np.log(np.abs(factors))
        self.signs *= np.sign(factors)


@dataclass(frozen=True, eq=False)
class Readback:
    """The tables that turn one circuit's classical bits and draws into a tally.

    It is plain data, so that it can be stored. ``build_readback`` makes one.

    Attributes:
        tables: The arrays whose positions the layers hold.
        channel_error, block_bias, history_bias: As in ``ChannelErrors``.
        characters: Under global inversion, the position of the table of characters[measured qubit, layer].
    """

    layers: Sequence[LayerReadback]
    tables: Sequence[NDArray[Any]]
    stabilizer_bits: int
    logical_bits: int
    channel_error: float
    characters: int = NO_TABLE
    block_bias: float = 0.0
    history_bias: float = 0.0

    def header(self) -> dict[str, Any]:
        """All but the tables, for JSON."""
        return {name: value for name, value in vars(self).items() if name != "tables"}

    @classmethod
    def restore(cls, header: Mapping[str, Any], tables: Sequence[NDArray[Any]]) -> "Readback":
        layers = [LayerReadback([PortReadback(*port) for port in ports], *rest) for ports, *rest in header["layers"]]
        return cls(**{**header, "layers": layers, "tables": tables})

    @property
    def wirings(self) -> list[list[Wiring]]:
        return [[Wiring(port.clbits, port.masks, port.reference) for port in layer.ports] for layer in self.layers]

    @property
    def stops_early(self) -> bool:
        return any(layer.time_left for layer in self.layers)

    def unmitigated(self) -> "Readback":
        """For instances that drew no correction: every shot counts, with a weight and a factor of 1."""
        replaced = sorted({position for layer in self.layers for position in (layer.weights, layer.factors)})
        ones = {position: len(self.tables) + index for index, position in enumerate(replaced)}
        tables = [*self.tables, *(np.ones(self.tables[position].shape) for position in replaced)]
        layers = [
            layer._replace(weights=ones[layer.weights], factors=ones[layer.factors], ratios=NO_TABLE)
            for layer in self.layers
        ]
        return Readback(layers, tables, self.stabilizer_bits, self.logical_bits, channel_error=0.0)

    def tally(self, bits: Bools, draws: Draws, measured: Measured) -> AnyTally:
        """From bits[instance, shot, clbit]."""
        reader = reader_of(measured, self._words)
        characters = self._characters(reader.terms) if isinstance(reader, TermReader) else None
        products = _Products(bits.shape[:2], 1 if characters is None else characters.shape[1])
        frames: Frames = {}
        for index, layer in enumerate(self.layers):
            cells = self.cells(layer, self._decode(layer, bits, frames))
            slots = layer.first_slot + self.tables[layer.branches][cells]
            if characters is None:
                factors = self._drawn_factors(layer, cells, slots, draws)[..., None]
            else:
                factors = self.tables[layer.folds][cells[..., None], characters[index]]
            products.multiply(self.tables[layer.weights][cells], factors, layer.time_left)
            if layer.is_readout:
                self._finish_readout(layer, np.take_along_axis(draws.labels, slots, axis=1), frames)

        log_weights = products.log_weights.ravel() + self._log_weight_scale(characters)
        factors, signs = (each.reshape(len(log_weights), -1) for each in (products.log_factors, products.signs))
        saved = float(products.time_saved.sum())
        tally = reader.tally(WeightedShots(log_weights, factors, signs, self._outcomes(frames), saved, bits.shape[1]))
        return tally._carrying(ChannelErrors(self.channel_error, self.block_bias, history_bias=self.history_bias))

    def syndromes(self, bits: Bools) -> Iterator[list[Ints]]:
        """For each layer, the syndrome at each port, as if the recoveries so far had been applied."""
        frames: Frames = {}
        return (self._decode(layer, bits, frames) for layer in self.layers)

    def cells(self, layer: LayerReadback, syndromes: Sequence[Ints]) -> Ints:
        """The classes of a layer's ports, as one index."""
        cell = np.zeros_like(syndromes[0])
        for port, syndrome in zip(layer.ports, syndromes, strict=True):
            cell = cell * port.class_count + self.tables[port.classes][syndrome]
        return cell

    def _decode(self, layer: LayerReadback, bits: Bools, frames: Frames) -> list[Ints]:
        """Step 1: the syndrome at each port. Moves the frames through the layer."""
        incoming, syndromes = [frames.get(port.block) for port in layer.ports], []
        for port in layer.ports:
            # A word has the syndrome in its low bits, and the block's output coset above them.
            word = np.full(bits.shape[:-1], port.reference)
            for clbit, mask in zip(port.clbits, port.masks, strict=True):
                word ^= bits[..., clbit] * mask
            for columns, frame in zip(self.tables[port.tracking], incoming, strict=True):
                if frame is not None and frame.any():
                    word ^= apply_columns_to_array(columns, frame)
            recoveries = self.tables[port.recoveries]
            coset, syndrome = np.divmod(word, len(recoveries))
            frames[port.block] = coset ^ recoveries[syndrome]
            syndromes.append(syndrome)
        return syndromes

    def _drawn_factors(self, layer: LayerReadback, cells: Ints, slots: Ints, draws: Draws) -> Floats:
        """Step 2: the factor of the draw in each shot's slot."""
        factors = self.tables[layer.factors][cells, np.take_along_axis(draws.codes, slots, axis=1)]
        if layer.ratios == NO_TABLE:
            return factors
        # A series was reweighted after its draws, so each term that an instance drew here brings a further ratio.
        instances, _, terms = draws.terms[draws.terms[:, 1] == layer.first_slot].T
        ratios = np.ones(draws.instances)
        np.multiply.at(ratios, instances, self.tables[layer.ratios][terms])
        return factors * ratios[:, None]

    def _finish_readout(self, layer: LayerReadback, labels: Ints, frames: Frames) -> None:
        """Step 3: leaves each block's logical outcome in its frame, with the Pauli that the readout drew applied."""
        for index, port in enumerate(layer.ports):
            drawn = labels.astype(np.int64) >> index * self.logical_bits
            frames[port.block] = (frames[port.block] >> self.stabilizer_bits) ^ drawn

    def _outcomes(self, frames: Frames) -> Words:
        """[shot, word]. A logical qubit's outcome is its X bit, the lower of its two."""
        x_bits = range(0, self.logical_bits, 2)
        measured = [frames[block].ravel() >> bit & 1 for block in sorted(frames) for bit in x_bits]
        words = np.zeros((len(measured[0]), self._words), dtype=np.uint64)
        for qubit, outcomes in enumerate(measured):
            words[:, qubit // 64] |= outcomes.astype(np.uint64) << np.uint64(qubit % 64)
        return words

    @property
    def _words(self) -> int:
        blocks = {port.block for layer in self.layers for port in layer.ports}
        return -(-len(blocks) * self.logical_bits // 128)

    def _characters(self, paulis: Sequence[str]) -> Ints | None:
        """Under global inversion, [layer, Pauli]: the bits of the layer's label that flip the Pauli's outcome."""
        if self.characters == NO_TABLE:
            return None
        of_qubit = self.tables[self.characters]
        supports = ([qubit for qubit, letter in enumerate(pauli) if letter != "I"] for pauli in paulis)
        return np.transpose([np.bitwise_xor.reduce(of_qubit[qubits], axis=0) for qubits in supports])

    def _log_weight_scale(self, characters: Ints | None) -> float:
        """Under global inversion, the constant that makes the weights those of the costliest Pauli."""
        if characters is None:
            return 0.0
        scales = [self.tables[layer.scales][own] for layer, own in zip(self.layers, characters, strict=True)]
        return float(np.log(scales).sum(axis=0).min())
