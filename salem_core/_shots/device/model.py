"""All that the mitigation of one physical circuit follows from. It is stored with the draws, for a later refit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from salem_core._channels import Characterization
from salem_core._characterization import FeedForward, characterize_schedule
from salem_core._circuits import Check, Condition, LayerKind, OneOf, Schedule, Segment, layer_kind
from salem_core._mitigation import GlobalInversion, Plan, folded_plan, get_method
from salem_core._shots.device.draws import Drawer
from salem_core._shots.device.readback import Readback
from salem_core._shots.device.tables import build_readback
from salem_core._shots.device.wiring import Wiring


@dataclass(frozen=True)
class Model:
    """The noisy layers, and the arguments with which they are characterized."""

    schedule: Schedule
    method: str
    threshold: float | None
    classes: int | None
    feed_forward: FeedForward

    @cached_property
    def characterization(self) -> Characterization:
        return characterize_schedule(
            self.schedule, self.method, threshold=self.threshold, classes=self.classes, feed_forward=self.feed_forward
        )

    def drawer(self, plan: Plan, twirl: bool = False) -> Drawer:
        """Under global inversion it draws no correction."""
        if isinstance(plan.protocol, GlobalInversion):
            plan = folded_plan(plan, np.zeros(len(self.schedule), dtype=np.int64))
        return Drawer(self.schedule, plan, twirl)

    def readback(self, plan: Plan, wirings: Sequence[Sequence[Wiring]]) -> Readback:
        inverted = plan if isinstance(plan.protocol, GlobalInversion) else None
        return build_readback(self.drawer(plan), wirings, get_method(self.method).mid_shot, inverted)

    def header(self) -> dict[str, Any]:
        """For JSON, which writes each tuple as a list of its fields."""
        schedule = self.schedule
        layers = {name: getattr(schedule, name).tolist() for name in ("kind", "blocks", "moment")}
        kinds = [(kind.gates, kind.flips, list(map(_stored_check, kind.checks))) for kind in schedule.kinds]
        return {
            **{each.name: getattr(self, each.name) for each in fields(self)},
            "schedule": {"kinds": kinds, **layers},
        }

    @classmethod
    def restore(cls, header: Mapping[str, Any]) -> "Model":
        stored = header["schedule"]
        layers = (np.array(stored[name], dtype=np.int32) for name in ("kind", "blocks", "moment"))
        return cls(**{**header, "schedule": Schedule([_kind(*each) for each in stored["kinds"]], *layers)})


def _stored_check(check: Check) -> list[Any]:
    stages = [
        ({"mask": guard.mask, "values": sorted(guard.values)} if isinstance(guard, OneOf) else guard, segment)
        for guard, segment in check.stages
    ]
    return [stages, *check[1:]]


def _kind(gates: list[Any], flips: int, checks: list[Any]) -> LayerKind:
    restored = (
        Check(tuple((_guard(guard), Segment(*_frozen(segment))) for guard, segment in stages), *_frozen(tables))
        for stages, *tables in checks
    )
    return layer_kind(Segment(*_frozen(gates)), flips, tuple(restored))


def _guard(stored: Any) -> Condition | OneOf:
    return OneOf(stored["mask"], frozenset(stored["values"])) if isinstance(stored, dict) else Condition(*stored)


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
