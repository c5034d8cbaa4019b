"""The shared path and the shocks, as they are asked for, simulated and forecast."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_gompertz as pg
from pymc_gompertz.inference.posterior.results import build_result
from pymc_gompertz.model.spec import make_spec
from tests.support.monte_carlo import LIMIT
from tests.support.pymc_models import UNCOMPILED

Y = [[18, 10, 14, 30], [5, 9, 4, 7]]
PATH = np.array([0.1, -0.2, 0.4, 0.9])
N = 20_000
# What a shock adds to the mean and to the variance of a step.
JUMP_MEAN, JUMP_VARIANCE = 0.02 * -0.5, 0.02 * (0.64 + 0.25) - 0.01**2
STILL = {"dynamics": "random_walk", "sigma2": 1e-12, "family": "lognormal", "obs_sd": 1e-9}


def assert_moments(x, mean, variance):
    squares = (x - mean) ** 2
    assert abs(x.mean() - mean) < LIMIT * x.std() / x.size**0.5
    assert abs(squares.mean() - variance) < LIMIT * squares.std() / x.size**0.5


def fit_at(spec, **values):
    draws = {name: np.broadcast_to(x, (1, N, *np.shape(x))) for name, x in values.items()}
    return build_result(spec, draws, {})


@pytest.mark.parametrize("function", [pg.fit, pg.fit_trend, pg.build_model])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"year_effect": "False"}, 'must be True, False or "walk"'),
        ({"shocks": "no"}, "shocks must be True or False"),
        ({"shocks": True, "year_effect": False}, 'there is none. Use year_effect="walk"'),
        ({"pooling": {"error": "pooled"}, "family": "poisson"}, "an error to estimate"),
        ({"pooling": {"error": "separate"}}, 'error must be "shared" or'),
    ],
)
def test_options_that_cannot_be_met_are_refused(function, options, message):
    with pytest.raises(pg.ModelError, match=message):
        function(Y, **options)


def test_what_cannot_take_shocks_says_so():
    with pytest.raises(pg.ModelError, match=r"likelihood cannot take shocks.*Use fit\(\)"):
        pg.mle(Y[0], shocks=True)
    with pytest.raises(pg.ModelError, match="no covariates, detection or shocks"):
        pg.fit(Y[0], method="paper", shocks=True)


def test_shocks_of_sites_bring_a_walk():
    assert make_spec(Y, shocks=True).year_effect == "walk"
    assert make_spec(Y, shocks=True, year_effect=True).year_effect is True


def test_shocks_and_turns_come_by_the_year_whatever_the_step():
    months = pg.CountData(Y, time=pd.date_range("2020-01-01", periods=4, freq="MS"))
    spec = make_spec(months, shocks=True)
    assert (1 - spec.shocks.probability) ** 12 == pytest.approx(0.98, abs=1e-3)
    assert spec.year.years_in_step == pytest.approx(1 / 12, rel=0.03)


@pytest.mark.parametrize("horizon", [1, 9, 60])  # the last takes several stretches
def test_a_walk_is_forecast_from_its_level_and_its_drift(horizon):
    spec = make_spec(Y, dynamics="random_walk", shocks=True)
    sds = {"year_sd": 0.2, "year_step_sd": 0.1, "year_drift_sd": 0.05}
    paths = {"year_level": PATH, "year_drift": -PATH / 10, "year_effect": PATH + 0.3}
    idata = fit_at(spec, sigma2=[0.1, 0.1], z=np.log(Y), **sds, **paths)
    last = pg.forecast(idata, horizon, random_seed=1)["year_effect"].values[0, :, -1]
    carried = np.cumsum(0.9 ** np.arange(horizon))  # what one unit of drift adds in so many steps
    variance = 0.2**2 + horizon * (0.1**2 + JUMP_VARIANCE)
    variance += 0.05**2 * (1 - 0.9**2) * np.sum(carried[:-1] ** 2)
    assert_moments(last, 0.9 - 0.09 * carried[-1] + horizon * JUMP_MEAN, variance)


def test_one_series_has_shocks_in_its_future_and_in_its_replicates():
    spec = make_spec([1e9] * 4, dynamics="random_walk", shocks=True)
    idata = fit_at(spec, sigma2=1e-12, z=np.log([1e9] * 4), shock=np.zeros(4))
    future = pg.forecast(idata, 10, random_seed=1)["z"].values[0, :, -1]
    assert_moments(future - np.log(1e9), 10 * JUMP_MEAN, 10 * JUMP_VARIANCE)
    again = pg.posterior_predictive(idata, draws=None, random_seed=1)["counts"].values[0, :, -1]
    assert_moments(np.log(again / 1e9), 3 * JUMP_MEAN, 3 * JUMP_VARIANCE)


def test_residuals_take_the_fitted_shock_into_account():
    counts = [1000, 1000, 200, 200]
    spec = make_spec(counts, dynamics="random_walk", shocks=True)
    found = [
        pg.residuals(fit_at(spec, sigma2=0.01, z=np.log(counts), shock=shock), random_seed=1)[2]
        for shock in ([0, 0, 1.0, 0], np.zeros(4))
    ]
    assert found[0] == pytest.approx((np.log(0.2) + 0.5) / 0.65**0.5, abs=0.1)
    assert found[1] < -5


def test_each_site_is_forecast_with_its_own_error():
    spec = make_spec(Y, dynamics="random_walk", family="lognormal", pooling={"error": "pooled"})
    idata = fit_at(spec, sigma2=[1e-12] * 2, z=np.zeros((2, 4)), obs_sd=0.2, error_ratio=[0.5, 3])
    logs = np.log(pg.forecast(idata, 1, random_seed=1)["counts"].values[0, ..., 0])
    assert_moments(logs[:, 0], 0, 0.1**2)
    assert_moments(logs[:, 1], 0, 0.6**2)


@pytest.mark.parametrize("n_sites", [1, 2])
def test_simulated_shocks_last_and_are_shared(n_sites):
    runs = [
        pg.simulate(200, n_sites=n_sites, shocks=True, random_seed=k, **STILL) for k in range(60)
    ]
    steps = np.diff(np.log([np.atleast_2d(run.counts) for run in runs]))
    assert_moments(steps[:, 0], JUMP_MEAN, JUMP_VARIANCE)
    np.testing.assert_allclose(steps[:, 0], steps[:, -1], atol=1e-4)


def test_pymc_draws_shocks_too():
    model = pg.build_model([5, 6] * 50, dynamics="random_walk", shocks=True)
    z = pm.do(model, {"sigma": 1e-6})["z"]
    assert_moments(
        np.diff(pm.draw(z, 60, random_seed=1, mode=UNCOMPILED)), JUMP_MEAN, JUMP_VARIANCE
    )


def test_a_simulated_year_effect_needs_its_parameters():
    data = pg.simulate(5000, n_sites=2, year_effect="walk", year_sd=0.3, random_seed=1, **STILL)
    assert_moments(np.log(data.counts[0] / 100), 0, 0.3**2)
    with pytest.raises(pg.ModelError, match="needs year_atanh_r"):
        pg.simulate(5, n_sites=2, year_effect=True, year_sd=0.3, **STILL)
    with pytest.raises(pg.ModelError, match='year_step_sd belongs to year_effect="walk"'):
        pg.simulate(5, n_sites=2, year_step_sd=0.3, **STILL)
