"""What is kept between submitting shots and reading their results."""

import hashlib
import json
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives import PrimitiveResult, PubResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from salem_core import NoEstimateError, Tally
from salem_core._arrays import Floats
from salem_core._files import PathLike, read_archive, write_archive
from salem_core._physical.draws import Draws
from salem_core._physical.readback import Readback
from salem_qiskit._devices.execution import Registers, bits_of
from salem_qiskit._dynamic.template import Template
from salem_qiskit._experiment import Setting
from salem_qiskit._pub import PlannedPub

_FORMAT, _VERSION = "salem record", 1


class _Batch(NamedTuple):
    """One sampler pub. ``setting`` counts through the settings of all Estimator pubs."""

    setting: int
    mitigated: bool
    readback: int
    registers: Registers
    num_clbits: int
    shots: int
    tag: str


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """The draws of prepared pubs, and all else that ``postprocess`` needs."""

    _pubs: list[PlannedPub]
    _readbacks: list[Readback] = field(default_factory=list)
    _batches: list[_Batch] = field(default_factory=list)
    _draws: list[Draws] = field(default_factory=list)

    @property
    def _settings(self) -> list[Setting]:
        return [setting for pub in self._pubs for setting in pub.settings]

    def _add(
        self, setting: int, mitigated: bool, template: Template, batches: Iterable[tuple[Floats, Draws]], shots: int
    ) -> list[SamplerPub]:
        if template.readback not in self._readbacks:
            self._readbacks.append(template.readback)
        pubs = []
        for values, draws in batches:
            circuit = template.circuit.copy()
            tag = f"{len(self._batches)}-{hashlib.sha256(draws.labels.T.tobytes()).hexdigest()[:12]}"
            circuit.metadata = {"salem_pub": tag}
            wiring = self._readbacks.index(template.readback), template.registers, circuit.num_clbits
            self._batches.append(_Batch(setting, mitigated, *wiring, shots, tag))
            self._draws.append(draws)
            plain = (circuit, None, shots * len(values))
            pubs.append(SamplerPub.coerce((circuit, values, shots) if values.size else plain))
        return pubs

    def save(self, path: PathLike) -> None:
        header = {
            # A circuit's metadata may hold anything; what JSON cannot is kept as text.
            "pubs": json.loads(json.dumps(list(map(asdict, self._pubs)), default=repr, skipkeys=True)),
            "readbacks": [(each.header(), len(each.tables)) for each in self._readbacks],
            "batches": self._batches,
        }
        arrays = {
            f"table.{i}.{j}": table for i, each in enumerate(self._readbacks) for j, table in enumerate(each.tables)
        }
        arrays |= {f"draws.{index}": np.stack(draws) for index, draws in enumerate(self._draws)}
        write_archive(path, _FORMAT, _VERSION, header, arrays)

    @classmethod
    def load(cls, path: PathLike) -> "Record":
        with read_archive(path, _FORMAT, _VERSION) as (header, arrays):
            readbacks = [
                Readback.restore(each, [arrays[f"table.{i}.{j}"] for j in range(count)])
                for i, (each, count) in enumerate(header["readbacks"])
            ]
            batches = [_Batch(*each) for each in header["batches"]]
            draws = [Draws(*arrays[f"draws.{index}"]) for index in range(len(batches))]
            return cls(list(map(PlannedPub.restore, header["pubs"])), readbacks, batches, draws)

    def __repr__(self) -> str:
        return f"<Record of {len(self._batches)} sampler pubs>"


def postprocess(record: Record, results: Iterable[SamplerPubResult | None]) -> PrimitiveResult:
    """The Estimator's result, from the results of the prepared pubs in their order. Pass None for one that failed."""
    results, settings = list(results), record._settings
    if len(results) != len(record._batches):
        raise ValueError(
            f"the record has {len(record._batches)} pubs, but there are {len(results)} results: pass None for each "
            "one that is missing"
        )
    tallies: dict[bool, dict[Setting, Tally]] = {True: {}, False: {}}
    for index, (batch, draws, result) in enumerate(zip(record._batches, record._draws, results, strict=True)):
        if result is not None:
            setting, totals = settings[batch.setting], tallies[batch.mitigated]
            tally = record._readbacks[batch.readback].tally(
                _bits(index, batch, len(draws.codes), result), draws, setting.sums
            )
            totals[setting] = totals[setting] + tally if setting in totals else tally
    if len(tallies[True]) < len(settings):
        raise NoEstimateError("every pub of one measurement setting is missing, so there is no estimate")
    lost = sum(result is None for result in results)
    notes = [f"{lost} of {len(results)} pubs are missing, so the result has fewer shots than planned"] * (lost > 0)
    return primitive_result([pub.result(tallies[True], tallies[False], notes) for pub in record._pubs])


def _bits(index: int, batch: _Batch, instances: int, result: SamplerPubResult) -> Any:
    if not isinstance(result, SamplerPubResult):
        raise TypeError(f"result {index} must be a SamplerPubResult or None, not {type(result).__name__}")
    metadata: Mapping[str, Any] = result.metadata.get("circuit_metadata") or {}
    if metadata.get("salem_pub", batch.tag) != batch.tag:
        raise ValueError(f"result {index} belongs to another pub or another record: keep the order of the pubs")
    bits = bits_of(result, batch.registers, batch.num_clbits)
    if bits.shape[:2] not in ((instances, batch.shots), (1, instances * batch.shots)):
        raise ValueError(f"result {index} should have {instances} draws of {batch.shots} shot(s), not {bits.shape[:2]}")
    return bits.reshape(instances, batch.shots, -1)


def primitive_result(results: Sequence[PubResult]) -> PrimitiveResult:
    for message in dict.fromkeys(message for result in results for message in result.metadata["warnings"]):
        warnings.warn(message, stacklevel=3)
    return PrimitiveResult(results, metadata={"version": 2})
