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


@pytest.mark.slow
@pytest.mark.parametrize("function", gallery.TINY | published.TINY, ids=lambda f: f.__name__)
def test_full_sizes_match_nuts(function):
    surveys = shared_folder() / "data" if function in published.OF_SURVEYS else None
    with build(function, (gallery.full_size() | published.full_size(surveys))[function]) as model:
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
