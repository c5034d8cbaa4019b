"""What the plots share: axes, colours, time axes, and labels that stay text."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.transforms import offset_copy

from pymc_gompertz.errors import DataError, check_share
from pymc_gompertz.model import vocabulary
from pymc_gompertz.model.parameters import LOG

# From the Okabe–Ito palette, which people with colour blindness can tell apart.
BLUE, ORANGE, INK, GREY = "#0072b2", "#d55e00", "#222222", "#8a8a8a"
# Counts before any allowance for detection.
AS_COUNTED: dict[str, Any] = {"color": GREY, "markerfacecolor": "none", "markersize": 4.5}
AS_COUNTED["label"] = "As counted"
# A user's "$x$" is a name, not a formula.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def axes(ax: Axes | None, size: tuple[float, float] = (7.0, 4.0)) -> Axes:
    """Return the user's axes, or those of a new figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def shorten(label: Any, width: int, lines: int = 2) -> str:
    """Wrap a label, cutting out the middle of one that is too long: names often differ last."""
    text, room = " ".join(str(label).split()), width * lines - 6 * (lines - 1)
    if len(text) > room:
        text = f"{text[: room * 2 // 3]}…{text[-(room // 3) + 1 :]}"
    return textwrap.fill(text, width)


def characters(ax: Axes) -> int:
    """Return about how many characters fit across the axes."""
    return max(16, int(12 * ax.bbox.width / ax.figure.dpi))


def title(ax: Axes, label: Any) -> None:
    """Put a user's label above the axes."""
    ax.set_title(shorten(label, characters(ax)), fontsize="medium", **PLAIN)


def name_parameter(ax: Axes, name: str, axis: str = "x") -> None:
    """Label an axis with a parameter, which may be a user's covariate."""
    label = getattr(vocabulary.everything().get(name), "label", "") or shorten(name, characters(ax))
    (ax.set_xlabel if axis == "x" else ax.set_ylabel)(label, **PLAIN)


def is_logarithmic(name: str) -> bool:
    """Tell whether a parameter goes on a logarithmic axis. An sd, which may be near 0, does not."""
    link = getattr(vocabulary.everything().get(name), "link", None)
    return link == LOG and not name.endswith("_sd")


def legend(ax: Axes) -> None:
    """Add a legend under the axes, where it can hide no data."""
    handles, labels = ax.get_legend_handles_labels()
    drop = 32 + 12 * ax.get_xlabel().count("\n")
    below = offset_copy(ax.transAxes, ax.figure.figure, y=-drop, units="points")
    fit = max(1, int(1.25 * characters(ax)) // (max(map(len, labels)) + 6))
    ax.legend(
        handles, labels, loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below,
        ncols=len(labels) if sum(map(len, labels)) < characters(ax) - 10 else fit,
        frameon=False, fontsize="small", handlelength=1.4, columnspacing=1.2,
    )  # fmt: skip


def log_scale(ax: Axes, axis: str) -> None:
    """Make an axis logarithmic, with plain numbers. Call it once the data are drawn."""
    (ax.set_xscale if axis == "x" else ax.set_yscale)("log")
    line = ax.xaxis if axis == "x" else ax.yaxis
    low, high = line.get_view_interval()
    decades = np.log10(high) - np.log10(low)
    if decades < 0.8:
        line.set_major_locator(ticker.MaxNLocator(5))
    elif decades < 2.5:
        line.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    else:
        line.set_major_locator(ticker.LogLocator(numticks=5 if axis == "x" else 8))
    line.set_major_formatter(ticker.FuncFormatter(lambda x, _: f"{x:,.6g}".replace("e+", "e")))
    line.set_minor_locator(ticker.NullLocator())


def time_axis(ax: Axes, labels: pd.Index) -> np.ndarray:
    """Set up the x axis for numbers, dates or seasons, and return each label's place on it."""
    most = max(3, characters(ax) // 9)
    if isinstance(labels, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(minticks=2, maxticks=max(most, 6))
        ax.xaxis_date()
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=True))
        ax.set_xlabel("Date")
        return dates.date2num(labels.to_numpy())
    if pd.api.types.is_numeric_dtype(labels):
        whole = pd.api.types.is_integer_dtype(labels)
        ax.xaxis.set_major_locator(ticker.MaxNLocator(most, integer=whole, steps=[1, 2, 5, 10]))
        ax.ticklabel_format(axis="x", useOffset=False)
        ax.set_xlabel("Year" if whole and 1500 < labels[0] < 2500 else "Time")
        return labels.to_numpy(float)
    step = -(-len(labels) // max(2, characters(ax) // (len(str(labels[0])) + 4)))
    ax.set_xticks(np.arange(0, len(labels), step), labels[::step].astype(str), **PLAIN)
    ax.set_xlabel("Season")
    return np.arange(len(labels), dtype=float)


def interval(draws: np.ndarray, prob: float) -> np.ndarray:
    """Return the lower end, median and upper end of draws along the first axis."""
    check_share("prob", prob)
    return np.quantile(draws, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=0)


def percent(prob: float) -> str:
    """Write a probability as a percentage."""
    return f"{100 * prob:.4g}%"


def site_position(ax: Axes, sites: pd.Index | None, site: Any) -> int:
    """Return the row of the site that the user named, and put its name above the axes."""
    if sites is None:
        if site is not None:
            raise DataError("These are one series, so there is no site to choose. Omit site.")
        return 0
    if site is None or site not in sites:
        problem = "Choose one site with site=" if site is None else f"There is no site {site!r}"
        raise DataError(f"{problem}. The sites begin {sites[:5].tolist()}.")
    title(ax, site if isinstance(site, str) else f"Site {site}")
    return sites.get_loc(site)


def mark_shocks(ax: Axes, places: Any) -> None:
    """Draw a line at each likely shock."""
    if len(places):
        style: dict[str, Any] = {"color": ORANGE, "linestyle": ":", "linewidth": 1.4, "zorder": 1}
        ax.vlines(places, 0, 1, transform=ax.get_xaxis_transform(), label="Likely shock", **style)
