"""The Red List's windows and changes, on paths that are known."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import pymc_gompertz as pg
from pymc_gompertz._compat import make_draws
from tests.support.fits import KNOWN_DRAWS, known
from tests.support.monte_carlo import LIMIT

RATE = np.log(0.99)


def falling(n, time=None):
    """A population that falls by 1% a step, up to 2020."""
    return known(RATE * np.arange(n), range(2021 - n, 2021) if time is None else time, trend=RATE)


def facts(found):
    return found.criterion, found.years, found.times[0], found.times[-1], found.projected


@pytest.mark.parametrize(("last", "category"), [(19, "CR"), (21, "EN"), (51, "VU"), (71, "LC")])
def test_each_end_is_the_median_of_three_years_centred_on_it(last, category):
    path = [7, 7, 7, 100, 1e4, 90, *[50] * 12, 500, 1, last, 3]
    counts = np.r_[np.ones(20), np.nan, np.nan]
    found = pg.red_list(known(np.log(path), range(1998, 2020), counts), generation_time=4.9)
    assert found.percent_change == pytest.approx(last - 100) == found.interval[0]
    assert facts(found) == ("A2", 15, 2001, 2018, 1)
    assert found.probabilities[category] == 1 == found.probabilities.sum()
    assert "criterion A2" in str(found) and "is not one" in str(found)


def test_a_crash_in_the_last_year_is_in_the_window():
    found = pg.red_list(known(np.log([100] * 24 + [15]), range(2000, 2025)), 5)
    assert found.percent_change == pytest.approx(-85, abs=0.01)


@pytest.mark.parametrize(
    ("n", "generation", "criterion", "expected", "warning"),
    [
        (30, 2, None, ("A2", 10, 2009, 2021, 1), None),
        (11, 2, None, ("A2", 10, 2010, 2021, 1), None),
        (10, 2, None, ("A4", 10, 2011, 2023, 3), "this is criterion A4.*2021 to 2023"),
        (10, 2, "A4", ("A4", 10, 2011, 2023, 3), None),
        (3, 2, "A4", ("A4", 10, 2018, 2030, 10), None),
        (30, 4, "A3", ("A3", 12, 2019, 2033, 13), None),
        (30, 33.3, "A3", ("A3", 100, 2019, 2120, 100), None),
        (30, 60, "A3", ("A3", 100, 2019, 2120, 100), "at most 100 years ahead"),
        (23, 60, None, ("A4", 121, 1998, 2120, 100), "criterion A4|over 121 years"),
        (23, 1e300, "A4", ("A4", 121, 1998, 2120, 100), "over 121 years"),
        (200, 60, None, ("A2", 180, 1839, 2021, 1), None),
    ],
)
def test_the_window_follows_the_criterion(n, generation, criterion, expected, warning):
    if warning:
        with pytest.warns(pg.GompertzWarning, match=warning):
            found = pg.red_list(falling(n), generation, criterion=criterion, random_seed=1)
    else:
        found = pg.red_list(falling(n), generation, criterion=criterion, random_seed=1)
    assert facts(found) == expected
    assert found.percent_change == pytest.approx(100 * 0.99**found.years - 100, abs=1e-3)


@pytest.mark.parametrize(("step", "years"), [(3, 99), (5, 100), (0.25, 100)])
def test_the_cap_is_in_years_whatever_the_step(step, years):
    with pytest.warns(pg.GompertzWarning, match="at most 100"):
        found = pg.red_list(falling(20, 1900 + step * np.arange(20)), 50, criterion="A3")
    assert (found.years, found.projected) == (years, years / step)
    assert found.percent_change == pytest.approx(100 * 0.99**found.projected - 100, abs=1e-3)


def test_a4_on_long_counts_is_each_groups_window_of_greatest_decline():
    peaks = np.full((2, 30), 10.0)
    peaks[0, 21:24], peaks[1, 24:27] = [100, 90, 95], [60, 50, 55]
    fit = known(np.log(peaks), range(1991, 2021))
    found = pg.red_list(fit, 2, criterion="A4", by=["a", "b"], random_seed=1)
    assert facts(found["a"]) == ("A4", 10, 2012, 2024, 4) and found["b"].times[0] == 2015
    assert_allclose(
        [x.percent_change for x in found.values()], [1000 / 95 - 100, 1000 / 55 - 100], atol=1e-3
    )
    assert pg.red_list(falling(200), 60, criterion="A4").projected <= 100


def test_moving_the_window_finds_no_decline_in_noise():
    fit = known(np.zeros(30), range(1991, 2021), sigma2=0.01)
    found = pg.red_list(fit, 2, criterion="A4", random_seed=1)
    # No window's change has an sd above that of ten steps.
    assert abs(found.percent_change) < 100 * LIMIT * 1.25 * np.sqrt(0.1 / KNOWN_DRAWS)


@pytest.mark.parametrize(("criterion", "mean", "steps"), [("A4", -1.0, 4), ("A3", -1.2, 6)])
def test_a_projected_change_has_the_law_of_the_process(criterion, mean, steps):
    # With steps of five years a median is of one time, so the change is lognormal.
    fit = known([0.0, -0.1, -0.2], [2000, 2005, 2010], sigma2=0.09, trend=-0.2)
    found = pg.red_list(fit, 10, criterion=criterion, random_seed=1)
    expected = stats.norm(mean, 0.3 * steps**0.5).cdf(np.log([0.2, 0.5, 0.7, np.inf]))
    assert_allclose(found.probabilities.cumsum(), expected, atol=LIMIT * 0.5 / KNOWN_DRAWS**0.5)
    assert f"last {steps} are projected" in str(found) and f"criterion {criterion}" in str(found)


def test_a_window_that_cannot_be_had_is_refused_with_the_remedy():
    with pytest.raises(pg.DataError, match=r'only from 2011 to 2020\. Use criterion="A4"'):
        pg.red_list(falling(10), 2, criterion="A2")
    with pytest.raises(pg.ModelError, match='"A2", "A3" or "A4"'):
        pg.red_list(falling(10), 2, criterion="A1")


def test_only_a2_needs_no_future_covariates():
    # The median of 1, 1/4 and the projected year is the last of them.
    x, z = {"rain": np.r_[np.sin(np.arange(13)), 2.0]}, np.log([1.0] * 13 + [0.25])
    fit = known(z, range(2001, 2015), covariates=x, coef=[0.3])
    growth = 0.3 * (np.array([2.0, 3.0]) - x["rain"][1:].mean())
    found = [pg.red_list(fit, 3, covariates=given).percent_change for given in (None, {"rain": 3})]
    assert_allclose(found, 25 * np.exp(growth) - 100, atol=1e-3)
    for criterion in ("A3", "A4"):
        with pytest.raises(pg.DataError, match="future values"):
            pg.red_list(fit, 3, criterion=criterion)


def test_a_season_goes_round_in_the_projected_year():
    season = np.tile([0.0, 0.1, 0.3, 1.0], 15)
    time = pd.date_range("2000-01", periods=60, freq="QS")
    fit = known(season, time, covariates={"season": season}, coef=[1.0], covariates_on="level")
    assert pg.red_list(fit, 2).percent_change == pytest.approx(0, abs=1e-3)


@pytest.mark.filterwarnings("ignore:Abundance is taken")
def test_a_hand_written_model_that_cannot_run_on_ends_on_the_last_count_and_says_so():
    with pm.Model(coords={"year": range(2001, 2015)}) as model:
        z = pg.RandomWalkProcess("z", 1e-12, 0.0, dims="year")
        effect = pm.Normal("beta") * pm.Data("x", np.eye(14)[-1])
        pm.Poisson("y", pm.math.exp(z + effect), observed=np.ones(14))
    posterior = xr.Dataset({"z": ("year", np.zeros(14)), "beta": 1.0}, {"year": range(2001, 2015)})
    draws = make_draws({"posterior": posterior.expand_dims(chain=[0, 1], draw=range(9))})
    with pytest.warns(pg.GompertzWarning, match="ends on the last count"):
        found = pg.red_list(draws, 2, model=model)
    assert facts(found) == ("A2", 10, 2003, 2014, 0)
    assert found.percent_change == pytest.approx(100 * np.expm1(1))
    found = pg.red_list(draws, 2, model=model, covariates={"x": 0})
    assert found.projected == 1 and found.percent_change == pytest.approx(0, abs=1e-3)
    with pytest.raises(pg.DataError, match="future values of 'x'"):
        pg.red_list(draws, 2, model=model, criterion="A3")
