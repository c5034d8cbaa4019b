"""The step on models as users write them, against importance sampling and long runs of NUTS."""

import warnings

import numpy as np
import pytest
from scipy import stats

import pymc_gompertz as pg
from pymc_gompertz._compat import groups_of
from pymc_gompertz.graphs.transcription.path_table import PathTable
from pymc_gompertz.graphs.transcription.paths import Path
from pymc_gompertz.graphs.transcription.slots import Recording
from pymc_gompertz.kernels.hamiltonian import chain
from tests.support import gallery, published
from tests.support.gallery_priors import Prior, PublishedPrior
from tests.support.monte_carlo import LIMIT, difference_errors, importance_error
from tests.support.own_models import build
from tests.support.pymc_models import sample
from tests.support.reference import shared_folder

each_model = pytest.mark.parametrize("function", gallery.TINY, ids=lambda f: f.__name__)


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


def error_of_published(function):
    prior, y = PublishedPrior(), published.TINY[function]
    with np.errstate(all="ignore"):
        last, terms = getattr(prior, function.__name__)(y)
    with build(function, y) as model:
        step = pg.GompertzGibbs()
        assert step.vars == model.value_vars
        posterior = sample(step, draws=10_000, tune=500, chains=1)["posterior"]
    posterior = posterior.isel(dict.fromkeys({*posterior.dims} - {"chain", "draw"}, -1))
    log_weight = np.nan_to_num(terms.sum(axis=1), nan=-np.inf)
    return importance_error(posterior, prior | {"z": last}, log_weight)


@pytest.mark.parametrize("function", published.TINY, ids=lambda f: f.__name__)
def test_tiny_published_models_match_importance_sampling(function):
    assert error_of_published(function) < LIMIT


@pytest.mark.parametrize(
    ("function", "owner", "name", "fault"),
    [
        (published.heavy_steps, PathTable, "_correct", lambda *_: None),
        (published.growth_rates, Path, "from_chain", lambda _, values: values),
    ],
    ids=["correction", "sums"],
)
def test_a_planted_error_in_a_path_is_found(monkeypatch, function, owner, name, fault):
    monkeypatch.setattr(owner, name, fault)
    assert error_of_published(function) > LIMIT


def draws_of_nutpie(model):
    options = {"chains": 1, "seed": 1, "progress_bar": False, "target_accept": 0.95}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Numba's, on compiling PyMC's graph
        import nutpie

        found = nutpie.sample(nutpie.compile_pymc_model(model), draws=10_000, **options)
    return {name: x.values for name, x in groups_of(found)["posterior"].items()}


def exact_draws_of_growth_rates(y, n=40_000):
    """By dense algebra, on a grid of the two sds. Of the rates, only the last is drawn."""
    rng, grid, t = np.random.default_rng(0), (np.arange(1000) + 0.5) / 1000, np.arange(len(y))
    shared = 2**2 + 0.5**2 * np.outer(t, t)
    values, vectors = np.linalg.eigh(shared + grid[:, None, None] ** 2 * np.minimum.outer(t, t))
    residuals = (np.log(y) - 5.6) @ vectors
    variances = values[:, None] + grid[:, None] ** 2
    weights = np.exp(-0.5 * (np.log(variances) + residuals[:, None] ** 2 / variances).sum(axis=2))
    i, j = np.divmod(rng.choice(weights.size, n, p=weights.ravel() / weights.sum()), len(grid))

    def given_y(mean, variance, covariance):
        turned = np.einsum("...t,...tk->...k", covariance, vectors)[i]
        gain = turned / variances[i, j]
        sd = np.sqrt(variance - (gain * turned).sum(axis=1))
        return rng.normal(mean + (gain * residuals[i]).sum(axis=1), sd)

    draws = {
        "first": given_y(5.6, 2**2, np.full(len(y), 2.0**2)),
        "mean": given_y(0, 0.5**2, 0.5**2 * t),
        "z": given_y(0, 0.5**2 + grid[i] ** 2, 0.5**2 * t + np.outer(grid**2, t == t[-1])),
        "process_sd": (i + rng.random(n)) / len(grid),
        "error_sd": (j + rng.random(n)) / len(grid),
    }
    return {name: x[None] for name, x in draws.items()}


@pytest.mark.slow
@pytest.mark.parametrize("function", gallery.TINY | published.TINY, ids=lambda f: f.__name__)
def test_full_sizes_match_nuts(function):
    surveys = shared_folder() / "data" if function in published.OF_SURVEYS else None
    y = (gallery.full_size() | published.full_size(surveys))[function]
    with build(function, y) as model:
        ours = sample(draws=10_000, tune=1000, chains=1)
    # nutpie diverges in that model's funnel, and puts the error's 5% quantile at 0.02 for 0.007.
    is_funnel = function is published.growth_rates
    theirs = exact_draws_of_growth_rates(y) if is_funnel else draws_of_nutpie(model)
    assert ours["sample_stats"]["diverging"].sum() == 0
    for rv in model.free_RVs:
        both = ours["posterior"][rv.name].values, theirs[rv.name]
        assert (
            difference_errors(*(x.reshape(*x.shape[:2], -1)[..., -1] for x in both)).max() < LIMIT
        )
