"""What is kept between submitting shots and reading their results."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit.primitives import SamplerPubResult

from salem_core import GlobalInversion, MitigationProtocol, Power
from salem_core._algebra import Bools, Ints
from salem_core._execution import PathLike, read_archive, write_archive
from salem_core._shots import NO_TERMS, Draws, Model, Readback
from salem_qiskit._devices import Registers, bits_of
from salem_qiskit._physical import Batch, Purpose
from salem_qiskit._results.experiment import Setting
from salem_qiskit._results.pub import PlannedPub

_FORMAT, _VERSION = "salem record", 3

Arrays = Mapping[str, NDArray[Any]]


class RecordedBatch(NamedTuple):
    """One sampler pub, or one run of a simulator.

    Attributes:
        readback: Its position in the record, which is also that of the model.
        shots: For each draw.
        binding_shots: For each binding of the pub; 0 if nothing was run but the draws' own shots.
        run, unmitigated: As in ``Purpose``.
    """

    setting: int
    mitigated: bool
    readback: int
    registers: Registers
    num_clbits: int
    shots: int
    tag: str
    binding_shots: int = 0
    run: int | None = None
    unmitigated: bool = False

    @property
    def purpose(self) -> Purpose:
        return Purpose(self.setting, self.run, self.mitigated, self.unmitigated or not self.mitigated)


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """The draws of prepared pubs, and all else that ``postprocess`` needs.

    ``prepare`` and ``SalemEstimator.prepare`` make one. Save it to read the results in another process.

    >>> from qiskit import QuantumCircuit
    >>> from salem_core import CircuitNoise
    >>> from salem_qiskit import EncodePass, SalemPass, prepare
    >>> physical = EncodePass("repetition-3")(QuantumCircuit(1))
    >>> mitigated = SalemPass(CircuitNoise(two_qubit=1e-2), "repetition-3")(physical)
    >>> prepare(mitigated, "Z", shots=100, seed=1)[1]
    <Record of 1 sampler pubs>
    """

    _pubs: list[PlannedPub]
    _protocol: MitigationProtocol | None = None
    _readbacks: list[Readback] = field(default_factory=list)
    # None where a refit is impossible: in a file of version 1, and in one that could not hold its protocol.
    _models: list[Model | None] = field(default_factory=list)
    _batches: list[RecordedBatch] = field(default_factory=list)
    _draws: list[Draws] = field(default_factory=list)
    # For each batch, how many consecutive draws are equal.
    _counts: list[Ints] = field(default_factory=list)

    @property
    def _settings(self) -> list[Setting]:
        return [setting for pub in self._pubs for setting in pub.settings]

    @property
    def _pub_of_setting(self) -> list[int]:
        return [index for index, pub in enumerate(self._pubs) for _ in pub.settings]

    def _add(self, batch: Batch, binding_shots: int) -> str:
        """Returns the tag by which the batch's result is recognized."""
        (setting, run, mitigated, unmitigated), template = batch.request.purpose, batch.request.template
        if template.readback not in self._readbacks:
            self._readbacks.append(template.readback)
            self._models.append(template.model)
        tag = f"{len(self._batches)}-{hashlib.sha256(batch.draws.labels.tobytes()).hexdigest()[:12]}"
        wiring = self._readbacks.index(template.readback), template.registers, template.circuit.num_clbits
        shots = batch.request.shots_per_draw
        self._batches.append(RecordedBatch(setting, mitigated, *wiring, shots, tag, binding_shots, run, unmitigated))
        self._draws.append(batch.draws)
        self._counts.append(batch.counts)
        return tag

    def _of(self, batches: Sequence[int]) -> "Record":
        """A copy with only these batches."""
        chosen: dict[str, Any] = {
            name: [getattr(self, name)[index] for index in batches] for name in ("_batches", "_draws", "_counts")
        }
        return replace(self, _readbacks=list(self._readbacks), _models=list(self._models), **chosen)

    def _bindings(self, index: int) -> int:
        batch = self._batches[index]
        return int((-(-self._counts[index] * batch.shots // (batch.binding_shots or batch.shots))).sum())

    def _executions(self, index: int) -> int:
        batch = self._batches[index]
        return self._bindings(index) * (batch.binding_shots or batch.shots)

    def _bits(self, index: int, result: SamplerPubResult) -> Bools:
        """A pub's result as [instance, shot, clbit]."""
        batch, counts = self._batches[index], self._counts[index]
        if not isinstance(result, SamplerPubResult):
            raise TypeError(f"result {index} must be a SamplerPubResult or None, not {type(result).__name__}")
        metadata: Mapping[str, Any] = result.metadata.get("circuit_metadata") or {}
        if metadata.get("salem_pub", batch.tag) != batch.tag:
            raise ValueError(f"result {index} belongs to another pub or another record: keep the order of the pubs")
        bits = bits_of(result, batch.registers, batch.num_clbits)
        size = batch.binding_shots or batch.shots
        expected = self._bindings(index), size
        if bits.shape[:2] != expected and (batch.binding_shots or bits.shape[:2] != (1, expected[0] * size)):
            raise ValueError(
                f"result {index} should have {expected[0]} binding(s) of {size} shot(s), not {bits.shape[:2]}"
            )
        if batch.binding_shots:
            bits = bits.reshape(-1, batch.num_clbits)[_kept_shots(counts * batch.shots, size)]
        return bits.reshape(-1, batch.shots, batch.num_clbits)

    def save(self, path: PathLike) -> None:
        """Writes a file for ``load``, in any process.

        A protocol other than ``Power`` or ``GlobalInversion`` is not stored. The loaded record then still gives the
        estimates, but cannot check or refit the noise model.

        Args:
            path: An existing file is replaced only once the new one is complete.

        Raises:
            OSError: If the file cannot be written.
        """
        write_archive(path, _FORMAT, _VERSION, *self._stored())

    @classmethod
    def load(cls, path: PathLike) -> "Record":
        """Reads a saved record.

        Args:
            path: A file from ``save``, of this release or an earlier one.

        Returns:
            The record, for ``postprocess``.

        Raises:
            OSError: If the file cannot be opened.
            ValueError: If it is damaged, of another kind or from a newer version.
        """
        with read_archive(path, _FORMAT, _VERSION) as (header, arrays):
            return cls._restored(header, arrays)

    def _stored(self) -> tuple[dict[str, Any], Arrays]:
        header = {
            # A circuit's metadata may hold anything; what JSON cannot is kept as text.
            "pubs": json.loads(json.dumps([pub.stored() for pub in self._pubs], default=repr, skipkeys=True)),
            "protocol": _stored_protocol(self._protocol),
            "readbacks": [(each.header(), len(each.tables)) for each in self._readbacks],
            "models": [model and model.header() for model in self._models],
            "batches": self._batches,
        }
        arrays = {
            f"table.{i}.{j}": table for i, each in enumerate(self._readbacks) for j, table in enumerate(each.tables)
        }
        for index, (draws, counts) in enumerate(zip(self._draws, self._counts, strict=True)):
            members = {"draws": np.stack(draws[:2]), "plain": draws.plain, "terms": draws.terms, "counts": counts}
            arrays |= {f"{name}.{index}": array for name, array in members.items()}
        return header, arrays

    @classmethod
    def _restored(
        cls, header: Mapping[str, Any], arrays: Arrays, protocol: MitigationProtocol | None = None
    ) -> "Record":
        """``protocol`` stands in for one that a file cannot hold."""
        readbacks = [
            Readback.restore(each, [arrays[f"table.{i}.{j}"] for j in range(count)])
            for i, (each, count) in enumerate(header["readbacks"])
        ]
        stored = header.get("protocol")
        protocol = protocol or _restored_protocol(stored)
        models = header.get("models") if protocol or not stored else None
        record = cls(
            list(map(PlannedPub.restore, header["pubs"])),
            protocol,
            readbacks,
            [each and Model.restore(each) for each in models or [None] * len(readbacks)],
            [RecordedBatch(*each) for each in header["batches"]],
        )
        for index, batch in enumerate(record._batches):
            codes, labels = arrays[f"draws.{index}"]
            # In version 1 no draws were merged, and the unmitigated value had batches of its own.
            plain = arrays.get(f"plain.{index}", np.full(len(codes), not batch.mitigated))
            record._draws.append(Draws(codes, labels, plain, arrays.get(f"terms.{index}", NO_TERMS)))
            record._counts.append(arrays.get(f"counts.{index}", np.ones(len(codes), dtype=np.int64)))
        return record

    def __repr__(self) -> str:
        return f"<Record of {len(self._batches)} sampler pubs>"


def _kept_shots(needed: Ints, binding_shots: int) -> Ints:
    """The positions, among all shots of a pub, of those that each distinct draw needs."""
    bindings = -(-needed // binding_shots)
    starts = (np.cumsum(bindings) - bindings) * binding_shots
    wanted = np.arange(needed.sum()) + np.repeat(starts - (np.cumsum(needed) - needed), needed)
    # Some samplers sort a binding's shots by outcome, so those that are dropped must be chosen at random.
    positions = np.arange(bindings.sum() * binding_shots).reshape(-1, binding_shots)
    return np.random.default_rng(0).permuted(positions, axis=1).ravel()[wanted]


def _stored_protocol(protocol: MitigationProtocol | None) -> dict[str, Any] | None:
    if protocol is None:
        return None
    if type(protocol) is GlobalInversion:
        return {"name": "global"}
    return {"name": "power", "alpha": protocol.alpha} if type(protocol) is Power else {"name": "other"}


def _restored_protocol(stored: Mapping[str, Any] | None) -> MitigationProtocol | None:
    if stored is None or stored["name"] == "other":
        return None
    return GlobalInversion() if stored["name"] == "global" else Power(stored["alpha"])
