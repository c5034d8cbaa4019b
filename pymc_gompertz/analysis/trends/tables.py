"""`abundance_index` and `population_trend`."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz._compat import Draws
from pymc_gompertz.analysis.own_model import read_with
from pymc_gompertz.analysis.shocks import likely_shocks
from pymc_gompertz.analysis.trends.cautions import Cautions, find_cautions
from pymc_gompertz.analysis.trends.cautions.rough import rough_total
from pymc_gompertz.analysis.trends.cautions.subject import INDEX, TREND
from pymc_gompertz.analysis.trends.periods import find_base, find_period
from pymc_gompertz.analysis.trends.totals import TotalDraws, read_totals
from pymc_gompertz.data.counts import CountData, has_detection
from pymc_gompertz.data.timing.years import UNKNOWN_STEP, ask_for_step, years_in_step
from pymc_gompertz.data.totals.change import (
    relative_to,
    smoothed_columns,
    trend_columns,
    with_interval,
)
from pymc_gompertz.errors import DataError


def abundance_index(
    idata: Draws,
    *,
    base: Any = None,
    weights: Any = None,
    by: Any = None,
    prob: float = 0.95,
    model: Any = None,
    random_seed: Any = None,
    progressbar: bool = True,
    smooth: bool = False,
    log_abundance: str | None = None,
) -> pd.DataFrame:
    """Return the total abundance at each time, and that total relative to a base.

    The total is abundance per unit of effort, with any year effect, added up over the sites in
    each draw. A site counts at every time, surveyed or not. The effects of detection and of
    observers are left out, and `plot_index` shows the counts as made beside the index.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        From `fit`, or from ``pm.sample``.
    base : time or (first, last), optional
        The times over which the index has a mean of 1. The default is the first with a count.
    weights : dict, Series, sequence or str, optional
        What each site's abundance is multiplied by: by site, in the sites' order, or the name of
        a covariate that is constant at each. The default is those given to `fit`, or else 1.
    by : dict, Series, sequence, str or True, optional
        Each site's group, in the same forms; True for the groups given to `fit`.
    prob : float
        The probability of the intervals.
    model : pymc.Model, optional
        The model that was sampled, if it was written by hand. See `forecast`.
    random_seed, progressbar
        Used if z must be drawn again, because the fit kept neither it nor these totals.
    smooth : bool
        Add a smooth curve through the index, with 0.3 degrees of freedom a year.
    log_abundance : str, optional
        The name of the variable or ``pm.Deterministic`` that is log abundance, in any PyMC model.
        It needs no `model`. Without it, all the terms of the counts are taken to be abundance.

    Returns
    -------
    pandas.DataFrame
        The medians ``total`` and ``index``, each with ``_lower`` and ``_upper``. It is indexed by
        time or, with `by`, by group and time. `smooth` adds ``smoothed``, with its ends, and
        ``direction``: ``"rising"``, ``"falling"`` or ``"neither"``, by its slope's 95% interval.

    Warns
    -----
    GompertzWarning
        If the dynamics allow no trend, or the answer rests on zeros, or on sites and times without
        counts. The table keeps these sentences in ``attrs["cautions"]``.

    Examples
    --------
    >>> idata = pg.fit_trend(pg.datasets.redstart(), random_seed=1)
    >>> pg.abundance_index(idata, base=(1966, 1970))
    """
    fitted = read_with(idata, model, log_abundance)
    totals = read_totals(idata, fitted, weights, by, random_seed, progressbar)
    table, cautions = index_table(totals, base, prob, smooth)
    return cautions.given_with(table)


def population_trend(
    idata: Draws,
    *,
    period: Any = None,
    weights: Any = None,
    by: Any = None,
    prob: float = 0.95,
    steps_per_year: float | None = None,
    model: Any = None,
    random_seed: Any = None,
    progressbar: bool = True,
    log_abundance: str | None = None,
) -> pd.DataFrame:
    """Return the trend of the total abundance in percent, and its class.

    The trend is 100 (exp s − 1), where s is the least-squares slope of the log total on time in
    each draw. It says what the population did in the period, and not what it will do.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        From `fit`, or from ``pm.sample``.
    period : (first, last), optional
        Both are included. The default, and that of either end, is the first or the last count.
    weights, by, prob, model, log_abundance, random_seed, progressbar
        As in `abundance_index`.
    steps_per_year : float, optional
        Needed if the times are not years, seasons or dates: 1 for years, 12 for months.

    Returns
    -------
    pandas.DataFrame
        A row for each group, or the one row ``"all"``. It has the medians ``percent_per_step``,
        ``percent_per_year`` (NaN if the step's length is unknown) and ``percent_change`` from
        ``start`` to ``end``, each with ``_lower`` and ``_upper``; ``p_decline``, the probability
        that s < 0; and ``trend_class``, from the yearly 95% interval whatever `prob` is.

    Warns
    -----
    GompertzWarning
        As `abundance_index` does; if the population cycles, or its last count is an outlier; and
        if the step's length is unknown, as the class then holds only for a step of a year.

    Examples
    --------
    >>> pg.population_trend(idata, period=(1980, 1995))
    """
    fitted = read_with(idata, model, log_abundance)
    totals = read_totals(idata, fitted, weights, by, random_seed, progressbar)
    table, cautions = trend_table(totals, period, prob, steps_per_year)
    return cautions.given_with(table)


def index_table(
    totals: TotalDraws,
    base: Any,
    prob: float,
    smooth: bool = False,
    steps_per_year: float | None = None,
) -> tuple[pd.DataFrame, Cautions]:
    """Return the table of `abundance_index`, and its cautions."""
    data, draws = totals.fitted.data, totals.draws
    counted = find_period(data, None, "base")
    index = relative_to(draws, at := find_base(data, base))
    columns = with_interval("total", draws, prob) | with_interval("index", index, prob)
    if smooth:
        columns |= smoothed_columns(index, years_in_step(data.time, steps_per_year), prob)
    rows = data.time.rename("time")
    if totals.groups.by is not None:
        rows = pd.MultiIndex.from_product([totals.groups.labels, rows])
    table = pd.DataFrame({name: x.ravel() for name, x in columns.items()}, rows)
    table.attrs["prob"] = prob
    table.attrs["shocks"] = [str(data.time[shock.after]) for shock in likely_shocks(totals.fitted)]
    if has_detection(data) and totals.groups.by is None:
        table.attrs["as_counted"] = {
            str(time): x
            for time, x in zip(data.time, _as_counted(totals, at).tolist(), strict=True)
            if x > 0
        }
    return table, find_cautions(totals.subject(INDEX, counted, years_in_step(data.time), at))


def _as_counted(totals: TotalDraws, base: slice) -> np.ndarray:
    """Return the index that the counts give with no allowance for detection; NaN in gaps."""
    weights = totals.groups.weights.to_numpy()
    sites = np.flatnonzero(weights)
    total = np.exp(rough_total(totals.fitted.data, sites, weights[sites], None).logs)
    in_base = total[base][~np.isnan(total[base])]
    return total / (in_base.mean() if len(in_base) else np.median(totals.draws[..., base]))


def trend_table(
    totals: TotalDraws, period: Any, prob: float, steps_per_year: float | None
) -> tuple[pd.DataFrame, Cautions]:
    """Return the table of `population_trend`, and its cautions."""
    data = totals.fitted.data
    times, years = trend_period(data, period), years_in_step(data.time, steps_per_year)
    columns = trend_columns(np.log(totals.draws[..., times]), years, prob)
    cautions = find_cautions(totals.subject(TREND, times, years))
    if years is None:
        cautions.general.append(
            f"{UNKNOWN_STEP} The trend's class holds only if it is a year. {ask_for_step()}"
        )
    ends = {"start": data.time[times.start], "end": data.time[times.stop - 1]}
    return pd.DataFrame(columns | ends, totals.groups.labels), cautions


def trend_period(data: CountData, period: Any) -> slice:
    """Return the positions of a period that is long enough to have a trend."""
    times = find_period(data, period, "period")
    if times.stop - times.start < 2:
        raise DataError("A trend needs a period of two times or more. Give its first and its last.")
    return times
