"""What the report computes, at a cost that stays bounded however large the fit."""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_gompertz.analysis import density_dependence
from pymc_gompertz.analysis.checks import check_residuals
from pymc_gompertz.analysis.fitted import Fitted, abundance_of
from pymc_gompertz.analysis.forecast import extinction_risk, forecast
from pymc_gompertz.analysis.predictive import check_predictions
from pymc_gompertz.errors import DataError, GompertzWarning, ModelError

HORIZON = 10
_CELLS_CHECKED, _SITES_CHECKED, _TIMES_CHECKED = 4000, 250, 1000
_PATHS = 200_000
# The bootstrap's cost grows with the counts, and faster with the parameters.
_REPLICATES, _COUNTS_TESTED = 199, 120


@dataclass(frozen=True)
class Answers:
    """A forecast, the checks of the part `checked` and, for one series, risk and regulation."""

    fitted: Fitted
    future: xr.Dataset
    checked: Fitted
    residual_checks: pd.DataFrame
    predictive_checks: pd.DataFrame
    present: np.ndarray | None = None
    threshold: float = np.nan
    risk: pd.DataFrame | None = None
    test: density_dependence.DensityDependenceResult | None = None


def work_out(fitted: Fitted, rng: np.random.Generator) -> Answers:
    """Forecast at average covariates, and check the model."""
    data = fitted.data
    covariates = "mean" if data.covariate_names else None
    ahead: dict[str, Any] = {"covariates": covariates, "random_seed": rng, "progressbar": False}
    some = fitted.about(max(100, _PATHS // data.n_sites))
    future = forecast(some, HORIZON, effort=1.0, **ahead)

    n_times = min(data.n_times, _TIMES_CHECKED)
    counted = np.flatnonzero((~np.isnan(fitted.counts[:, :n_times])).any(axis=1))
    checked = fitted
    if len(counted) >= min(data.n_sites, 2):
        most = min(_SITES_CHECKED, _CELLS_CHECKED // n_times)
        checked = fitted.part(spaced(counted, most), n_times)
    checks = (
        check_residuals(checked, random_seed=rng, progressbar=False),
        check_predictions(checked, random_seed=rng),
    )
    if data.site is not None:
        return Answers(fitted, future, checked, *checks)

    present = abundance_of(fitted.last_z[:, 0])
    threshold = float(f"{np.median(present) / 2:.2g}")
    risk = extinction_risk(fitted, threshold, HORIZON, **ahead)
    return Answers(fitted, future, checked, *checks, present, threshold, risk, _test(fitted, rng))


def _test(
    fitted: Fitted, rng: np.random.Generator
) -> density_dependence.DensityDependenceResult | None:
    """Test density dependence, if that can be done and is quick."""
    spec = fitted.spec
    extra = len(spec.data.covariate_names) + 2 * len(spec.family.parameters)
    if spec.data.observed.sum() * (1 + extra) > _COUNTS_TESTED:
        return None
    with suppress(DataError, ModelError), warnings.catch_warnings():
        # The page gives the warning of a trend itself.
        warnings.simplefilter("ignore", GompertzWarning)
        return density_dependence.density_dependence_test(
            spec.data,
            family=spec.family.name,
            covariates_on=spec.design.acts_on,
            replicates=_REPLICATES,
            random_seed=rng,
            progressbar=False,
        )
    return None


def spaced(items: np.ndarray, most: int) -> np.ndarray:
    """Return at most `most` evenly spaced items, the first and last among them."""
    return items[np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]
