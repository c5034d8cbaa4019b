"""pm.sample with the steps, against quadrature, importance sampling and reference values."""

import json
import warnings

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_gompertz as pg
from tests.support.gompertz import draw_paths
from tests.support.monte_carlo import (
    LIMIT,
    difference_errors,
    importance_error,
    quantile_errors,
    worst_error,
)
from tests.support.pymc_models import conjugate_process, sample, start_of, walk
from tests.support.reference import (
    PROBABILITIES,
    SERIES,
    portal,
    reference_series,
    reference_values,
)

REDSTART = reference_values("redstart")["posterior_paper"]


@pytest.mark.parametrize("priors", ["paper", "auto"])
@pytest.mark.parametrize("name", SERIES)
def test_reference_posteriors(name, priors):
    with pg.build_model(reference_series(name), priors=priors):
        posterior = sample(draws=10_000, tune=1000, chains=1, var_names=list(REDSTART))["posterior"]
    error = 0.01 if (name, priors) == ("stable_herd", "paper") else 0.005
    assert worst_error(posterior, reference_values(name)[f"posterior_{priors}"], error) < LIMIT


def test_portal(shared):
    reference = json.loads((shared / "reference/multi_site.json").read_text())["portal_PP"]
    with pg.build_model(portal(shared, "PP")):
        posterior = sample(draws=2500, tune=500, var_names=list(reference))["posterior"]
    assert worst_error(posterior, reference, 0.015) < LIMIT


@pytest.mark.parametrize(
    "make_step",
    [
        pg.GompertzGibbs,
        lambda: pg.GompertzGibbs(scheme="paper"),
        lambda: [pg.LatentStep(), pg.CollapsedStep()],
    ],
    ids=["joint", "paper", "two steps"],
)
def test_redstart_in_a_model_written_by_hand(make_step):
    with pm.Model():
        z = conjugate_process(30, phi1=0.1, phi2=0.1, eta1=0.0, eta2=100.0)
        pm.Poisson("birds", pt.exp(z), observed=pg.datasets.redstart().counts)
        posterior = sample(make_step(), draws=8000, chains=1)["posterior"]
    assert worst_error(posterior, REDSTART) < LIMIT


def test_priors_that_are_not_conjugate():
    y, rng, n = np.array([4, 0, 2]), np.random.default_rng(0), 600_000
    with pm.Model():
        theta1, sd = pm.Uniform("theta1", -1, 1.2), pm.Weibull("sd", 3, 0.8)
        z = pg.GompertzProcess("z", theta1, sd**2, -2 * pm.Beta("u", 2, 5), shape=3)
        pm.Poisson("y", pt.exp(z + pm.HalfNormal("beta", 0.5) * np.arange(3)), observed=y)
        step = pg.GompertzGibbs()
        assert len(step.vars) == 5
        posterior = sample(step, draws=5000)["posterior"]
    prior = {
        "theta1": rng.uniform(-1, 1.2, n),
        "sd": 0.8 * rng.weibull(3, n),
        "u": rng.beta(2, 5, n),
        "beta": np.abs(rng.normal(0, 0.5, n)),
    }
    z = draw_paths(3, prior["theta1"], prior["sd"] ** 2, -2 * prior["u"], rng)
    log_weight = stats.poisson.logpmf(y, np.exp(z + prior["beta"][:, None] * np.arange(3))).sum(1)
    assert importance_error(posterior, prior, log_weight) < LIMIT


@pytest.mark.parametrize("left", [(), pytest.param(("slope", "seen"), marks=pytest.mark.slow)])
def test_own_hierarchy_alone_and_beside_nuts(left):
    """Expressions, a Potential, a term in the mean and a gap, with the progress bar on."""
    y, habitat = np.array([[2, np.nan, 1], [0, 1, 4]]), np.array([-1.0, 1.0])
    with pm.Model() as model, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(Data in y contains|invalid value encountered in cast)")
        slope, sd, b = pm.Normal("slope", 0, 0.7), pm.HalfNormal("sd", 1), pm.Uniform("b", -2, 0)
        pm.Potential("penalty", -2 * sd)
        theta1 = pm.Normal("mean", 0.5, 0.5) + pt.sin(slope * habitat)
        z = pg.GompertzProcess("z", theta1, sd**2 * pt.exp(slope * habitat), b, shape=(2, 3))
        pm.Poisson("y", pt.exp(z) * pm.Beta("seen", 6, 2), observed=y)
        step = pg.GompertzGibbs([rv for rv in model.free_RVs if rv.name not in left])
        groups = sample(step, draws=2000, chains=1, progressbar=True, target_accept=0.9)
    assert {"latent_tries", "joint_accept", "diverging"} <= set(groups["sample_stats"])
    assert groups["sample_stats"]["diverging"].dims == ("chain", "draw")
    assert ("joint_diverging" in groups["sample_stats"]) == bool(left)

    rng, n = np.random.default_rng(0), 400_000
    prior = {
        "slope": rng.normal(0, 0.7, n),
        "sd": np.abs(rng.normal(0, 1, n)),
        "b": rng.uniform(-2, 0, n),
        "mean": rng.normal(0.5, 0.5, n),
        "seen": rng.beta(6, 2, n),
    }
    slope, sd, b, mean, seen = (draws[:, None] for draws in prior.values())
    z = draw_paths(3, mean + np.sin(slope * habitat), sd**2 * np.exp(slope * habitat), b, rng)
    terms = stats.poisson.logpmf(y, np.exp(z) * seen[..., None])
    log_weight = np.nansum(terms, axis=(1, 2)) - 2 * prior["sd"]
    posterior = groups["posterior"].assign(z11=groups["posterior"]["z"][..., 1, 1])
    assert importance_error(posterior, {**prior, "z11": z[:, 1, 1]}, log_weight) < LIMIT


def test_nan_gives_the_posterior_with_that_year_left_out():
    y = np.array([5, 9, np.nan, np.nan, 30, 12, 20])
    seen = ~np.isnan(y)
    with pm.Model() as imputed, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(Data in y contains|invalid value encountered in cast)")
        pm.Poisson("y", pt.exp(conjugate_process(7)), observed=y)
    with pm.Model() as left_out:
        pm.Poisson("y", pt.exp(conjugate_process(7)[seen]), observed=y[seen])
    first, second = (
        walk(pg.GompertzGibbs(model=model, rng=seed), start_of(model), 6000)
        for seed, model in enumerate((imputed, left_out))
    )
    for name in ("theta1", "theta2_log__", "b_interval__"):
        assert difference_errors(first[name], second[name]).max() < LIMIT
    assert difference_errors(first["z"][..., 2], second["z"][..., 2]).max() < LIMIT
    # The missing counts are Poisson given z.
    mean = np.exp(first["z"][..., 2:4])
    standard = (first["y_unobserved"] - mean) / np.sqrt(mean)
    assert abs(standard.mean()) < LIMIT / np.sqrt(standard.size)
    assert standard.var() == pytest.approx(1, abs=0.07)


def test_z_stays_level_across_a_long_gap():
    with pg.build_model(np.repeat([42, np.nan, 42], 100)):
        z = sample(draws=500, chains=1)["posterior"]["z"]
    assert np.abs(z.median(("chain", "draw")) - np.log(42)).max() < 0.03


def test_two_processes_with_fixed_parameters_match_quadrature():
    """With b = −1 the years are independent, so each has a posterior in one dimension."""
    counts = {"deer": np.array([0, 3]), "wolves": np.array([7, 1, 1])}
    with pm.Model() as model:
        for name, y in counts.items():
            z = pg.GompertzProcess(name, 0.5, 2.0, -1.0, shape=len(y))
            pm.NegativeBinomial(f"{name}_seen", mu=pt.exp(z), alpha=3.0, observed=y)
    draws = walk(pg.LatentStep(model=model, rng=0), start_of(model), 5000)
    grid = np.linspace(-10, 10, 20_001)
    for name, y in counts.items():
        density = stats.norm.pdf(grid, 0.5, 2**0.5) * stats.nbinom.pmf(
            y[0], 3, 3 / (3 + np.exp(grid))
        )
        quantiles = np.interp(PROBABILITIES, np.cumsum(density) / density.sum(), grid)
        assert quantile_errors(draws[name][..., 0], quantiles, PROBABILITIES).max() < LIMIT


def test_a_walk_with_a_covariate_in_its_counts_matches_importance_sampling():
    y, x, n = np.array([2, 0, 4, 6]), np.array([1.0, 0, 1, 2]), 2_000_000
    with pm.Model():
        z = pg.RandomWalkProcess("z", pm.HalfNormal("sd", 0.7) ** 2, 0.2, 0.4, shape=4)
        pm.Poisson("y", pm.math.exp(z + pm.Normal("beta") * x), observed=y)
        pm.Deterministic("last", z[-1])
        idata = sample(draws=5000)
    assert "engine_gibbs" in idata["sample_stats"]

    rng = np.random.default_rng(0)
    prior = {"sd": np.abs(rng.normal(0, 0.7, n)), "beta": rng.normal(0, 1, n)}
    steps = rng.normal(0, prior["sd"][:, None], (n, 4))
    steps[:, 0] = rng.normal(0.2, 0.4, n)
    log_mean = steps.cumsum(axis=1) + prior["beta"][:, None] * x
    log_weight = np.sum(y * log_mean - np.exp(log_mean), axis=1)
    assert (
        importance_error(idata["posterior"], prior | {"last": steps.sum(axis=1)}, log_weight)
        < LIMIT
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda sd: pg.RandomWalkProcess("year", sd**2, 0.2, 0.4, shape=3),
        lambda sd: pm.GaussianRandomWalk(
            "year", 0, sd, init_dist=pm.Normal.dist(0.2, 0.4), shape=3
        ),
    ],
)
def test_a_shared_walk_runs_on_the_chain_and_matches_importance_sampling(make):
    y, rng, n = np.array([[2, 0, 1], [1, 3, 4]]), np.random.default_rng(0), 2_000_000
    with pm.Model():
        year = make(pm.HalfNormal("sd", 0.7))
        z = pg.GompertzProcess("z", pm.Normal("mean", 0.5, 0.5), 0.2, -1.0, shape=y.shape)
        pm.Poisson("y", pm.math.exp(z + year), observed=y)
        idata = sample(draws=5000)
    assert "engine_gibbs" in idata["sample_stats"]
    assert not idata["sample_stats"]["diverging"].any()

    prior = {"sd": np.abs(rng.normal(0, 0.7, n)), "mean": rng.normal(0.5, 0.5, n)}
    steps = rng.normal(0, prior["sd"][:, None], (n, 3))
    steps[:, 0] = rng.normal(0.2, 0.4, n)
    log_mean = rng.normal(prior["mean"][:, None, None], 0.2**0.5, (n, 2, 3))
    log_mean += steps.cumsum(axis=1)[:, None]
    log_weight = np.sum(y * log_mean - np.exp(log_mean), axis=(1, 2))
    assert importance_error(idata["posterior"], prior, log_weight) < LIMIT
