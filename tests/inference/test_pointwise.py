import numpy as np
import pytest
from scipy import stats

import pymc_gompertz as pg
from pymc_gompertz.inference.likelihood import pointwise
from pymc_gompertz.inference.likelihood.pointwise import leave_one_out, one_step
from pymc_gompertz.kernels.observations import Observations
from tests.support.brute_force import dense_filter, dense_terms
from tests.support.gompertz import models

COUNTS = np.array([0, 4, 0, 9, np.nan, np.nan, 2, 1, 0, 31, 6, np.nan])
SEEN = ~np.isnan(COUNTS)
OFFSET = np.random.default_rng(0).normal(0, 0.3, len(COUNTS))
CASES = [(0.5, -0.4), (3.0, -1.7), (0.01, -0.8), (0.4, -0.001), (2.0, -1.999)]


def cdf(y, mean, alpha):
    if alpha is None:
        return stats.poisson.cdf(y, mean)
    return stats.nbinom.cdf(y, alpha, alpha / (alpha + mean))


@pytest.fixture(params=["one pass", "term by term"])
def either_route(request, monkeypatch):
    if request.param == "term by term":
        monkeypatch.setattr(pointwise, "_GRIDS", ())


@pytest.mark.parametrize("alpha", [None, 0.6, 40.0])
@pytest.mark.parametrize(("theta2", "b"), CASES)
def test_one_step_matches_a_dense_grid(theta2, b, alpha, either_route):
    logp, below, through = one_step(
        Observations.of_counts(COUNTS), models(12, 1.0, theta2, b, alpha, OFFSET)
    )
    log_rates, weights = dense_filter(COUNTS, 1 + OFFSET, theta2, b, alpha)
    expected = dense_terms(COUNTS, 1 + OFFSET, theta2, b, alpha)
    np.testing.assert_allclose(logp[0, SEEN], expected[SEEN], atol=1e-6, rtol=0)
    for found, y in ((below, COUNTS - 1), (through, COUNTS)):
        expected = (weights * cdf(y[:, None], np.exp(log_rates), alpha)).sum(axis=1)
        np.testing.assert_allclose(found[0], expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("alpha", [None, 0.6])
@pytest.mark.parametrize(("theta2", "b"), CASES)
def test_leave_one_out_matches_brute_force(theta2, b, alpha):
    def total(counts):
        return dense_terms(counts, 1 + OFFSET, theta2, b, alpha, points=600).sum()

    found = leave_one_out(
        Observations.of_counts(COUNTS), models(12, 1.0, theta2, b, alpha, OFFSET)
    )[0]
    expected = [total(COUNTS) - total(np.where(out, np.nan, COUNTS)) for out in np.eye(12)[SEEN]]
    np.testing.assert_allclose(found[SEEN], expected, atol=1e-6, rtol=0)
    assert np.isnan(found[~SEEN]).all()


def test_huge_counts_follow_the_autoregression():
    y = pg.simulate(20, theta1=27.0, theta2=0.5, b=-0.4, random_seed=1).counts
    w, sd = np.log(y) - 27, np.sqrt(0.5 * (1 - 0.6**2))
    _, below, _ = one_step(Observations.of_counts(y), models(20, 27.0, 0.5, -0.4))
    np.testing.assert_allclose(below[0, 1:], stats.norm.cdf(w[1:], 0.6 * w[:-1], sd), atol=1e-6)
    between = stats.norm.logpdf(w[1:-1], 0.6 * (w[:-2] + w[2:]) / 1.36, sd / np.sqrt(1.36))
    found = leave_one_out(Observations.of_counts(y), models(20, 27.0, 0.5, -0.4))[0, 1:-1]
    np.testing.assert_allclose(found, between - np.log(y[1:-1]), atol=1e-6, rtol=0)


def test_huge_counts_without_process_noise_are_poisson():
    y = 1e12 + np.array([-2e6, 3e5, 1e6])
    _, below, _ = one_step(Observations.of_counts(y), models(3, np.log(1e12), 1e-24, -0.5))
    np.testing.assert_allclose(below[0], stats.norm.cdf([-2, 0.3, 1]), atol=1e-6)


def test_a_wild_count_still_gets_exact_terms():
    y = np.array([100.0, 104, 97, 4000, 101, 95])
    whole = pg.loglik(y, theta1=4.6, theta2=0.002, b=-0.1)
    logp = one_step(Observations.of_counts(y), models(6, 4.6, 0.002, -0.1))[0][0]
    prefixes = [pg.loglik(y[:n], theta1=4.6, theta2=0.002, b=-0.1) for n in range(2, 7)]
    np.testing.assert_allclose(np.cumsum(logp)[1:], prefixes, atol=1e-5, rtol=0)
    without = pg.loglik(np.where(y > 1000, np.nan, y), theta1=4.6, theta2=0.002, b=-0.1)
    found = leave_one_out(Observations.of_counts(y), models(6, 4.6, 0.002, -0.1))[0, 3]
    assert found == pytest.approx(whole - without, abs=1e-5)


def test_each_draw_has_its_own_parameters_offset_and_growth():
    rng = np.random.default_rng(4)
    theta1, theta2, b, alpha = [0.5, 1.5], [0.3, 0.9], [-0.2, -1.1], [2.0, 9.0]
    offset, growth = rng.normal(0, 0.3, (2, 2, 12))
    logp = one_step(
        Observations.of_counts(COUNTS), models(12, theta1, theta2, b, alpha, offset, growth)
    )[0]
    for i in range(2):
        path = np.zeros(12)
        for t in range(1, 12):
            path[t] = (1 + b[i]) * path[t - 1] + growth[i, t]
        expected = dense_terms(COUNTS, theta1[i] + offset[i] + path, theta2[i], b[i], alpha[i])
        np.testing.assert_allclose(logp[i, SEEN], expected[SEEN], atol=1e-6, rtol=0)


def test_a_site_without_counts_has_no_terms():
    nothing = np.full(4, np.nan)
    assert np.isnan(one_step(Observations.of_counts(nothing), models(4, [1, 2], 0.5, -0.5))).all()
    assert leave_one_out(Observations.of_counts(nothing), models(4, [1, 2], 0.5, -0.5)).shape == (
        2,
        4,
    )
