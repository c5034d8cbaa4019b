"""Models as PyMC users write them. Each takes its counts: one series, or sites by time."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import pymc_gompertz as pg


def poisson(log_mean, y):
    pm.Poisson("y", pt.exp(log_mean), observed=y)


def ordinary(shape, theta1=None, theta2=None):
    theta1 = pm.Normal("theta1", 2, 2) if theta1 is None else theta1
    theta2 = pm.HalfNormal("spread", 1) ** 2 if theta2 is None else theta2
    return pg.GompertzProcess("z", theta1, theta2, pm.Uniform("b", -2, 0), shape=shape)


def textbook(y):
    a, b, sigma = pm.Normal("a", 0, 2), pm.Uniform("b", -2, 0), pm.HalfNormal("sigma", 1)
    poisson(pg.GompertzProcess("z", -a / b, sigma**2 / (1 - (1 + b) ** 2), b, shape=len(y)), y)


def observers(y):
    n = min(5, len(y) - 1)
    effect = pm.HalfNormal("sd", 0.5) * pm.Normal("raw", shape=n)[np.arange(len(y)) * n // len(y)]
    poisson(ordinary(len(y)) + effect, y)


def other_priors(y):
    theta1, sd = pm.Normal("theta1", 2, 2), pm.HalfCauchy("sd", 1)
    b = pm.TruncatedNormal("b", -0.5, 0.5, lower=-2, upper=0)
    poisson(pg.GompertzProcess("z", theta1, sd**2, b, shape=len(y)), y)


def autoregressive(y):
    rho = pt.stack([pm.Normal("a", 0, 2), pm.Uniform("r", -1, 1)])
    start, sigma = pm.Normal.dist(2, 2), pm.HalfNormal("sigma", 1)
    poisson(pm.AR("z", rho, sigma=sigma, constant=True, init_dist=start, shape=len(y)), y)


def random_walk(y):
    drift, sigma = pm.Normal("drift", 0, 0.5), pm.HalfNormal("sigma", 1)
    start = pm.Normal.dist(2, 2)
    poisson(pm.GaussianRandomWalk("z", drift, sigma, init_dist=start, shape=len(y)), y)


def _year_effect(y, law):
    theta1 = pm.Normal("theta1", pm.Normal("mean", 2, 2), pm.HalfNormal("sd", 1), shape=len(y))
    year = law("year", sigma=pm.HalfNormal("year_sd", 0.5), shape=y.shape[1])
    poisson(ordinary(y.shape, theta1) + year, y)


def zero_sum_years(y):
    _year_effect(y, pm.ZeroSumNormal)


def independent_years(y):
    _year_effect(y, pm.Normal)


def habitat(y):
    x = np.linspace(-1.5, 1.5, len(y))
    effect = pm.HalfNormal("sd", 1) * pm.Normal("raw", shape=len(y))
    theta1 = pm.Normal("mean", 2, 2) + pm.Normal("slope", 0, 1) * x + effect
    theta2 = pt.exp(pm.Normal("log_theta2", -1, 1) + pm.Normal("theta2_slope", 0, 0.5) * x)
    poisson(ordinary(y.shape, theta1, theta2), y)


def visits(y):
    mean, alpha = pt.exp(ordinary(len(y)))[:, None], pm.Gamma("alpha", 2, 0.2)
    pm.NegativeBinomial("y", mu=mean, alpha=alpha, observed=y)


def calendar_years(y):
    """A trend in years that were not centred, so its slope and the sites' means go together."""
    z = ordinary(y.shape, pm.Laplace("theta1", 0, 200, shape=len(y)))
    poisson(z + pm.Normal("slope") * np.arange(2000.0, 2000 + y.shape[1]), y)


def full_size(mean=2.0):
    """Return each model with counts of a realistic size, around this log mean."""
    rng, redstart = np.random.default_rng(0), pg.datasets.redstart().counts
    x = np.linspace(-1.5, 1.5, 20)
    theta1, theta2 = mean + 0.5 * x + 0.4 * rng.standard_normal(20), 0.3 * np.exp(0.3 * x)
    effort = np.tile(np.exp(0.3 * rng.standard_normal(20)), (20, 1))
    options = {"theta1": theta1, "b": -0.4, "random_seed": 0}
    by_habitat = pg.simulate(20, theta2=theta2, **options).counts
    by_year = pg.simulate(20, theta2=0.3, effort=effort, **options).counts
    series = rng.poisson(redstart * np.exp(mean - 2)) if mean != 2 else redstart
    repeated = rng.poisson((series[:, None] + 0.1) * rng.gamma(8, 1 / 8, (30, 3)))
    counts = dict.fromkeys([textbook, observers, other_priors, autoregressive, random_walk], series)
    counts |= {zero_sum_years: by_year, independent_years: by_year, habitat: by_habitat}
    return counts | {visits: repeated}


_SERIES, _SITES = np.array([4, 1, 2]), np.array([[2, 0], [1, 3], [4, 2]])
# So few counts that draws from the prior can be weighted to give the posterior.
TINY = dict.fromkeys([textbook, observers, other_priors, autoregressive, random_walk], _SERIES)
TINY |= dict.fromkeys([zero_sum_years, independent_years, habitat, visits], _SITES)
