"""Fits for the tests of what is done with one."""

import warnings

import numpy as np
import pytest

import pymc_gompertz as pg
from pymc_gompertz.data.counts import as_count_data
from pymc_gompertz.inference.posterior.results import build_result
from pymc_gompertz.model.spec import make_spec

ignore_trend = pytest.mark.filterwarnings("ignore:.*The stationary model assumes")
KNOWN_DRAWS = 4000


def quick_fit(data, **options):
    """A short fit, without the warnings about its length or its prior."""
    settings = {"draws": 250, "tune": 250, "chains": 2, "cores": 1, "random_seed": 1} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pg.GompertzWarning)
        return pg.fit(data, compute_convergence_checks=False, **settings)


def known(z, time=None, counts=None, covariates=None, sigma2=1e-12, trend=0.0, **options):
    """A fit of exponential growth in which every draw has the path z."""
    counts = np.ones(np.shape(z)) if counts is None else counts
    data = pg.CountData(counts, time=time, covariates=covariates, kind=options.pop("kind", "count"))
    acts_on = options.pop("covariates_on", "growth")
    values = {"z": z, "sigma2": np.full(np.shape(z)[:-1], sigma2)}
    values |= {"trend": np.full(np.shape(z)[:-1], trend), **options}
    posterior = {k: np.broadcast_to(x, (1, KNOWN_DRAWS, *np.shape(x))) for k, x in values.items()}
    year_effect = "year_effect" in values
    model = {
        "dynamics": "exponential",
        "family": "negative_binomial" if "alpha" in values else None,
    }
    spec = make_spec(data, year_effect=year_effect, covariates_on=acts_on, **model)
    return build_result(spec, posterior, {})


def fixed_fit(data, draws, *, covariates_on="growth", **values):
    """Two chains in which every draw has the given values."""
    spec = make_spec(
        as_count_data(data),
        family="negative_binomial" if "alpha" in values else "poisson",
        covariates_on=covariates_on,
        year_effect="year_effect" in values,
    )
    posterior = {
        name: np.broadcast_to(np.asarray(value, dtype=float), (2, draws // 2, *np.shape(value)))
        for name, value in values.items()
    }
    return build_result(spec, posterior, {})
