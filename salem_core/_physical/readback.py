"""From the classical bits of a device's shots to a tally. It is plain data, so that it can be stored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from salem_core._arrays import Bools, Ints, apply_columns_to_array
from salem_core._circuits.schedule import LayerKind
from salem_core._physical.draws import Drawer, Draws
from salem_core._plans.folding import characters, fold_tables
from salem_core._plans.plan import Plan
from salem_core._statistics.tally import Tally, coefficient_table, tally_terms


class Wiring(NamedTuple):
    """How one port's syndrome follows from the classical bits.

    Attributes:
        masks: For each of ``clbits``, the syndrome bits and, above them, the output coset bits that it flips.
        reference: The syndrome without faults, which is subtracted.
    """

    clbits: Sequence[int]
    masks: Sequence[int]
    reference: int


class _Port(NamedTuple):
    block: int
    clbits: Sequence[int]
    masks: Sequence[int]
    reference: int
    class_count: int
    # Positions in ``Readback.tables``.
    classes: int
    recoveries: int
    tracking: int


class _Layer(NamedTuple):
    ports: Sequence[_Port]
    is_readout: bool
    first_slot: int
    time_left: float
    weights: int
    branches: int
    factors: int
    # Under global inversion: the factor by [cell, character], and a constant on the weights by character.
    folds: int = -1
    scales: int = -1


@dataclass(frozen=True, eq=False)
class Readback:
    """Recoveries that the circuit does not apply are kept in a frame, which corrects the later syndromes."""

    layers: Sequence[_Layer]
    tables: Sequence[NDArray[Any]]
    stabilizer_bits: int
    logical_bits: int
    channel_error: float
    # Under global inversion, the position of the table of characters[measured qubit, layer].
    characters: int = -1

    @classmethod
    def of(
        cls, drawer: Drawer, wirings: Sequence[Sequence[Wiring]], stops_early: bool, inverted: Plan | None = None
    ) -> "Readback":
        """Given an ``inverted`` plan, the drawer draws nothing, and the inverse of that plan goes into the factors."""
        schedule, characterization = drawer.schedule, drawer.plan.characterization
        tables: dict[tuple[Any, ...], tuple[int, NDArray[Any]]] = {}

        def store(table: NDArray[Any]) -> int:
            return tables.setdefault((table.dtype, table.shape, table.tobytes()), (len(tables), table))[0]

        of_kind = [
            [
                (store(np.array(check.recoveries)), store(_tracking(kind, port)))
                for port, check in enumerate(kind.checks)
            ]
            for kind in schedule.kinds
        ]
        of_context = [
            (list(map(store, context.classes)), store(inversion.weights), store(each.of_cell), store(each.factors))
            for context, inversion, each in zip(
                characterization._contexts, drawer.plan._inversions, drawer.branches, strict=True
            )
        ]
        folds = [
            [store(table) for table in fold_tables(inverted, index)] if inverted else []
            for index in range(len(of_context))
        ]
        layers, depth = [], int(schedule.moment[-1]) + 1
        for layer, index in enumerate(characterization._context_of_layer):
            classes, *cells = of_context[index]
            counts = characterization._contexts[index].layer.probabilities.shape[2:]
            ports = [
                _Port(
                    int(schedule.blocks[layer, port]),
                    *wiring,
                    counts[port],
                    classes[port],
                    *of_kind[schedule.kind[layer]][port],
                )
                for port, wiring in enumerate(wirings[layer])
            ]
            time_left = stops_early * (1 - (int(schedule.moment[layer]) + 1) / depth)
            layers.append(
                _Layer(
                    ports,
                    bool(schedule.following[layer, 0] < 0),
                    int(drawer.first_slot[layer]),
                    time_left,
                    *cells,
                    *folds[index],
                )
            )
        check = schedule.kinds[0].checks[0]
        qubits = check.logical_bits // 2 * (int(schedule.blocks.max()) + 1)
        followed = (
            store(np.array([characters(schedule, "I" * qubit + "Z") for qubit in range(qubits)])) if inverted else -1
        )
        return cls(
            layers,
            [table for _, table in tables.values()],
            check.stabilizer_bits,
            check.logical_bits,
            drawer.plan.sampling_error,
            followed,
        )

    def header(self) -> dict[str, Any]:
        """All but the tables, for JSON."""
        return {name: value for name, value in vars(self).items() if name != "tables"}

    @classmethod
    def restore(cls, header: Mapping[str, Any], tables: Sequence[NDArray[Any]]) -> "Readback":
        layers = [_Layer([_Port(*port) for port in ports], *rest) for ports, *rest in header["layers"]]
        return cls(**{**header, "layers": layers, "tables": tables})

    def tally(self, bits: Bools, draws: Draws, observables: Sequence[Mapping[str, float]]) -> Tally:
        """From bits[instance, shot, clbit]. An observable's letters say which measured logical qubits it multiplies."""
        shape, tables = bits.shape[:2], self.tables
        paulis, coefficients = coefficient_table(observables)
        supports = [[qubit for qubit, letter in enumerate(pauli) if letter != "I"] for pauli in paulis]
        followed = [
            np.bitwise_xor.reduce(tables[self.characters][each], axis=0) for each in supports if self.characters >= 0
        ]
        log_weights, saved = np.zeros((2, *shape))
        log_factors, signs = np.zeros((*shape, len(followed) or 1)), np.ones((*shape, len(followed) or 1))
        instance, log_scales = np.arange(shape[0])[:, None], np.zeros(len(followed) or 1)
        frames: dict[int, Ints] = {}
        for index, layer in enumerate(self.layers):
            cell = self._decode(layer, bits, frames)
            slots, weights = layer.first_slot + tables[layer.branches][cell], tables[layer.weights][cell]
            factors = tables[layer.factors][cell, draws.codes[instance, slots], None]
            if chosen := [each[index] for each in followed]:
                factors = tables[layer.folds][cell[..., None], chosen]
                log_scales += np.log(tables[layer.scales][chosen])
            saved[(weights == 0) & (log_weights > -np.inf)] = layer.time_left
            with np.errstate(divide="ignore"):
                log_weights += np.log(weights)
                log_factors += np.log(np.abs(factors))
            signs *= np.sign(factors)
            for port, each in enumerate(layer.ports if layer.is_readout else ()):
                drawn = draws.labels[instance, slots].astype(np.int64) >> port * self.logical_bits
                frames[each.block] = frames[each.block] >> self.stabilizer_bits ^ drawn
        measured = np.array([frames[b] >> bit & 1 for b in sorted(frames) for bit in range(0, self.logical_bits, 2)])
        outcomes = signs * np.stack([1 - 2 * (measured[each].sum(axis=0) % 2) for each in supports], axis=-1)
        flat = (each.reshape(log_weights.size, -1) for each in (log_factors, outcomes))
        tally = tally_terms(
            log_weights.ravel() + log_scales.min(), next(flat), next(flat), coefficients, float(saved.sum()), shape[1]
        )
        return replace(tally, channel_error=self.channel_error)

    def _decode(self, layer: _Layer, bits: Bools, frames: dict[int, Ints]) -> Ints:
        """The cell of each shot. Moves the frames through the layer; after a readout they hold the outcome."""
        incoming = [frames.get(port.block) for port in layer.ports]
        cell = np.zeros(bits.shape[:2], dtype=np.int64)
        for port in layer.ports:
            recoveries = self.tables[port.recoveries]
            word = np.full(bits.shape[:2], port.reference)
            for clbit, mask in zip(port.clbits, port.masks, strict=True):
                word ^= bits[..., clbit] * mask
            for columns, frame in zip(self.tables[port.tracking], incoming, strict=True):
                if frame is not None and frame.any():
                    word ^= apply_columns_to_array(columns, frame)
            coset, syndrome = np.divmod(word, len(recoveries))
            frames[port.block] = coset ^ recoveries[syndrome]
            cell = cell * port.class_count + self.tables[port.classes][syndrome]
        return cell


def _tracking(kind: LayerKind, port: int) -> Ints:
    """[input port, coset bit]: the syndrome bits and, above them, the output coset bits that it flips at this port."""
    check, effects = kind.checks[port], []
    for column in kind.gates.columns:
        syndrome, coset = check.run((column >> port * check.coset_bits) % (1 << check.coset_bits))
        effects.append((coset ^ check.recoveries[syndrome]) * len(check.recoveries) + syndrome)
    return np.array(effects).reshape(len(kind.checks), -1)
