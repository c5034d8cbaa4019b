import math

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_gompertz as pg
from pymc_gompertz._compat import groups_of
from pymc_gompertz.model.count_distribution import CountDistribution
from pymc_gompertz.model.families import FAMILIES
from tests.support.pymc_models import UNCOMPILED, sample


def counts_of(log_mean, alpha=None, **options):
    if alpha is None:
        return CountDistribution.dist(FAMILIES["poisson"], log_mean, **options)
    return CountDistribution.dist(FAMILIES["negative_binomial"], log_mean, 1 / alpha, **options)


def test_count_logp_matches_scipy():
    y, mean = np.array([0, 1, 2, 30, 999, 1001, 5000])[:, None], np.array([1e-3, 2.0, 900.0])
    found = pm.logp(counts_of(np.log(mean)), y).eval(mode=UNCOMPILED)
    np.testing.assert_allclose(found, stats.poisson.logpmf(y, mean), atol=1e-9)
    for alpha in (0.05, 3.0, 2e3):
        found = pm.logp(counts_of(np.log(mean), alpha), y).eval(mode=UNCOMPILED)
        expected = stats.nbinom.logpmf(y, alpha, alpha / (alpha + mean))
        np.testing.assert_allclose(found, expected, atol=1e-8)


def test_count_logp_keeps_its_digits_at_huge_counts():
    y, log_mean = 10**12, math.log(1e12) + 2e-6
    normal = stats.norm.logpdf(2.0) - math.log(1e6)
    assert pm.logp(counts_of(log_mean), y).eval(mode=UNCOMPILED) == pytest.approx(normal, abs=1e-5)
    gamma = stats.gamma.logpdf(y, 5.0, scale=math.exp(log_mean) / 5)
    found = pm.logp(counts_of(log_mean, 5.0), y).eval(mode=UNCOMPILED)
    assert found == pytest.approx(gamma, abs=1e-8)


@pytest.mark.parametrize("alpha", [None, 4.0])
def test_count_draws_have_the_right_moments(alpha):
    n, mean = 20_000, np.array([3.0, 1e14])
    counts = counts_of(np.log(mean), alpha, size=(n, 2))
    draws = pm.draw(counts, random_seed=2, mode="FAST_COMPILE")
    standard = (draws - mean) / np.sqrt(mean + mean**2 / (alpha or np.inf))
    assert np.abs(standard.mean(axis=0)).max() < 4.5 / np.sqrt(n)
    assert np.abs(standard.var(axis=0) - 1).max() < 4.5 * np.sqrt(4 / n)


def test_prior_predictive_survives_the_papers_prior():
    with pg.build_model(pg.datasets.redstart(), priors="paper"):
        prior = groups_of(pm.sample_prior_predictive(300, random_seed=1))
    counts = prior["prior_predictive"]["counts"]
    assert counts.dims == ("chain", "draw", "time")
    assert prior["prior"]["z"].max() > 1000
    assert counts.min() == 0
    assert counts.max() > 1e17


def test_huge_counts_with_a_gap_through_the_whole_workflow():
    counts = np.array([1.3e12, 0.9e12, np.nan, 1.1e12, 1.6e12, 0.8e12])
    seen = ~np.isnan(counts)
    with pg.build_model(pg.CountData(counts, time=range(2001, 2007))):
        options = {"progressbar": False, "random_seed": 1}
        idata = pm.sample(500, step=pg.GompertzGibbs(), chains=1, tune=100, **options)
        predicted = groups_of(pm.sample_posterior_predictive(idata, **options))
        pm.compute_log_likelihood(idata, progressbar=False)
    groups = groups_of(idata)
    np.testing.assert_array_equal(groups["observed_data"]["counts"], counts[seen])
    assert list(groups["posterior"]["time"]) == list(range(2001, 2007))
    # The posterior of z is normal around the log count, with variance 1 / count.
    standard = (groups["posterior"]["z"].values[0] - np.log(counts)) * np.sqrt(counts)
    assert stats.kstest(standard[:, seen].ravel(), "norm").pvalue > 1e-4
    expected = stats.norm.logpdf(standard[:, seen]) - np.log(counts[seen]) / 2
    np.testing.assert_allclose(groups["log_likelihood"]["counts"][0], expected, atol=1e-3)
    errors = predicted["posterior_predictive"]["counts"].values - counts[seen]
    assert np.std(errors / np.sqrt(2 * counts[seen])) == pytest.approx(1, abs=0.07)


def test_layout_of_a_multi_site_model():
    rain = np.array([3.0, 9.0, 4.0, 6.0])
    data = pg.CountData([[1, 2, 3, 4], [5, 6, 7, 8]], site=["n", "s"], covariates={"rain": rain})
    options = {"family": "negative_binomial", "covariates_on": "level", "year_effect": True}
    with pg.build_model(data, pooling={"b": "shared", "theta2": "separate"}, **options):
        groups = sample(draws=5, tune=5, chains=1)
    draws = groups["posterior"]
    by_site = [
        "theta1",
        "theta1_at_mean",
        "theta2",
        "b",
        "a",
        "sigma2",
        "carrying_capacity",
        "synchrony",
    ]
    assert {draws[name].dims[2:] for name in by_site} == {("site",)}
    assert draws["z"].dims[2:] == groups["observed_data"]["counts"].dims == ("site", "time")
    assert {"theta1_mu", "theta1_sd", "atanh_r_mu", "year_effect", "year_atanh_r"} <= set(draws)
    assert not {"atanh_r_sd", "log_theta2_mu"} & set(draws)
    slope = draws["coef"].sel(covariate="rain")
    np.testing.assert_allclose(draws["theta1"], draws["theta1_at_mean"] - rain.mean() * slope)
    np.testing.assert_allclose(draws["alpha"], draws["extra_cv"] ** -2)
    assert {"format_version", "effort", "level_covariates"} <= set(groups["constant_data"])
