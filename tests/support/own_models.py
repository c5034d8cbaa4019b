"""Small hand-written models, each with the variables that the Gibbs chain can take in it."""

import warnings

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import pymc_gompertz as pg
from tests.support.pymc_models import conjugate_parameters, conjugate_process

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
def stacked_surveys():
    z = pg.GompertzProcess("z", pm.Normal("m"), 0.5, -0.4, shape=5)
    pm.Poisson("y", pt.stack([pt.exp(z), 0.5 * pt.exp(z)]), observed=GRID[:2])


@case("")
def years_cut_out():
    z = fixed(7)
    pm.Poisson("y", pt.exp(pt.concatenate([z[:2], z[4:]])), observed=Y)


@case("")
def effort_by_a_mask():
    z = fixed()
    pm.Poisson("y", pt.where(Y > 2, pt.exp(z), 0.5 * pt.exp(z)), observed=Y)


@case("")
def selection_matrix():
    pm.Poisson("y", pt.exp(np.eye(70)[[0, 3, 3, 40, 69]] @ fixed(70)), observed=Y)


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


@case("year sd")
def shared_walk():
    sites(offset=pg.RandomWalkProcess("year", pm.HalfNormal("sd") ** 2, 0.3, 0.7, shape=5))


@case("year sd")
def shared_walk_of_pymc():
    start = pm.Normal.dist(0.3, 0.7)
    sites(offset=pm.GaussianRandomWalk("year", 0, pm.HalfNormal("sd"), init_dist=start, shape=5))


@case("")
def shared_walk_of_pymc_with_a_drift():
    start = pm.Normal.dist(0.3, 0.7)
    sites(offset=pm.GaussianRandomWalk("year", 0.1, pm.HalfNormal("sd"), init_dist=start, shape=5))


@case("")
def shared_walk_with_a_free_start():
    sites(offset=pg.RandomWalkProcess("year", pm.HalfNormal("sd") ** 2, pm.Normal("m"), shape=5))


@case("")
def shared_walk_with_a_trend():
    sites(offset=pg.RandomWalkProcess("year", pm.HalfNormal("sd") ** 2, 0, trend=0.1, shape=5))


@case("")
def year_effect_with_a_mean():
    b = pm.Uniform("r", -1, 1) - 1
    sites(offset=pg.GompertzProcess("year", 1, pm.InverseGamma("v", 3, 1), b, shape=5))


def build(function, *arguments):
    with pm.Model() as model, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PyMC's own, on imputing and truncating
        function(*arguments)
    return model
