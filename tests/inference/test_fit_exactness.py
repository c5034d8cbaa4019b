"""`fit` against quadrature, the reference values, and NUTS."""

import json

import numpy as np
import pytest
from scipy import integrate, stats

import pymc_gompertz as pg
from tests.support.fits import ignore_trend
from tests.support.monte_carlo import LIMIT, difference_errors, quantile_errors
from tests.support.reference import (
    PROBABILITIES,
    SERIES,
    portal,
    reference_series,
    reference_values,
)

NAMES = ("theta1", "theta2", "b")
pytestmark = pytest.mark.filterwarnings("ignore:The prior swamps")


def posterior(data, **options):
    options = {"random_seed": 1, "compute_convergence_checks": False, **options}
    return {name: x.values for name, x in pg.fit(data, **options)["posterior"].data_vars.items()}


def worst_error(draws, quantiles, reference_error):
    return max(
        quantile_errors(draws[name], values, PROBABILITIES, reference_error).max()
        for name, values in quantiles.items()
    )


@pytest.mark.parametrize("priors", ["paper", "auto"])
@pytest.mark.parametrize("name", SERIES)
@ignore_trend
def test_reference_quantiles(name, priors):
    draws = posterior(reference_series(name), priors=priors, draws=10_000)
    error = 0.01 if (name, priors) == ("stable_herd", "paper") else 0.005
    assert worst_error(draws, reference_values(name)[f"posterior_{priors}"], error) < LIMIT


@pytest.mark.filterwarnings("ignore:NUTS diverged")
@pytest.mark.parametrize("method, draws", [("paper", 20_000), ("nuts", 2000)])
def test_other_methods_match_the_reference(method, draws):
    found = posterior(pg.datasets.redstart(), priors="paper", method=method, draws=draws)
    assert worst_error(found, reference_values("redstart")["posterior_paper"], 0.005) < LIMIT


def test_the_wrong_prior_fails_the_comparison():
    draws = posterior(pg.datasets.redstart(), priors="auto", draws=10_000)
    assert worst_error(draws, reference_values("redstart")["posterior_paper"], 0.005) > LIMIT


@ignore_trend
def test_portal_hyperparameters(shared):
    quantiles = json.loads((shared / "reference/multi_site.json").read_text())["portal_PP"]
    assert worst_error(posterior(portal(shared, "PP")), quantiles, 0.015) < LIMIT


@pytest.mark.parametrize("method", ["gibbs", "paper"])
def test_short_series_against_importance_sampling_from_the_prior(method):
    y, effort, n = np.array([2, np.nan, 0, 5]), np.array([1, 1, 0.5, 2]), 1_000_000
    rng = np.random.default_rng(2)
    b, theta2 = rng.uniform(-2, 0, n), 1.0 / rng.gamma(3, size=n)
    theta1 = rng.normal(0.5, np.sqrt(2 * theta2))
    z, weight = rng.normal(theta1, np.sqrt(theta2)), np.ones(n)
    for t, count in enumerate(y):
        if t:
            z = rng.normal(theta1 + (1 + b) * (z - theta1), np.sqrt(theta2 * (1 - (1 + b) ** 2)))
        if not np.isnan(count):
            weight *= stats.poisson.pmf(count, effort[t] * np.exp(z))
    quantiles = {
        name: np.quantile(x, PROBABILITIES, weights=weight, method="inverted_cdf")
        for name, x in {"theta1": theta1, "theta2": theta2, "b": b, "last": z}.items()
    }
    data = pg.CountData(y, effort=effort)
    draws = posterior(data, priors=pg.Priors(3, 1, 0.5, 2), method=method, draws=10_000)
    draws["last"] = draws["z"][..., -1]
    assert worst_error(draws, quantiles, np.linalg.norm(weight) / weight.sum()) < LIMIT


@pytest.mark.parametrize("scale", [1e6, 1e12])
def test_huge_counts_give_the_posterior_of_an_observed_path(scale):
    y = np.round(scale * np.exp(np.random.default_rng(3).normal(0, 0.5, 12)))
    w, r = np.log(y / scale), np.linspace(-0.9999, 0.9999, 3000)
    covariance = r[:, None, None] ** np.abs(np.subtract.outer(range(12), range(12))) + 100
    squares = np.linalg.inv(covariance) @ w @ w
    density = np.linalg.det(covariance) ** -0.5 * (0.1 + squares / 2) ** -6.1
    cdf = integrate.cumulative_trapezoid(density, r, initial=0)
    draws = posterior(y, priors=pg.Priors(0.1, 0.1, np.log(scale), 100))
    assert worst_error(draws, {"b": np.interp(PROBABILITIES, cdf / cdf[-1], r) - 1}, 0) < LIMIT
    # z is log y, give or take Poisson noise.
    standard = (draws["z"][..., 5] - np.log(y[5])) * np.sqrt(y[5])
    assert quantile_errors(standard, stats.norm.ppf(PROBABILITIES), PROBABILITIES).max() < LIMIT


def test_ten_times_the_effort_moves_theta1_alone():
    y = pg.datasets.redstart().counts
    base, more = posterior(y), posterior(pg.CountData(y, effort=10), random_seed=2)
    more["theta1"] = more["theta1"] + np.log(10)
    assert max(difference_errors(base[name], more[name]).max() for name in NAMES) < LIMIT


@pytest.mark.filterwarnings("ignore:The counts vary no more")
def test_abundance_stays_put_across_a_long_gap():
    z = posterior([42] * 100 + [np.nan] * 100 + [42] * 100, draws=500)["z"]
    assert np.abs(np.quantile(z, [0.05, 0.95], axis=(0, 1)) - np.log(42)).max() < 0.1


@pytest.mark.parametrize("covariates_on", ["growth", "level"])
def test_coefficients_come_back_in_the_users_units(covariates_on):
    x = np.random.default_rng(4).standard_normal(60)
    model = {"covariates_on": covariates_on}
    y = pg.simulate(
        60, theta1=3, theta2=0.1, b=-0.5, covariates={"x": x}, coef=[0.3], random_seed=5, **model
    ).counts
    base = posterior(pg.CountData(y, covariates={"x": x}), **model)
    other = posterior(pg.CountData(y, covariates={"x": 50 + 10 * x}), random_seed=2, **model)
    coef = other["coef"][..., 0]
    assert abs(base["coef"].mean() - 0.3) < 3 * base["coef"].std() < 0.15
    assert difference_errors(base["coef"][..., 0], 10 * coef).max() < LIMIT
    theta1 = other["theta1"] + 50 * coef * (covariates_on == "level")
    assert difference_errors(base["theta1"], theta1).max() < LIMIT


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:NUTS diverged")
@pytest.mark.parametrize(
    "model",
    [{"covariates_on": "level"}, {"covariates_on": "growth", "family": "negative_binomial"}],
)
def test_covariates_and_overdispersion_agree_with_nuts(model):
    x = {"rain": np.random.default_rng(6).normal(3, 2, 50)}
    alpha = {"alpha": 8.0} if "family" in model else {}
    data = pg.simulate(
        50,
        theta1=2.5,
        theta2=0.8,
        b=-0.3,
        covariates=x,
        coef=[0.1],
        random_seed=7,
        **model,
        **alpha,
    )
    ours, nuts = posterior(data, **model), posterior(data, method="nuts", **model)
    assert {k: v.shape for k, v in ours.items()} == {k: v.shape for k, v in nuts.items()}
    for name in (*NAMES, "coef", *alpha):
        assert difference_errors(ours[name].squeeze(), nuts[name].squeeze()).max() < LIMIT, name
