"""The file from which a call of the Estimator on a backend collects its jobs again, after a crash."""

import json
from collections.abc import Sequence
from pathlib import Path
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from salem_core import CircuitNoise, Code, MitigationProtocol
from salem_core._circuits import split_angles
from salem_core._execution import PathLike, check_writable, digest, read_archive, write_archive
from salem_qiskit._logical.circuit import read_logical
from salem_qiskit._record import Record
from salem_qiskit._shots import Shots

_FORMAT, _VERSION = "salem jobs", 1
# Calls that share a file may finish at the same time, and each rewrites all of it.
_WRITING = Lock()


class Saved(NamedTuple):
    """``jobs`` has the batches of each job, by its id."""

    shots: Shots
    jobs: dict[str, list[int]]


class JobCheckpoint:
    """One call's part of a file. The file keeps every call that has used it, each under the digest of its arguments."""

    def __init__(self, path: PathLike, pubs: Sequence[EstimatorPub], options: Sequence[Any]) -> None:
        check_writable(Path(path))
        self.path = path
        self._key = digest(list(map(_described_pub, pubs)), json.dumps(options, default=_described))[:32]

    def load(self, protocol: MitigationProtocol | None) -> Saved | None:
        if not Path(self.path).exists():
            return None
        try:
            return self._read(protocol)
        except ValueError as error:
            raise ValueError(f"{error}. It was left as it is: to start afresh, name another checkpoint") from error

    def _read(self, protocol: MitigationProtocol | None) -> Saved | None:
        with read_archive(self.path, _FORMAT, _VERSION) as (header, members):
            if (call := header["calls"].get(self._key)) is None:
                return None
            prefix = f"{self._key}."
            arrays = {name.removeprefix(prefix): members[name] for name in members if name.startswith(prefix)}
            record = Record._restored(call["record"], arrays, protocol)
            packed = {i: arrays[f"shots.{i}"] for i in range(len(record._batches)) if f"shots.{i}" in arrays}
            return Saved(Shots(record, packed), call["jobs"])

    def save(self, saved: Saved) -> None:
        record, own = saved.shots.record._stored()
        own = {**own, **{f"shots.{index}": packed for index, packed in saved.shots.packed.items()}}
        with _WRITING:
            calls, arrays = self._other_calls()
            calls[self._key] = {"record": record, "jobs": saved.jobs}
            arrays |= {f"{self._key}.{name}": array for name, array in own.items()}
            write_archive(self.path, _FORMAT, _VERSION, {"calls": calls}, arrays)

    def _other_calls(self) -> tuple[dict[str, Any], dict[str, Any]]:
        if not Path(self.path).exists():
            return {}, {}
        with read_archive(self.path, _FORMAT, _VERSION) as (header, members):
            others = (name for name in members if name != "header" and not name.startswith(self._key))
            return header["calls"], {name: members[name] for name in others}


def _described_pub(pub: EstimatorPub) -> list[Any]:
    """By its gates, since a circuit's name and its parameters' identities differ from one process to the next."""
    values = pub.parameter_values
    circuits = [_described_circuit(values.bind(pub.circuit, at)) for at in np.ndindex(values.shape)]
    observables = [repr(sorted(each.items())) for each in pub.observables.ravel().tolist()]
    return [circuits, values.shape, observables, pub.observables.shape, float(pub.precision)]


def _described_circuit(circuit: QuantumCircuit) -> str:
    logical = read_logical(circuit, [])
    return repr((split_angles(logical.instructions, logical.width), *logical[1:]))


def _described(option: Any) -> Any:
    """An option that JSON does not know, in a form that is the same in every process.

    A device's calibration is left out on purpose: it may have changed by the time that the jobs are collected.
    """
    if isinstance(option, Code):
        return option.name, option.stabilizers, option.logical_x, option.logical_z, option.spacing
    if isinstance(option, MitigationProtocol):
        return type(option).__name__, getattr(option, "model", ""), option.targets(np.array([1, 0.9, 0.5]))
    if isinstance(option, np.ndarray | np.generic):
        return option.tolist()
    return repr(option) if isinstance(option, CircuitNoise | range) else type(option).__name__
