"""The step's NUTS is safe, visible and tunable."""

import logging
import warnings

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from pytensor.compile.ops import wrap_py
from scipy import stats
from scipy.special import k0

import pymc_gompertz as pg
from pymc_gompertz._compat import ess, rhat
from tests.support import gallery, published
from tests.support.gompertz import draw_paths
from tests.support.monte_carlo import LIMIT, importance_error, quantile_errors
from tests.support.own_models import Y, build, series
from tests.support.pymc_models import sample, start_of, walk
from tests.support.reference import PROBABILITIES

SHORT = {"draws": 200, "tune": 300, "chains": 1}
REDSTART = pg.datasets.redstart().counts


def test_a_short_warm_up_on_three_counts_never_fails():
    model = build(gallery.observers, REDSTART[:3])
    step, start = pg.GompertzGibbs(model=model), start_of(model)
    for seed in range(100):
        step.set_rng(np.random.default_rng(seed))
        point = {name: x[0, -1] for name, x in walk(step, start, 60).items()}
        step.stop_tuning()
        draws = walk(step, point, 60)
        assert all(np.isfinite(x).all() for x in draws.values())
        assert np.ptp(draws["sd_log__"]) > 0.1


def test_divergences_are_reported():
    with pm.Model():
        m = pm.Normal("m")
        pm.Potential("cliff", pt.switch(m > 1, -1e6, 0.0))
        series(m)
        groups = sample(**SHORT)
    assert groups["sample_stats"]["diverging"].sum() > 0
    assert groups["posterior"]["m"].max() <= 1


def test_target_accept_takes_effect_wherever_it_is_given():
    def step_size(step, **options):
        return sample(step, **SHORT, **options)["sample_stats"]["step_size"].values[0, -1]

    with build(gallery.observers, REDSTART):
        step = pg.GompertzGibbs()
        fine = step_size(step, target_accept=0.97)
        assert fine == step_size(pg.GompertzGibbs(target_accept=0.97))
        assert fine == step_size(step, nuts={"target_accept": 0.97})
        assert fine < 0.6 * step_size(step)
        shallow = sample(pg.GompertzGibbs(max_treedepth=1), **SHORT)
        assert shallow["sample_stats"]["tree_depth"].max() == 1
        with pytest.raises(ValueError, match="target_accept"):
            pg.GompertzGibbs(target_accept=95)


def test_target_accept_is_said_to_be_unused_by_the_gibbs_chain():
    with pg.build_model(Y), pytest.warns(pg.GompertzWarning, match="does not use target_accept"):
        sample(target_accept=0.95, **SHORT)


def test_the_step_says_what_it_took_and_left(caplog):
    with pm.Model(), caplog.at_level(logging.INFO, "pymc"):
        series(pm.Laplace("m", 0, 1) + pm.Bernoulli("switch", 0.5))
        said = str(pg.GompertzGibbs())
    assert "takes m, z, by compiled NUTS" in said
    assert "leaves switch to PyMC" in said
    assert caplog.text.count(said) == 1
    assert "joint moves. Nothing is left" in str(pg.GompertzGibbs(model=pg.build_model(Y)))


def test_the_step_says_when_nutpie_would_be_faster():
    def advises(function, y):
        return "nutpie is probably faster" in str(pg.GompertzGibbs(model=build(function, y)))

    assert advises(gallery.random_walk, 100 * REDSTART)
    assert advises(published.heavy_steps, 10 * REDSTART)
    assert not advises(gallery.random_walk, REDSTART)
    assert not advises(gallery.textbook, 100 * REDSTART)


def independent_years(m):
    """The log-likelihood of θ1 when b = −1 and θ2 = 0.5, by quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    rates = np.exp(m[:, None, None] + 0.5**0.5 * nodes)
    return np.log(stats.poisson.pmf(Y[:, None], rates) @ weights).sum(axis=1)


def error_in_m(posterior, prior):
    m = np.linspace(-3, 3, 3001)
    density = prior(m) * np.exp(independent_years(m))
    quantiles = np.interp(PROBABILITIES, np.cumsum(density) / density.sum(), m)
    return quantile_errors(posterior["m"].values, quantiles, PROBABILITIES).max()


def test_an_operation_that_is_not_compiled_is_exact_and_said_to_be_slow():
    with pm.Model():
        series(2 * pt.arcsinh(pm.Normal("m") * 0.5), b=-1.0)
        with pytest.warns(pg.GompertzWarning, match="ArcSinh.*probably faster") as caught:
            posterior = sample(chains=2, draws=1000)["posterior"]
    assert len(caught) == 1
    posterior["m"] = 2 * np.arcsinh(posterior["m"] * 0.5)
    assert (
        error_in_m(posterior, lambda m: stats.norm.pdf(2 * np.sinh(m / 2)) * np.cosh(m / 2)) < LIMIT
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_variables_without_a_gradient_are_left_to_pymc():
    opaque = wrap_py(itypes=[pt.dscalar], otypes=[pt.dscalar])(np.array)
    with pm.Model():
        series(opaque(pm.Normal("m")), b=-1.0)
        pm.Laplace("other", 0, 1)
        step = pg.GompertzGibbs()
        assert "leaves m to PyMC" in str(step)
        posterior = sample(step, chains=1)["posterior"]
    assert error_in_m(posterior, stats.norm.pdf) < LIMIT


@pytest.mark.slow
def test_a_discrete_variable_is_sampled_beside_the_step():
    with pm.Model():
        m = pm.Deterministic("m", pm.Laplace("u", 0, 0.5) + pm.Bernoulli("switch", 0.3))
        series(m, b=-1.0)
        posterior = sample(draws=4000, chains=1)["posterior"]
    law = stats.laplace(0, 0.5)
    assert error_in_m(posterior, lambda m: 0.7 * law.pdf(m) + 0.3 * law.pdf(m - 1)) < LIMIT


def test_a_prior_that_is_wider_than_the_support():
    with pm.Model():
        b = pm.Normal("b", 0, 1)
        series(b=b)
        groups = sample(draws=4000)
    rng = np.random.default_rng(0)
    b = stats.truncnorm(-2, 0).rvs(1_000_000, rng)
    z = draw_paths(5, 1.0, 0.5, b, rng)
    assert importance_error(groups["posterior"], {"b": b}, (Y * z - np.exp(z)).sum(1)) < LIMIT
    assert groups["sample_stats"]["diverging"].mean() < 0.01


@pytest.mark.parametrize("initvals", [{"sigma": -1.0}, {"b": 0.5}, {"z": np.full(5, np.inf)}])
def test_invalid_starts_are_refused(initvals):
    model = build(gallery.textbook, Y)
    with pytest.raises(pg.ModelError, match="initial value of"), np.errstate(all="ignore"):
        sample(pg.GompertzGibbs(model=model), model=model, initvals=initvals, **SHORT)


@pytest.mark.parametrize("size", [1e3, 1e9])
def test_huge_counts_and_covariates_in_large_units(size):
    year = np.arange(1990.0, 2020.0)
    y = np.round(size * np.exp(0.05 * (year - 1990)) * (REDSTART + 5))
    with pm.Model():
        theta1 = pm.Laplace("theta1", 0, 200)
        gallery.poisson(gallery.ordinary(30, theta1) + pm.Normal("slope") * year, y)
        posterior = sample(draws=1000, tune=1000)["posterior"]
    log_mean = posterior["z"] + posterior["slope"] * year[-1]
    assert log_mean[..., -1].mean() == pytest.approx(np.log(y[-1]), abs=0.01)
    assert rhat(posterior["slope"].values) < 1.02
    assert ess(posterior["slope"].values) > 300


def test_set_data_is_followed():
    with pm.Model():
        gallery.poisson(gallery.ordinary(5, pm.Laplace("m", 0, 5)), pm.Data("counts", Y))
        step = pg.GompertzGibbs()
        first = sample(step, **SHORT)["posterior"]
        pm.set_data({"counts": 10_000 * (Y + 1)})
        z = sample(step, **SHORT)["posterior"]["z"].mean(("chain", "draw"))
        np.testing.assert_allclose(z, np.log(10_000 * (Y + 1)), atol=0.01)
        pm.set_data({"counts": Y})
        assert sample(step, **SHORT)["posterior"].equals(first)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("function", [gallery.observers, gallery.zero_sum_years])
def test_the_draws_are_the_same_in_any_process(function):
    with build(function, gallery.full_size()[function]):
        first = sample(draws=50)["posterior"]
        for context in ("fork", "spawn"):
            again = sample(draws=50, cores=2, mp_ctx=context)["posterior"]
            xr.testing.assert_equal(again, first)
    assert not np.any(first["z"][0] == first["z"][1])


@pytest.mark.parametrize("own_step", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_single_precision(own_step):
    with pytensor.config.change_flags(floatX="float32"), pm.Model():
        series(pm.Laplace("m", 0, 1), b=-1.0)
        posterior = sample(pg.GompertzGibbs() if own_step else pm.NUTS(), chains=1)["posterior"]
    assert posterior["m"].dtype == np.float32
    assert error_in_m(posterior, stats.laplace.pdf) < LIMIT


def test_parameters_from_pymc_dims():
    with warnings.catch_warnings(), pm.Model(coords={"site": ["a"], "time": range(5)}):
        warnings.filterwarnings("ignore", ".*experimental")
        import pymc.dims as pmd

        sd = pmd.HalfNormal("sd", 1)
        theta1 = sd * pmd.Normal("raw", dims="site")
        z = pg.GompertzProcess("z", theta1, 0.5, -1.0, dims=("site", "time"))
        gallery.poisson(z, Y[None])
        posterior = sample(draws=4000, chains=1)["posterior"]
    posterior["m"] = posterior["sd"] * posterior["raw"][..., 0]
    assert error_in_m(posterior, lambda m: k0(np.abs(m) + 5e-4)) < LIMIT
