"""Fits for the tests of what is done with one."""

import warnings

import numpy as np
import pytest

import pymc_gompertz as pg
from pymc_gompertz.data.counts import as_count_data
from pymc_gompertz.inference.posterior.results import build_result
from pymc_gompertz.model.spec import make_spec

ignore_trend = pytest.mark.filterwarnings("ignore:.*The stationary model assumes")


def quick_fit(data, **options):
    """A short fit, without the warnings about its length or its prior."""
    settings = {"draws": 250, "tune": 250, "chains": 2, "cores": 1, "random_seed": 1} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pg.GompertzWarning)
        return pg.fit(data, compute_convergence_checks=False, **settings)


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
