"""The error from shared pools, against pools that are drawn again and again."""

import numpy as np
import pytest
from scipy.sparse import csc_array

from salem_core._mitigation import Loadings, Response, Shifts


def test_sums_of_values_from_nested_pools_scatter_as_stated():
    rng, paths, repeats = np.random.default_rng(1), (4, 16), 40_000
    table, sensitivities = rng.normal(size=(3, 2)), rng.normal(size=(2, 4))
    noise = rng.normal(size=(repeats, max(paths), 3))
    drawn = [noise[:, :size].mean(axis=1) @ table @ sensitivities for size in paths]
    small, large, other = (
        Shifts.of(Response(2, (Loadings(name, size, np.arange(2), table / size**0.5),)), csc_array(sensitivities))
        for name, size in (("a", paths[0]), ("a", paths[1]), ("b", paths[1]))
    )
    sums, scatter = rng.normal(size=(4, 2)), (drawn[0] - drawn[1]).std(axis=0)
    assert (small + large * -1).stderrs == pytest.approx(scatter, rel=0.02)
    assert (small + other * -1).stderrs != pytest.approx(scatter, rel=0.2)
    assert ((small + small + large) @ sums).stderrs == pytest.approx(
        ((2 * drawn[0] + drawn[1]) @ sums).std(0), rel=0.02
    )
    assert small[np.array([2, -1])].stderrs == pytest.approx(small.stderrs[[2, -1]])
