import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import optimize

import pymc_gompertz as pg
from pymc_gompertz.analysis.trends.words import describe_spans
from pymc_gompertz.data.totals.smoothing import direction, smooth
from tests.support.fits import known


@pytest.mark.parametrize(
    ("n", "years"), [(8, 1.0), (15, None), (42, 1.0), (20, 2.0), (240, 1 / 12)]
)
def test_it_is_whittakers_smoother_with_the_stated_freedom(n, years):
    matrix, bends = smooth(np.eye(n), years), np.diff(np.eye(n), 2, axis=0)
    assert np.trace(matrix) == pytest.approx(0.3 * n * (years or 1), rel=0.02)

    def dense(log_penalty):
        return np.linalg.inv(np.eye(n) + np.exp(log_penalty) * bends.T @ bends)

    penalty = optimize.brentq(lambda x: np.trace(dense(x) - matrix), -10, 20)
    assert_allclose(matrix, dense(penalty), atol=1e-7)


@pytest.mark.parametrize("n", [2, 3, 6, 7, 30, 4000])
@pytest.mark.parametrize("years", [1 / 365, 1, 5])
def test_a_line_stays_as_it_is(n, years):
    line = 3 - np.arange(n)[None] / n
    assert_allclose(smooth(line, years), line, atol=1e-6)


def test_a_direction_needs_the_whole_interval():
    slopes = np.random.default_rng(0).normal([[2.2], [1.7], [-2.2]], 1, (4000, 3, 1))
    assert direction(slopes * np.arange(4))[:, 0].tolist() == ["rising", "neither", "falling"]


@pytest.mark.filterwarnings("ignore::pymc_gompertz.GompertzWarning")
def test_a_rise_and_a_fall_are_found_and_drawn():
    idata = known(5 - 0.02 * (np.arange(20) - 9.5) ** 2, range(2001, 2021))
    index, plain = pg.abundance_index(idata, smooth=True), pg.abundance_index(idata)
    pd.testing.assert_frame_equal(index.iloc[:, :6], plain)
    assert list(index.columns[6:]) == ["smoothed", "smoothed_lower", "smoothed_upper", "direction"]
    assert_allclose(index["smoothed"], index["index"], rtol=0.15)
    assert "rose from 2001 to 2010 and fell from 2011 to 2020." in describe_spans(index)
    lines = {
        line.get_label(): line for line in pg.plot_index(index, ax=Figure().add_subplot()).lines
    }
    x, y = lines["Clearly falling"].get_data()
    assert x[np.isfinite(y)][[0, -1]].tolist() == [2010.5, 2020]
