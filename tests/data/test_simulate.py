import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymc_gompertz as pg
from pymc_gompertz.model.families import FAMILIES
from tests.support.gompertz import process
from tests.support.monte_carlo import LIMIT

N = 40_000


def draw_counts(mean, alpha, rng):
    return FAMILIES["negative_binomial" if alpha else "poisson"].draw(
        mean, 1 / (alpha or np.inf), rng
    )


def assert_mean(draws, expected):
    error = draws.std(axis=0) / np.sqrt(len(draws))
    assert (np.abs(draws.mean(axis=0) - expected) < LIMIT * error).all()


@pytest.mark.parametrize("b", [-0.2, -1.6])
def test_paths_have_the_stationary_mean_and_covariance(b):
    z = process(2.0, 0.3, b).draw((N, 4), np.random.default_rng(1)) - 2
    assert_mean(z, 0)
    lags = np.abs(np.subtract.outer(range(4), range(4)))
    assert_mean(z[:, :, None] * z[:, None, :], 0.3 * (1 + b) ** lags)


def test_paths_continue_from_a_last_value_with_growth():
    rng = np.random.default_rng(2)
    z = (
        process(1.0, 0.4, -0.5)
        .plus(growth=np.array([0.2, -1.0]))
        .draw((N, 2), rng, after=3.0 - 1.0)
    )
    assert_mean(z, [2.2, 0.6])
    assert_mean((z - [2.2, 0.6]) ** 2, [0.3, 0.375])


@pytest.mark.parametrize("mean", [0.3, 40, 1e13, 1e25])
@pytest.mark.parametrize("alpha", [None, 2.0])
def test_counts_have_their_familys_moments_at_any_size(mean, alpha):
    counts = draw_counts(np.full(N, mean), alpha, np.random.default_rng(3))
    standard = (counts - mean) / np.sqrt(mean + (mean**2 / alpha if alpha else 0))
    assert_mean(standard, 0)
    assert_mean(standard**2, 1)
    assert (counts % 1 == 0).all()


def test_an_overflowed_mean_gives_a_finite_count():
    assert np.isfinite(draw_counts([np.inf, 0.0], 0.1, np.random.default_rng(4))).all()


def test_simulated_counts_have_the_marginal_moments():
    data = pg.simulate(
        2, theta1=1, theta2=0.2, b=-0.5, n_sites=N, effort=[1, 5],
        family="negative_binomial", alpha=4, random_seed=5,
    )  # fmt: skip
    mean = np.exp(1.1) * np.array([1, 5])
    assert_mean(data.counts, mean)
    assert_mean(data.counts * (data.counts - 1), mean**2 * np.exp(0.2) * 1.25)


@pytest.mark.parametrize(
    ("on", "expected"), [("level", [29, 21, 23, 22]), ("growth", [20, 19, 20.5, 20.25])]
)
def test_covariates_act_as_documented(on, expected):
    data = pg.simulate(
        4, theta1=20, theta2=1e-12, b=-0.5, covariates={"u": [0, 0, 1, 0], "x": [18, 2, 6, 4]},
        coef={"x": 0.5, "u": 0}, covariates_on=on, random_seed=6,
    )  # fmt: skip
    assert_allclose(np.log(data.counts), expected, atol=1e-3)


def test_seeds_and_labels():
    options = {"theta1": [1, 2], "theta2": 0.2, "b": -0.5, "site": ["a", "b"], "time": range(5, 25)}
    first, same, other = (pg.simulate(20, **options, random_seed=seed) for seed in (1, 1, 2))
    assert_array_equal(first.counts, same.counts)
    assert (first.counts != other.counts).any()
    assert (list(first.site), first.time[0]) == (["a", "b"], 5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"b": 0}, "b must"),
        ({"theta2": -1}, "theta2 must"),
        ({"alpha": 2}, "Give both"),
        ({"family": "negative_binomial"}, "alpha"),
        ({"family": "normal"}, "family"),
        ({"theta1": [1, 2], "n_sites": 3}, "disagree"),
        ({"covariates": [1, 2, 3]}, "coef"),
        ({"time": [1, 2, 4]}, "evenly"),
        ({"n_sites": 10**9}, "limits"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        pg.simulate(3, **{"theta1": 1, "theta2": 0.2, "b": -0.5} | options)
