"""Models as they have been published: other likelihoods, and paths that are written otherwise."""

import warnings
from importlib import import_module

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

import pymc_gompertz as pg
from tests.support.gallery import ordinary, poisson


def zero_inflated(y):
    pm.ZeroInflatedPoisson("y", pm.Beta("psi", 2, 2), pt.exp(ordinary(len(y))), observed=y)


def binomial(y):
    z = ordinary(len(y), pm.Normal("theta1", -2, 2))
    pm.Binomial("y", n=50, logit_p=z, observed=y)


def censored(y):
    counts = pm.Poisson.dist(pt.exp(ordinary(len(y))))
    pm.Censored("y", counts, lower=None, upper=10, observed=np.minimum(y, 10))


def growth_rates(y):
    """The state-space model of Kéry and Schaub (2012), chapter 5."""
    first, mean = pm.Normal("first", 5.6, 2), pm.Normal("mean", 0, 0.5)
    rates = pm.Normal("z", mean, pm.Uniform("process_sd", 0, 1), shape=len(y) - 1)
    log_n = pt.concatenate([[first], first + pt.cumsum(rates)])
    pm.Normal("y", log_n, pm.Uniform("error_sd", 0, 1), observed=np.log(y))


def scaled_walk(y):
    walk = pm.GaussianRandomWalk("z", 0, 1, init_dist=pm.Normal.dist(0, 1), shape=len(y))
    poisson(pm.Normal("a", 2, 2) + pm.HalfNormal("s", 1) * walk, y)


def loadings(y):
    """Log counts, sites by time, that follow one walk. The loadings' sign is fixed."""
    walk = pm.GaussianRandomWalk("z", 0, 1, init_dist=pm.Normal.dist(0, 1), shape=y.shape[1])
    level, loading = pm.Normal("a", 7, 2, shape=len(y)), pm.HalfNormal("loading", 0.5, shape=len(y))
    seen, mean = ~np.isnan(y), level[:, None] + loading[:, None] * walk
    pm.Normal("y", mean[seen], pm.HalfNormal("sd", 0.5), observed=y[seen])


def heavy_steps(y):
    step = pm.StudentT.dist(nu=3, mu=pm.Normal("drift", 0, 0.5), sigma=pm.HalfNormal("sigma", 1))
    start = pm.Normal.dist(2, 2)
    poisson(pm.RandomWalk("z", innovation_dist=step, init_dist=start, steps=len(y) - 1), y)


def flat_start(y):
    rho = pt.stack([pm.Normal("a", 0, 2), pm.Uniform("r", -1, 1)])
    sigma, start = pm.HalfNormal("sigma", 1), pm.Flat.dist()
    # PyMC finds no initial point without initval.
    options = {"init_dist": start, "initval": np.ones(len(y)), "shape": len(y)}
    poisson(pm.AR("z", rho, sigma=sigma, constant=True, **options), y)


def labelled(y):
    pm.modelcontext(None).add_coord("year", range(len(y)))
    z = pmd.as_xtensor(ordinary(len(y)), dims=("year",))
    pmd.Poisson("y", pmd.math.exp(z), observed=pmd.as_xtensor(y, dims=("year",)))


with warnings.catch_warnings():
    warnings.filterwarnings("ignore", ".*experimental")
    pmd = import_module("pymc.dims")

_SERIES = np.array([4, 1, 2])
# So few counts that draws from the prior can be weighted to give the posterior.
TINY = {
    zero_inflated: np.array([4, 0, 2]),
    binomial: _SERIES,
    censored: np.array([6, 10, 3]),
    growth_rates: np.array([200, 420, 180]),
    scaled_walk: _SERIES,
    loadings: np.array([[7.0, 7.9, 6.6], [6.2, np.nan, 6.9]]),
    heavy_steps: np.array([4, 0, 5]),
    flat_start: _SERIES,
}
if hasattr(pmd, "Poisson"):  # from PyMC 6 on
    TINY[labelled] = _SERIES


OF_SURVEYS = growth_rates, loadings, heavy_steps


def full_size(folder=None):
    """Return each model with its real data. Those `OF_SURVEYS` need the `folder` of the files."""
    redstart = pg.datasets.redstart().counts.astype(int)
    counts = {function: redstart for function in TINY if function not in OF_SURVEYS}
    counts[zero_inflated] = redstart * (np.random.default_rng(0).permutation(30) >= 8)
    if folder and folder.is_dir():
        seals = ["StraitJuanDeFuca", "SanJuanIslands", "EasternBays", "PugetSound"]
        counts[loadings] = pd.read_csv(folder / "harborSeal.csv")[seals].to_numpy().T
        counts[growth_rates] = pd.read_csv(folder / "house_martin.csv")["count"].to_numpy()
        counts[heavy_steps] = pd.read_csv(folder / "songsparrow.csv")["count"].to_numpy()
    return counts
