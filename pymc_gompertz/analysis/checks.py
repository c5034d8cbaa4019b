"""`check_residuals`: tests of the model that hold their level though the parameters were fitted.

A posterior draw of the parameters and the data have the same joint law as the true parameters
and the data (Johnson 2007). So under one draw the residuals are exactly independent normals, and
simulation gives any statistic's null distribution, however many short series there are. The
statistics leave out what a change of the parameters would explain, so the draw matters little.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz._compat import Draws
from pymc_gompertz._progress import progress_bar
from pymc_gompertz._spelling import spell
from pymc_gompertz.analysis.fitted import Fitted, read_fit
from pymc_gompertz.analysis.overdispersion import overdispersion_scores
from pymc_gompertz.analysis.residuals import quantile_residuals
from pymc_gompertz.errors import check_share
from pymc_gompertz.model.parameters import PERSISTENCE

_REPLICATES = 999
_CELLS_PER_BATCH = 200_000
_MEANINGS = {
    "autocorrelation": "the past predicts more than the model uses: cycles, seasons, delayed "
    "density dependence or a missing covariate",
    "overdispersion": "counts are noisier than {label}: try {wider}",
    "heavy tails": "some counts are more extreme than the {label} allows",
    "synchrony": "sites rise and fall together: try {year_effect}",
}


def check_residuals(
    idata: Draws, *, level: float = 0.05, random_seed: Any = None, progressbar: bool = True
) -> pd.DataFrame:
    """Test the one-step-ahead predictions for autocorrelation, overdispersion and synchrony.

    The p-values come from simulation, and allow for the parameters having been fitted to the
    same counts. They vary with the seed, most where counts are small.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        From `fit`, or from ``pm.sample`` on `build_model`.
    level : float
        The chance that a test flags a model that is right.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool

    Returns
    -------
    pandas.DataFrame
        ``statistic``, ``p_value``, ``flagged`` and ``meaning`` (what a flag suggests), for the
        rows ``autocorrelation``, ``overdispersion`` and, for several sites without a year
        effect, ``synchrony``. A p-value is NaN if there are too few counts for the test.

    Notes
    -----
    Autocorrelation is the statistic of Breusch (1978) and Godfrey (1978), over 2 to 12 lags.
    Overdispersion is a score test against a wider family or, if there is none, the residuals'
    kurtosis. Synchrony is the mean square of each time's standardised sum over sites.
    """
    check_share("level", level)
    rng = np.random.default_rng(random_seed)
    point = read_fit(idata).one_draw(rng)
    data, family = point.data, point.spec.family
    statistics: dict[str, Callable] = {"autocorrelation": partial(_autocorrelation, point)}
    if not family.wider:
        statistics["overdispersion"] = _kurtosis
    if data.site is not None and not point.spec.year_effect:
        statistics["synchrony"] = _synchrony

    with progress_bar("Checking", data.n_sites, progressbar and data.n_sites > 1) as advance:
        found = _with_null(point, statistics, rng)
        if family.wider:
            found["overdispersion"] = overdispersion_scores(point, _REPLICATES, rng, advance)
    rows = {}
    remedies = {"wider": spell("family", family.wider), "year_effect": spell("year_effect", True)}
    for name, values in sorted(found.items()):
        p = np.mean(values >= values[0]) if np.isfinite(values[0]) else np.nan
        kind = "heavy tails" if name == "overdispersion" and not family.wider else name
        meaning = _MEANINGS[kind].format(label=family.label, **remedies)
        rows[name] = (values[0], p, bool(p <= level), meaning)
    columns = ["statistic", "p_value", "flagged", "meaning"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("check")


def _with_null(
    point: Fitted, statistics: dict[str, Callable], rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Return each statistic of the residuals, and then of independent normals in their place."""
    rows = [quantile_residuals(point, s, rng) for s in range(point.data.n_sites)]
    seen = point.predicted
    found = {name: [f(np.where(seen, rows, 0.0)[None], seen)] for name, f in statistics.items()}
    batch = max(1, _CELLS_PER_BATCH // seen.size)
    for start in range(0, _REPLICATES, batch):
        normals = rng.standard_normal((min(batch, _REPLICATES - start), *seen.shape)) * seen
        for name, statistic in statistics.items():
            found[name].append(statistic(normals, seen))
    return {name: np.concatenate(parts) for name, parts in found.items()}


def _autocorrelation(point: Fitted, e: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Return n R² of residuals (set, site, time) on their lags, given what the model has fitted."""
    n_times, n = seen.shape[1], seen.sum()
    lags = int(np.clip(n_times // 8, 2, 12))
    first_lag = 2 + point.covariates.shape[-1]
    if n < first_lag + lags + 2:
        return np.full(len(e), np.nan)
    x = np.zeros((len(e), first_lag + lags + 1, *seen.shape))
    x[:, 0], x[:, 2:first_lag], x[:, -1] = 1.0, np.moveaxis(_scaled(point.covariates), -1, 0), e
    # The predicted deviation from θ1, which an error in b would leave in the residuals.
    b = point.in_role(PERSISTENCE)
    r = 1.0 if b is None else 1 + b[0]
    for t in range(1, n_times):
        x[:, 1, :, t] = r * x[:, 1, :, t - 1] + e[..., t - 1]
    for lag in range(1, lags + 1):
        x[:, first_lag + lag - 1, :, lag:] = e[..., :-lag]
    x = (x * seen).reshape(*x.shape[:2], -1)
    products = x @ x.swapaxes(1, 2)

    def unexplained(k: int) -> np.ndarray:
        inverse = np.linalg.pinv(products[:, :k, :k], rcond=1e-10, hermitian=True)
        with_e = products[:, :k, -1]
        return products[:, -1, -1] - np.einsum("ni,nij,nj->n", with_e, inverse, with_e)

    return n * (1 - unexplained(first_lag + lags) / unexplained(first_lag))


def _scaled(covariates: np.ndarray) -> np.ndarray:
    return covariates / covariates.std(axis=(0, 1)) if covariates.size else covariates


def _kurtosis(e: np.ndarray, seen: np.ndarray) -> np.ndarray:
    values = e[:, seen]
    squares = (values - values.mean(axis=1, keepdims=True)) ** 2
    kurtosis = (squares**2).mean(axis=1) / squares.mean(axis=1) ** 2
    return kurtosis if seen.sum() > 3 else np.full(len(e), np.nan)


def _synchrony(e: np.ndarray, seen: np.ndarray) -> np.ndarray:
    sites = seen.sum(axis=0)
    if not (sites > 1).any():
        return np.full(len(e), np.nan)
    shared = (e.sum(axis=1)[:, sites > 1] ** 2 / sites[sites > 1]).mean(axis=1)
    return shared / (e[:, seen] ** 2).mean(axis=1)
