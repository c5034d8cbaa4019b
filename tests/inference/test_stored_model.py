"""A fit knows its own model, whichever variables were kept."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_gompertz as pg
from pymc_gompertz._compat import arviz, groups_of, make_draws
from pymc_gompertz.inference.posterior.results import read_result
from tests.support.fits import quick_fit
from tests.support.monte_carlo import LIMIT
from tests.support.pymc_models import sample

NB = "negative_binomial"
SITES = pg.simulate(8, theta1=3, theta2=0.3, b=-0.5, n_sites=3, random_seed=1)
MAIN = ["theta1", "theta2", "b", "z"]


def draws_of(model, **options):
    with model:
        return make_draws(sample(**{"draws": 20, "tune": 20, "chains": 1} | options))


@pytest.mark.parametrize(
    ("data", "options", "missing"),
    [(SITES.select(0), {"family": NB}, "alpha"), (SITES, {"year_effect": True}, "year_effect")],
)
def test_a_variable_that_was_not_kept_is_named(data, options, missing):
    idata = draws_of(pg.build_model(data, **options), var_names=MAIN)
    assert read_result(idata)[0].options.items() >= options.items()
    with pytest.raises(pg.ModelError, match=f"no {missing}"):
        pg.forecast(idata, 2)


@pytest.mark.parametrize("fix", [pm.do, pm.observe])
def test_a_parameter_that_was_fixed_is_used(fix):
    model = pg.build_model(SITES.select(0), family=NB)
    fixed = fix(model, {"alpha": 1.5} if fix is pm.do else {"b": -0.25})
    idata = draws_of(fixed, draws=4000)
    if fix is pm.observe:
        assert (read_result(idata)[1]["b"] == -0.25).all()
        return
    future = pg.forecast(idata, 5, random_seed=1)
    mean = future["abundance"].values
    squares = (future["counts"].values - mean) ** 2 / (mean + mean**2 / 1.5)
    assert abs(squares.mean() - 1) < LIMIT * squares.std() / np.sqrt(squares.size)


def test_parameters_fixed_by_site_keep_their_sites():
    idata = draws_of(pm.do(pg.build_model(SITES), {"b": np.array([-0.1, -0.5, -0.9])}))
    np.testing.assert_array_equal(read_result(idata)[1]["b"][0, 3], [-0.1, -0.5, -0.9])
    assert np.isfinite(pg.forecast(idata, 2)["z"]).all()


def test_draws_without_their_options_are_refused():
    groups = groups_of(quick_fit(SITES, draws=5))
    groups["constant_data"] = groups["constant_data"].drop_dims("option")
    with pytest.raises(pg.ModelError, match="lost the options"):
        pg.forecast(make_draws(groups), 2)


@pytest.mark.filterwarnings("ignore:Unable to decode time axis")  # xarray's, on opening
def test_monthly_dates_from_1600_survive_saving(tmp_path):
    months = pd.date_range("1600-01-01", periods=10, freq="MS", unit="s")
    quick_fit(pg.CountData(SITES.counts, time=months[:8]), draws=5).to_netcdf(tmp_path / "fit.nc")
    future = pg.forecast(arviz().from_netcdf(tmp_path / "fit.nc"), 2)
    assert list(future.get_index("time")) == list(months[8:])


@pytest.mark.parametrize(("on", "coef"), [("level", 0.1), ("level", 0.5), ("growth", 0.05)])
def test_the_default_prior_is_scaled_to_what_covariates_leave(on, coef):
    model = {"covariates_on": on, "random_seed": 1}
    x = {"year": np.arange(30)}
    data = pg.simulate(30, theta1=7, theta2=0.002, b=-0.6, covariates=x, coef=[coef], **model)
    table, top = pg.summary(pg.fit(data, **model)), pg.mle(data, covariates_on=on)
    for name in ("theta2", "b"):
        assert abs(table.loc[name, "median"] - top.params[name]) < top.se[name]
    # The prior that ignores the covariate, which swamps these counts.
    logs = np.log(data.counts + 0.5)
    whole = pg.Priors(0.1, 0.1 * logs.var(ddof=1), np.log(data.counts.mean()), 100)
    with pytest.warns(pg.GompertzWarning, match="swamps"):
        pg.fit(data, priors=whole, compute_convergence_checks=False, **model)
