"""Reading shots back under another noise model than the one that they were drawn for.

A label c was drawn with a known probability pi(c). Multiplying the outcome by q(c | cell) / pi(c) is unbiased for any
quasi-probability q, so only the factors and the weights change.
"""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from salem_core._algebra import Floats, Ints
from salem_core._characterization import recharacterize
from salem_core._mitigation import MitigationProtocol, Plan
from salem_core._shots.device.model import Model
from salem_core._shots.device.readback import Readback
from salem_core._shots.device.wiring import NO_TABLE, LayerReadback
from salem_core._shots.refit.scaling import Scales, rescaled


def refitted(model: Model, drawn: Readback, protocol: MitigationProtocol | None, scales: Scales) -> Readback:
    """For shots that were drawn under ``model``: the readback under its rescaled noise."""
    channels = recharacterize(model.characterization, rescaled(model.schedule, scales))
    plan = Plan(channels, protocol)
    plan._cost.check_feasible()
    return _reweighted(drawn, model.readback(plan, drawn.wirings))


def _reweighted(drawn: Readback, wanted: Readback) -> Readback:
    """The readback that gives ``wanted``'s estimate from shots that have ``drawn``'s draws."""
    tables = list(wanted.tables)

    def add(table: Floats | Ints) -> int:
        tables.append(table)
        return len(tables) - 1

    @cache
    def changed(old: LayerReadback, new: LayerReadback) -> dict[str, Any]:
        factors, weights = wanted.tables[new.factors], wanted.tables[new.weights]
        before, after = drawn.tables[old.proposal], wanted.tables[new.proposal]
        if old.words != NO_TABLE:
            step = _on_old_terms(drawn.tables[old.words], before, wanted.tables[new.words], after)
            # A product of terms has the probability (1 - |step|) prod |step_j|, and ``factors`` holds 1 / (1 - |step|).
            norms = (1 - np.abs(after).sum()) / (1 - np.abs(before).sum())
            return {"factors": add(factors * norms), "ratios": add(step / before)}
        ratios = np.divide(after, before, out=np.zeros(factors.shape), where=before > 0)
        # A cell for which nothing was drawn cannot be mitigated now.
        weights = weights * before.any(axis=1)
        return {"factors": add(factors * ratios), "weights": add(weights), "branches": add(drawn.tables[old.branches])}

    layers = []
    for old, new in zip(drawn.layers, wanted.layers, strict=True):
        if not _has_same_cells(drawn, old, wanted, new):
            raise ValueError("its syndromes were put in other classes than they are now")
        shared = (each._replace(ports=(), first_slot=0, time_left=0.0) for each in (old, new))
        layers.append(new._replace(first_slot=old.first_slot, **changed(*shared)))
    return replace(wanted, layers=layers, tables=tables)


def _has_same_cells(drawn: Readback, old: LayerReadback, wanted: Readback, new: LayerReadback) -> bool:
    return (old.words == NO_TABLE) == (new.words == NO_TABLE) and all(
        np.array_equal(drawn.tables[before.classes], wanted.tables[after.classes])
        for before, after in zip(old.ports, new.ports, strict=True)
    )


def _on_old_terms(old_words: Ints, old_values: Floats, new_words: Ints, new_values: Floats) -> Floats:
    """The new series' values on the labels that could be drawn.

    Both list every heavy label, but each has its own random sample of the light ones. The old sample stands in for
    the new one, with the new one's mass.
    """
    _, in_old, in_new = np.intersect1d(old_words, new_words, assume_unique=True, return_indices=True)
    old_light, new_light = (np.abs(np.delete(*each)).sum() for each in ((old_values, in_old), (new_values, in_new)))
    values = old_values * (new_light / old_light if old_light else 1.0)
    values[in_old] = new_values[in_new]
    return values
