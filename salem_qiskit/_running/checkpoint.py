"""The file from which a call of the Estimator on a backend goes on after a crash."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from salem_core import MitigationProtocol
from salem_core._execution import PathLike, check_writable, locked, read_archive, write_archive
from salem_qiskit._physical import Terms
from salem_qiskit._results import Record, Shots
from salem_qiskit._running.keys import EARLIER_JOBS, CallKey
from salem_qiskit._running.ledger import Ledger, Order

_FORMAT, _VERSION = "salem jobs", 2
# Calls share a lock if their keys agree in so many digits, so that an optimizer does not leave thousands of lock files.
_LOCK_DIGITS = 2


class JobCheckpoint:
    """One call's part of a file. The file keeps every call that has used it, each under its key."""

    def __init__(self, path: PathLike, key: CallKey, protocol: MitigationProtocol | None, terms: Terms) -> None:
        self.path, self._key, self._protocol, self._terms = Path(path), key, protocol, terms
        check_writable(self.path)
        self._found_as: str | None = None

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Keeps the same call waiting in any other thread or process."""
        with ExitStack() as held:
            # A folder that cannot be written still gives the shots that it has. A new job would stop at its first save.
            with suppress(OSError):
                held.enter_context(locked(f"{self.path}.{self._key.present[:_LOCK_DIGITS]}"))
            yield

    def load(self, after: Ledger) -> Ledger | None:
        """The call's ledger, if the file has a later one than this."""
        if not self.path.exists():
            return None
        try:
            with read_archive(self.path, _FORMAT, _VERSION) as (header, members):
                name = self._key.present if after.orders else self._key.find(header["calls"])
                if (call := header["calls"].get(name)) is None or (after.orders and not _is_later(call, after)):
                    return None
                self._found_as, prefix = name, f"{name}."
                own = {each.removeprefix(prefix): members[each] for each in members if each.startswith(prefix)}
                return self._ledger(call, own)
        except ValueError as error:
            raise ValueError(f"{error}. It was left as it is: to start afresh, name another checkpoint") from error

    def save(self, ledger: Ledger) -> None:
        record, own = ledger.shots.record._stored()
        own = {**own, **{f"shots.{index}": packed for index, packed in ledger.shots.packed.items()}}
        name = self._key.present
        with locked(self.path):
            calls, arrays = self._content_without({name, self._found_as})
            if _is_later(calls.get(name, {}), ledger):
                return
            calls = {other: call for other, call in calls.items() if other != self._found_as}
            calls[name] = {"record": record, "orders": list(map(asdict, ledger.orders)), "rounds": ledger.rounds}
            arrays |= {f"{name}.{member}": array for member, array in own.items()}
            write_archive(self.path, _FORMAT, _VERSION, {"calls": calls}, arrays)

    def _content_without(self, names: set[str | None]) -> tuple[dict[str, Any], dict[str, Any]]:
        """All calls, and the arrays of those that have none of these names."""
        if not self.path.exists():
            return {}, {}
        with read_archive(self.path, _FORMAT, _VERSION) as (header, members):
            others = (each for each in members if each != "header" and each.partition(".")[0] not in names)
            return header["calls"], {each: members[each] for each in others}

    def _ledger(self, call: Mapping[str, Any], arrays: Mapping[str, Any]) -> Ledger:
        record = Record._restored(call["record"], arrays, self._protocol)
        shots = Shots(record, {i: arrays[f"shots.{i}"] for i in range(len(record._batches)) if f"shots.{i}" in arrays})
        if "orders" in call:
            return Ledger(shots, [Order(**each) for each in call["orders"]], call["rounds"])
        for pub in record._pubs:
            pub.doubts.append(EARLIER_JOBS)
        return Ledger(shots, self._orders_of_version_1(call["jobs"], record), rounds=None)

    def _orders_of_version_1(self, jobs: Mapping[str, list[int]], record: Record) -> list[Order]:
        """It has only the jobs that were submitted, and not how long their circuits take."""
        orders, terms = [], self._terms
        for job_id, batches in jobs.items():
            seconds = terms.job_seconds + sum(map(record._executions, batches)) * terms.repetition_seconds
            orders.append(Order(batches, seconds, "sent", job_id))
        rest = sorted(set(range(len(record._batches))).difference(*jobs.values()))
        return [*orders, Order(rest, 0.0)] if rest else orders


def _is_later(call: Mapping[str, Any], ledger: Ledger) -> bool:
    return len(call.get("orders", ())) > len(ledger.orders)
