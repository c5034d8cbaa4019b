"""Beside PyMC's steps, each call of ours must leave its conditional distribution as it is."""

import copy
import warnings
from functools import cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_gompertz as pg
from pymc_gompertz._compat import ess, pymc_major
from tests.support import gallery
from tests.support.gompertz import draw_paths
from tests.support.monte_carlo import LIMIT, importance_error
from tests.support.own_models import build
from tests.support.pymc_models import sample, start_of, walk

REDSTART = pg.datasets.redstart().counts
SAYS = {"gibbs": "its Gibbs chain", "paper": "the paper's scheme", "nuts": "compiled NUTS"}
each_engine = pytest.mark.parametrize("engine", SAYS)
N_PRIOR = 400_000


def error_in_share(draws, probability):
    draws = np.asarray(draws, float)
    spread = np.sqrt(probability * (1 - probability) / ess(draws, "mean"))
    return abs(draws.mean() - probability) / spread


def weighted_mean(values, log_weight):
    return np.average(values, weights=np.exp(log_weight - log_weight.max()))


def chance_of_the_wide_prior():
    """P(k = 1), by quadrature over the three parameters and a fixed grid for each year."""
    nodes, weights = np.polynomial.legendre.leggauss(14)
    mean, standard = np.arange(-1.5, 4.5, 0.075), np.linspace(-5, 5, 71)
    likelihood = np.zeros(len(mean))
    for sd in np.arange(0.15, 1.6, 0.08):
        log_rate = mean + sd * standard[:, None]
        by_year = np.exp(REDSTART[:, None, None] * (log_rate - 2) - np.exp(log_rate) + np.exp(2))
        for r, weight in zip(nodes, weights, strict=True):
            move = np.exp(-0.5 * (standard[:, None] - r * standard) ** 2 / (1 - r**2))
            move /= move.sum(axis=0)
            ahead = np.exp(-0.5 * standard[:, None] ** 2)
            for counted in by_year:
                ahead = move @ (ahead * counted)
            likelihood += weight * np.exp(-0.5 * sd**2) * ahead.sum(axis=0)
    wide, narrow = (likelihood @ stats.norm.pdf(mean, 1.6, sd) for sd in (1, 0.15))
    return wide / (wide + narrow)


def test_an_indicator_that_chooses_a_prior():
    """Were a draw to depend on whether k had just changed, P(k = 1) would be about 0.376."""
    with pm.Model():
        mean = pm.Normal("mean", 1.6, pt.where(pm.Bernoulli("k", 0.5), 1, 0.15))
        sd, b = pm.HalfNormal("sd", 1), pm.Uniform("b", -2, 0)
        gallery.poisson(pg.GompertzProcess("z", mean, sd**2, b, shape=30), REDSTART)
        k = sample(draws=20_000, tune=1000, chains=1, var_names=["k"])["posterior"]["k"]
    right = chance_of_the_wide_prior()
    assert right == pytest.approx(0.410, abs=0.003)
    assert error_in_share(k, right) < LIMIT


def process(engine, n_times, centre=1.0):
    """Return z under the conjugate prior. A Potential of 0 keeps it from the Gibbs chain."""
    b, theta2 = pm.Uniform("b", -2, 0), pm.InverseGamma("theta2", 3, 1)
    theta1 = pm.Normal("theta1", centre, pt.sqrt(theta2))
    if engine == "nuts":
        pm.Potential("nothing", 0 * b)
    return pg.GompertzProcess("z", theta1, theta2, b, shape=n_times)


def prior_of_process(rng, n_times, centre=1.0):
    b, theta2 = rng.uniform(-2, 0, N_PRIOR), 1 / rng.gamma(3, 1, N_PRIOR)
    prior = {"b": b, "theta2": theta2, "theta1": rng.normal(centre, np.sqrt(theta2))}
    return prior, draw_paths(n_times, prior["theta1"], theta2, b, rng)


def step_of(engine):
    model = pm.modelcontext(None)
    ours = [model[name] for name in ("b", "theta2", "theta1", "z")]
    step = pg.GompertzGibbs(ours, scheme="paper" if engine == "paper" else "joint")
    assert SAYS[engine] in str(step)
    return step


Y, SLOPES = np.array([4, np.nan, 1]), np.array([-0.7, 0.5, 0.7])
NEIGHBOURS = {"metropolis": pm.Metropolis, "binary": pm.BinaryGibbsMetropolis, "nuts": pm.NUTS}


@cache
def weighted_prior(binary):
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=N_PRIOR) if binary else rng.normal(0, 0.7, N_PRIOR)
    prior, z = prior_of_process(rng, 3, 1 - x)
    mean = np.exp(z + x[:, None] * SLOPES)
    # Smoothed, so that it has quantiles.
    missing = rng.poisson(np.minimum(mean[:, 1], 1e9)) + rng.random(N_PRIOR)
    log_weight = (Y * np.log(mean) - mean)[:, [0, 2]].sum(axis=1)
    return prior | {"x": x, "sum": prior["theta1"] + x, "missing": missing}, log_weight


def error_beside(engine, neighbour, spoil=lambda step: None):
    """x is in the prior of θ1, in the effort, and in the mean of a count that is missing."""
    binary = neighbour == "binary"
    with pm.Model(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(Data in y contains|invalid value encountered in cast)")
        x = pm.Bernoulli("x", 0.5) if binary else pm.Normal("x", 0, 0.7)
        gallery.poisson(process(engine, 3, 1 - x) + x * SLOPES, Y)
        spoil(step := step_of(engine))
        steps = [step, NEIGHBOURS[neighbour]([x])]
        posterior = sample(steps, draws=2000 if neighbour == "nuts" else 4000, chains=1)[
            "posterior"
        ]
    missing = posterior["y_unobserved"][..., 0]
    posterior["missing"] = missing + np.random.default_rng(1).random(missing.shape)
    posterior["sum"] = posterior["theta1"] + posterior["x"]
    prior, log_weight = weighted_prior(binary)
    if not binary:
        return importance_error(posterior, prior, log_weight)
    others = {name: draws for name, draws in prior.items() if name != "x"}
    share = error_in_share(posterior["x"], weighted_mean(prior["x"], log_weight))
    return max(share, importance_error(posterior, others, log_weight))


@each_engine
@pytest.mark.parametrize("neighbour", NEIGHBOURS)
def test_the_posterior_beside_another_step(engine, neighbour):
    assert error_beside(engine, neighbour) < LIMIT


def test_a_step_that_overlooks_the_other_is_found():
    def overlook(step):
        step._blocks[0].watched = step._blocks[0].names

    assert error_beside("gibbs", "metropolis", overlook) > LIMIT


@pytest.mark.parametrize(
    "make_model",
    [
        lambda: pg.build_model(REDSTART),
        lambda: pg.build_model(REDSTART // 12, family="negative_binomial"),
        lambda: pg.build_model(REDSTART.reshape(3, 10), year_effect=True),
        lambda: build(gallery.observers, REDSTART),
    ],
    ids=["series", "zeros", "sites", "nuts"],
)
def test_a_draw_depends_on_the_point_alone(make_model):
    """A chain that is put back at its own draw each time goes just as one that runs ahead."""
    model = make_model()
    step, point = pg.GompertzGibbs(model=model, rng=0), start_of(model)
    point = {name: x[0, -1] for name, x in walk(step, point, 300).items()}
    step.stop_tuning()
    state = copy.deepcopy(step.sampling_state)
    ahead = walk(step, point, 8)
    step.sampling_state = state
    for draw in range(8):
        step._progress[0].last_point = None
        point = step.step(point)[0]
        np.testing.assert_allclose(point["z"], ahead["z"][0, draw], atol=1e-6)


def test_two_processes_that_share_an_indicator():
    counts = {"deer": np.array([0, 3]), "wolves": np.array([4, 1])}
    with pm.Model():
        k = pm.Bernoulli("k", 0.5)
        for name, y in counts.items():
            z = pg.GompertzProcess(name, 1.0 * k, 0.5, -1.0, shape=2)
            pm.Poisson(f"{name}_seen", pt.exp(z), observed=y)
        step = pg.LatentStep()
        assert len(step._blocks) == 2
        draws = sample(step, draws=4000, chains=1)["posterior"]["k"]
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    y = np.concatenate(list(counts.values()))[:, None]
    off, on = (
        np.prod(stats.poisson.pmf(y, np.exp(m + 0.5**0.5 * nodes)) @ weights) for m in (0, 1)
    )
    assert error_in_share(draws, on / (on + off)) < LIMIT


SOME_ZEROS = np.array([3, 0, 0, 2])
LEAST_MU = 0.0 if pymc_major() >= 6 else 1e-9  # PyMC 5's negative binomial rules out a mean of 0


@pytest.mark.parametrize(
    ("engine", "least", "alpha"),
    [(engine, 0.0, None) for engine in SAYS] + [("nuts", 1e-9, None), ("nuts", LEAST_MU, 4.0)],
)
def test_an_effort_that_another_step_sets_to_0(engine, least, alpha):
    with pm.Model():
        mean = (pm.Bernoulli("w", 0.7, shape=4) + least) * pt.exp(process(engine, 4))
        if alpha is None:
            pm.Poisson("y", mean, observed=SOME_ZEROS)
        else:
            pm.NegativeBinomial("y", mu=mean, alpha=alpha, observed=SOME_ZEROS)
        start = {"w": np.array([1, 0, 1, 1])}
        groups = sample(step_of(engine), draws=3000, chains=1, initvals=start)
    rng, posterior = np.random.default_rng(0), groups["posterior"]
    prior, z = prior_of_process(rng, 4)
    w = (rng.random(z.shape) < 0.7) | (SOME_ZEROS > 0)
    mean = w * np.exp(z)
    law = stats.poisson(mean) if alpha is None else stats.nbinom(alpha, alpha / (alpha + mean))
    log_weight = law.logpmf(SOME_ZEROS).sum(axis=1)
    posterior["z1"] = posterior["z"][..., 1]
    assert importance_error(posterior, prior | {"z1": z[:, 1]}, log_weight) < LIMIT
    assert error_in_share(posterior["w"][..., 1], weighted_mean(w[:, 1], log_weight)) < LIMIT
    assert min(ess(posterior[name].values) for name in prior) > 300


@each_engine
def test_a_start_at_which_a_count_is_impossible_is_refused(engine):
    with pm.Model():
        mean = pm.Bernoulli("w", 0.3, shape=4) * pt.exp(process(engine, 4))
        pm.Poisson("y", mean, observed=SOME_ZEROS)
        step = step_of(engine)
        with pytest.raises(pg.ModelError, match=r"initvals at which model\.debug"):
            step.step(start_of(pm.modelcontext(None)))


@pytest.mark.parametrize("scheme", ["joint", "paper"])
def test_a_random_effect_that_another_step_switches_off(scheme):
    y = np.array([[0, 1], [5, 3]])
    with pm.Model():
        theta1 = 0.5 + pm.Bernoulli("k", 0.4) * pm.Normal("raw", shape=2)
        gallery.poisson(pg.GompertzProcess("z", theta1, 0.3, -0.7, shape=(2, 2)), y)
        posterior = sample(pg.GompertzGibbs(scheme=scheme), draws=2500, chains=1)["posterior"]
    rng = np.random.default_rng(0)
    k, raw = rng.random(N_PRIOR) < 0.4, rng.standard_normal((N_PRIOR, 2))
    z = draw_paths(2, 0.5 + k[:, None] * raw, 0.3, -0.7, rng)
    log_weight = (y * z - np.exp(z)).sum(axis=(1, 2))
    assert error_in_share(posterior["k"], weighted_mean(k, log_weight)) < LIMIT
    posterior["first"] = posterior["raw"][..., 0]
    assert importance_error(posterior, {"first": raw[:, 0]}, log_weight) < LIMIT
