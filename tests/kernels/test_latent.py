import itertools

import numpy as np
import pytest
from numba import njit
from scipy import integrate, optimize, special, stats

from pymc_gompertz.kernels.families import CODES
from pymc_gompertz.kernels.gibbs.latent import draw_conditional
from pymc_gompertz.kernels.simd.elementary import normal_tail
from pymc_gompertz.kernels.simd.lanes import WIDTH, lane_array, store
from pymc_gompertz.kernels.simd.random import new_stream
from pymc_gompertz.kernels.state.workspace import SCRATCH_ROWS

COUNTS = [None, 0, 1, 7, 300, 1e6, 1e12]
VARIANCES = [1e-16, 1e-4, 0.05, 1, 100, 1e4]
SHIFTS = [-40, -3, 0, 2, 25]


@njit
def repeat(work, n, family, stream):
    out = np.empty((2, n, WIDTH))
    for i in range(n):
        x, tries = draw_conditional(work, 0, family, stream)
        store(out, (0, i), x)
        store(out, (1, i), tries)
    return out


def draw(y, mu, tau2, k, rng, n=1000, family=None):
    work = lane_array(1, SCRATCH_ROWS)
    base = max(y or 0, 1)
    work[0, :6] = np.array([mu, tau2, y or 0, base * (y is not None), np.log(base), k])[:, None]
    family = family or ("negative_binomial" if k else "poisson")
    return repeat(work, n, CODES[family], new_stream(rng)).reshape(2, -1)


def integrated_cdf(y, mu, tau2, k):
    """Integrate the conditional's slope, and then its density."""

    def slope(x):
        mean = np.exp(np.minimum(x, 300))
        return (0 if y is None else (y - mean) / (1 + k * mean)) - (x - mu) / tau2

    mode = optimize.brentq(slope, -1e3, 1e3, xtol=1e-15, rtol=1e-15, maxiter=1000)
    ends = []
    for sign in (-1, 1):
        reach = 1e-9
        while abs(slope(mode + sign * reach)) * reach < 150:
            reach *= 1.1
        ends.append(sign * reach)
    d = np.concatenate([np.linspace(ends[0], 0, 4000)[:-1], np.linspace(0, ends[1], 4000)])
    log_density = integrate.cumulative_trapezoid(slope(mode + d), d, initial=0)
    cdf = integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), d, initial=0)
    return lambda x: np.interp(x - mode, d, cdf / cdf[-1])


@pytest.mark.parametrize("k", [0.0, 1e-7, 0.2, 20.0])
def test_draws_match_the_integrated_density_in_few_tries(k):
    rng = np.random.default_rng(1)
    everything = []
    for y, tau2, shift in itertools.product(COUNTS, VARIANCES, SHIFTS):
        mu = np.log((y or 0) + 0.5) + shift
        x, tries = draw(y, mu, tau2, k, rng)
        ranks = integrated_cdf(y, mu, tau2, k)(x)
        assert stats.kstest(ranks, "uniform").pvalue > 1e-6, (y, tau2, shift)
        assert tries.mean() < 2, (y, tau2, shift)
        everything.append(ranks)
    # Pooled, 1.7 million draws show an error of 0.002 in probability.
    assert stats.kstest(np.concatenate(everything), "uniform").pvalue > 1e-3


@pytest.mark.parametrize("k", [0.0, 0.2, 20.0])
@pytest.mark.parametrize("sd", [300, 1e4, 1e6])
@pytest.mark.parametrize("depth", [0.5, 3])
def test_a_zero_under_a_vast_prior_is_a_truncated_normal(k, sd, depth):
    x, tries = draw(0, -depth * sd, sd**2, k, np.random.default_rng(4))
    grid = np.sort(np.r_[np.linspace(-10 * sd, -50, 5000), np.linspace(-49, 600, 5000)])
    mean = np.exp(grid)
    likelihood = np.exp(-np.log1p(k * mean) / k if k else -mean)
    density = likelihood * stats.norm.pdf(grid, -depth * sd, sd)
    cdf = integrate.cumulative_trapezoid(density, grid, initial=0)
    assert stats.kstest(np.interp(x, grid, cdf / cdf[-1]), "uniform").pvalue > 1e-4
    assert tries.mean() < 2


@pytest.mark.parametrize("y", [None, 0, 1])
def test_draws_beside_a_measurement_have_the_normal_or_the_censored_law(y):
    rng = np.random.default_rng(5)
    for sd, ratio, u in itertools.product([1e-3, 1, 20], [1e-5, 1e-2, 1, 50], [-9, -1, 0, 0.1, 6]):
        for mu in (u * sd, u * sd * min(ratio, 1) / 4):
            x, tries = draw(y, mu, sd**2, (ratio * sd) ** 2, rng, family="lognormal")
            total, share = sd * np.hypot(1, ratio), 0.0 if y is None else 1 / (1 + ratio**2)
            below = stats.truncnorm.rvs(-np.inf, -mu / total, mu, total, len(x), random_state=rng)
            # Given the log of the measurement, x is normal.
            mean = mu + share * ((below if y == 0 else 0.0) - mu)
            expected = rng.normal(mean, sd * np.sqrt(1 - share), len(x))
            assert stats.ks_2samp(x, expected).pvalue > 1e-6, (sd, ratio, mu)
            assert tries.mean() < 4, (sd, ratio, mu)


def test_the_normal_tail_has_all_its_digits():
    u = np.r_[-np.geomspace(1e-9, 37, 300), 0, np.geomspace(1e-9, 1e8, 600)]
    found = np.array(list(map(njit(lambda x: normal_tail(x)), u)))
    np.testing.assert_allclose(found[:, 0], special.log_ndtr(-u), rtol=1e-12)
    np.testing.assert_allclose(found[:, 1], (2 / np.pi) ** 0.5 / special.erfcx(u / 2**0.5), 1e-12)


def test_the_comparison_notices_a_slightly_wrong_count():
    x, _ = draw(7, 2.0, 0.3, 0.0, np.random.default_rng(2))
    assert stats.kstest(integrated_cdf(7.5, 2.0, 0.3, 0.0)(x), "uniform").pvalue < 1e-6


@pytest.mark.parametrize("mu, tau2", [(np.nan, 1.0), (0.0, np.nan), (0.0, 0.0), (np.inf, 1.0)])
def test_impossible_input_ends_instead_of_hanging(mu, tau2):
    x, _ = draw(3, mu, tau2, 0.0, np.random.default_rng(3), n=2)
    assert np.isnan(x).all()
