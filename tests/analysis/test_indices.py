"""Forecasts, checks and stored fits of an index."""

import arviz as az
import numpy as np
import pytest
from scipy import stats

import pymc_gompertz as pg
from pymc_gompertz.analysis.fitted import read_fit
from tests.support.fits import ignore_trend, quick_fit
from tests.support.monte_carlo import LIMIT, difference_errors

TRUTH = {"theta1": -3.0, "theta2": 0.5, "b": -0.4, "family": "lognormal", "obs_sd": 0.3}


def survey(seed, n_times=150, n_sites=2, year_sd=0.0):
    """The lowest values of the first site are zeros, and all have known errors."""
    rng = np.random.default_rng(seed)
    values = pg.simulate(n_times, **TRUTH, n_sites=n_sites, random_seed=rng).counts
    se = rng.uniform(0.1, 0.5, values.shape)
    values = values * np.exp(se * rng.standard_normal(values.shape))
    if year_sd:
        values *= np.exp(rng.normal(0, year_sd, n_times))
    values[0, values[0] < np.quantile(values[0], 0.05)] = 0
    return pg.CountData(values, kind="index", se=se, se_scale="log")


@pytest.fixture(scope="module")
def idata():
    return quick_fit(survey(1), year_effect=True)


def test_future_values_have_both_errors_and_the_sites_own_zeros(idata):
    future, data = pg.forecast(idata, 4, random_seed=1), survey(1)
    sd = np.hypot(idata["posterior"]["obs_sd"], np.median(data.se[1]))
    errors = np.log(future["counts"].sel(site=1) / future["abundance"].sel(site=1)) / sd
    assert stats.kstest(errors.values.ravel(), "norm").pvalue > 1e-4
    limit = data.counts[0][data.counts[0] > 0].min() / 2
    for drawn in (future, pg.posterior_predictive(idata, random_seed=1)):
        first = drawn["counts"].sel(site=0).values
        assert (first == 0).any() and first[first > 0].min() >= limit


def test_the_checks_pass_the_right_model_and_notice_outliers():
    data = pg.simulate(200, **TRUTH, random_seed=2)
    right = quick_fit(data)
    assert stats.kstest(pg.residuals(right, random_seed=1), "norm").pvalue > 0.01
    for check in (pg.check_residuals, pg.check_predictions):
        assert not check(right, random_seed=1, level=0.01)["flagged"].any()
    wrong = quick_fit(data.counts * np.where(np.arange(200) % 70, 1, 500), family="lognormal")
    assert pg.check_residuals(wrong, random_seed=1).loc["overdispersion", "flagged"]


def test_a_saved_fit_keeps_its_kind_and_errors(idata, tmp_path):
    idata.to_netcdf(tmp_path / "fit.nc")
    again = az.from_netcdf(tmp_path / "fit.nc")
    data = read_fit(again).data
    assert data.kind == "index" and np.array_equal(data.se, survey(1).se)
    terms = (pg.with_log_likelihood(x, draws=2)["log_likelihood"]["counts"] for x in (idata, again))
    np.testing.assert_array_equal(*terms)


@ignore_trend
def test_the_test_of_density_dependence_tells_an_index_that_is_regulated():
    regulated = pg.simulate(60, **TRUTH | {"b": -0.6, "obs_sd": 0.05}, random_seed=1)
    walk = pg.simulate(
        60, dynamics="random_walk", sigma2=0.2, family="lognormal", obs_sd=0.4, random_seed=1
    )
    p = [
        pg.density_dependence_test(x, replicates=39, random_seed=1).p_value
        for x in (regulated, walk)
    ]
    assert p[0] <= 0.05 < p[1]


@pytest.mark.slow
def test_sites_with_a_year_effect_agree_with_nuts():
    # NUTS is a reference only where it mixes, so no variance here can come near 0.
    priors = pg.MultiSitePriors(
        theta1_sd=0.3, log_theta2_mu=(-0.7, 0.3), log_theta2_sd=0.2, atanh_r_sd=0.2,
        atanh_r_mu=(0.5, 0.3), year_atanh_r=(0.0, 0.3),
    )  # fmt: skip
    data = survey(3, 15, 4, year_sd=1.2)
    options = {"year_effect": True, "priors": priors, "tune": 1000}
    ours = quick_fit(data, draws=10_000, **options)["posterior"]
    theirs = quick_fit(data, method="nuts", target_accept=0.95, draws=3000, **options)["posterior"]
    for name in ("theta1_mu", "log_theta2_mu", "obs_sd", "year_sd"):
        assert difference_errors(ours[name].values, theirs[name].values).max() < LIMIT


@pytest.mark.parametrize(
    ("years", "dynamics"), [(1, "average"), (3, "average"), (1, "exponential")]
)
def test_only_the_average_lets_a_smooth_index_turn(years, dynamics):
    rng = np.random.default_rng(1)
    values = np.exp(np.cumsum(rng.normal(-0.05, 0.001, 30)))
    data = pg.CountData(values, time=1900 + years * np.arange(30), kind="index")
    future = pg.forecast(quick_fit(data, dynamics=dynamics, draws=2000), 5, random_seed=1)
    turn = 5 * 0.02 * years * (dynamics == "average")
    assert future["z"][..., -1].std() == pytest.approx(turn, rel=0.06, abs=0.004)


@ignore_trend
def test_the_report_and_the_trend_take_an_index():
    values = 0.3 * np.exp(-0.08 * np.arange(25) + np.random.default_rng(1).normal(0, 0.05, 25))
    data = pg.CountData(values, time=range(1990, 2015), kind="index", se=0.03, se_scale="log")
    page = pg.render_report(quick_fit(data), generation_time=4)
    assert "steep decline" in page and "lognormal values" in page
    assert "Beyond its known standard error, a value errs by" in page
