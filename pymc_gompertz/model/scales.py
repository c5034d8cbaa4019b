"""Measuring one series roughly, to centre and scale its default priors."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pymc_gompertz.data.counts import CountData
from pymc_gompertz.data.timing.years import years_in_step
from pymc_gompertz.model.covariates import Design
from pymc_gompertz.model.families.surveying import least_variance, rough_logs
from pymc_gompertz.model.priors import PAPER_PRIORS, DynamicsPriors, Priors

# The values of r at which a lasting effect on growth is tried.
_PERSISTENCES = np.tanh(np.linspace(-1.5, 2.5, 17))


class Spread(NamedTuple):
    """A series' rough centre and variance on the log scale, after what a regression explains.

    `effort` includes that. The variance is at least that of counting noise.
    """

    centre: float
    variance: float
    effort: np.ndarray


def spread_of(data: CountData, design: Design, trend: bool = False) -> Spread:
    """Measure one series around its covariates' effect, and any `trend`."""
    logs, seen = rough_logs(data), data.observed
    left, effort, lost = logs[seen], data.effort, 1
    lasting = design.on_growth and len(design.centre) > 0
    if 0 < len(design.centre) + trend < len(left) - 1 - lasting:
        fits = [design.regress(logs, r, trend) for r in (_PERSISTENCES if lasting else [0.0])]
        solution, residuals = min(fits, key=lambda fit: np.sum(fit[1][seen] ** 2))
        left, effort = residuals[seen], effort * np.exp(logs - residuals - solution[0])
        lost = len(solution) + lasting
    variance = max(np.var(left, ddof=lost), least_variance(data))
    centre = math.log((data.counts[seen].sum() + 0.5) / effort[seen].sum())
    if data.kind == "index":
        centre = float(np.mean((logs - np.log(effort / data.effort))[seen]))
    return Spread(centre, float(variance), effort)


def _step_variance(data: CountData, design: Design, trend: bool) -> float:
    """Return the mean square of a step in the log counts, after covariates and any `trend`."""
    paths = np.column_stack([design.columns(1.0, trend), rough_logs(data)])
    lags = np.diff(np.flatnonzero(data.observed))
    steps = np.diff(paths[data.observed, 1:], axis=0) / np.sqrt(lags)[:, None]
    x, left = steps[:, :-1], steps[:, -1]
    lost = x.shape[1] * (x.shape[1] < len(left) - 1)
    if lost:
        left = left - x @ np.linalg.lstsq(x, left)[0]
    return max(left @ left / (len(left) - lost), least_variance(data) / lags.mean())


def auto_priors(data: CountData, design: Design) -> Priors:
    """Return the paper's prior, centred and scaled to one series."""
    spread = spread_of(data, design)
    return replace(PAPER_PRIORS, phi2=PAPER_PRIORS.phi2 * spread.variance, eta1=spread.centre)


def with_error_scale(given: Any, data: CountData, design: Design) -> Any:
    """Measure the scale of an index's error, if that was left open; alike for every dynamics."""
    if data.kind == "count" or given.obs_sd_scale is not None:
        return given
    lag = np.diff(np.flatnonzero(data.observed)).mean()
    return replace(given, obs_sd_scale=math.sqrt(lag * _step_variance(data, design, trend=True)))


def fill_priors(
    given: DynamicsPriors, data: CountData, design: Design, trend: bool
) -> DynamicsPriors:
    """Measure each setting that was left open, for a dynamics with or without a `trend`."""
    spread = spread_of(data, design, trend)
    measured = {
        "theta1_mean": spread.centre,
        "spread_scale": math.sqrt(spread.variance),
        "sigma_scale": math.sqrt(_step_variance(data, design, trend)),
        "trend_scale": Priors.trend_scale * max(round(years_in_step(data.time) or 1.0, 1), 1.0),
    }
    return replace(given, **{k: x for k, x in measured.items() if getattr(given, k) is None})
