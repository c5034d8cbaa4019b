"""Plots of the parameters: prior against posterior, and sites side by side."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from pymc_gompertz._compat import Draws
from pymc_gompertz.analysis.fitted import Fitted, read_fit
from pymc_gompertz.analysis.plots import canvas
from pymc_gompertz.analysis.plots.canvas import BLUE, GREY, INK
from pymc_gompertz.errors import DataError, check_choice
from pymc_gompertz.inference.posterior.diagnostics import scalars
from pymc_gompertz.model import vocabulary
from pymc_gompertz.model.parameters import MEAN
from pymc_gompertz.model.prior_forms import Prior

_MOST_NAMED_SITES = 60


def plot_prior_posterior(idata: Draws, parameter: str = "b", *, ax: Axes | None = None) -> Axes:
    """Plot a parameter's posterior over its prior, to show how much the counts taught.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        From `fit`, or from ``pm.sample`` on `build_model`.
    parameter : str
        A row of `summary` that has a prior of its own, such as ``"theta2"``, ``"coef[rain]"``,
        ``"atanh_r_mu"`` or ``"b[north]"``. With covariates on the level, the prior of θ1 is
        that of ``"theta1_at_mean"``. Of an average, ``"b"`` and ``"trend"`` show the draws that
        have one.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    fitted = read_fit(idata)
    prior, draws = _find(fitted, parameter)
    if fitted.spec.averaged and prior in fitted.spec.site_priors.values():
        draws = draws[draws != 0]
        if not draws.size:
            raise DataError(f"No draw of this average has a {parameter}. See compare_dynamics.")
    own, (least, most) = prior.parameter, prior.parameter.limits
    ax, log = canvas.axes(ax, (5.0, 3.6)), canvas.is_logarithmic(own.name)
    values = np.log10(np.clip(draws, 1e-300, 1e300)) if log else draws
    low, high = np.quantile(values, [0.002, 0.99 if own.weight < 0 else 0.998])
    margin = 0.25 * (high - low) or 0.5
    low, high = (least, most) if np.isfinite(most) else (low - margin, high + margin)
    low = low if log else max(low, least)
    bars, fine = np.linspace(low, high, 51), np.linspace(low, high, 201)
    heights = np.histogram(values, bars)[0] / (values.size * np.diff(bars))
    at = (lambda x: 10.0**x) if log else (lambda x: x)
    ax.stairs(heights, at(bars), fill=True, color=BLUE, alpha=0.5, label="Posterior")
    density = np.diff(prior.cdf(at(fine))) / np.diff(fine)
    ax.plot(at((fine[1:] + fine[:-1]) / 2), density, "--", color=INK, label="Prior", linewidth=1.2)
    ax.margins(x=0)
    if log:
        canvas.log_scale(ax, "x")
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    ax.set_yticks([])
    ax.set_ylabel("Density")
    canvas.name_parameter(ax, parameter)
    canvas.legend(ax)
    return ax


def _find(fitted: Fitted, parameter: str) -> tuple[Prior, np.ndarray]:
    priors: dict[str, list[Prior]] = {}
    for prior in fitted.spec.all_priors:
        priors.setdefault(prior.parameter.name, []).append(prior)
    labels: dict[str, list[str]] = {}
    for name, label, draws in scalars(fitted.posterior, priors):
        if label == parameter:  # each coefficient has its own prior, and all sites have one
            return priors[name][len(labels.get(name, ())) % len(priors[name])], draws.ravel()
        labels.setdefault(name, []).append(label)
    examples = [label for some in labels.values() for label in some[:2]]
    raise ValueError(f"parameter must be one with a prior, such as {examples}; got {parameter!r}.")


def plot_sites(
    idata: Draws,
    parameter: str = "carrying_capacity",
    *,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot each site's median and intervals for one parameter, in order of the medians.

    Up to 60 sites are named. For their counts, use `plot_abundance` with ``site=``.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        A fit of several sites.
    parameter : str
        Any that each site has, such as ``"b"``, ``"sigma2"``, ``"trend"`` or ``"synchrony"``. For
        walks, which have no carrying capacity, the default shows the trend or else σ².
    prob : float
        The probability of the thin lines. The thick ones hold half.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    fitted = read_fit(idata).about(2000)
    sites = fitted.data.site
    if sites is None:
        raise DataError("This fit is of one series. Use plot_prior_posterior for its parameters.")
    if parameter == "carrying_capacity" and MEAN not in fitted.spec.dynamics.roles:
        parameter = fitted.spec.dynamics.parameters[-1].name
    check_choice("parameter", parameter, [x for x in vocabulary.of_site() if x in fitted.posterior])
    draws = np.minimum(fitted.by_site(parameter), 1e300)
    order = np.argsort(np.median(draws, axis=0), kind="stable")
    named, rows = len(sites) <= _MOST_NAMED_SITES, np.arange(1, len(sites) + 1)
    ax = canvas.axes(ax, (6.5, 1.4 + 0.2 * len(sites) if named else 5.0))
    for share, width, alpha in ((prob, 1.0, 0.6), (0.5, 3.0, 1.0)):
        low, median, high = canvas.interval(draws, share)[:, order]
        width, alpha = (width, 1.0) if named else (min(1.0, 200 / len(sites)), alpha**2)
        ax.hlines(rows, low, high, color=BLUE, linewidth=width, alpha=alpha)
    ax.plot(median, rows, "o", color=INK, markersize=4 if named else 1)
    ax.set_ylim(0.3, len(sites) + 0.7)
    if named:
        labels = [
            canvas.shorten(site, min(40, canvas.characters(ax) * 2 // 3), 1)
            for site in sites[order]
        ]
        ax.set_yticks(rows, labels, fontsize="small", **canvas.PLAIN)
    ax.set_ylabel("Site" if named else "Sites, in order")
    if canvas.is_logarithmic(parameter):
        canvas.log_scale(ax, "x")
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
    ax.grid(axis="x", color=GREY, alpha=0.2)
    canvas.name_parameter(ax, parameter)
    return ax
