"""Shocks and the shared walk against dense algebra, with every set of shocks enumerated.

Log values with lognormal error are Gaussian given the parameters and the shocks, so draws from the
prior can be weighed exactly. None of this shares code with the package.
"""

from itertools import product

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import pymc_gompertz as pg
from pymc_gompertz._compat import ess
from pymc_gompertz.kernels.process import Shocks
from pymc_gompertz.model import shocks as shock_settings
from pymc_gompertz.model.dynamics.year_effect import Walk
from tests.support import gaussian
from tests.support.fits import quick_fit
from tests.support.monte_carlo import LIMIT
from tests.support.pymc_models import UNCOMPILED

PROBABILITY, MEAN, VARIANCE = 0.02, -0.5, 0.64
SERIES = np.array([100, 108, 95, 55, np.nan, 62.0])
PRIORS = pg.DynamicsPriors(
    theta1_mean=4.4, theta1_sd=1, spread_scale=0.2, sigma_scale=0.15, b_lower=-1, obs_sd_scale=0.1
)
SITES = np.array([[50, 56, 48, 26], [20, np.nan, 23, 11.0]])
SITE_PRIORS = pg.MultiSitePriors(
    theta1_mu=(3.5, 0.7),
    log_theta2_mu=(-4.5, 0.7),
    trend_mu=(0, 0.05),
    obs_sd_scale=0.15,
    year_sd=0.15,
    year_drift_sd=0.1,
    error_ratio_sd=0.5,
)
POOLING = {"theta1": "separate", "theta2": "shared", "b": "shared", "error": "pooled"}


def enumerated(mean, covariance, noise, loading, values):
    """Return the evidence, and weights and means of the path for each (set of shocks, draw).

    `loading` is (draw, cell, step): what a unit jump in each step adds to each cell.
    """
    sets, seen = np.array([*product((0, 1), repeat=loading.shape[-1])]), ~np.isnan(values)
    logs, means = [], []
    for present in sets:
        path = covariance + VARIANCE * (loading * present) @ loading.mT
        centre = mean + MEAN * loading @ present
        inner = (path + noise[..., None] * np.eye(len(values)))[:, seen][..., seen]
        left = np.log(values[seen]) - centre[:, seen]
        solved = np.linalg.solve(inner, left[..., None])
        fit = (left * solved[..., 0]).sum(-1) + np.linalg.slogdet(2 * np.pi * inner)[1]
        logs.append(stats.bernoulli.logpmf(present, PROBABILITY).sum() - fit / 2)
        means.append(centre + (path[..., seen] @ solved)[..., 0])
    total = special.logsumexp(logs)
    return total - np.log(len(mean)), sets, np.exp(logs - total), np.array(means)


def summarised(sets, weights, **quantities):
    """Return each posterior mean with its Monte Carlo error. Arrays end in (set, draw)."""
    found = {}
    for name, x in {"shock": sets.T[..., None], **quantities}.items():
        mean = (x * weights).sum((-2, -1))
        parts = ((x - mean[..., None, None]) * weights).sum(-2)
        found[name] = mean, np.linalg.norm(parts, axis=-1)
    return found


def exact_series(dynamics, n=20_000):
    rng, t = np.random.default_rng(0), np.arange(len(SERIES))
    p = {"b": np.zeros(n), "obs_sd": abs(rng.normal(0, 0.1, n))}
    priors = {"theta1": (4.4, 1), "spread": 0.2, "b_lower": -1, "sigma": 0.15}
    p |= gaussian.draw_parameters(dynamics, rng, n, **priors)
    mean, covariance = gaussian.moments(p, len(t), (np.log(SERIES[0]), 3.0))
    lags = np.subtract.outer(t, t[1:])
    loading = (1 + p["b"][:, None, None]) ** abs(lags) * (lags >= 0)
    noise = p["obs_sd"][:, None] ** 2 + 0 * t
    evidence, sets, weights, means = enumerated(mean, covariance, noise, loading, SERIES)
    first = stats.norm.pdf(
        np.log(SERIES[0]), mean[:, 0], (covariance[:, 0, 0] + noise[:, 0]) ** 0.5
    )
    found = summarised(sets, weights, obs_sd=p["obs_sd"], z=means.transpose(2, 0, 1))
    return evidence - np.log(first.mean()), np.linalg.norm(weights.sum(0)), found


@pytest.fixture(scope="module")
def exact_sites(n=60_000):
    rng, t = np.random.default_rng(0), np.arange(SITES.shape[1])
    noise_sd, step_sd, drift_sd, obs_sd, ratio_sd = abs(
        rng.normal(0, [0.15, 0.1, 0.1, 0.15, 0.5], (n, 5)).T
    )
    ratios = np.exp(ratio_sd[:, None] * rng.standard_normal((n, 2)))
    theta2, r = np.exp(rng.normal(-4.5, 0.7, (n, 1, 1))), np.tanh(rng.normal(0.5, 1, (n, 1, 1)))
    lags, steps = abs(np.subtract.outer(t, t)), np.tril(np.ones((4, 4)))[:, 1:]
    shared = 0.01**2 + 0.05**2 * np.outer(t - 1.5, t - 1.5)
    for sd, form in [
        (noise_sd, np.eye(4)),
        (step_sd, steps @ steps.T),
        (drift_sd, steps @ 0.9 ** lags[1:, 1:] @ steps.T),
    ]:
        shared = shared + sd[:, None, None] ** 2 * form
    covariance = np.kron(np.ones((1, 2, 2)), shared)
    covariance += np.kron(np.eye(2)[None], 0.7**2 + theta2 * r**lags)
    noise = np.repeat(obs_sd[:, None] * ratios, 4, axis=1) ** 2
    loading = np.tile(steps, (1, 2, 1))
    _, sets, weights, means = enumerated(
        np.full((n, 8), 3.5), covariance, noise, loading, SITES.ravel()
    )
    sds = {"year_sd": noise_sd, "year_step_sd": step_sd, "year_drift_sd": drift_sd}
    sds |= {"obs_sd": obs_sd, "error_ratio_sd": ratio_sd}
    return summarised(sets, weights, **sds, z=means.transpose(2, 0, 1))


def worst_error(posterior, exact):
    draws = {name: posterior[name].values for name in exact}
    draws["shock"] = draws["shock"][..., 1:]
    if "year_effect" in posterior:
        draws["z"] = draws["z"] + posterior["year_effect"].values[:, :, None]
    errors = {}
    for name, (mean, error) in exact.items():
        x = np.moveaxis(draws[name].reshape(*draws[name].shape[:2], -1), -1, 0)
        own = np.array([one.std() / ess(one, "mean") ** 0.5 for one in x])
        errors[name] = np.max(abs(x.mean((1, 2)) - mean) / np.hypot(own, error))
    return max(errors.values())


def fit_series(dynamics, **options):
    settings = {"family": "lognormal", "priors": PRIORS, "shocks": True, "draws": 10_000}
    return quick_fit(SERIES, dynamics=dynamics, **settings | options)


def fit_sites():
    options = {"family": "lognormal", "priors": SITE_PRIORS, "pooling": POOLING, "draws": 15_000}
    return pg.fit_trend(SITES, **options, chains=2, random_seed=1)


@pytest.mark.parametrize("dynamics", ["gompertz_trend", "gompertz_transient", "exponential"])
def test_one_series_matches_enumeration(dynamics):
    exact = exact_series(dynamics)[2]
    assert 0.15 < exact["shock"][0][2] < 0.9  # in doubt, so that the chain must move it
    assert worst_error(fit_series(dynamics).posterior, exact) < LIMIT


def test_shocks_of_the_wrong_size_are_caught(monkeypatch):
    monkeypatch.setattr(shock_settings, "YEARLY", Shocks(PROBABILITY, 0.0, VARIANCE))
    assert worst_error(fit_series("exponential").posterior, exact_series("exponential")[2]) > LIMIT


def test_the_average_weighs_the_dynamics_as_enumeration_does():
    options = {"family": "lognormal", "priors": PRIORS, "random_seed": 1}
    table = pg.compare_dynamics(SERIES, shocks=True, **options)
    logs, errors = np.transpose([exact_series(name)[:2] for name in table.index])
    allowed = LIMIT * np.hypot(errors, table["mc_error"] / table["probability"])
    assert (abs(table["log_marginal_likelihood"] - logs) < allowed).all()
    without = pg.compare_dynamics(SERIES, **options)
    assert (abs(without["log_marginal_likelihood"] - logs) > allowed).any()


def test_the_advised_model_of_sites_matches_enumeration(exact_sites):
    assert 0.15 < exact_sites["shock"][0][2] < 0.9
    assert worst_error(fit_sites().posterior, exact_sites) < LIMIT


def test_a_walk_with_the_wrong_drift_is_caught(exact_sites, monkeypatch):
    monkeypatch.setattr(Walk, "YEARLY_PERSISTENCE", 0.01)
    assert worst_error(fit_sites().posterior, exact_sites) > LIMIT


@pytest.mark.slow
def test_the_step_matches_enumeration():
    exact, options = exact_series("exponential")[2], {"family": "lognormal", "priors": PRIORS}
    with pg.build_model(SERIES, dynamics="exponential", shocks=True, **options):
        run = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
        idata = pm.sample(5000, step=pg.GompertzGibbs(), compute_convergence_checks=False, **run)
    assert idata.sample_stats["engine_gibbs"].all()
    assert worst_error(idata.posterior, exact) < LIMIT


def test_the_pymc_model_of_sites_has_the_density_of_the_description():
    model = pg.build_model(SITES, family="lognormal", pooling={"error": "pooled"}, shocks=True)
    level, drift, noise = np.random.default_rng(0).normal(0, [[0.3], [0.05], [0.1]], (3, 4))
    values = {"year_sd": 0.1, "year_step_sd": 0.2, "year_drift_sd": 0.05, "year_drift": drift}
    values |= {"year_level": level, "year_effect": level + noise}
    given = {model[name]: np.asarray(x) for name, x in values.items()}

    def evaluate(variable):
        return variable.eval(given, on_unused_input="ignore", mode=UNCOMPILED)

    def logp(name):
        return evaluate(pm.logp(model[name], values[name]).sum())

    steps = np.diff(level) - drift[:-1]
    calm = (1 - PROBABILITY) * stats.norm.pdf(steps, 0, 0.2)
    shocked = PROBABILITY * stats.norm.pdf(steps, MEAN, np.sqrt(0.2**2 + VARIANCE))
    start = stats.norm.logpdf(level[0], 0, 0.01)
    assert logp("year_level") == pytest.approx(start + np.log(calm + shocked).sum())
    assert evaluate(model["shock"]) == pytest.approx([0, *shocked / (calm + shocked)])
    covariance = 0.05**2 * 0.9 ** abs(np.subtract.outer(range(4), range(4)))
    assert logp("year_drift") == pytest.approx(
        stats.multivariate_normal.logpdf(drift, cov=covariance)
    )
    assert logp("year_effect") == pytest.approx(stats.norm.logpdf(noise, 0, 0.1).sum())
