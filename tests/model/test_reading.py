"""Whatever is read from a graph must be that graph's own conditional density."""

import warnings
from dataclasses import astuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph.replace import vectorize_graph
from scipy import stats

import pymc_gompertz as pg
from pymc_gompertz.kernels.sampler.chain import is_conjugate
from pymc_gompertz.kernels.state.workspace import State
from pymc_gompertz.model.recognition.graph import Graph
from pymc_gompertz.model.recognition.recognise import recognise
from pymc_gompertz.steps.point import PointMap
from tests.support.pymc_models import (
    UNCOMPILED,
    conjugate_parameters,
    conjugate_process,
    start_of,
    walk,
)
from tests.support.states import named

Y = np.array([3, 0, 7, 2, 5])
GRID = np.array([[3, 0, 7, 2, 5], [1, 1, 0, 4, 2], [9, 6, 8, 3, 11]])
X = np.array([[0.3, 1.0], [-1.0, 0.2], [0.5, -0.7], [1.5, 0.1], [-0.2, 0.4]])
HABITAT = np.array([-1.0, 0.2, 0.9])
CASES = {}


def case(claimed):
    """Register a model, with the variables besides z that must be claimed in it."""

    def register(build):
        CASES[build.__name__] = (build, {"z", *claimed.split()})

    return register


def series(theta1=1.0, theta2=0.5, b=-0.4, **paths):
    z = pg.GompertzProcess("z", theta1, theta2, b, shape=5, **paths)
    pm.Poisson("y", pt.exp(z), observed=Y)


def sites(theta1=1.0, theta2=0.5, b=-0.4, offset=0.0):
    z = pg.GompertzProcess("z", theta1, theta2, b, shape=(3, 5))
    pm.Poisson("y", pt.exp(z + offset), observed=GRID)


def fixed(shape=5):
    return pg.GompertzProcess("z", 1.0, 0.5, -0.4, shape=shape)


@case("theta1 theta2 b")
def conjugate():
    series(*conjugate_parameters())


@case("m tau r")
def precision_and_autocorrelation():
    tau = pm.Gamma("tau", 2, 3)
    series(pm.Normal("m", 1, tau=0.2 * tau), 1 / tau, pm.Uniform("r", 0, 1) - 1)


@case("K sd u")
def carrying_capacity_and_sd():
    sd = pm.HalfNormal("sd", 0.7)
    series(pt.log(pm.LogNormal("K", 1, 2)), 3 * sd**2, -2 * pm.Beta("u", 2, 5))


@case("K sd u")
def gamma_capacity_and_uniform_sd():
    b = -2 * pm.math.sigmoid(pm.Normal("u", 0.3, 1.2))
    series(pt.log(pm.Gamma("K", 2, 0.5)), pt.sqr(pm.Uniform("sd", 0.1, 5)), b)


@case("m v u")
def bounded_mean_and_log_variance():
    m = pm.TruncatedNormal("m", 1, 2, lower=-1)
    series(2 * m + 1, pt.exp(pm.Normal("v", -1, 2) / 2), pt.tanh(-pm.Normal("u", 1, 1)) - 1)


@case("m v b")
def flat_and_weibull():
    series(pm.Flat("m"), pm.Weibull("v", 1.5, 0.7), pm.Uniform("b", -1.5, -0.1))


@case("raw theta2")
def conjugate_non_centred():
    theta2 = pm.Exponential("theta2", 2)
    series(2 + pt.sqrt(10 * theta2) * pm.Normal("raw"), theta2)


@case("theta1 theta2 b")
def transforms_removed():
    b = pm.Uniform("b", -2, 0, default_transform=None)
    series(pm.Normal("theta1"), pm.Gamma("theta2", 40, 20, default_transform=None), b)


@case("")
def transforms_that_cut_the_support():
    narrow = pm.distributions.transforms.Interval(-1.0, -0.5)
    b = pm.Uniform("b", -1.6, 0, default_transform=narrow)
    theta2 = pm.Gamma("theta2", 2, 1, default_transform=pm.distributions.transforms.log_exp_m1)
    series(pm.Normal("theta1", 1, 1, transform=pm.distributions.transforms.log), theta2, b)


@case("sigma")
def noise_sd_and_intercept():
    b, a = pm.Uniform("b", -2, 0), pm.Normal("a")
    series(-a / b, pm.HalfNormal("sigma") ** 2 / (-b * (2 + b)), b)


@case("")
def priors_without_a_density():
    b = pm.TruncatedNormal("b", -0.5, 0.3, lower=-2, upper=0)
    series(pm.Laplace("m", 0, 1), pm.HalfCauchy("sd", 1) ** 2, b)


@case("m")
def student_t_mean():
    series(pm.StudentT("m", 4, mu=-1, sigma=2), 0.3, -0.5)


@case("")
def clipped_and_switched_parameters():
    theta1, theta2, b = conjugate_parameters()
    series(pt.clip(theta1, -50, 50), pt.switch(theta2 > 1e6, 1.0, theta2), pt.minimum(b, -1e-9))


@case("")
def sd_of_either_sign():
    series(theta2=pm.Normal("sd", 3, 1) ** 2)


@case("theta1 b")
def potential_on_theta2():
    theta1, theta2, b = conjugate_parameters()
    pm.Potential("penalty", -theta2)
    series(theta1, theta2, b)


@case("b")
def second_likelihood_of_theta1():
    theta1, theta2, b = conjugate_parameters()
    pm.Normal("census", theta1, 0.1, observed=1.3)
    series(theta1, theta2, b)


@case("")
def custom_density_that_hides_its_use_of_a_parameter():
    m = pm.Normal("m")
    value = pm.modelcontext(None).rvs_to_values[m]
    pm.CustomDist("hidden", logp=lambda x: -((x - value) ** 2), observed=1.0)
    series(m)


@case("")
def one_variable_in_two_parts():
    u = pm.Normal("u")
    series(u, pt.exp(u))


@case("theta1 m s")
def hyperpriors_of_one_series():
    series(pm.Normal("theta1", pm.Normal("m"), pm.HalfNormal("s")))


@case("theta2")
def bound_that_is_random():
    series(theta2=pm.Gamma("theta2", 2, 1), b=pm.Uniform("b", -pm.Beta("bound", 2, 2), 0))


@case("theta1 theta2 b")
def no_counts():
    conjugate_process(5)


@case("theta1 theta2 b")
def effort_data_and_deterministics():
    effort = pm.Data("effort", [1.0, 2.0, 0.5, 3.0, 1.0])
    abundance = pm.Deterministic("abundance", pt.exp(conjugate_process(5) - np.log(2)))
    pm.Poisson("y", abundance * effort / 10, observed=pm.Data("counts", Y))


@case("")
def no_effort_and_no_count():
    pm.Poisson("y", np.array([1, 0, 2, 1, 1]) * pt.exp(fixed()), observed=Y)


@case("beta")
def regression_in_the_mean_with_a_detection_term():
    detection = pm.math.sigmoid(pm.Normal("d"))
    mean = pt.exp(fixed() + X @ pm.Normal("beta", [0, 1], [1, 2])) * detection
    pm.Poisson("y", mean, observed=Y)


@case("beta theta1 theta2 b")
def regression_in_level_and_mean():
    beta = pm.Normal("beta", shape=2)
    z = pg.GompertzProcess("z", *conjugate_parameters(), level=beta[0] * X[:, 0])
    pm.Poisson("y", pt.exp(z + beta[1] * X[:, 1] - 0.5 * beta[0]), observed=Y)


@case("gamma")
def regression_in_growth_and_level():
    growth = pt.dot(X, pm.Uniform("gamma", -1, 2, shape=2)) + 0.1
    series(growth=growth, level=pm.Normal("beta") * X[:, 0])


@case("")
def repeat_visits_with_their_own_covariate():
    year = np.array([0, 0, 2, 4, 4])
    pm.Poisson("y", pt.exp(fixed()[year] + pm.Normal("beta") * X[:, 0]), observed=Y)


@case("beta")
def two_surveys():
    z, beta = fixed(), pm.Normal("beta")
    pm.Poisson("y", pt.exp(z + beta * X[:, 0]), observed=Y)
    pm.Poisson("other", 2 * pt.exp(z[1:4] + beta * X[1:4, 0]), observed=GRID[:, 1:4])


@case("")
def long_table():
    site, year = np.array([0, 2, 2, 1, 0]), np.array([4, 0, 3, 3, 1])
    pm.Poisson("y", pt.exp(fixed((3, 5)))[site, year] * np.arange(1, 6), observed=Y)


@case("m")
def transposed_with_two_batch_axes():
    z = pg.GompertzProcess("z", pm.Normal("m", shape=(2, 2)).T, 0.5, [-0.4, -1.2], shape=(2, 2, 3))
    pm.Poisson("y", pt.exp(z.reshape((4, 3)).T), observed=GRID[:, :4])


@case("y_unobserved theta1 theta2 b")
def imputed():
    pm.Poisson("y", 2 * pt.exp(conjugate_process(5)), observed=np.where(Y == 7, np.nan, Y))


@case("y_unobserved alpha")
def imputed_negative_binomial():
    counts, alpha = np.where(GRID == 3, np.nan, GRID), pm.Gamma("alpha", 2, 0.5)
    pm.NegativeBinomial("y", mu=pt.exp(fixed((3, 5))), alpha=alpha, observed=counts)


@case("")
def negative_binomial_with_fixed_alpha():
    pm.NegativeBinomial("y", mu=3 * pt.exp(fixed()), alpha=4, observed=Y)


@case("")
def negative_binomial_with_alpha_by_site():
    alpha = pm.Exponential("alpha", 1, shape=3)[:, None]
    pm.NegativeBinomial("y", mu=pt.exp(fixed((3, 5))), alpha=alpha, observed=GRID)


@case("a slope sd theta1")
def centred_regression_on_habitat():
    mean = pm.Normal("a") + pm.Normal("slope") * HABITAT
    sites(pm.Normal("theta1", mean, pm.Exponential("sd", 1)))


@case("beta log_sd raw")
def non_centred_regression_on_habitat():
    design = np.column_stack([np.ones(3), HABITAT])
    effect = pt.exp(pm.Normal("log_sd")) * pm.Normal("raw", 0, 2, shape=3)[[2, 0, 1]]
    sites(design @ pm.Normal("beta", shape=2) - effect)


@case("mu sd theta2 raw")
def regression_of_variance_and_nested_effects():
    mean = pm.Normal("mu") + pm.Normal("slope") * HABITAT
    region = pm.Normal("region", 0, pm.HalfNormal("region_sd"), shape=2)[[0, 1, 1]]
    theta1 = region + pm.HalfCauchy("spread", 1) * pm.Normal("raw", shape=3)
    sites(theta1, pm.LogNormal("theta2", mean, pm.HalfNormal("sd")))


@case("first second")
def one_sd_for_two_parameters():
    sd = pm.HalfNormal("sd")
    sites(sd * pm.Normal("first", shape=3), pt.exp(sd * pm.Normal("second", shape=3)))


@case("raw")
def non_centred_with_a_mean():
    sites(pm.HalfNormal("sd") * pm.Normal("raw", 1, 1, shape=3))


@case("theta1")
def conjugate_by_site():
    theta2 = pm.InverseGamma("theta2", 3, 1, shape=3)
    sites(pm.Normal("theta1", 0, pt.sqrt(theta2)), theta2, pm.Uniform("b", -2, 0, shape=3))


@case("year v r")
def year_effect():
    b = pm.Uniform("r", -1, 1) - 1
    sites(offset=pg.GompertzProcess("year", 0, pm.InverseGamma("v", 3, 1), b, shape=5))


@case("")
def year_effect_with_a_mean():
    b = pm.Uniform("r", -1, 1) - 1
    sites(offset=pg.GompertzProcess("year", 1, pm.InverseGamma("v", 3, 1), b, shape=5))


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
        total += log_process(state.year, state.year_sd**2, np.tanh(state.year_atanh_r))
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


def build(function):
    with pm.Model() as model, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PyMC's own, on imputing and truncating
        function()
    return model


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


def poisson(mean):
    return pm.Poisson("odd", mean, observed=Y)


REFUSED = {
    "potential": lambda z: pm.Potential("odd", -(z[0] ** 2)),
    "normal likelihood": lambda z: pm.Normal("odd", z, 1, observed=Y),
    "child": lambda z: pm.Normal("odd", z[-1], 1),
    "clip": lambda z: poisson(pt.exp(pt.clip(z, -500, 500))),
    "switch": lambda z: poisson(pt.switch(z > 500, 1.0, pt.exp(z))),
    "background": lambda z: poisson(pt.exp(z) + 1e-9),
    "power": lambda z: poisson(pt.exp(1.0001 * z)),
    "loading": lambda z: poisson(pt.exp(pm.Normal("c", 1, 1) * z)),
    "sum of two years": lambda z: poisson(pt.exp(z + z[::-1])),
    "sign": lambda z: poisson(pt.exp(z) * pt.sqrt(z**2) / z),
    "softplus": lambda z: poisson(pt.softplus(z)),
    "random index": lambda z: poisson(pt.exp(z[pm.DiscreteUniform("i", 0, 4, shape=5)])),
    "censored": lambda z: pm.Censored("odd", pm.Poisson.dist(pt.exp(z)), 0, 7, observed=Y),
    "truncated": lambda z: pm.Truncated("odd", pm.Poisson.dist(pt.exp(z)), upper=9, observed=Y),
    "zero-inflated": lambda z: pm.ZeroInflatedPoisson("odd", 0.8, pt.exp(z), observed=Y),
    "binomial p": lambda z: pm.NegativeBinomial("odd", n=2, p=pt.sigmoid(z), observed=Y),
    "alpha": lambda z: pm.NegativeBinomial("odd", mu=pt.exp(z), alpha=pt.exp(z), observed=Y),
    "thinned": lambda z: pm.Binomial("odd", pm.Poisson("n", pt.exp(z)), 0.5, observed=Y),
    "visits": lambda z: pm.NegativeBinomial("odd", mu=pt.exp(z), alpha=2, observed=GRID),
    "fraction": lambda z: pm.Poisson("odd", pt.exp(z), observed=pm.Data("d", Y + 0.5)),
    "negative count": lambda z: pm.Poisson("odd", pt.exp(z), observed=-Y),
    "negative effort": lambda z: poisson(-2 * pt.exp(z)),
    "count without effort": lambda z: poisson(np.arange(5) * pt.exp(z)),
}


@pytest.mark.parametrize("name", REFUSED)
def test_other_users_of_the_process_are_refused_by_name(name):
    with build(lambda: REFUSED[name](fixed())), pytest.raises(pg.ModelError, match="'odd'"):
        pg.GompertzGibbs()


def test_ar_is_refused_with_the_line_to_write():
    with pm.Model():
        z = pm.AR("log_n", [0.5], init_dist=pm.Normal.dist(), shape=5)
        pm.Poisson("y", pt.exp(z), observed=Y)
        with pytest.raises(pg.ModelError, match=r"GompertzProcess\('log_n', theta1=.*\(5,\)"):
            pg.GompertzGibbs()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda: pm.Normal("x"), "no free GompertzProcess"),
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
