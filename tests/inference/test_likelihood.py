import itertools

import numpy as np
import pytest
from scipy import stats

import pymc_gompertz as pg
from pymc_gompertz.inference.likelihood.grid_filter import GridFilter, StateSpace
from pymc_gompertz.kernels.observations import Observations
from pymc_gompertz.kernels.process import Process
from tests.support.brute_force import dense_terms, gaussian_loglik, three_year_loglik
from tests.support.reference import SERIES, reference_series, reference_values

GAPPY = np.array([np.nan, 4, 0, 9, np.nan, np.nan, 2, 0, 0, 14, 6, np.nan])
PARAMETERS = {"theta1": 1.0, "theta2": 0.5, "b": -0.4}


def family_of(alpha):
    return {} if alpha is None else {"family": "negative_binomial", "alpha": alpha}


@pytest.mark.parametrize("name", SERIES)
def test_reference_values(name):
    data = reference_series(name)
    for point in reference_values(name)["loglik"]:
        expected = point.pop("value")
        assert pg.loglik(data, **point) == pytest.approx(expected, abs=1e-6)
        assert pg.loglik(data, **point, pointwise=True).sum() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("seed", range(24))
def test_terms_match_a_dense_grid(seed):
    rng = np.random.default_rng(seed)
    theta1, theta2 = rng.uniform(-2, 3), np.exp(rng.uniform(-5, 1))
    b = rng.choice([-1.998, -1.6, -1.0, -0.3, -0.002])
    alpha = None if seed % 2 else np.exp(rng.uniform(-2, 4))
    effort = np.exp(rng.normal(0, 0.5, 25))
    parameters = {"theta1": theta1, "theta2": theta2, "b": b, **family_of(alpha)}
    counts = pg.simulate(25, **parameters, effort=effort, random_seed=rng).counts.copy()
    counts[rng.random(25) < 0.3] = np.nan
    counts[12] = 3
    data = pg.CountData(counts, effort=effort)

    expected = dense_terms(counts, theta1 + np.log(effort), theta2, b, alpha)
    assert pg.loglik(data, **parameters) == pytest.approx(expected.sum(), abs=1e-7)
    np.testing.assert_allclose(pg.loglik(data, **parameters, pointwise=True), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("counts", "sigma", "r"),
    list(itertools.product([(3, 0, 7), (0, 0, 1)], [1e-8, 0.02, 10], [-0.9999, 0.3, 0.9999])),
)
def test_extreme_parameters_match_brute_force(counts, sigma, r):
    theta2 = sigma**2 / (1 - r**2)
    for alpha in (None, 0.7):
        value = pg.loglik(counts, theta1=1.0, theta2=theta2, b=r - 1, **family_of(alpha))
        assert value <= 0
        assert value == pytest.approx(three_year_loglik(counts, 1, theta2, r - 1, alpha), abs=1e-7)


@pytest.mark.parametrize(("theta2", "b"), [(100.0, -0.5), (400.0, -1.4), (30.0, -0.01)])
def test_long_runs_of_zeros_with_a_wide_prior(theta2, b):
    counts = np.zeros(40)
    counts[30] = 2
    expected = dense_terms(counts, -5.0, theta2, b, points=1500).sum()
    assert pg.loglik(counts, theta1=-5, theta2=theta2, b=b) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("b", "alpha"), [(-1e-4, None), (-1.9999, None), (-4e-4, 0.5)])
def test_a_long_sparse_series_with_almost_no_process_noise(b, alpha):
    counts = np.random.default_rng(0).poisson(0.03, 400).astype(float)
    expected = dense_terms(counts, -3.3, 1.2, b, alpha, points=1400, half_width=7.5).sum()
    parameters = {"theta1": -3.3, "theta2": 1.2, "b": b, **family_of(alpha)}
    assert pg.loglik(counts, **parameters) == pytest.approx(expected, abs=1e-6)


def test_huge_counts_reach_the_gaussian_limit():
    parameters = {"theta1": 27.6, "theta2": 0.3, "b": -0.4}
    data = pg.simulate(30, **parameters, random_seed=1)
    expected = gaussian_loglik(data.counts, **parameters)
    assert pg.loglik(data, **parameters) == pytest.approx(expected, abs=1e-6)
    assert pg.loglik(data, **parameters, pointwise=True).sum() == pytest.approx(expected, abs=1e-6)


def test_the_edges_of_the_parameter_space():
    counts = [3, 0, 7, 2]
    independent = stats.poisson.logpmf(counts, np.e).sum()
    assert pg.loglik(counts, theta1=1, theta2=0, b=-0.5) == pytest.approx(independent, abs=1e-8)
    w, step = np.linspace(-7, 7, 2001, retstep=True)
    for b in (0, -2):
        rates = np.exp(1 + w[:, None] * (1 + b) ** np.arange(4))
        expected = np.log(step * stats.norm.pdf(w) @ stats.poisson.pmf(counts, rates).prod(axis=1))
        assert pg.loglik(counts, theta1=1, theta2=1, b=b) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("on", ["growth", "level"])
def test_covariates_move_the_mean_path(on):
    x = np.random.default_rng(2).normal(3, 1, len(GAPPY))
    mean = 0.3 * x
    if on == "growth":
        mean[0] = 0
        for t in range(1, len(x)):
            mean[t] = 0.6 * mean[t - 1] + 0.3 * (x[t] - x[1:].mean())
    data = pg.CountData(GAPPY, covariates={"rain": x})
    value = pg.loglik(data, **PARAMETERS, coef={"rain": 0.3}, covariates_on=on)
    assert value == pytest.approx(dense_terms(GAPPY, 1 + mean, 0.5, -0.4).sum(), abs=1e-7)


@pytest.mark.parametrize(
    ("scale", "r", "sigma2", "k"),
    [(1, 0.6, 0.3, 0), (1, -0.7, 0.3, 0.4), (1, 0.999, 1e-4, 0), (1e11, 0.5, 9, 0), (1, 0, 50, 2)],
)
def test_gradient_matches_differences(scale, r, sigma2, k):
    rng = np.random.default_rng(3)
    counts = GAPPY if scale == 1 else scale * (GAPPY + 1)
    offset, growth = rng.normal(0, 0.1, (2, len(counts)))
    # Every step has a slope and a variance of its own.
    slopes, variances = r - rng.uniform(0, 1 - abs(r), 12) / 2, sigma2 * rng.uniform(0.5, 2, 12)
    process = Process(growth[0], 0.8, growth, slopes, variances, offset + np.log(3 * scale))
    grid = GridFilter(Observations.of_counts(counts))

    def model(process, k):
        return StateSpace(process.steps(12), "negative_binomial" if k else "poisson", k)

    grid.loglik(model(process, k))
    by = grid.gradient(model(process, k))
    for name, value in process._asdict().items():
        direction = rng.normal(size=np.shape(value)) * (value if "variance" in name else 1)
        above, below = (
            grid.loglik(model(process._replace(**{name: value + step * direction}), k))
            for step in (1e-4, -1e-4)
        )
        claimed = by.along(process._replace(**{name: value + 1j * direction}))
        assert claimed == pytest.approx((above - below) / 2e-4, rel=1e-4, abs=1e-4), name
    above, below = (grid.loglik(model(process, k * (1 + step))) for step in (1e-4, -1e-4))
    assert by.by_log_k == pytest.approx((above - below) / 2e-4, rel=1e-4, abs=1e-4)


def test_series_that_cannot_be_fitted_have_a_likelihood():
    zeros = np.zeros(3)
    assert pg.loglik(zeros, **PARAMETERS) == pytest.approx(dense_terms(zeros, 1, 0.5, -0.4).sum())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"theta2": -1}, "theta2 must"),
        ({"b": 0.1}, "b must"),
        ({"theta1": np.nan}, "theta1 must"),
        ({"theta1": [1, 2]}, "theta1 must"),
        ({"alpha": 2}, "alpha belongs"),
        ({"family": "negative_binomial"}, "positive alpha"),
        ({"coef": [1.0]}, "coef must"),
    ],
)
def test_bad_parameters_are_named(change, message):
    with pytest.raises(pg.ModelError, match=message):
        pg.loglik(GAPPY, **PARAMETERS | change)


def test_a_grid_too_large_is_refused_rather_than_cut():
    with pytest.raises(pg.ModelError, match="too extreme"):
        pg.loglik([0, 0, 0], theta1=0, theta2=1e12, b=-1e-13)
