"""Plots of maximum-likelihood results."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from pymc_gompertz.analysis.plots import canvas
from pymc_gompertz.analysis.plots.canvas import BLUE, GREY, INK, ORANGE
from pymc_gompertz.errors import check_choice
from pymc_gompertz.inference.estimation.estimates import MLEResult
from pymc_gompertz.inference.estimation.mcem import MCEMResult
from pymc_gompertz.inference.estimation.profile import normal_quantile


def plot_profile(
    result: MLEResult, parameter: str = "b", *, level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Plot a profile log-likelihood, beside the parabola that Wald intervals assume.

    Parameters
    ----------
    result : MLEResult
        From `mle` or `mcem`.
    parameter : str
        A name in ``result.params``.
    level : float
        The confidence interval is where the curve lies above the line drawn for this level.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(result, MLEResult):
        raise ValueError(f"plot_profile takes what mle returns; got {type(result).__name__}.")
    cut = -(normal_quantile(level) ** 2) / 2
    profile = result.profile(parameter)
    profile = profile[np.isfinite(profile.index)]
    values, ax = profile.index.to_numpy(), canvas.axes(ax, (5.5, 4.0))
    ax.plot(values, profile - result.loglik, color=BLUE, label="Profile")
    if result.converged:
        wald = -0.5 * ((values - result.params[parameter]) / result.se[parameter]) ** 2
        ax.plot(values, wald, "--", color=GREY, label="Wald")
    else:
        canvas.title(ax, f"No regular maximum ({result.status})")
    ax.axhline(cut, color=ORANGE, linewidth=1, label=f"{canvas.percent(level)} limit")
    ax.set_ylim(min(-3.6, 1.2 * cut), 0.2)
    if canvas.is_logarithmic(parameter) and values.min() > 0:
        canvas.log_scale(ax, "x")
    canvas.name_parameter(ax, parameter)
    ax.set_ylabel("Log-likelihood less its maximum")
    canvas.legend(ax)
    return ax


def plot_mcem(result: MCEMResult, parameter: str = "b", *, ax: Axes | None = None) -> Axes:
    """Plot the path of one estimate through the iterations of Monte Carlo EM.

    Parameters
    ----------
    result : MCEMResult
        From `mcem`.
    parameter : {"theta1", "theta2", "b"}
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(result, MCEMResult):
        raise ValueError(f"plot_mcem takes what mcem returns; got {type(result).__name__}.")
    check_choice("parameter", parameter, list(result.params.index))
    path, ax = result.history[parameter], canvas.axes(ax, (5.5, 4.0))
    ax.plot(path.index, path, color=GREY, linewidth=1)
    for step, label, marker, colour in (
        ("start", "Start", "s", INK),
        ("em", "EM step", "o", BLUE),
        ("newton", "Newton step", "D", ORANGE),
    ):
        if len(points := path[result.history["step"] == step]):
            ax.plot(points.index, points, marker, color=colour, markersize=4, label=label)
    ax.axhline(result.params[parameter], color=GREY, linestyle=":", zorder=0)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.set_xlabel("Iteration")
    canvas.name_parameter(ax, parameter, "y")
    canvas.legend(ax)
    return ax
