"""The index of total abundance."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from pymc_gompertz.analysis.plots import canvas
from pymc_gompertz.analysis.plots.canvas import BLUE, GREY, ORANGE
from pymc_gompertz.data.totals.smoothing import FALLING, RISING
from pymc_gompertz.errors import DataError

_MOST_GROUPS = 8


def plot_index(index: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Plot an index with its band, on a logarithmic axis, where a steady trend is a line.

    A heavy line shows any smoothed index: blue where it clearly rises, and orange where it clearly
    falls. A dotted line marks each likely shock. If the fit allowed for detection, open circles
    show the index of the counts as they were made.

    Parameters
    ----------
    index : pandas.DataFrame
        What `abundance_index` returned, for one total or for up to 8 groups.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(index, pd.DataFrame) or "index_lower" not in index:
        raise DataError("index must be what abundance_index returned.")
    grouped = index.index.nlevels > 1
    tables = list(index.groupby(level=0, sort=False)) if grouped else [("Index", index)]
    if len(tables) > _MOST_GROUPS:
        raise DataError(f"Choose up to {_MOST_GROUPS} groups to plot, as in index.loc[[a, b]].")
    ax, times = canvas.axes(ax), index.index.get_level_values(-1).unique()
    places = canvas.time_axis(ax, times)
    colours = colormaps["Dark2"](range(len(tables))) if grouped else [BLUE]
    for (_, table), colour in zip(tables, colours, strict=True):
        x = places[times.get_indexer(table.index.get_level_values(-1))]
        ends = table["index_lower"], table["index_upper"]
        ax.fill_between(x, *ends, color=colour, alpha=0.15 if grouped else 0.22, linewidth=0)
        marker = "o" if len(x) <= 50 else ""
        ax.plot(x, table["index"], color=colour, marker=marker, markersize=3.5, label="Index")
        if "smoothed" in table:
            _draw_smoothed(ax, x, table, colour if grouped else None)
    if as_counted := index.attrs.get("as_counted"):
        made = [as_counted.get(str(time), np.nan) for time in times]
        ax.plot(places, made, "o", **canvas.AS_COUNTED)
    shocks = places[[str(time) in index.attrs.get("shocks", ()) for time in times]]
    canvas.mark_shocks(ax, shocks)
    ax.axhline(1, color=GREY, linewidth=0.8, zorder=0)
    ax.margins(x=0.015)
    canvas.log_scale(ax, "y")
    prob = canvas.percent(index.attrs["prob"]) + " " if "prob" in index.attrs else ""
    ax.set_ylabel(f"Index, with its {prob}interval")
    if grouped:
        key = ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
        # Set afterwards, as Matplotlib would drop a label that begins with an underscore.
        for text, (label, _) in zip(key.get_texts(), tables, strict=False):
            text.set(text=canvas.shorten(label, 24), **canvas.PLAIN)
    elif len(shocks) or as_counted or "smoothed" in index:
        canvas.legend(ax)
    return ax


def _draw_smoothed(ax: Axes, x: np.ndarray, table: pd.DataFrame, colour: Any) -> None:
    """Draw it in a group's `colour` or else, half a step to each side of a time, by direction."""
    y = table["smoothed"].to_numpy()
    if colour is not None:
        ax.plot(x, y, color=colour, linewidth=2.5)
        return
    ax.plot(x, y, color=GREY, linewidth=2.5, label="Smoothed")
    halves = np.arange(2 * len(x) - 1) / 2
    fine = [np.interp(halves, np.arange(len(x)), values) for values in (x, np.log(y))]
    for name, shade in ((RISING, BLUE), (FALLING, ORANGE)):
        if (clear := table["direction"].to_numpy() == name).any():
            near = np.interp(halves, np.arange(len(x)), clear) > 0
            line = np.where(near, np.exp(fine[1]), np.nan)
            ax.plot(fine[0], line, color=shade, linewidth=3.5, label=f"Clearly {name}")
