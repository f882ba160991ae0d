"""Deliberate faults, which show whether the tests can fail: run them with ``pytest --mutate NAME``."""

from dataclasses import replace

import numpy as np

from salem_core import Plan, Tally
from salem_core._algebra import Measure, SeriesInversion
from salem_core._mitigation import ChannelErrors


def break_inversion(patch):
    """Every plan keeps its classes and weights, but draws only the identity."""
    assemble = Plan._assemble

    def identity(inversion):
        if isinstance(inversion, SeriesInversion):
            return replace(inversion, step=Measure(inversion.step.words[:0], inversion.step.values[:0]), norm=1.0)
        quasi = np.zeros_like(inversion.quasi)
        quasi[:, 0, 0] = 1
        return replace(inversion, quasi=quasi)

    patch.setattr(Plan, "_assemble", lambda self, found, each: assemble(self, found, list(map(identity, each))))


def break_weights(patch):
    """Every accepted shot counts alike."""
    tally = Tally.from_shots

    def unweighted(log_weights, *arguments, **options):
        return tally(np.where(log_weights > -np.inf, 0.0, -np.inf), *arguments, **options)

    patch.setattr(Tally, "from_shots", unweighted)


def break_channel_error(patch):
    """The error bars leave out the characterization's error."""
    patch.setattr(Plan, "_channel_errors", ChannelErrors())


MUTATIONS = {"inversion": break_inversion, "weights": break_weights, "channel-error": break_channel_error}
