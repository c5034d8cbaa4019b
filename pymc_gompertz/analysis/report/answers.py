"""What the report computes, at a cost that stays bounded however large the fit."""

from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_gompertz._compat import Draws, groups_of
from pymc_gompertz.analysis.checks import check_residuals
from pymc_gompertz.analysis.density_dependence import DensityDependenceResult, run_test
from pymc_gompertz.analysis.draws import abundance_of
from pymc_gompertz.analysis.dynamics import compare_dynamics
from pymc_gompertz.analysis.fitted import Fitted, read_fit
from pymc_gompertz.analysis.forecast import extinction_risk, forecast
from pymc_gompertz.analysis.predictive import check_predictions
from pymc_gompertz.analysis.report.trend import Trend, work_out_trend
from pymc_gompertz.analysis.second_opinion import fit_advised
from pymc_gompertz.analysis.trends.windows import Window
from pymc_gompertz.errors import DataError, ModelError, quietly
from pymc_gompertz.inference.likelihood.series import model_series
from pymc_gompertz.inference.posterior.results import read_groups
from pymc_gompertz.model import DEFAULT_DYNAMICS
from pymc_gompertz.model.spec import ModelSpec

HORIZON = 10
_CELLS_CHECKED, _SITES_CHECKED, _TIMES_CHECKED = 4000, 250, 1000
_PATHS, _CELLS_REFITTED = 200_000, 30_000
# The bootstrap's cost grows with the counts, and faster with the parameters.
_REPLICATES, _COUNTS_TESTED = 199, 120
# Once so many replicates reach the counts' statistic, p is above 0.1 whatever the rest do.
_ENOUGH = 20


@dataclass(frozen=True)
class Answers:
    """A forecast, the checks of the part `checked` and, for one series, risk and regulation.

    Trend, forecast and risk are those of `outlook`: the fit, or the advised model.
    """

    fitted: Fitted
    outlook: Fitted
    trend: Trend
    future: xr.Dataset
    checked: Fitted
    residual_checks: pd.DataFrame
    predictive_checks: pd.DataFrame
    present: np.ndarray | None = None
    threshold: float = np.nan
    risk: pd.DataFrame | None = None
    comparison: pd.DataFrame | None = None
    test: DensityDependenceResult | None = None


def work_out(
    idata: Draws,
    rng: np.random.Generator,
    window: Window | None = None,
    steps_per_year: float | None = None,
) -> Answers:
    """Forecast, with covariates at their means or along their trends, and check the model."""
    fitted = read_fit(idata)
    data, advised = fitted.data, _advised(idata, fitted, rng)
    source, outlook = (idata, fitted) if advised is None else (advised, read_fit(advised))
    trend = work_out_trend(source, outlook, window, steps_per_year, rng)
    covariates = "trend" if data.covariate_names else None
    ahead: dict[str, Any] = {"covariates": covariates, "random_seed": rng, "progressbar": False}
    with quietly():
        future = forecast(
            outlook.about(max(100, _PATHS // data.n_sites)), HORIZON, effort=1.0, **ahead
        )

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
        return Answers(fitted, outlook, trend, future, checked, *checks)

    present = abundance_of(outlook.last_z[:, 0])
    threshold = float(f"{np.median(present) / 2:.2g}")
    with quietly():
        risk = extinction_risk(outlook, threshold, HORIZON, **ahead)
    comparison = compare_dynamics(source) if outlook.spec.averaged else None
    return Answers(
        fitted, outlook, trend, future, checked, *checks, present, threshold, risk, comparison
    )


def _advised(idata: Draws, fitted: Fitted, rng: np.random.Generator) -> Draws | None:
    """Fit the advised model, if the stationary one came by default, unless the data are huge."""
    spec, data = fitted.spec, fitted.data
    plain = set(spec.pooling.values()) <= {"pooled"} and not (spec.year or spec.shocks)
    if spec.dynamics.name != DEFAULT_DYNAMICS or not plain:
        return None
    usual = asdict(spec.under(DEFAULT_DYNAMICS, priors="auto").priors)
    own_priors = any(
        x is not None and not np.allclose(x, usual.get(k, np.nan))
        for k, x in asdict(spec.priors).items()
    )
    chosen = own_priors or groups_of(idata)["constant_data"].get("dynamics_chosen", False)
    if chosen or data.n_times > _TIMES_CHECKED or data.counts.size > _CELLS_REFITTED:
        return None
    if data.site is None:
        return fit_advised(fitted, chains=4, draws=1000, seed=rng)
    return fit_advised(fitted, chains=2, draws=500, seed=rng, groups=read_groups(idata, data))


def regulation_test(spec: ModelSpec, seed: int) -> DensityDependenceResult | None:
    """Test one series for density dependence, if that can be done and is quick."""
    data = spec.data
    extra = len(data.covariate_names) + 2 * len(spec.family.parameters)
    if data.observed.sum() * (1 + extra) > _COUNTS_TESTED:
        return None
    with suppress(DataError, ModelError), quietly():
        series = model_series(
            data, caller="", family=spec.family.name, covariates_on=spec.design.acts_on
        )
        return run_test(series, _REPLICATES, np.random.default_rng(seed), enough=_ENOUGH)
    return None


def spaced(items: np.ndarray, most: int) -> np.ndarray:
    """Return at most `most` evenly spaced items, the first and last among them."""
    return items[np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]
