import math

import numpy as np
import pytest
from numba import njit
from scipy import special, stats

from pymc_gompertz.kernels import families
from pymc_gompertz.kernels.simd import random
from pymc_gompertz.kernels.simd.lanes import WIDTH, load, splat, store

POISSON, NEGATIVE_BINOMIAL = families.CODES["poisson"], families.CODES["negative_binomial"]


@njit
def elementary(x):
    out = np.empty((4, *x.shape))
    for i in range(len(x)):
        store(out, (0, i), math.exp(load(x, i)))
        store(out, (1, i), math.expm1(load(x, i)))
        store(out, (2, i), math.log(load(x, i)))
        store(out, (3, i), math.log1p(load(x, i)))
    return out


@njit
def draws(stream, n, shape):
    out = np.empty((5, n, WIDTH))
    for i in range(n):
        store(out, (0, i), random.uniform(stream))
    for i in range(n):
        first, second = random.normal_pair(stream)
        store(out, (1, i), first)
        store(out, (2, i), second)
        store(out, (3, i), random.gamma(stream, splat(shape)))
        store(out, (4, i), random.logistic(stream))
    return out


@njit
def logpmf(y, log_mean, k):
    n = max(y, 1.0)
    d = log_mean - math.log(n)
    code = NEGATIVE_BINOMIAL if k > 0 else POISSON
    plain = families.loglik_at_anchor(code, y, k) + families.loglik_change(code, d, y, n, k)
    wide = families.loglik_at_anchor(code, y, splat(k))
    return plain, (wide + families.loglik_change(code, splat(d), y, n, splat(k)))[3]


def test_elementary_functions_match_numpy():
    rng = np.random.default_rng(1)
    x = rng.choice([-1, 1], (4000, WIDTH)) * np.exp(rng.uniform(-40, 6.5, (4000, WIDTH)))
    x[0] = [0, 1, -1, np.nan, 2, 0.5, 700, -700]
    with np.errstate(all="ignore"):
        expected = [np.exp(x), np.expm1(x), np.log(x), np.log1p(x)]
    np.testing.assert_allclose(elementary(x), expected, rtol=1e-15)


def test_log_covers_the_whole_range():
    x = np.array([[1e-300, 1e-100, 1e100, 1e308, np.inf, 0.0, -1.0, 1 + 1e-15]])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(elementary(x)[2], np.log(x), rtol=1e-15)


def test_each_lane_is_numpys_sfc64():
    stream = random.new_stream(np.random.default_rng(2))
    start = stream.copy()
    ours = draws(stream, 100, 1.0)[0]
    for lane in range(WIDTH):
        bits = np.random.SFC64()
        bits.state = {**bits.state, "state": {"state": start[:, lane].copy()}}
        np.testing.assert_array_equal(ours[:, lane], ((bits.random_raw(100) >> 12) + 0.5) / 2**52)


@pytest.mark.parametrize("shape", [0.05, 0.9, 1.0, 15.1, 1e12])
def test_draws_follow_their_distributions(shape):
    out = draws(random.new_stream(np.random.default_rng(3)), 20_000, shape).reshape(5, -1)
    laws = [stats.uniform, stats.norm, stats.norm, stats.gamma(shape), stats.logistic(scale=0.6)]
    for sample, law in zip(out, laws, strict=True):
        assert stats.kstest(sample, law.cdf).pvalue > 1e-4
    assert abs(np.corrcoef(out[1] ** 2, out[2] ** 2)[0, 1]) < 4.5 / np.sqrt(out.shape[1])


@pytest.mark.parametrize("k", [0, 1e-4, 0.3, 50])
@pytest.mark.parametrize("y", [0, 1, 2, 17, 4000])
def test_count_loglik_matches_scipy(y, k):
    for mean in (1e-6, 0.7, 20, 1e5):
        law = stats.nbinom(1 / k, 1 / (1 + k * mean)) if k else stats.poisson(mean)
        expected = law.logpmf(y)
        assert logpmf(float(y), math.log(mean), float(k)) == pytest.approx(
            (expected, expected), rel=1e-6, abs=1e-9
        )


def test_count_loglik_keeps_its_digits_at_huge_counts():
    y = 1e12
    normal_limit = -0.5 * math.log(2 * math.pi * y) - 2
    assert logpmf(y, math.log(y) + 2e-6, 0.0) == pytest.approx((normal_limit,) * 2, abs=1e-5)
    # A huge negative binomial count is its mean times a Gamma(α, α).
    ratio, alpha = math.exp(-0.4), 3.0
    gamma_limit = alpha * (math.log(alpha * ratio) - ratio) - special.gammaln(alpha) - math.log(y)
    assert logpmf(y, math.log(y) + 0.4, 1 / alpha) == pytest.approx((gamma_limit,) * 2, abs=1e-9)
