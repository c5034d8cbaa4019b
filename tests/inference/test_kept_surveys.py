"""Fits to surveys with categories, unknown covariates and snapped times."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_gompertz as pg
from tests.support.files import CASES
from tests.support.fits import quick_fit


def test_a_level_covariate_in_a_gap_touches_no_count():
    data = pg.read_counts(CASES / "covariate_gap.csv", covariates="wind")
    with pytest.raises(pg.DataError, match=r'missing at 2004.*covariates_on="level"'):
        pg.mle(data)
    point = {"theta1": 3, "theta2": 0.2, "b": -0.5, "coef": -0.1, "covariates_on": "level"}
    for anything in (0, 50):
        filled = pg.CountData(data.to_frame().fillna({"wind": anything}), covariates="wind")
        assert pg.loglik(data, **point) == pytest.approx(pg.loglik(filled, **point), abs=1e-8)
    idata = quick_fit(data, covariates_on="level", random_seed=1)
    assert idata["constant_data"]["level_covariates"].sel(time=2004).item() == 3
    assert np.isfinite(pg.forecast(idata, 2, covariates="mean")["abundance"]).all()


def test_a_covariate_that_varies_only_in_gaps():
    data = pg.read_counts(CASES / "varies_only_in_gaps.csv", covariates="flood")
    with pytest.raises(pg.DataError, match="varies only where there is no count"):
        pg.mle(data, covariates_on="level")


def test_a_habitat_is_fitted_and_needs_no_future_values():
    data = pg.read_counts(CASES / "habitat.csv", covariates="habitat")
    idata = quick_fit(data, covariates_on="level", random_seed=1)
    assert (idata["posterior"]["coef"].median(("chain", "draw")) < 0).all()
    held, said = (pg.forecast(idata, 2, covariates=x, random_seed=1) for x in (None, "mean"))
    assert_allclose(held["z"], said["z"])


@pytest.mark.parametrize("name", ["lunar_dates", "decimal_weeks"])
def test_a_fit_keeps_its_snapped_grid(name):
    data = pg.read_counts(pd.read_csv(CASES / f"{name}.csv").drop([21, 22]))
    future = pg.forecast(quick_fit(data, random_seed=1), 3, random_seed=1)
    assert list(future.get_index("time")) == list(data.future_times(3))
