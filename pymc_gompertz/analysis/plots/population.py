"""The population's past and future: abundance, growth and risk."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes

from pymc_gompertz._compat import Draws
from pymc_gompertz.analysis.draws import abundance_of
from pymc_gompertz.analysis.fitted import read_fit
from pymc_gompertz.analysis.own_model import read_with
from pymc_gompertz.analysis.paths import for_paths, mean_abundance
from pymc_gompertz.analysis.plots import canvas
from pymc_gompertz.analysis.plots.canvas import BLUE, GREY, INK, ORANGE
from pymc_gompertz.analysis.shocks import likely_shocks
from pymc_gompertz.data.counts import CountData
from pymc_gompertz.data.measurements import Measure
from pymc_gompertz.errors import DataError, warn

_MOST_NAMED_CURVES = 8


def plot_abundance(
    idata: Draws,
    *,
    model: Any = None,
    forecast: xr.Dataset | None = None,
    site: Any = None,
    prob: float = 0.95,
    log: bool | None = None,
    ax: Axes | None = None,
    log_abundance: str | None = None,
) -> Axes:
    """Plot the counts, the estimated abundance with its band, gaps, likely shocks and a forecast.

    If the fit allowed for detection, one site's counts are shown both as made and as corrected.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        From `fit`, or from ``pm.sample``.
    model : pymc.Model, optional
        The model that was sampled, if it was written by hand. See `forecast`.
    forecast : xarray.Dataset, optional
        What `forecast` returned for this fit. Its fan also shades the central half.
    site : optional
        The label of one of several sites. The default is the mean abundance over them all.
    prob : float
        The probability of the bands. They are for abundance, so counts scatter beyond them.
    log : bool, optional
        Whether the axis is logarithmic, with zeros marked along its foot. By default it is if
        abundance ranges over a factor of 100, or the forecast's fan would dwarf counts above zero.
    ax : matplotlib.axes.Axes, optional
    log_abundance : str, optional
        As in `abundance_index`. The counts are shown too if `model` is given, and we can read them.

    Returns
    -------
    matplotlib.axes.Axes
    """
    fitted, ax = read_with(idata, model, log_abundance), canvas.axes(ax)
    data = fitted.data
    overall = site is None and data.site is not None
    rows = range(data.n_sites) if overall else [canvas.site_position(ax, data.site, site)]
    past = mean_abundance(fitted, rows)
    if assumption := fitted.assumption():
        warn(assumption)
    low, median, high = canvas.interval(past, prob)
    times, future = data.time, None
    if forecast is not None:
        future = _future_abundance(data, forecast, site)
        times = times.append(data.future_times(future.shape[1]))
    x = canvas.time_axis(ax, times)
    x, ahead = x[: data.n_times], x[data.n_times - 1 :]

    rate = made = np.full(len(x), np.nan)
    corrected = fitted.corrected is not data
    if fitted.knows_counts and not overall:
        rate = (fitted.counts / fitted.effort)[rows[0]]
    if corrected and not overall:
        made = np.atleast_2d(data.counts / data.effort)[rows[0]]
    top = max(np.fmax.reduce(np.fmax(rate, made), initial=0), min(high.max(), 3 * median.max()))
    if log is None:
        wide_fan = future is not None and canvas.interval(future, prob).max() > 3 * top
        log = bool(median.max() > 100 * median.min() or (wide_fan and not (rate == 0).any()))
    label = "Corrected" if corrected else Measure(data.kind).role.capitalize()
    _plot_counts(ax, x, rate, log, label)
    if (shown := made > 0).any():
        ax.plot(x[shown], made[shown], "o", **canvas.AS_COUNTED)
    band = ax.fill_between(x, low, high, color=BLUE, alpha=0.22, linewidth=0)
    band.set_label(f"{canvas.percent(prob)} interval")
    ax.plot(x, median, color=BLUE, linewidth=1.5 if len(x) < 200 else 0.8, label="Abundance")
    if future is not None:
        fan = np.column_stack([[low[-1], median[-1], high[-1]], canvas.interval(future, prob)])
        core = np.column_stack([canvas.interval(past[:, -1], 0.5), canvas.interval(future, 0.5)])
        for lower, _, upper in (fan, core):
            ax.fill_between(ahead, lower, upper, color=ORANGE, alpha=0.2, linewidth=0)
        ax.plot(ahead, fan[1], color=ORANGE, label="Forecast")
        # The fan's upper edge can be so high as to flatten everything else.
        top = max(top, core[2].max(), min(fan[2].max(), 3 * top))
    canvas.mark_shocks(ax, x[[shock.after for shock in likely_shocks(fitted)]])
    _shade_gaps(ax, x, np.isnan(fitted.counts[list(rows)]).all(axis=0))

    ax.margins(x=0.015)
    if log:
        canvas.log_scale(ax, "y")
    else:
        ax.set_ylim(-0.025 * top, 1.05 * top)
    what = f"Mean abundance over {data.n_sites:,} sites" if overall else "Abundance"
    ax.set_ylabel(what + ("\nper unit of effort" if data.has_effort else ""))
    canvas.legend(ax)
    return ax


def _future_abundance(data: CountData, forecast: xr.Dataset, site: Any) -> np.ndarray:
    if not (
        isinstance(forecast, xr.Dataset)
        and "abundance" in forecast
        and ("site" in forecast.dims) == (data.site is not None)
        and forecast.get_index("time").equals(data.future_times(forecast.sizes["time"]))
    ):
        raise DataError("forecast must be what pg.forecast returned for this fit.")
    abundance = forecast["abundance"]
    if data.site is not None:
        abundance = abundance.mean("site") if site is None else abundance.sel(site=site)
    return abundance.transpose(..., "time").values.reshape(-1, forecast.sizes["time"])


def _plot_counts(ax: Axes, x: np.ndarray, rate: np.ndarray, log: bool, label: str) -> None:
    style: dict[str, Any] = {"color": INK, "markersize": 4 if len(x) < 100 else 2.5, "zorder": 3}
    shown = rate > 0 if log else rate >= 0
    if shown.any():
        ax.plot(x[shown], rate[shown], "o", label=label, **style)
    if log and (zeros := x[rate == 0]).size:
        foot = ax.get_xaxis_transform()
        ax.plot(zeros, np.full(len(zeros), 0.015), "v", label="Zero", transform=foot, **style)


def _shade_gaps(ax: Axes, x: np.ndarray, missing: np.ndarray) -> None:
    if missing.any():
        half = np.median(np.diff(x)) / 2
        ends = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
        spans = [(x[a] - half, x[b - 1] - x[a] + 2 * half) for a, b in ends]
        ax.broken_barh(
            spans, (0, 1), transform=ax.get_xaxis_transform(), color=GREY, alpha=0.13,
            linewidth=0, zorder=0, label="No count",
        )  # fmt: skip


def plot_growth(
    idata: Draws, *, site: Any = None, prob: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Plot growth against the abundance that it started from, with the fitted line of slope b.

    The raw counts fall more steeply than the line even without regulation, because a count that
    is too high by chance is followed by an apparent fall. Only `density_dependence_test` tests
    the slope. Covariates, any year effect and a trend in the level are taken out of the points.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        From `fit`, or from ``pm.sample`` on `build_model`.
    site : optional
        The label of the site, needed if there are several.
    prob : float
        The probability of the line's band.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    fitted, ax = for_paths(read_fit(idata)), canvas.axes(ax, (5.5, 4.2))
    row = canvas.site_position(ax, fitted.data.site, site)
    # Any mean level stays in the points; what varies in time is taken out.
    process, shape = fitted.process(row, fitted.covariates[row]), fitted.year.shape
    growth, level = (np.broadcast_to(x, shape) for x in (process.intercept, process.level))
    drift, mean = growth[:, 1:].mean(axis=1, keepdims=True), level.mean(axis=1, keepdims=True)
    growth, level = growth - drift, level - mean
    # The counts cannot tell the year effect's mean from the sites' levels, so leave it in.
    shared = fitted.year.mean(axis=1, keepdims=True)
    counts = np.where(fitted.counts[row] > 0, fitted.counts[row], np.nan)
    raw = np.log(counts / fitted.effort[row]) - np.median(level + fitted.year - shared, axis=0)
    z = np.median(fitted.site_z(row) + shared - level, axis=0)
    added = np.median(growth, axis=0)[1:]
    given = f"{fitted.spec.family.noun.capitalize()}s"
    for logs, label, edge, face in ((raw, given, GREY, "none"), (z, "Estimated", INK, INK)):
        points = abundance_of(logs[:-1]), np.diff(logs) - added
        ax.plot(*points, "o", markersize=4, label=label, color=edge, markerfacecolor=face)

    line = np.linspace(np.nanmin([raw, z]) - 0.02, np.nanmax([raw, z]) + 0.02, 40)
    low, median, high = canvas.interval(drift + (process.slope - 1) * (line - mean - shared), prob)
    ax.fill_between(abundance_of(line), low, high, color=BLUE, alpha=0.22, linewidth=0)
    ax.plot(abundance_of(line), median, color=BLUE, label=f"Fit ({canvas.percent(prob)})")
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    canvas.log_scale(ax, "x")
    ax.set_xlabel("Abundance" + (" per unit of effort" if fitted.data.has_effort else ""))
    ax.set_ylabel("Growth in the next step (log ratio)")
    canvas.legend(ax)
    return ax


def plot_risk(risk: pd.DataFrame, *, site: Any = None, ax: Axes | None = None) -> Axes:
    """Plot the probability of quasi-extinction by each future time.

    Parameters
    ----------
    risk : pandas.DataFrame
        What `extinction_risk` returned.
    site : optional
        The label of one of several sites. The default is them all, with the 8 most at risk named.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(risk, pd.DataFrame) or "probability" not in risk:
        raise DataError("risk must be what extinction_risk returned.")
    ax = canvas.axes(ax)
    times = risk.index.unique(-1) if risk.index.nlevels > 1 else risk.index
    sites = risk.index.unique(0) if risk.index.nlevels > 1 else None
    table = risk if sites is None else risk.reindex(pd.MultiIndex.from_product([sites, times]))
    curves, x = table["probability"].to_numpy().reshape(-1, len(times)), canvas.time_axis(ax, times)
    marker = "o" if len(x) <= 12 else ""
    if sites is None or site is not None:
        curves = curves[canvas.site_position(ax, sites, site)]
        ax.plot(x, curves, color=ORANGE, linewidth=2, marker=marker, markersize=4)
    else:
        order = np.argsort(-curves.sum(axis=1), kind="stable")
        named, rest = order[:_MOST_NAMED_CURVES], order[_MOST_NAMED_CURVES:]
        if len(rest):
            ax.plot(x, curves[rest].T, color=GREY, alpha=0.4, linewidth=0.7)
        lines = [
            ax.plot(x, curves[row], color=colour, marker=marker, markersize=3)[0]
            for row, colour in zip(named, colormaps["Dark2"](range(8)), strict=False)
        ]
        key = ax.legend(
            lines, [""] * len(lines), loc="upper left", bbox_to_anchor=(1, 1), frameon=False,
            fontsize="small", title="Most at risk" if len(rest) else "Site", alignment="left",
        )  # fmt: skip
        for text, label in zip(key.get_texts(), sites[named], strict=True):
            text.set(text=canvas.shorten(label, 24), **canvas.PLAIN)
    top = min(1.0, max(1.15 * np.nanmax(curves), 0.05))
    ax.set_ylim(-0.02 * top, 1.02 * top)
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda p, _: canvas.percent(round(p, 6))))
    ax.set_ylabel("Chance of having fallen\nbelow the threshold")
    return ax
