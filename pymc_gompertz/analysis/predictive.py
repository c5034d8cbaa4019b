"""Posterior predictive checks: the survey run again, on new paths of abundance.

These are the checks of Gelman, Meng and Stern (1996), with the latent path drawn anew.
Replicates that kept the fitted z would follow the data whatever the model, and check nothing
but the counting error. Only a start that is not stationary is kept.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_gompertz._compat import Draws
from pymc_gompertz.analysis.draws import abundance_of
from pymc_gompertz.analysis.fitted import Fitted, Forcing, read_fit
from pymc_gompertz.analysis.forecast import check_draws_fit
from pymc_gompertz.errors import check_share

_REPLICATES = 1000
FEATURES = {
    "zeros": "share of counts that are zero",
    "spread": "standard deviation of log counts over time",
    "largest rise": "largest rise in log count in one step",
    "largest fall": "largest fall in log count in one step",
    "turning points": "share of steps that reverse the step before",
}


def posterior_predictive(
    idata: Draws, *, draws: int | None = 250, random_seed: Any = None
) -> xr.Dataset:
    """Draw replicate surveys, each from one posterior draw and a new path of abundance.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        From `fit`, or from ``pm.sample`` on `build_model`.
    draws : int or None
        Use at most this many draws of each chain; None for all.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    xarray.Dataset
        ``counts``, with dimensions (chain, draw, [site,] time), at the data's effort and
        covariates, and NaN where the data have no count. A time's visits are added up.
    """
    fitted, rng = read_fit(idata).thinned(draws), np.random.default_rng(random_seed)
    shape = (fitted.n_draws, fitted.data.n_sites, fitted.data.n_times)
    check_draws_fit(shape, arrays=2)
    counts, forcing = np.empty(shape), fitted.draw_forcing(rng)
    for site in range(fitted.data.n_sites):
        counts[:, site] = _replicate_sums(fitted, site, forcing, rng)
    return fitted.dataset(fitted.data.time, {"counts": counts})


def check_predictions(
    idata: Draws, *, level: float = 0.05, random_seed: Any = None
) -> pd.DataFrame:
    """Compare features of the counts with those of about 1,000 replicate surveys.

    The replicates come from a fit to the same counts, so these checks flag a model that is right
    less often than `level`. A flag is strong evidence, and no flag is weak reassurance.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        From `fit`, or from ``pm.sample`` on `build_model`.
    level : float
        Flag a feature outside the replicates' central interval of probability 1 − `level`.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    pandas.DataFrame
        A row for each feature: ``observed``, the replicates' ``median``, ``lower`` and
        ``upper``, the two-sided ``p_value``, ``flagged`` and ``meaning``. A log count is
        log((count + ½) / effort), without the ½ for an index. Features are averaged over sites,
        and are NaN if they need consecutive counts and there are none.
    """
    check_share("level", level)
    rows = {}
    features = replicate_features(read_fit(idata), np.random.default_rng(random_seed))
    for name, values in features.items():
        observed, replicates = values[0], values[1:]
        tail = min(np.mean(values >= observed), np.mean(values <= observed))
        p = np.nan if np.isnan(observed) else min(1.0, 2 * tail)
        interval = np.quantile(replicates, [0.5, level / 2, 1 - level / 2])
        rows[name] = (observed, *interval, p, bool(p <= level), FEATURES[name])
    columns = ["observed", "median", "lower", "upper", "p_value", "flagged", "meaning"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("feature")


def replicate_site(
    fitted: Fitted, site: int, forcing: Forcing, rng: np.random.Generator, size: int | None = None
) -> np.ndarray:
    """Draw one site's counts, (draw, occasion); `size` repeats a lone draw."""
    process, dynamics = fitted.log_rate(site, forcing), fitted.spec.dynamics
    if not dynamics.stationary:  # replicates from anywhere in the start's prior would check nothing
        opens = dynamics.starts_open({k: x[:, [site]] for k, x in fitted.parameters.items()})
        own = fitted.process(site, fitted.covariates[site][:1])
        first = fitted.site_z(site)[:, :1] - own.level
        process = process._replace(
            start_mean=np.where(opens, first, process.start_mean),
            start_variance=np.where(opens, 0.0, process.start_variance),
        )
    occasions = fitted.spec.occasions(site)
    log_rate = process.draw((size or fitted.n_draws, len(occasions.time)), rng)
    mean, k = abundance_of(log_rate), fitted.dispersion[:, [site]]
    counts = occasions.protocol.draw(fitted.spec.family, mean, k, rng)
    return np.where(np.isnan(occasions.counts), np.nan, counts)


def _replicate_sums(
    fitted: Fitted, site: int, forcing: Forcing, rng: np.random.Generator
) -> np.ndarray:
    return fitted.spec.occasions(site).add_up(replicate_site(fitted, site, forcing, rng))


def replicate_features(fitted: Fitted, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Return each of `FEATURES` for the data and then for each replicate, averaged over sites."""
    fitted = fitted.about(_REPLICATES)
    forcing = fitted.draw_forcing(rng)
    totals = np.zeros((len(FEATURES), 1 + fitted.n_draws))
    sites = np.zeros((len(FEATURES), 1))
    for site, (counts, effort) in enumerate(zip(fitted.counts, fitted.effort, strict=True)):
        series = np.vstack([counts, _replicate_sums(fitted, site, forcing, rng)])
        logs = fitted.protocol.at_site(site).logs(series, effort)
        for row, values in enumerate(_features(series, logs)):
            if values is not None:
                totals[row] += values
                sites[row] += 1
    return dict(zip(FEATURES, totals / np.where(sites, sites, np.nan), strict=True))


def _features(series: np.ndarray, logs: np.ndarray) -> list[np.ndarray | None]:
    """Return `FEATURES` of series with the same gaps; None for any that the gaps rule out."""
    steps = np.diff(logs)
    turns = steps[:, 1:] * steps[:, :-1]
    series, logs, steps, turns = (x[:, ~np.isnan(x[0])] for x in (series, logs, steps, turns))
    return [
        (series == 0).mean(axis=1) if series.size else None,
        logs.std(axis=1, ddof=1) if logs.shape[1] > 1 else None,
        steps.max(axis=1) if steps.size else None,
        -steps.min(axis=1) if steps.size else None,
        (turns < 0).mean(axis=1) if turns.size else None,
    ]
