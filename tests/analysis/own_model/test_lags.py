"""Future covariates act when the model says, or are refused."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose

import pymc_gompertz as pg
from tests.support import gallery
from tests.support.own_models import GRID, X, Y
from tests.support.pinned import Z, added, ahead, assert_normal, pinned, process

WOLF = np.array([1.0, 0.0, 2.0, -1.0, 0.5])


def walk(drift):
    return pm.GaussianRandomWalk("z", drift, 1e-9, init_dist=pm.Normal.dist(), shape=5)


@pytest.mark.parametrize(
    ("past", "term", "steps"),
    [
        (WOLF, lambda x: x[1:], [3, 3, 0]),
        (WOLF, lambda x: x[:-1], [0.5, 3, 3]),
        (WOLF, lambda x: x[1:] - x[:-1], [2.5, 0, -3]),
        (WOLF[:4], lambda x: x, [3, 3, 0]),
        (np.r_[7, WOLF], lambda x: x[2:] + x[:-2], [2, 3.5, 3]),
    ],
)
def test_a_lag_in_the_drift_is_kept(past, term, steps):
    with pm.Model() as model:
        gallery.poisson(walk(0.1 + pm.Normal("c") * term(pm.Data("wolf", past))), Y)
    future = ahead(model, pinned(model, c=-0.2), covariates={"wolf": [3, 3, 0]})
    assert_allclose(future["z"][0, 0], Z[-1] + np.cumsum(0.1 - 0.2 * np.array(steps)), atol=1e-7)


@pytest.mark.parametrize("lay_out", ["grid", "by site", "by time"])
def test_each_site_has_its_own_lagged_values(lay_out):
    past, given = np.arange(15.0).reshape(3, 5), -np.arange(9.0).reshape(3, 3)
    with pm.Model() as model:
        if lay_out == "by time":
            x = pm.Data("x", past.T.ravel()).reshape((5, 3)).T
        else:
            x = pm.Data("x", past if lay_out == "grid" else past.ravel()).reshape((3, 5))
        gallery.poisson(process(shape=(3, 5))[:, 1:] + pm.Normal("c") * x[:, :-1], GRID[:, 1:])
    future = ahead(model, pinned(model, z=np.zeros((3, 5)), c=0.1), covariates={"x": given})
    assert_allclose(added(future), 0.1 * np.hstack([past[:, -1:], given[:, :2]]), atol=1e-12)


def test_a_new_effect_that_lingers_is_drawn_once():
    with pm.Model() as model:
        e = pm.Normal("e", shape=5)
        gallery.poisson(process()[1:] + e[1:] - e[:-1], Y[1:])
    future = ahead(model, pinned(model, e=WOLF), covariates={"e": "prior"})
    total = (np.log(future["abundance"]) - future["z"]).cumsum("time")
    assert_normal(total, -0.5, 1)


@pytest.mark.parametrize(
    ("past", "mean", "counted", "message"),
    [
        (np.r_[WOLF, 4], lambda z, x: z + x[:-1], Y, "is longer than the times"),
        (WOLF, lambda z, x: z[:-1] + x[1:], Y[:-1], "ahead of its time"),
        (WOLF[:4], lambda z, x: z[[0, 1, 3]] + x[1:] - x[:-1], Y[:3], "several positions"),
    ],
)
def test_values_whose_time_is_in_doubt_are_refused(past, mean, counted, message):
    with pm.Model() as model:
        gallery.poisson(mean(process(), pm.Normal("c") * pm.Data("wolf", past)), counted)
    with pytest.raises(pg.ModelError, match=f"'wolf' .*{message}.*pm.Data of its own"):
        ahead(model, pinned(model, c=0.1), covariates={"wolf": [3, 3, 0]})


def test_a_design_matrix_may_have_had_zeros():
    past, given = X * [[0, 1], [1, 1], [1, 0], [1, 1], [1, 1]], np.array([[1, 2], [0, 3], [4, 0.0]])
    with pm.Model() as model:
        gallery.poisson(process() + pt.dot(pm.Data("X", past), pm.Normal("beta", shape=2)), Y)
    future = ahead(model, pinned(model, beta=[0.3, -0.1]), covariates={"X": given})
    assert_allclose(added(future), given @ [0.3, -0.1])
