"""From the classical bits of a device's shots to a tally. It is plain data, so that it can be stored."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from salem_core._arrays import Bools, Floats, Ints, apply_columns_to_array
from salem_core._circuits.schedule import LayerKind, Schedule
from salem_core._physical.draws import Drawer, Draws
from salem_core._plans.folding import characters, fold_tables
from salem_core._plans.plan import Plan
from salem_core._statistics.tally import Tally, coefficient_table, tally_terms

NO_TABLE = -1


class Wiring(NamedTuple):
    """How one port's syndrome follows from the classical bits.

    Attributes:
        masks: For each of ``clbits``, the syndrome bits and, above them, the output coset bits that it flips.
        reference: The syndrome without faults, which is subtracted.
    """

    clbits: Sequence[int]
    masks: Sequence[int]
    reference: int


class PortReadback(NamedTuple):
    """One block's part of a layer. The last three are positions in ``Readback.tables``.

    Attributes:
        classes: The class of each syndrome.
        recoveries: The coset that software applies for each syndrome.
        tracking: [input port, frame bit]: the syndrome bits and, above them, the output coset bits that it flips.
    """

    block: int
    clbits: Sequence[int]
    masks: Sequence[int]
    reference: int
    class_count: int
    classes: int
    recoveries: int
    tracking: int


class LayerReadback(NamedTuple):
    """All from ``weights`` on are positions in ``Readback.tables``.

    Attributes:
        time_left: The part of the shot that is saved if this layer stops it.
        weights: By cell.
        branches, factors, proposal, words: As in ``Branches``, where the first is ``of_cell``.
        folds: Under global inversion, the factor by [cell, character].
        scales: Under global inversion, a constant on the weights by character.
        ratios: If a series was reweighted, a further factor for each of its terms.
    """

    ports: Sequence[PortReadback]
    is_readout: bool
    first_slot: int
    time_left: float
    weights: int
    branches: int
    factors: int
    folds: int = NO_TABLE
    scales: int = NO_TABLE
    proposal: int = NO_TABLE
    words: int = NO_TABLE
    ratios: int = NO_TABLE


class Tables:
    """A list of arrays in which equal ones stand once."""

    def __init__(self) -> None:
        self.arrays: list[NDArray[Any]] = []
        self._positions: dict[tuple[Any, ...], int] = {}

    def add(self, table: NDArray[Any] | None) -> int:
        if table is None:
            return NO_TABLE
        position = self._positions.setdefault((table.dtype, table.shape, table.tobytes()), len(self.arrays))
        if position == len(self.arrays):
            self.arrays.append(table)
        return position


@dataclass(frozen=True, eq=False)
class Readback:
    """Recoveries that the circuit does not apply are kept in a frame, which corrects the later syndromes.

    Attributes:
        characters: Under global inversion, the position of the table of characters[measured qubit, layer].
    """

    layers: Sequence[LayerReadback]
    tables: Sequence[NDArray[Any]]
    stabilizer_bits: int
    logical_bits: int
    channel_error: float
    characters: int = NO_TABLE

    @classmethod
    def of(
        cls, drawer: Drawer, wirings: Sequence[Sequence[Wiring]], stops_early: bool, inverted: Plan | None = None
    ) -> "Readback":
        """Given an ``inverted`` plan, the drawer draws nothing, and the inverse of that plan goes into the factors."""
        schedule, characterization, tables = drawer.schedule, drawer.plan.characterization, Tables()
        of_kind = [_decoder_tables(kind, tables) for kind in schedule.kinds]
        classes = [list(map(tables.add, context.classes)) for context in characterization._contexts]
        of_context = [_mitigation_tables(drawer, inverted, context, tables) for context in range(len(classes))]
        layers, depth = [], int(schedule.moment[-1]) + 1
        for layer, context in enumerate(characterization._context_of_layer):
            counts = characterization._contexts[context].layer.probabilities.shape[2:]
            blocks, decoders = schedule.blocks[layer].tolist(), of_kind[schedule.kind[layer]]
            ports = [
                PortReadback(blocks[port], *wiring, counts[port], classes[context][port], *decoders[port])
                for port, wiring in enumerate(wirings[layer])
            ]
            is_readout, first_slot = bool(schedule.following[layer, 0] < 0), int(drawer.first_slot[layer])
            time_left = stops_early * (1 - (int(schedule.moment[layer]) + 1) / depth)
            layers.append(LayerReadback(ports, is_readout, first_slot, time_left, **of_context[context]))
        check = schedule.kinds[0].checks[0]
        followed = tables.add(_characters_by_qubit(schedule) if inverted else None)
        error = drawer.plan.sampling_error
        return cls(layers, tables.arrays, check.stabilizer_bits, check.logical_bits, error, followed)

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
        return replace(self, layers=layers, tables=tables, channel_error=0.0, characters=NO_TABLE)

    def tally(self, bits: Bools, draws: Draws, observables: Sequence[Mapping[str, float]]) -> Tally:
        """From bits[instance, shot, clbit]. An observable's letters say which measured logical qubits it multiplies."""
        shape, tables = bits.shape[:2], self.tables
        paulis, coefficients = coefficient_table(observables)
        supports = [[qubit for qubit, letter in enumerate(pauli) if letter != "I"] for pauli in paulis]
        # Under global inversion each Pauli has factors of its own, by the character that reaches it in each layer.
        followed = [
            np.bitwise_xor.reduce(tables[self.characters][each], axis=0) for each in supports if self.characters >= 0
        ]
        log_weights, saved = np.zeros((2, *shape))
        log_factors, signs = np.zeros((*shape, len(followed) or 1)), np.ones((*shape, len(followed) or 1))
        instance, log_scales = np.arange(shape[0])[:, None], np.zeros(len(followed) or 1)
        frames: dict[int, Ints] = {}
        for index, layer in enumerate(self.layers):
            cell = self.cells(layer, self._decode(layer, bits, frames))
            slots, weights = layer.first_slot + tables[layer.branches][cell], tables[layer.weights][cell]
            factors = tables[layer.factors][cell, draws.codes[instance, slots], None]
            if layer.ratios != NO_TABLE:
                factors = factors * self._term_ratios(layer, draws)[:, None, None]
            if chosen := [each[index] for each in followed]:
                factors = tables[layer.folds][cell[..., None], chosen]
                log_scales += np.log(tables[layer.scales][chosen])
            saved[(weights == 0) & (log_weights > -np.inf)] = layer.time_left
            with np.errstate(divide="ignore"):
                log_weights += np.log(weights)
                log_factors += np.log(np.abs(factors))
            signs *= np.sign(factors)
            # The Pauli that a readout draws is applied in software.
            for port, each in enumerate(layer.ports if layer.is_readout else ()):
                drawn = draws.labels[instance, slots].astype(np.int64) >> port * self.logical_bits
                frames[each.block] = frames[each.block] >> self.stabilizer_bits ^ drawn
        measured = np.array([frames[b] >> bit & 1 for b in sorted(frames) for bit in range(0, self.logical_bits, 2)])
        outcomes = signs * np.stack([1 - 2 * (measured[each].sum(axis=0) % 2) for each in supports], axis=-1)
        log_factors, outcomes = (each.reshape(log_weights.size, -1) for each in (log_factors, outcomes))
        log_weights = log_weights.ravel() + log_scales.min()
        tally = tally_terms(log_weights, log_factors, outcomes, coefficients, float(saved.sum()), shape[1])
        return replace(tally, channel_error=self.channel_error)

    def syndromes(self, bits: Bools) -> Iterator[list[Ints]]:
        """For each layer, the syndrome at each port, as if the recoveries so far had been applied."""
        frames: dict[int, Ints] = {}
        return (self._decode(layer, bits, frames) for layer in self.layers)

    def cells(self, layer: LayerReadback, syndromes: Sequence[Ints]) -> Ints:
        """The classes of a layer's ports, as one index."""
        cell = np.zeros_like(syndromes[0])
        for port, syndrome in zip(layer.ports, syndromes, strict=True):
            cell = cell * port.class_count + self.tables[port.classes][syndrome]
        return cell

    def _decode(self, layer: LayerReadback, bits: Bools, frames: dict[int, Ints]) -> list[Ints]:
        """The syndrome at each port. Moves the frames through the layer; after a readout they hold the outcome."""
        incoming, syndromes = [frames.get(port.block) for port in layer.ports], []
        for port in layer.ports:
            recoveries = self.tables[port.recoveries]
            word = np.full(bits.shape[:-1], port.reference)
            for clbit, mask in zip(port.clbits, port.masks, strict=True):
                word ^= bits[..., clbit] * mask
            for columns, frame in zip(self.tables[port.tracking], incoming, strict=True):
                if frame is not None and frame.any():
                    word ^= apply_columns_to_array(columns, frame)
            coset, syndrome = np.divmod(word, len(recoveries))
            frames[port.block] = coset ^ recoveries[syndrome]
            syndromes.append(syndrome)
        return syndromes

    def _term_ratios(self, layer: LayerReadback, draws: Draws) -> Floats:
        """For each instance, the product of the ratios of the terms that it drew in this layer."""
        instances, _, terms = draws.terms[draws.terms[:, 1] == layer.first_slot].T
        products = np.ones(draws.instances)
        np.multiply.at(products, instances, self.tables[layer.ratios][terms])
        return products


def _decoder_tables(kind: LayerKind, tables: Tables) -> list[tuple[int, int]]:
    """For each port, its recoveries and its tracking."""
    return [
        (tables.add(np.array(check.recoveries)), tables.add(_tracking(kind, port)))
        for port, check in enumerate(kind.checks)
    ]


def _mitigation_tables(drawer: Drawer, inverted: Plan | None, context: int, tables: Tables) -> dict[str, int]:
    """The fields of ``LayerReadback`` that the layers of one context share."""
    branches = drawer.branches[context]
    folds, scales = fold_tables(inverted, context) if inverted else (None, None)
    named = {
        "weights": drawer.plan._inversions[context].weights,
        "branches": branches.of_cell,
        "factors": branches.factors,
        "folds": folds,
        "scales": scales,
        "proposal": branches.proposal,
        "words": branches.words,
    }
    return {name: tables.add(table) for name, table in named.items()}


def _characters_by_qubit(schedule: Schedule) -> Ints:
    qubits = schedule.kinds[0].checks[0].logical_bits // 2 * (int(schedule.blocks.max()) + 1)
    return np.array([characters(schedule, "I" * qubit + "Z") for qubit in range(qubits)])


def _tracking(kind: LayerKind, port: int) -> Ints:
    check, effects = kind.checks[port], []
    for column in kind.gates.columns:
        syndrome, coset = check.run((column >> port * check.coset_bits) % (1 << check.coset_bits))
        effects.append((coset ^ check.recoveries[syndrome]) * len(check.recoveries) + syndrome)
    return np.array(effects).reshape(len(kind.checks), -1)
