"""Small models whose paths, or whose uses of them, are not those that the kernels know."""

import operator

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import pymc_gompertz as pg
from tests.support.own_models import GRID, X, Y, fixed


def poisson(mean, name="odd"):
    return pm.Poisson(name, mean, observed=Y)


def _negative_binomial(z):
    return pm.NegativeBinomial.dist(mu=pt.exp(z), alpha=pm.Gamma("alpha", 3, 1))


USERS = {
    "potential": lambda z: pm.Potential("odd", -(z[0] ** 2)),
    "normal on the natural scale": lambda z: pm.Normal("odd", pt.exp(z), 1, observed=Y),
    "student t": lambda z: pm.StudentT("odd", nu=4, mu=z, sigma=pm.HalfNormal("e"), observed=Y),
    "child": lambda z: poisson(pt.exp(pm.Normal("child", z, pm.HalfNormal("e")))),
    "clip": lambda z: poisson(pt.exp(pt.clip(z, -500, 1.1))),
    "switch": lambda z: poisson(pt.switch(z > 1.1, 1.0, pt.exp(z))),
    "background": lambda z: poisson(pt.exp(z) + 0.5),
    "power": lambda z: poisson(pt.exp(1.1 * z)),
    "loading": lambda z: poisson(pt.exp(pm.Normal("c", 1, 1) * z)),
    "sum of two years": lambda z: poisson(pt.exp(z + z[::-1])),
    "sign": lambda z: poisson(pt.exp(z) * pt.sqrt(z**2) / z),
    "softplus": lambda z: poisson(pt.softplus(z)),
    "random index": lambda z: poisson(pt.exp(z[pm.DiscreteUniform("i", 0, 4, shape=5)])),
    "censored": lambda z: pm.Censored("odd", _negative_binomial(z), 0, 7, observed=Y),
    "truncated": lambda z: pm.Truncated("odd", pm.Poisson.dist(pt.exp(z)), upper=9, observed=Y),
    "zero-inflated": lambda z: pm.ZeroInflatedPoisson("odd", 0.8, pt.exp(z), observed=Y),
    "binomial p": lambda z: pm.NegativeBinomial("odd", n=2, p=pt.sigmoid(z), observed=Y),
    "alpha": lambda z: pm.NegativeBinomial("odd", mu=pt.exp(z), alpha=pt.exp(z), observed=Y),
    "thinned": lambda z: pm.Binomial(
        "odd", pm.Poisson("n", pt.exp(z), initval=Y + 2), 0.5, observed=Y
    ),
    "mixed by a matrix": lambda z: poisson(pt.exp((np.eye(5) + np.eye(5, k=1)) @ z)),
    "joined to a constant": lambda z: poisson(pt.concatenate([pt.exp(z[:4]), [2.0]])),
    "through PyTensor": lambda z: poisson(pt.i0(z)),
}
OTHER_USES = {name: lambda use=use: use(fixed()) for name, use in USERS.items()}


def _register(function):
    OTHER_USES[function.__name__] = function
    return function


@_register
def counts_beside_another_survey():
    z = pg.GompertzProcess("z", pm.Normal("m", shape=3), 0.5, -0.4, shape=(3, 5))
    pm.NegativeBinomial("y", mu=pt.exp(z), alpha=pm.Gamma("alpha", 3, 1), observed=GRID)
    pm.Bernoulli("seen", logit_p=pm.Normal("c") * z[1] + pm.Normal("a"), observed=Y > 2)


@_register
def two_paths_that_share_nothing():
    pm.Binomial("y", 20, logit_p=fixed(), observed=Y)
    step = pm.Laplace.dist(0, pm.HalfNormal("b", shape=3))
    start = pm.Uniform.dist(-3, 3, shape=3)
    other = pm.RandomWalk("other", innovation_dist=step, init_dist=start, steps=4)
    pm.Poisson("more", pt.exp(other), observed=GRID)


@_register
def a_path_that_drives_another():
    rain = pm.AR("rain", [0.5], init_dist=pm.StudentT.dist(4), shape=5)
    z = pg.GompertzProcess("z", 1.0, 0.5, -0.4, growth=pm.Normal("c") * rain, shape=5)
    pm.ZeroInflatedPoisson("y", 0.8, pt.exp(z), observed=Y)


@_register
def sums_down_the_first_axis():
    steps = pm.StudentT("z", 4, mu=pm.Normal("m", shape=3), sigma=X[:, :1] ** 2 + 1, shape=(5, 3))
    pm.Poisson("y", pt.exp(pm.HalfNormal("s", 0.2) * steps.cumsum(axis=0)), observed=GRID.T)


@_register
def sums_in_a_loop_and_a_count_of_the_steps():
    steps, path = pm.Normal("z", 0, pm.HalfNormal("s"), shape=5), [pm.Normal("first")]
    for t in range(4):
        path.append(path[-1] + steps[t])
    poisson(pt.exp(pt.stack(path)))
    pm.Poisson("births", pt.exp(steps), observed=Y)


@_register
def sums_with_unequal_factors():
    steps = pm.Normal("z", shape=5)
    poisson(pt.exp(np.tril(np.ones((5, 5))) @ steps))
    pm.Normal("other", pt.cumsum(X[:, 0] * steps), 1, observed=Y)


def random_use(rng):
    """Write a likelihood of a random expression in a path, parameters and numbers."""
    a, b = pm.Normal("a", 1, 1), pm.HalfNormal("b", shape=5)
    if rng.random() < 0.5:
        z = pg.GompertzProcess("z", a, 0.5, -0.4, shape=5)
        paths = [z, z, z[::-1], z[2]]
    else:
        steps = pm.Normal("z", 0.1 * a, b, shape=5)
        poisson(pt.exp(steps.cumsum()))
        paths = [steps.cumsum(), (b[0] * steps + a).cumsum(), steps[::-1].cumsum(), steps]

    def expression(depth):
        if depth == 0:
            return paths[rng.integers(4)]
        inner, kind = expression(depth - 1), rng.integers(6)
        if kind == 0:
            return [pt.tanh, operator.neg][rng.integers(2)](inner)
        other = expression(depth - 1) if kind == 1 else [a, b, X[:, 0], 2.0][rng.integers(4)]
        if kind == 2:
            return inner / other
        combine = [operator.add, operator.sub, operator.mul][rng.integers(3)]
        return combine(inner, other) if rng.random() < 0.5 else combine(other, inner)

    pm.Logistic("y", expression(3), b, observed=Y)
