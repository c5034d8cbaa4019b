"""The step's NUTS on likelihoods and paths that only its tape knows."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import pymc_gompertz as pg
from pymc_gompertz._compat import ess
from tests.support import published
from tests.support.gallery import ordinary, poisson
from tests.support.monte_carlo import LIMIT, quantile_errors
from tests.support.other_uses import OTHER_USES
from tests.support.own_models import build, fixed
from tests.support.pymc_models import UNCOMPILED, sample, start_of, walk

REDSTART = pg.datasets.redstart().counts.astype(int)
GAPPY = np.array([3.0, np.nan, 7.0, 2.0, np.nan])
with_gaps = pytest.mark.filterwarnings(
    "ignore::pymc.exceptions.ImputationWarning", "ignore:invalid value encountered in cast"
)


@pytest.mark.parametrize(
    "name",
    ["counts_beside_another_survey", "two_paths_that_share_nothing", "sums_down_the_first_axis"],
)
def test_the_recorded_density_is_the_models(name):
    model = build(OTHER_USES[name])
    step, point = pg.GompertzGibbs(model=model, rng=0), start_of(model)
    logp = model.compile_logp(mode=UNCOMPILED)
    for _ in range(40):  # past some refits
        point, (found,) = step.step(point)
    assert found["model_logp"] == pytest.approx(logp(point), rel=1e-9)


def test_a_chain_of_sums_goes_on_from_a_changed_point():
    """With a likelihood so sharp that the sums are known, the first step is too."""
    with pm.Model() as model:
        steps, flip = pm.Normal("z", shape=3), pm.Bernoulli("flip", 0.5)
        pm.Normal("y", flip + steps.cumsum(), 0.01, observed=[1.0, 3.0, 2.0])
        step = pg.GompertzGibbs(rng=0)
    point = {key: x[0, -1] for key, x in walk(step, start_of(model), 200).items()}
    step.stop_tuning()
    for flip in (0, 1, 0):
        exact = np.array([1.0 - flip, 2.0, -1.0])
        point = step.step(point | {"flip": np.array(flip), "z": exact})[0]
        np.testing.assert_allclose(point["z"], exact, atol=0.06)


@with_gaps
@pytest.mark.parametrize("family", ["binomial", "student", "scaled"])
def test_gaps_are_drawn_from_their_law(family):
    with pm.Model() as model:
        z = fixed()
        if family == "binomial":
            pm.Binomial("y", np.arange(10, 15), logit_p=z, observed=GAPPY)
        elif family == "student":
            pm.StudentT("y", 3, mu=z, sigma=2, observed=GAPPY)
        else:
            pm.Poisson("y", pt.exp(1.5 * z), observed=GAPPY)
        step = pg.GompertzGibbs()
        assert step.vars == model.value_vars
        posterior = sample(step, draws=4000, chains=1)["posterior"]
    z, y = posterior["z"].values[..., -1], posterior["y_unobserved"].values[..., -1]
    law = {
        "binomial": stats.binom(14, special.expit(z)),
        "student": stats.t(3, z, 2),
        "scaled": stats.poisson(np.exp(1.5 * z)),
    }[family]
    rank = law.cdf(y)
    if family != "student":
        rank -= np.random.default_rng(0).random(y.shape) * law.pmf(y)
    assert quantile_errors(rank, [0.1, 0.5, 0.9], [0.1, 0.5, 0.9]).max() < LIMIT


def large_counts():
    published.scaled_walk(np.random.default_rng(0).poisson(3000 * (REDSTART + 1)))


def noise_that_may_vanish():
    y = 200 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.1, 20)))
    z = pm.GaussianRandomWalk("z", 0, pm.HalfNormal("sd"), init_dist=pm.Normal.dist(2, 5), shape=20)
    pm.Normal("y", pt.exp(z), pm.HalfNormal("noise", 30), observed=y)


def detection_outside_the_exp():
    mean = pm.Beta("p", 2, 2) * pt.exp(ordinary(30))
    pm.ZeroInflatedPoisson("y", 0.9, mean, observed=10 * REDSTART)


def walk_less_its_mean():
    w = pm.GaussianRandomWalk("z", 0, 1, init_dist=pm.Normal.dist(0, 1), shape=30)
    poisson(pm.Normal("a", 2, 3) + pm.HalfNormal("s") * (w - w.mean()), REDSTART)


@pytest.mark.parametrize(
    "function", [large_counts, noise_that_may_vanish, detection_outside_the_exp, walk_less_its_mean]
)
def test_pseudo_observations_suit_the_likelihood(function):
    """Each has an ESS under 50 without the part of warm-up that it needs."""
    with build(function) as model:
        posterior = sample(draws=3000, tune=1000, chains=1)["posterior"]
    for rv in model.free_RVs:
        assert ess(posterior[rv.name].values.reshape(1, 3000, -1)[..., 0], "bulk") > 150
