"""Whatever is read from a graph must be that graph's own conditional density."""

from dataclasses import astuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph.replace import vectorize_graph
from scipy import stats

import pymc_gompertz as pg
from pymc_gompertz.graphs.recognition.graph import Graph
from pymc_gompertz.graphs.recognition.recognise import recognise
from pymc_gompertz.kernels.sampler.chain import is_conjugate
from pymc_gompertz.kernels.state.workspace import State
from pymc_gompertz.steps.point import PointMap
from tests.support.other_uses import USERS, poisson
from tests.support.own_models import CASES, GRID, X, Y, build, fixed, series
from tests.support.pymc_models import UNCOMPILED, start_of, walk
from tests.support.states import named


def log_prior(density, u):
    power, rate, exponent, mean, precision, flat_r, lower, upper, dof = astuple(density)
    assert lower <= u <= upper
    shape, t = power * u - rate * np.exp(exponent * u), np.sqrt(precision) * (u - mean)
    shape += stats.t.logpdf(t, dof) if dof else -(t**2) / 2
    return shape - 2 * flat_r * np.log(np.cosh(u))


def log_process(w, theta2, r, growth=0.0):
    sd = np.sqrt(theta2 * (1 - r**2))
    later = stats.norm.logpdf((w - growth)[..., 1:], r * w[..., :-1], sd)
    return stats.norm.logpdf(w[..., :1], 0, np.sqrt(theta2)).sum() + later.sum()


def log_target(target, state):
    """Return the density of a Target as its docstring defines it, and the coordinates it is in."""
    state = named(state)
    scalars = [(target.log_cv, np.log(state.cv)), *zip(target.coef, state.coef, strict=True)]
    total, vectors = 0.0, [state.z.ravel()]
    for row, layer in enumerate(target.layers):
        scalars += [(layer.mu, state.mu[row]), (layer.log_sd, np.log(state.sd[row]))]
        mean, sd = layer.offset + state.mu[row], layer.scale * state.sd[row]
        if row == 0 and target.theta1_scales_with_theta2:
            sd = sd * np.exp(state.sites[1] / 2)
        if np.any(sd):
            total += stats.norm.logpdf(state.sites[row], mean, sd).sum()
            vectors.append(state.sites[row])
        else:
            np.testing.assert_allclose(state.sites[row], mean)
    if target.year:
        scalars += [(target.year.log_sd, np.log(state.year_sd))]
        scalars += [(target.year.atanh_r, state.year_atanh_r)]
        if target.year.atanh_r:
            total += log_process(state.year, state.year_sd**2, np.tanh(state.year_atanh_r))
        else:
            total += stats.norm.logpdf(np.diff(state.year), 0, state.year_sd).sum()
            total += stats.norm.logpdf(state.year[0], *np.power(target.year.start, [1, 0.5]))
        vectors.append(state.year)
    total += sum(log_prior(density, u) for density, u in scalars if density)

    theta1, log_theta2, atanh_r, trend = state.sites[..., None]
    effect = target.covariates @ state.coef
    growth, level = (effect, 0.0) if target.covariates_on_growth else (0.0, effect)
    time = np.arange(state.z.shape[1]) - (state.z.shape[1] - 1) / 2
    w = state.z - target.level - level - theta1 - trend * time
    total += log_process(w, np.exp(log_theta2), np.tanh(atanh_r), target.growth + growth)
    mean, seen = np.exp(target.log_effort + state.z + state.year), ~np.isnan(target.counts)
    if np.any(target.dispersion):
        alpha = 1 / (target.dispersion * state.cv**2)
        total += stats.nbinom.logpmf(target.counts, alpha, alpha / (alpha + mean))[seen].sum()
    else:
        total += stats.poisson.logpmf(target.counts, mean)[seen].sum()
    return total, np.concatenate([[u for density, u in scalars if density], *vectors])


def assert_read_exactly(model, reading):
    """The Target's density, with its Jacobian, differs from PyMC's by a constant."""
    rng = np.random.default_rng(0)
    claims = reading.claims()
    mapping = PointMap(reading.graph, claims, reading.inputs())
    unobserved = [variable.rv for variable in reading.counts.unobserved]
    terms = [term for term in model.basic_RVs + model.potentials if term not in unobserved]
    logp = model.compile_fn(
        model.logp(terms), inputs=model.value_vars, on_unused_input="ignore", mode=UNCOMPILED
    )
    start = {
        name: x + rng.uniform(-0.3, 0.3, x.shape) if x.dtype == float else x
        for name, x in start_of(model).items()
    }
    names = [name for name in mapping.names if start[name].dtype == float]
    edges = np.cumsum([start[name].size for name in names])
    target = reading.target(mapping.read(start))

    def at(shift):
        parts = zip(names, np.split(shift, edges[:-1]), strict=True)
        return start | {name: start[name] + part.reshape(start[name].shape) for name, part in parts}

    def density(shift):
        return log_target(target, reading.state(mapping.read(at(shift))))

    gaps = []
    for shift in rng.uniform(-0.4, 0.4, (3, edges[-1])):
        value, place = density(shift)
        jacobian = [(density(shift + h)[1] - place) / 1e-7 for h in 1e-7 * np.eye(len(shift))]
        gaps.append(logp(at(shift)) - value - np.linalg.slogdet(jacobian)[1])

        state = reading.state(mapping.read(at(shift)))
        states = State(*(np.array([part, part]) for part in state))
        inputs = {var: mapping.read(start)[var] for var in reading.inputs()}
        back = dict(
            zip(mapping.names, mapping.write(reading.values(states, inputs, rng)), strict=True)
        )
        for name in names:
            np.testing.assert_allclose(back[name][1], at(shift)[name], atol=1e-10)
    assert np.ptp(gaps) < 1e-5


@pytest.fixture(autouse=True)
def uncompiled():
    with pytensor.config.change_flags(mode=UNCOMPILED):
        yield


def read(model):
    return recognise(Graph(model), model["z"], model.free_RVs)


@pytest.mark.parametrize("name", CASES)
def test_own_models(name):
    function, claimed = CASES[name]
    model = build(function)
    reading = read(model)
    assert {rv.name for rv in reading.claims()} == claimed
    assert_read_exactly(model, reading)
    conjugate_cases = ("conjugate", "imputed", "effort_data_and_deterministics")
    if name in conjugate_cases:
        assert is_conjugate(reading.target(None))


@pytest.mark.parametrize(
    ("counts", "options"),
    [
        (Y, {"priors": "paper"}),
        (Y, {"covariates_on": "level", "family": "negative_binomial"}),
        (Y, {"dynamics": "gompertz_trend"}),
        (GRID, {"dynamics": "gompertz_trend", "year_effect": True}),
        (GRID, {"year_effect": True, "family": "negative_binomial"}),
        (GRID, {"covariates_on": "level", "pooling": {"theta1": "separate", "b": "shared"}}),
        (GRID, {"pooling": {"theta1": "shared", "theta2": "separate", "b": "separate"}}),
    ],
)
def test_built_models_are_claimed_whole(counts, options):
    data = pg.CountData(
        np.where(counts == 2, np.nan, counts),
        effort=1 + counts % 3,
        covariates={"rain": X[:, 0], "cold": X[:, 1]},
    )
    model = pg.build_model(data, **options)
    reading = read(model)
    assert set(reading.claims()) == set(model.free_RVs)
    assert not reading.inputs()
    assert_read_exactly(model, reading)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "hyperpriors_of_one_series",
        "non_centred_regression_on_habitat",
        "no_counts",
    ],
)
def test_the_step_samples_what_was_read(name):
    """Stein's identity, with PyMC's gradient: E[f'(x) + f(x) d log p / dx] = 0 for bounded f."""
    model = build(CASES[name][0])
    step = pg.GompertzGibbs(read(model).claims(), model=model, rng=0)
    point = {key: x[0, -1] for key, x in walk(step, start_of(model), 300).items()}
    step.stop_tuning()
    draws = {key: x[:, ::4] for key, x in walk(step, point, 4800).items()}
    batched = {value: pt.as_tensor(draws[value.name][0]) for value in model.value_vars}
    gradient = vectorize_graph(model.dlogp(read(model).claims()), batched).eval()
    values = [model.rvs_to_values[rv] for rv in read(model).claims()]
    x = np.hstack([draws[value.name].reshape(1200, -1) for value in values])
    u, scale = (x - x.mean(0)) / x.std(0), x.std(0)
    bell = np.exp(-(u**2) / 2)
    for terms in (bell * (gradient * scale - u), bell * (1 - u**2 + u * gradient * scale)):
        means = terms.reshape(60, 20, -1).mean(axis=1)
        assert np.max(np.abs(means.mean(0)) / means.std(0) * np.sqrt(59)) < 5


FAULTY = {
    "fraction": lambda z: pm.Poisson("odd", pt.exp(z), observed=pm.Data("d", Y + 0.5)),
    "fraction under a loading": lambda z: pm.Poisson(
        "odd", pt.exp(2 * z), observed=pm.Data("d", Y + 0.5)
    ),
    "negative count": lambda z: pm.Poisson("odd", pt.exp(z), observed=-Y),
    "count without effort": lambda z: poisson(np.arange(5) * pt.exp(z)),
    "range": lambda z: poisson(pt.exp(z) * pm.Uniform("odd", 0, pt.exp(z[0])), name="y"),
}


@pytest.mark.parametrize("name", FAULTY)
def test_faulty_users_of_the_process_are_refused_by_name(name):
    with build(lambda: FAULTY[name](fixed())), pytest.raises(pg.ModelError, match="'odd'"):
        pg.GompertzGibbs()


@pytest.mark.parametrize("name", USERS)
def test_the_papers_draws_refuse_other_users_by_name(name):
    message = "'(odd|child)'.*default scheme"
    with build(lambda: USERS[name](fixed())), pytest.raises(pg.ModelError, match=message):
        pg.GompertzGibbs(scheme="paper")


def test_a_negative_effort_is_refused():
    with build(lambda: poisson(-2 * pt.exp(fixed()))):
        step = pg.GompertzGibbs()
        with pytest.raises(pg.ModelError, match="density is 0"):
            step.step({"z": np.ones(5)})


def test_a_higher_order_is_refused_with_a_remedy():
    with pm.Model():
        poisson(pt.exp(pm.AR("log_n", [0.5, 0.1], init_dist=pm.Normal.dist(), shape=5)))
        with pytest.raises(pg.ModelError, match=r"'log_n' .*of order 2.*without this step"):
            pg.GompertzGibbs()


def _regression():
    poisson(pt.exp(np.array([[1, 0, 0], [1, 1, 0], [1, 0, 1]] * 2)[:5] @ pm.Normal("b", shape=3)))


def _unequal_factors():
    poisson(pt.exp(pt.cumsum(X[:, 0] * pm.Normal("raw", shape=5))))


def _diffusion():
    pm.EulerMaruyama(
        "z", 1.0, lambda x, a: (-a * x, 1.0), (0.5,), init_dist=pm.Normal.dist(), shape=5
    )


def _walks_together():
    start = pm.MvNormal.dist(np.zeros(2), np.eye(2))
    pm.MvGaussianRandomWalk("z", np.zeros(2), cov=np.eye(2), init_dist=start, shape=(5, 2))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda: pm.Normal("x"), "no free GompertzProcess"),
        (_regression, "no free GompertzProcess"),
        (_unequal_factors, r"cumsum.*one factor for them all.*pm\.sample\(\)"),
        (_diffusion, r"another way.*EulerMaruyama.*pm\.sample\(\)"),
        (_walks_together, r"multivariate walk.*pm\.sample\(\)"),
        (lambda: series(b=0.0), "b of 'z'"),
        (lambda: series(theta2=-1.0), "theta2 of 'z'"),
        (lambda: series(pm.Normal.dist()), "not part of the model"),
        (lambda: fixed(1), "two times or more"),
        (
            lambda: pg.GompertzProcess(
                "z", 1, 1, -1, shape=5, transform=pm.distributions.transforms.ordered
            ),
            "has a transform",
        ),
    ],
)
def test_models_that_cannot_be_sampled(function, message):
    with build(function), pytest.raises(pg.ModelError, match=message):
        pg.GompertzGibbs()


def test_a_very_deep_offset_is_left_whole():
    def deep():
        offset = pm.Normal("u")
        for _ in range(150):
            offset = 0.5 * offset + 0.5 * offset
        pm.Poisson("y", pt.exp(fixed() + offset), observed=Y)

    assert [rv.name for rv in read(build(deep)).claims()] == ["z"]
