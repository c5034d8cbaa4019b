"""Plots that check the model: residuals, and replicate surveys."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy.special import betaincinv, ndtri

from pymc_gompertz._compat import Draws
from pymc_gompertz.analysis.fitted import read_fit
from pymc_gompertz.analysis.plots import canvas
from pymc_gompertz.analysis.plots.canvas import BLUE, GREY, ORANGE
from pymc_gompertz.analysis.predictive import FEATURES, replicate_features
from pymc_gompertz.analysis.residuals import site_residuals
from pymc_gompertz.errors import check_choice

_BAND: dict[str, Any] = {"color": GREY, "alpha": 0.15, "linewidth": 0}
_Z = ndtri(0.975)


def plot_residuals(
    idata: Draws,
    kind: str = "time",
    *,
    site: Any = None,
    random_seed: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the one-step-ahead `residuals`, with the band that should hold 95% of what is drawn.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        From `fit`, or from ``pm.sample`` on `build_model`.
    kind : {"time", "acf", "qq"}
        The residuals by time, their autocorrelation, or their quantiles against the normal's.
    site : optional
        The label of one of several sites. The default is them all together.
    random_seed : int or numpy.random.Generator, optional
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_choice("kind", kind, ("time", "acf", "qq"))
    fitted, rng = read_fit(idata), np.random.default_rng(random_seed)
    data, ax = fitted.data, canvas.axes(ax, (7.0 if kind == "time" else 5.0, 3.6))
    rows = range(data.n_sites) if site is None else [canvas.site_position(ax, data.site, site)]
    draw_residuals(ax, kind, data.time, site_residuals(fitted, rows, rng))
    return ax


def draw_residuals(ax: Axes, kind: str, times: pd.Index, values: np.ndarray) -> None:
    """Draw one kind of picture of (site, time) residuals."""
    ax, seen = canvas.axes(ax), ~np.isnan(values)
    n = int(seen.sum())
    dots: dict[str, Any] = {"color": BLUE, "markersize": 4 if n < 100 else 2.5}
    if kind == "time":
        x = np.broadcast_to(canvas.time_axis(ax, times), values.shape)
        ax.axhspan(-_Z, _Z, **_BAND)
        if len(values) == 1:
            ax.vlines(x[seen], 0, values[seen], color=BLUE, linewidth=0.6)
        ax.plot(x[seen], values[seen], "o", alpha=1.0 if len(values) == 1 else 0.4, **dots)
        ax.set_ylabel("Residual")
    elif kind == "acf":
        _draw_autocorrelation(ax, np.nan_to_num(values), seen)
    else:
        rank = np.arange(1, n + 1)
        expected, low, high = (ndtri(betaincinv(rank, rank[::-1], p)) for p in (0.5, 0.025, 0.975))
        ax.fill_between(expected, low, high, **_BAND)
        ax.plot(expected, expected, color=GREY, linewidth=0.8)
        ax.plot(expected, np.sort(values[seen]), "o", **dots)
        ax.set(xlabel="Normal quantile", ylabel="Residual")
    if kind != "qq":
        ax.axhline(0, color=GREY, linewidth=0.8)


def _draw_autocorrelation(ax: Axes, values: np.ndarray, seen: np.ndarray) -> None:
    n_times = values.shape[1]
    lags = np.arange(1, min(max(n_times // 3, 3), 24, n_times - 1) + 1)
    pairs = np.array([(seen[:, k:] & seen[:, :-k]).sum() for k in lags])
    products = np.array([(values[:, k:] * values[:, :-k]).sum() for k in lags])
    acf = products / ((values**2).sum() or 1.0)
    limit = _Z * np.sqrt(pairs) / max(seen.sum(), 1)
    ax.bar(lags, 2 * limit, width=1, bottom=-limit, **_BAND)
    ax.use_sticky_edges = False
    ax.vlines(lags, 0, acf, color=BLUE)
    ax.plot(lags, acf, "o", color=BLUE, markersize=4)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    ax.set(xlabel="Lag", ylabel="Autocorrelation", xlim=(0.5, lags[-1] + 0.5))


def plot_predictive(
    idata: Draws, feature: str = "spread", *, random_seed: Any = None, ax: Axes | None = None
) -> Axes:
    """Plot one feature of the counts against its values in replicate surveys.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        From `fit`, or from ``pm.sample`` on `build_model`.
    feature : {"zeros", "spread", "largest rise", "largest fall", "turning points"}
        A row of `check_predictions`.
    random_seed : int or numpy.random.Generator, optional
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_choice("feature", feature, FEATURES)
    values = replicate_features(read_fit(idata), np.random.default_rng(random_seed))[feature]
    if np.isnan(values[0]):
        raise ValueError(f"These counts have too many gaps to measure {feature!r}.")
    ax, distinct = canvas.axes(ax, (5.0, 3.6)), np.unique(values[1:].round(9))
    bins: Any = np.linspace(distinct[0], np.quantile(values[1:], 0.995), 31)
    if len(distinct) < 60:
        step = np.diff(distinct).min() if len(distinct) > 1 else 0.02
        step = max(step, np.ptp(distinct) / 100)
        bins = np.arange(distinct[0] - step / 2, distinct[-1] + step, step)
    ax.hist(values[1:], bins, color=BLUE, alpha=0.5, label="Replicate surveys")
    ax.axvline(values[0], color=ORANGE, linewidth=2, label="The counts")
    ax.set_yticks([])
    meaning = FEATURES[feature]
    ax.set_xlabel(meaning[0].upper() + meaning[1:])
    canvas.legend(ax)
    return ax
