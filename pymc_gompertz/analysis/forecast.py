"""`forecast` and `extinction_risk`: the process run on from each posterior draw."""

import math
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_gompertz._compat import Draws
from pymc_gompertz._memory import check_room
from pymc_gompertz._spelling import advised_call, spell
from pymc_gompertz.analysis.draws import AnyFit, abundance_of
from pymc_gompertz.analysis.fitted import Fitted, read_fit
from pymc_gompertz.analysis.own_model import read_with
from pymc_gompertz.analysis.scenario import future_effort, on_grid
from pymc_gompertz.analysis.second_opinion import fit_advised
from pymc_gompertz.analysis.trends.cautions import Cautions, risk_cautions
from pymc_gompertz.data.totals.groups import Groups, sum_by_group
from pymc_gompertz.errors import DataError, quietly, warn
from pymc_gompertz.inference.posterior.results import read_groups
from pymc_gompertz.inference.suitability import reversal_problem

# Enough for a Monte Carlo error of 0.006 at most.
_FEWEST_PATHS = 8000
# Up to this length, a second fit takes about a second or less.
_TIMES_REFITTED = 200


def forecast(
    idata: Draws,
    horizon: int,
    *,
    model: Any = None,
    effort: Any = None,
    covariates: Any = None,
    draws: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    log_abundance: str | None = None,
) -> xr.Dataset:
    """Draw the population's future, once for each posterior draw.

    The draws carry the uncertainty in the parameters and in the present abundance. Summarise
    them by medians and quantiles: abundance has so heavy a tail that its mean is unstable.
    The average of an index also lets its trend change, by 2% a year (sd).

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        From `fit`, or from ``pm.sample``.
    horizon : int
        The number of time steps after the last of the data.
    model : pymc.Model, optional
        The model that was sampled, if it was written by hand. Abundance is then the expected count
        without the fixed numbers that multiply it, which are its effort. `covariates` must give,
        by name, each other variable that changes in time; ``"prior"`` draws a normal effect anew.
    effort : float, array_like, Series or DataFrame, optional
        The effort behind the future ``counts``: one number, one for each future time, or
        site × time. pandas objects are matched by their labels, and a Series may be by site.
        If the fit had effort, the default is each site's median, with a warning.
    covariates : mapping, DataFrame, "mean" or "trend", optional
        Needed if the fit had covariates: each one's future values, in the forms of `effort`.
        ``"mean"`` holds them at each site's past mean, which leaves out their variability.
        ``"trend"`` does the same, but continues the line of any that has a strong trend, and
        holds a 0/1 covariate that was switched on or off at its last value.
    draws : int, optional
        Use at most this many draws of each chain, to save memory.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
    log_abundance : str, optional
        With `model`, the name of the variable or ``pm.Deterministic`` that is log abundance. Only
        it is run on: ``z`` is then that variable, and there are no ``counts``.

    Returns
    -------
    xarray.Dataset
        ``z``, ``abundance`` (per unit of effort) and ``counts``, with dimensions (chain, draw,
        [site,] time). Abundance is exp z; with a year effect it is exp(z + ``year_effect``).
        ``counts`` are what a survey would record: whole numbers held as floats, or the values of
        an index, each with its site's median standard error. They are those of one visit by an
        average observer, at the baseline of any detection columns.

    Warns
    -----
    GompertzWarning
        If the fit is stationary and the counts have a trend. Use `fit_trend`.
        Or if the total of several sites has fallen, and its growing sites would make it rise.

    Examples
    --------
    >>> future = pg.forecast(idata, 10, random_seed=1)
    >>> future["abundance"].quantile([0.05, 0.5, 0.95], ("chain", "draw"))
    """
    fitted = read_with(idata, model, log_abundance).thinned(draws)
    times, rng = _future_times(fitted, horizon), np.random.default_rng(random_seed)
    shape = (fitted.n_draws, fitted.data.n_sites, horizon)
    check_draws_fit(shape, arrays=4)
    stretches = fitted.run_forward(times, covariates, rng, progressbar)
    if log_abundance is None:
        effort = future_effort(fitted, times, effort)
    elif effort is not None:
        raise DataError(f"With log_abundance=, the forecast has no counts. Omit {spell('effort')}.")
    found: dict[str, np.ndarray] = {}
    for rows, block, paths, logs, draw_counts in stretches:
        drawn = {"z": paths["z"], "abundance": abundance_of(logs)}
        if draw_counts is not None:
            drawn["counts"] = draw_counts(drawn["abundance"] * effort[:, block])
        for name, values in (drawn | paths).items():
            if name not in found:
                found[name] = np.empty(shape if values.ndim == 3 else shape[::2])
            found[name][rows, ..., block] = values
    if problem := total_problem(fitted, found["abundance"][..., -1]):
        warn(problem)
    return fitted.dataset(times, found)


def total_problem(fitted: AnyFit, later: np.ndarray) -> str | None:
    """Describe how the sum of future abundances, (draw, site), misleads."""
    if fitted.data.site is None or fitted.level_is_fixed:
        return None
    return reversal_problem(fitted.corrected, fitted.last_abundance, later)


def extinction_risk(
    idata: Draws,
    threshold: Any,
    horizon: int,
    *,
    total: bool = False,
    model: Any = None,
    covariates: Any = None,
    random_seed: Any = None,
    progressbar: bool = True,
    log_abundance: str | None = None,
) -> pd.DataFrame:
    """Return the probability that abundance has been below a threshold by each future time.

    This is quasi-extinction, averaged over the posterior, so it carries the uncertainty in the
    parameters. Only future times count, and a path that recovers still counts.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        From `fit`, or from ``pm.sample``.
    threshold : float, or dict or Series by site
        An abundance, which is the expected count per unit of effort.
    horizon : int
        The number of time steps after the last of the data.
    total : bool
        Give the risk for the total of the sites, with any weights that `fit` was given, and not
        for each site. The threshold is then one number.
    model, log_abundance, covariates : optional
        As in `forecast`.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool

    Returns
    -------
    pandas.DataFrame
        ``probability``, indexed by time, or by site and time. It is a share of at least 8,000
        paths, so 0 means less than about 0.0004.

    Warns
    -----
    GompertzWarning
        As `forecast` does; if zeros or an outlying last count decide the answer; and if it rests on
        exact counts, or `fit_trend` would give one series a very different risk. The table keeps
        these sentences in ``attrs["cautions"]``.

    Examples
    --------
    >>> pg.extinction_risk(idata, threshold=2, horizon=20, random_seed=1)
    """
    fitted, rng = read_with(idata, model, log_abundance), np.random.default_rng(random_seed)
    whole = Groups(read_groups(idata, fitted.data).weights) if total else None
    table, cautions = risk_table(fitted, whole, threshold, horizon, covariates, rng, progressbar)
    return cautions.given_with(table)


def risk_table(
    fitted: AnyFit,
    whole: Groups | None,
    threshold: Any,
    horizon: int,
    covariates: Any,
    rng: np.random.Generator,
    progressbar: bool,
) -> tuple[pd.DataFrame, Cautions]:
    """Return the table of `extinction_risk` and its cautions: for a `whole`, or site by site."""
    times, ahead = fitted.data.future_times(horizon), (covariates, rng, progressbar)
    if whole is not None:
        risk, cautions = risk_of_totals(fitted, whole, threshold, times, *ahead)
        return pd.DataFrame({"probability": risk[0]}, times.rename("time")), cautions
    floor = _log_threshold(fitted, threshold, times)
    risk, cautions = _fallen(fitted, None, floor, times, *ahead)[0], risk_cautions(fitted)
    cautions.general += _advised_risk(fitted, risk, floor, times, covariates)
    return pd.DataFrame({"probability": risk.ravel()}, fitted.index(times)), cautions


def _advised_risk(
    fitted: AnyFit, risk: np.ndarray, floor: np.ndarray, times: pd.Index, covariates: Any
) -> list[str]:
    """Say so if the advised model gives one series a very different risk from a plainer fit's."""
    if not isinstance(fitted, Fitted) or fitted.data.site is not None or fitted.spec.shocks:
        return []
    if not (fitted.level_is_fixed or fitted.spec.family.wider):
        return []
    if fitted.data.n_times > _TIMES_REFITTED or len(floor) > 1:
        return []
    advised = read_fit(fit_advised(fitted, chains=1, draws=500, seed=0))
    with quietly():
        other = _fallen(advised, None, floor, times, covariates, np.random.default_rng(0), False)[0]
    low, high = sorted(pair := (risk[0, -1], other[0, -1]))
    if high - low < 0.1 or (high < 3 * low and high - low < 0.3):
        return []
    return [
        f"This risk is {pair[0]:.2f} by the last time, but about {pair[1]:.2f} under the model "
        "that we advise, which allows for counting error, shocks and a level that does not hold. "
        f"Use {advised_call()}, unless you know that those cannot happen."
    ]


def risk_of_totals(
    fitted: AnyFit,
    groups: Groups,
    threshold: Any,
    times: pd.Index,
    covariates: Any,
    rng: np.random.Generator,
    progressbar: bool,
) -> tuple[np.ndarray, Cautions]:
    """Return the risk of each group's total, (group, time), and its cautions."""
    if not isinstance(threshold, Real):
        raise DataError("The threshold for a total must be one number, for all the sites together.")
    floor = np.tile(_log_threshold(fitted, threshold, times, groups)[0], (len(groups.labels), 1))
    risk, last = _fallen(fitted, groups, floor, times, covariates, rng, progressbar)
    cautions = risk_cautions(fitted, groups)
    cautions.general += _advised_risk(fitted, risk, floor, times, covariates)
    if problem := total_problem(fitted, abundance_of(last)):
        cautions.general.append(problem)
    return risk, cautions


def _fallen(
    fitted: AnyFit,
    groups: Groups | None,
    floor: np.ndarray,
    times: pd.Index,
    covariates: Any,
    rng: np.random.Generator,
    progressbar: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of paths, of sites or of their sums, that have been below a log `floor`.

    Also return where the sites' log abundances end, (draw, site).
    """
    if (repeats := -(-_FEWEST_PATHS // fitted.n_draws)) > 1:
        chains = np.arange(fitted.posterior.sizes["chain"])
        fitted = fitted.for_future().select(chain=np.tile(chains, repeats))
    fallen, total = np.zeros((fitted.n_draws, len(floor), 1), dtype=bool), np.zeros(floor.shape)
    last = np.empty((fitted.n_draws, fitted.data.n_sites))
    for stretch in fitted.run_forward(times, covariates, rng, progressbar):
        logs = stretch.log_abundance
        last[stretch.draws] = logs[..., -1]
        below = (logs if groups is None else np.log(groups.add_up(logs))) < floor[:, stretch.times]
        below = fallen[stretch.draws] | np.logical_or.accumulate(below, axis=-1)
        fallen[stretch.draws] = below[..., -1:]
        total[:, stretch.times] += below.sum(axis=0)
    return total / fitted.n_draws, last


def check_draws_fit(shape: tuple[int, int, int], arrays: int) -> None:
    """Refuse to draw (draw, site, time) arrays that would not fit in memory."""
    what = "{:,} draws of {:,} series over {:,} times".format(*shape)
    remedy = f"Ask for fewer of each chain's draws, such as {spell('draws', 100)}."
    check_room(8.0 * arrays * math.prod(shape), what, lambda room: remedy)


def _future_times(fitted: AnyFit, horizon: int) -> pd.Index:
    """Return the times ahead, with a warning if the model is no guide to them."""
    times = fitted.data.future_times(horizon)
    if problem := fitted.trend_problem():
        warn(problem)
    return times


def _log_threshold(
    fitted: AnyFit, threshold: Any, times: pd.Index, groups: Groups | None = None
) -> np.ndarray:
    data = fitted.data
    if np.ndim(threshold) == 1 and not isinstance(threshold, pd.Series):
        if len(threshold) != data.n_sites:
            raise DataError("threshold must be one number, or one for each site.")
        threshold = np.reshape(threshold, (-1, 1))
    values = on_grid("threshold", threshold, data.site, times)
    if (values <= 0).any():
        raise DataError(
            "threshold must be positive: abundance never reaches 0 in this model. Give the "
            "abundance at which you would count the population as lost, such as 1 or 2."
        )
    most = np.nan_to_num(fitted.counts / fitted.effort).max(axis=1)
    if groups is not None:
        most = sum_by_group((groups.weights.to_numpy() * most)[:, None], groups.codes)
    if data.has_effort and np.all(most < (values[:, 0] if groups is None else threshold)):
        warn(
            "The threshold is above every count per unit of effort so far. Abundance is per unit "
            f"of effort, so divide a count by its effort (typically {np.median(data.effort):g})."
        )
    return np.log(values)
