"""The step on models as users write them, against importance sampling and long runs of NUTS."""

import warnings

import numpy as np
import pytest
from scipy import stats

import pymc_gompertz as pg
from pymc_gompertz._compat import groups_of
from pymc_gompertz.graphs.transcription.slots import Recording
from pymc_gompertz.kernels.hamiltonian import chain
from tests.support import gallery
from tests.support.gompertz import draw_paths
from tests.support.monte_carlo import LIMIT, difference_errors, importance_error
from tests.support.own_models import build
from tests.support.pymc_models import sample

each_model = pytest.mark.parametrize("function", gallery.TINY, ids=lambda f: f.__name__)


class Prior(dict):
    """The tiny gallery once more, in NumPy. Each model returns draws of z and of its offset."""

    n = 1_500_000

    def __init__(self):
        self.rng = np.random.default_rng(0)

    def draw(self, name, law):
        self[name] = law.rvs(self.n, self.rng)
        return self[name][:, None]

    def noise(self, size):
        return self.rng.standard_normal((self.n, size))

    def paths(self, theta1=None, theta2=None, b=None, n_times=3):
        theta1 = self.draw("theta1", stats.norm(2, 2)) if theta1 is None else theta1
        theta2 = self.draw("spread", stats.halfnorm()) ** 2 if theta2 is None else theta2
        b = self.draw("b", stats.uniform(-2, 2)) if b is None else b
        return draw_paths(n_times, theta1, theta2, b, self.rng)

    def textbook(self):
        a, b = self.draw("a", stats.norm(0, 2)), self.draw("b", stats.uniform(-2, 2))
        return self.paths(-a / b, self.draw("sigma", stats.halfnorm()) ** 2 / (-b * (2 + b)), b), 0

    def observers(self):
        effect = self.draw("sd", stats.halfnorm(0, 0.5)) * self.noise(2)
        return self.paths(), effect[:, None, [0, 0, 1]]

    def other_priors(self):
        b = self.draw("b", stats.truncnorm(-3, 1, -0.5, 0.5))
        return self.paths(None, self.draw("sd", stats.halfcauchy()) ** 2, b), 0

    def steps(self, constant, slope):
        z, sigma = [2 + 2 * self.noise(1)], self.draw("sigma", stats.halfnorm())
        for _ in range(2):
            z.append(constant + slope * z[-1] + sigma * self.noise(1))
        return np.stack(z, axis=-1), 0

    def autoregressive(self):
        return self.steps(self.draw("a", stats.norm(0, 2)), self.draw("r", stats.uniform(-1, 2)))

    def random_walk(self):
        return self.steps(self.draw("drift", stats.norm(0, 0.5)), 1)

    def site_means(self):
        return self.draw("mean", stats.norm(2, 2)) + self.draw("sd", stats.halfnorm()) * self.noise(
            3
        )

    def independent_years(self):
        year = self.draw("year_sd", stats.halfnorm(0, 0.5)) * self.noise(2)
        return self.paths(self.site_means(), n_times=2), year[:, None]

    def zero_sum_years(self):
        z, year = self.independent_years()
        return z, year - year.mean(axis=-1, keepdims=True)

    def habitat(self):
        x = np.linspace(-1.5, 1.5, 3)
        theta1 = self.site_means() + self.draw("slope", stats.norm()) * x
        slope = self.draw("theta2_slope", stats.norm(0, 0.5))
        theta2 = np.exp(self.draw("log_theta2", stats.norm(-1, 1)) + slope * x)
        return self.paths(theta1, theta2, n_times=2), 0

    def visits(self):
        self.draw("alpha", stats.gamma(2, scale=5))
        return self.paths().mT, 0


def error_of(function):
    prior, y = Prior(), gallery.TINY[function]
    z, offset = getattr(prior, function.__name__)()
    mean = np.exp(np.clip(z + offset, -300, 300))
    if "alpha" in prior:
        alpha = prior["alpha"][:, None, None]
        terms = stats.nbinom.logpmf(y, alpha, alpha / (alpha + mean))
    else:
        terms = y * np.log(mean) - mean
    with build(function, y) as model:
        step = pg.GompertzGibbs()
        assert step.vars == model.value_vars
        posterior = sample(step, draws=10_000, tune=500, chains=1)["posterior"]
    posterior["last"] = posterior["z"].isel(dict.fromkeys(posterior["z"].dims[2:], -1))
    return importance_error(posterior, prior | {"last": z[:, -1, -1]}, terms.sum(axis=(1, 2)))


@each_model
def test_tiny_versions_match_importance_sampling(function):
    assert error_of(function) < LIMIT


def test_a_planted_error_in_the_prior_is_found(monkeypatch):
    true = Recording.log_density
    monkeypatch.setattr(Recording, "log_density", lambda *arguments: 1.2 * true(*arguments))
    assert error_of(gallery.other_priors) > LIMIT


def test_a_planted_error_in_the_jumps_is_found(monkeypatch):
    """Each coordinate is proposed once, and its density is counted twice."""
    true = chain.fit_proposal

    def faulty(draws, places, ranges):
        proposal = true(draws, np.tile(places, 2), ranges)
        return proposal._replace(factor=np.diag(np.linalg.norm(proposal.factor, axis=1)))

    monkeypatch.setattr(chain, "fit_proposal", faulty)
    assert error_of(gallery.other_priors) > LIMIT


@pytest.mark.slow
@each_model
def test_full_sizes_match_nuts(function):
    with build(function, gallery.full_size()[function]) as model:
        ours = sample(draws=10_000, tune=1000, chains=1)
    options = {"chains": 1, "seed": 1, "progress_bar": False, "target_accept": 0.95}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Numba's, on compiling PyMC's graph
        import nutpie

        theirs = nutpie.sample(nutpie.compile_pymc_model(model), draws=10_000, **options)
    assert ours["sample_stats"]["diverging"].sum() == 0
    for rv in model.free_RVs:
        both = (x["posterior"][rv.name].values for x in (ours, groups_of(theirs)))
        assert (
            difference_errors(*(x.reshape(*x.shape[:2], -1)[..., -1] for x in both)).max() < LIMIT
        )
