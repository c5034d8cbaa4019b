import numpy as np
import pytest

from pymc_gompertz.kernels.joint import differentiable as carry


@pytest.fixture
def rows():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(6, 2, 5))
    rows[[carry.VARIANCE, carry.PRECISION]] = rng.gamma(2, size=(2, 2, 5))
    rows[carry.PRECISION, 0, 2] = 0.0
    return rows


def test_the_path_is_the_dense_posterior_mean_plus_a_root_of_its_covariance(rows):
    z, sd = carry.colour(rows)
    for s in range(2):
        intercept, slope, variance, pseudo, precision, epsilon = rows[:, s]
        difference = np.eye(5) - np.diag(slope[1:], -1)
        total = difference.T @ (difference / variance[:, None]) + np.diag(precision)
        mean = np.linalg.solve(total, difference.T @ (intercept / variance) + precision * pseudo)
        factor = np.linalg.cholesky(total)
        np.testing.assert_allclose(z[s], mean + np.linalg.solve(factor.T, epsilon))
        np.testing.assert_allclose(sd[s], 1 / np.diag(factor))
    np.testing.assert_allclose(carry.whiten(rows, z), rows[carry.EPSILON])


def test_the_gradient_matches_finite_differences(rows):
    weights = np.random.default_rng(1).normal(size=(2, 2, 5))
    gradient = carry.colour_gradient(rows, carry.colour(rows), weights)
    for index in np.ndindex(carry.PRECISION, 2, 5):
        step = np.zeros_like(rows)
        step[index] = 1e-6
        change = np.sum(weights * (carry.colour(rows + step) - carry.colour(rows - step)))
        assert gradient[index] == pytest.approx(change / 2e-6, abs=1e-7)
