"""The books of one call: its draws, what became of each job, and the shots that have come back."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from salem_qiskit._results import Shots

State = Literal["unsent", "unsure", "sent", "failed"]
"""An order is unsure from just before it is submitted until its job's id is known."""


@dataclass(eq=False)
class Order:
    """One job, from before it is submitted.

    Attributes:
        batches: Their numbers in the record. There are none once the order has been withdrawn.
        seconds: The QPU time that was forecast for it.
        tag: It goes with the job, so that the job can be found even if its id never came back.
        reason: Why the job failed.
    """

    batches: list[int]
    seconds: float
    state: State = "unsent"
    job_id: str | None = None
    tag: str = field(default_factory=lambda: f"salem-{secrets.token_hex(12)}")
    reason: str = ""

    @property
    def name(self) -> str:
        return f"job {self.job_id}" if self.job_id else "a job"


@dataclass(eq=False)
class Ledger:
    """
    Attributes:
        orders: None is ever removed, so of two ledgers of one call the longer is the later.
        rounds: How many rounds of shots have been decided on. A file of version 1 does not say.
    """

    shots: Shots
    orders: list[Order]
    rounds: int | None = 1

    @property
    def spent(self) -> float:
        """The QPU time of all that may have reached the device."""
        return sum(order.seconds for order in self.orders if order.state != "unsent")

    @property
    def lacking(self) -> list[Order]:
        """The orders whose shots have not all come back."""
        return [order for order in self.orders if not self.shots.packed.keys() >= set(order.batches)]

    @property
    def job_of_batch(self) -> dict[int, str]:
        return {index: order.job_id for order in self.orders if order.job_id for index in order.batches}

    def without(self, batches: Sequence[int]) -> "Ledger":
        """A copy that lacks these batches, of which no shots may have come back."""
        kept = sorted(set(range(len(self.shots.record._batches))).difference(batches))
        number = {index: position for position, index in enumerate(kept)}
        shots = Shots(self.shots.record._of(kept), {number[i]: bits for i, bits in self.shots.packed.items()})
        orders = [replace(each, batches=[number[i] for i in each.batches if i in number]) for each in self.orders]
        return Ledger(shots, orders, self.rounds)
