"""Leave-one-out terms of hand-written models, against dense integration and the package's own."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_gompertz as pg
from pymc_gompertz._compat import arviz, groups_of, make_draws
from tests.support import gallery
from tests.support.brute_force import dense_terms
from tests.support.fits import quick_fit
from tests.support.own_models import Y
from tests.support.pinned import YEARS, pinned, process
from tests.support.pymc_models import sample

pytestmark = [
    pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning"),
    pytest.mark.filterwarnings("ignore:invalid value encountered in cast"),  # in PyMC, of NaN
]


def terms_of(model, draws):
    return pg.with_log_likelihood(draws, model=model, draws=2)["log_likelihood"]["counts"][0, 0]


@pytest.mark.parametrize("alpha", [None, 5.0])
def test_terms_are_ratios_of_dense_likelihoods(alpha):
    y = np.array([[4, 0, np.nan, 11, 3], [np.nan] * 5, [7, 7, 2, 1, np.nan]])
    effort, rain = np.array([1, 2, 1, 3.0, 1]), np.arange(5.0)
    with pm.Model(coords=YEARS) as model:
        mean = effort * pt.exp(process(shape=None, dims=("plot", "year")) + pm.Normal("c") * rain)
        if alpha:
            pm.NegativeBinomial("y", mu=mean, alpha=alpha, observed=y)
        else:
            pm.Poisson("y", mean, observed=y)
    law, expected = (1 + 0.1 * rain + np.log(effort), 0.5, -0.4, alpha), []
    for s, t in np.argwhere(~np.isnan(y)):
        others = np.where(np.arange(5) == t, np.nan, y[s])
        expected.append(
            (dense_terms(y[s], *law, points=300) - dense_terms(others, *law, points=300)).sum()
        )
    terms = terms_of(model, pinned(model, z=np.zeros((3, 5)), c=0.1))
    assert_allclose(terms, expected, atol=1e-5)
    assert "".join(terms["site"].values) == "aaaacccc" and terms["time"][2] == 2004


def test_visits_of_two_surveys_match_dense_algebra():
    time, logs = np.array([0, 3, 3, 4, 1, 3]), np.array([0.3, 1.2, 0.8, 2.0, 0.1, 1.9])
    with pm.Model() as model:
        z = pm.GaussianRandomWalk("z", 0.2, 0.5, init_dist=pm.Normal.dist(0, 2), shape=5)
        pm.Normal("first", z[time[:4]], 0.3, observed=logs[:4])
        pm.Normal("second", z[time[4:]] + pm.Normal("c"), 0.3, observed=logs[4:])
    residual = logs - 0.2 * time - 0.4 * (np.arange(6) > 3)
    precision = np.linalg.inv(4 + 0.25 * np.minimum.outer(time, time) + 0.09 * np.eye(6))
    own = np.diag(precision)
    expected = stats.norm.logpdf(precision @ residual / own, 0, own**-0.5)
    found = terms_of(model, pinned(model, c=0.4))
    assert_allclose(found, expected[np.argsort(time, kind="stable")], atol=1e-6)


def test_the_same_model_by_hand_and_by_fit():
    data = pg.datasets.redstart()
    fit = quick_fit(data)
    with pm.Model(coords={"time": data.time}) as model:
        z = pg.GompertzProcess("z", *map(pm.Flat, ("theta1", "theta2", "b")), dims="time")
        gallery.poisson(z, data.counts)
    by_hand = terms_of(model, make_draws({"posterior": groups_of(fit)["posterior"]}))
    assert_allclose(by_hand, terms_of(None, fit))


def _two_families(z):
    gallery.poisson(z, Y)
    pm.NegativeBinomial("more", mu=pt.exp(z), alpha=2, observed=Y)


def _with_a_potential(z):
    gallery.poisson(z, Y)
    pm.Potential("smooth", -pt.sum(z**2))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda z: gallery.poisson(z + pm.Normal("e", shape=5), Y), "'e' has a value for nearly"),
        (_two_families, "several families"),
        (_with_a_potential, "used by more than its counts"),
        (lambda z: pm.Normal("y", z, np.arange(1, 6), observed=Y), "dispersion differs"),
        (lambda z: pm.Binomial("y", 50, logit_p=z, observed=Y), "no observed Poisson"),
    ],
)
def test_what_would_not_be_valid_is_refused(make, message):
    with pm.Model() as model:
        make(process())
    with pytest.raises(pg.ModelError, match=f"Leave-one-out.*{message}"):
        terms_of(model, pinned(model, e=np.zeros(5)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_the_song_sparrow_hardly_tells_the_families_apart(shared):
    y, found = pd.read_csv(shared / "data/songsparrow.csv")["count"].to_numpy(), []
    for wider in (False, True):
        with pm.Model() as model:
            mean, sd = pm.Normal("mean", 3, 2), pm.HalfNormal("sd", 1)
            z = pg.GompertzProcess("z", mean, sd**2, pm.Uniform("b", -2, 0), shape=len(y))
            if wider:
                pm.NegativeBinomial("y", mu=pt.exp(z), alpha=pm.Gamma("k", 2, 0.1), observed=y)
            else:
                gallery.poisson(z, y)
            draws = make_draws(sample(draws=1000, tune=500))
        loo = arviz().loo(pg.with_log_likelihood(draws, model=model))
        found.append(loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo)
    assert abs(found[0] - found[1]) < 2
