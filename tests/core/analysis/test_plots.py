import numpy as np
import pytest

from salem_core.analysis import Scaling, physical_scalings
from salem_core.plots import plot_errors, plot_estimates, plot_volume_boosts

SALEM = Scaling(method="fine", error_rate=1e-4, growth=2e-4)


@pytest.fixture
def ax():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()


def test_the_error_curve_meets_the_accuracy_at_the_largest_volume(ax):
    plot_errors(ax, [SALEM], 0.01, 1e6)
    volumes, errors = ax.lines[0].get_data()
    assert np.interp(0.01, errors, volumes) == pytest.approx(np.log(100) / 2e-4, rel=0.01)


def test_the_boost_of_an_unbiased_method_grows_as_the_allowed_error_falls(ax):
    plot_volume_boosts(ax, [SALEM], physical_scalings(1e-5, 1e6)[0])
    accuracies, boosts = ax.lines[0].get_data()
    assert accuracies * boosts == pytest.approx(np.log(100) / 2e-4 * 4e-5 / 3, rel=0.2)


def test_estimates_are_drawn_with_their_error_bars(ax):
    plot_estimates(ax, {"ec": {0: (0.5, 0.1)}, "fine": {0: (1.0, 0.25)}})
    bars = [each.lines[2][0].get_segments()[0][:, 1] for each in ax.containers]
    assert np.ravel(bars) == pytest.approx([0.4, 0.6, 0.75, 1.25])
    assert [label.get_text() for label in ax.get_xticklabels()] == ["ec", "fine"]
