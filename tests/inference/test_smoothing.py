import numpy as np
import pytest

import pymc_gompertz as pg
from pymc_gompertz._compat import groups_of
from pymc_gompertz.inference.likelihood.smoothing import draw_log_rates
from pymc_gompertz.inference.posterior.results import read_result
from pymc_gompertz.kernels.observations import Observations
from tests.support.brute_force import dense_filter, log_pmf
from tests.support.gompertz import models
from tests.support.monte_carlo import LIMIT

COUNTS = np.array([np.nan, 4, 0, 9, np.nan, np.nan, 2, 0, 1, 24, 16, 30, np.nan])


def dense_marginals(counts, mean, theta2, b):
    """The AR(1) is reversible: a marginal is the two one-sided predictions over the prior."""
    mean = np.broadcast_to(mean, len(counts))
    log_rates, forward = dense_filter(counts, mean, theta2, b, points=1500)
    backward = dense_filter(counts[::-1], mean[::-1], theta2, b, points=1500)[1][::-1]
    own = np.exp([log_pmf(y, x) for y, x in zip(counts, log_rates, strict=True)])
    mass = forward * backward * own / forward[0]
    return log_rates, mass / mass.sum(axis=1, keepdims=True)


def quantiles(log_rates, mass, p):
    below = mass.cumsum(axis=1) - mass / 2
    return np.array([np.interp(p, *pair) for pair in zip(below, log_rates, strict=True)])


def test_smoothed_abundance_matches_a_dense_grid():
    effort = np.linspace(1, 2, len(COUNTS))
    result = pg.mle(pg.CountData(COUNTS, time=np.arange(2000, 2013), effort=effort))
    theta1, theta2, b = result.params
    log_rates, mass = dense_marginals(COUNTS, theta1 + np.log(effort), theta2, b)
    z, table = log_rates - np.log(effort)[:, None], result.smoothed(0.9)
    assert list(table.index) == list(range(2000, 2013))
    mean = (mass * z).sum(axis=1)
    np.testing.assert_allclose(table["z"], mean, atol=1e-6)
    np.testing.assert_allclose(table["z_sd"] ** 2, (mass * z**2).sum(axis=1) - mean**2, atol=1e-6)
    for column, p in {"lower": 0.05, "abundance": 0.5, "upper": 0.95}.items():
        np.testing.assert_allclose(np.log(table[column]), quantiles(z, mass, p), atol=3e-3)


@pytest.mark.parametrize(("theta2", "b"), [(1.5, -0.4), (0.5, -0.0002)])
def test_paths_are_draws_from_the_posterior(theta2, b):
    n, r = 2000, 1 + b
    draws = models(len(COUNTS), np.ones(n), theta2, b)
    paths = draw_log_rates(Observations.of_counts(COUNTS), draws, np.random.default_rng(0))
    assert len(np.unique(paths[:, 3])) == n
    log_rates, mass = dense_marginals(COUNTS, 1.0, theta2, b)
    for p in (0.1, 0.5, 0.9):
        share = (paths < quantiles(log_rates, mass, p)).mean(axis=0)
        assert np.abs(share - p).max() < LIMIT * np.sqrt(p * (1 - p) / n)
    # The last time has no count, so its innovation is as the model makes it.
    last = (paths[:, -1] - 1 - r * (paths[:, -2] - 1)) / np.sqrt(theta2 * (1 - r * r))
    assert abs(last.var() - 1) < LIMIT * np.sqrt(2 / n)


def test_draws_have_the_layout_of_a_fit_and_the_spread_of_the_estimates():
    options = {"family": "negative_binomial", "covariates_on": "level"}
    x = {"rain": np.random.default_rng(0).normal(4, 1, 150)}
    truth = {"theta1": 3, "theta2": 0.5, "b": -0.2, "alpha": 6.0, "coef": [0.2]}
    data = pg.simulate(150, **truth, **options, covariates=x, random_seed=4)
    result = pg.mle(data, **options)
    idata = result.to_inference_data(draws=400, random_seed=1)
    spec, posterior = read_result(idata)
    assert (spec.family.name, spec.design.on_growth) == ("negative_binomial", False)
    assert "Normal approximation" in posterior.attrs["approximation"]

    fitted = pg.fit(data, **options, draws=5, tune=20, chains=1, compute_convergence_checks=False)
    layouts = [groups_of(i)["posterior"].data_vars for i in (idata, fitted)]
    assert {k: v.dims for k, v in layouts[0].items()} == {k: v.dims for k, v in layouts[1].items()}
    for name, draws in {"theta1": posterior["theta1"], "rain": posterior["coef"]}.items():
        standard = (draws.to_numpy() - result.params[name]) / result.se[name]
        assert abs(standard.mean()) < LIMIT / 20
        assert abs(standard.var() - 1) < LIMIT * np.sqrt(2 / 400)
    assert np.abs(posterior["z"].mean(("chain", "draw")) - result.smoothed()["z"]).mean() < 0.04


def test_an_estimate_near_the_boundary_gives_no_draws():
    result = pg.mle([4, 3, 9, 4, 5, 1, 5, 5, 4, 7, 6, 5])
    assert result.converged
    with pytest.raises(pg.ModelError, match="too uncertain"):
        result.to_inference_data()
