"""A code's operations, put together into layers: each gate lies in the middle of its rounds."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import stim

from salem_core import CircuitNoise
from salem_core._circuits import INJECT, PREPARE, READOUT_LAYER, TELEPORT, WAIT
from salem_stim._codes.flows import LayerOperation, analyse
from salem_stim._codes.writer import Parity, Writer

_Z, _X = 0, 1


@dataclass(frozen=True, eq=False)
class CodeBlocks:
    """The fields are those of ``StimCode``, with operators on whole blocks, and the logical Z before the X."""

    name: str
    stabilizers: list[stim.PauliString]
    logicals: list[stim.PauliString]
    circuits: Mapping[str, stim.Circuit]
    rounds: int
    padding: int
    watched: Collection[int]
    _operations: dict[str, LayerOperation] = field(default_factory=dict)

    def operation(self, name: str) -> LayerOperation:
        if name not in self.circuits:
            remedy = "give it one, or a magic_error" if name == INJECT else "give it one, or do without that gate"
            raise ValueError(f"the circuit needs the layer {name!r}, which {self.name} does not have: {remedy}")
        if name not in self._operations:
            blocks = 2 if name == "cx" else 1
            self._operations[name] = analyse(
                self.circuits[name], self.stabilizers, self.logicals, blocks, name == INJECT
            )
        return self._operations[name]

    def writer(self, noise: CircuitNoise) -> Writer:
        return Writer(self.stabilizers, self.logicals, noise)

    def alone(self, layer: str, noise: CircuitNoise) -> Writer:
        """One of ``LAYERS`` between noiseless rounds, with the padding after the first."""
        writer, blocks = self.writer(noise), (0, 1) if layer in ("cx", TELEPORT) else (0,)
        if layer not in (PREPARE, INJECT):
            for block in blocks:
                writer.begin(block)
            self._wait(writer, blocks, self.padding)
        outcomes = self.write(writer, layer, blocks)
        for block in {READOUT_LAYER: (), TELEPORT: (0,)}.get(layer, blocks):
            writer.end(block, (_Z,) if layer == PREPARE else (_Z, _X))
        for outcome in outcomes:
            writer.observable(outcome)
        return writer

    def write(self, writer: Writer, layer: str, blocks: tuple[int, ...]) -> list[Parity]:
        """Returns the logical outcomes. A gate that measures the stabilizers itself counts as one of the rounds."""
        before, after = self.rounds // 2, self.rounds - self.rounds // 2
        operation = self.operation("cx" if layer == TELEPORT else layer)
        after -= layer != READOUT_LAYER and operation.circuit.num_measurements > 0
        if layer == INJECT:
            writer.inject(operation, self.watched)
            writer.apply(self.operation(WAIT), blocks, self.watched)
            self._wait(writer, blocks, after - 1)
            return []
        self._wait(writer, blocks, 0 if layer == PREPARE else before)
        outcomes = writer.apply(operation, blocks)
        if layer == TELEPORT:
            outcomes, blocks = writer.apply(self.operation(READOUT_LAYER), blocks[1:]), blocks[:1]
        self._wait(writer, blocks, 0 if layer == READOUT_LAYER else after)
        return outcomes

    def _wait(self, writer: Writer, blocks: tuple[int, ...], rounds: int) -> None:
        for _ in range(rounds):
            for block in blocks:
                writer.apply(self.operation(WAIT), (block,))
