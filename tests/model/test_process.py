import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_gompertz as pg
from tests.support.pymc_models import UNCOMPILED, start_of

THETA1, THETA2, B = np.array([2.0, -1.0]), np.array([0.3, 2.0]), np.array([-0.2, -1.7])
LEVEL, GROWTH = np.array([0.1, -0.4, 0.0, 0.9]), np.array([7.0, 0.3, -0.5, 0.2])


def dense(site):
    """The mean and covariance of one path, written out."""
    r, t = 1 + B[site], np.arange(4)
    drift = [sum(r ** (i - j) * GROWTH[j] for j in range(1, i + 1)) for i in t]
    return THETA1[site] + LEVEL + drift, THETA2[site] * r ** np.abs(t[:, None] - t)


def process(**options):
    return pg.GompertzProcess.dist(THETA1, THETA2, B, level=LEVEL, growth=GROWTH, **options)


def test_logp_and_its_gradient_match_the_dense_normal():
    value = pt.matrix()
    logp = pm.logp(process(), value)
    function = pytensor.function([value], [logp, pt.grad(logp.sum(), value)], mode=UNCOMPILED)
    z = np.random.default_rng(0).normal(size=(2, 4))
    found, gradient = function(z)
    for site in range(2):
        mean, covariance = dense(site)
        assert found[site] == pytest.approx(
            stats.multivariate_normal(mean, covariance).logpdf(z[site])
        )
        np.testing.assert_allclose(gradient[site], np.linalg.solve(covariance, mean - z[site]))


def test_draws_match_the_dense_normal():
    n = 20_000
    draws = pm.draw(process(shape=(n, 2, 4)), random_seed=1, mode="FAST_COMPILE")
    for site in range(2):
        mean, covariance = dense(site)
        white = np.linalg.solve(np.linalg.cholesky(covariance), (draws[:, site] - mean).T)
        assert np.abs(white.mean(axis=1)).max() < 4.5 / np.sqrt(n)
        assert np.abs(np.cov(white) - np.eye(4)).max() < 4.5 * np.sqrt(2 / n)


@pytest.mark.parametrize(("theta2", "b"), [(1.0, 0.0), (1.0, -2.0), (-1.0, -1.0)])
def test_logp_is_minus_infinity_outside_the_parameter_space(theta2, b):
    with pm.Model() as model:
        pg.GompertzProcess("z", 0.0, pm.Data("theta2", theta2), pm.Data("b", b), shape=3)
    assert model.compile_logp(mode="FAST_COMPILE")({"z": np.ones(3)}) == -np.inf


def test_shapes_come_from_dims_shape_or_paths():
    with pm.Model(coords={"site": list("abc"), "time": range(4)}) as model:
        same = pm.Gamma("same", 2, 1)
        pg.GompertzProcess("by_dims", same, same, -0.5, level=LEVEL, dims=("site", "time"))
        pg.GompertzProcess("by_shape", THETA1, 1, -1, shape=(5, 2, 6))
        pg.GompertzProcess("by_path", THETA1, 1, -1, growth=GROWTH)
        with pytest.raises(pg.ModelError, match="shape= or dims="):
            pg.GompertzProcess("z", 0, 1, -1)
    start = start_of(model)
    np.testing.assert_allclose(start["by_dims"], np.tile(2 + LEVEL, (3, 1)))
    assert start["by_shape"].shape == (5, 2, 6)
    np.testing.assert_array_equal(start["by_path"], np.tile(THETA1, (4, 1)).T)
