"""One-step-ahead randomised quantile residuals (Dunn and Smyth 1996), Z integrated out.

With F the law of a count given the earlier ones, u is uniform between F(y − 1) and F(y), and the
residual is Φ⁻¹(u). Under the model, residuals are independent standard normals.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz._compat import Draws
from pymc_gompertz._progress import progress_bar
from pymc_gompertz.analysis.fitted import Fitted, read_fit
from pymc_gompertz.inference.likelihood.pointwise import one_step

# The filter's probabilities are good to about this.
_SMALLEST_TAIL = 1e-7
# The draws to average over: fewer where that would mean filtering more cells than this.
_DRAWS, _CELLS = (4, 100), 20_000


def residuals(idata: Draws, *, random_seed: Any = None, progressbar: bool = True) -> pd.Series:
    """Return how surprising each count was, given the counts before it.

    These are randomised quantile residuals, with the predictions averaged over the posterior.
    If the model is right they look like independent standard normals, for counts of any size.
    They stop at ±5.2. Those of a time's n visits are added up and divided by √n.
    `check_residuals` tests them, and `plot_residuals` shows them.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        From `fit`, or from ``pm.sample`` on `build_model`.
    random_seed : int or numpy.random.Generator, optional
        Counts are discrete, so each residual is drawn from an interval: a wide one for a zero.
        Of an index, only the zeros are.
    progressbar : bool

    Returns
    -------
    pandas.Series
        Indexed by time, or by site and time; NaN where there is no count, and at the first count
        unless the dynamics are stationary.
    """
    fitted, rng = read_fit(idata), np.random.default_rng(random_seed)
    values = site_residuals(fitted, range(fitted.data.n_sites), rng, progressbar)
    return pd.Series(values.ravel(), fitted.index(fitted.data.time), name="residual")


def site_residuals(
    fitted: Fitted, sites: Sequence[int], rng: np.random.Generator, progressbar: bool = False
) -> np.ndarray:
    """Return some sites' residuals, with the predictions averaged over the posterior."""
    fewest, most = _DRAWS
    fitted = fitted.about(min(most, max(fewest, _CELLS // len(sites) // fitted.data.n_times)))
    rows = []
    with progress_bar("Residuals", len(sites), progressbar and len(sites) > 1) as advance:
        for site in sites:
            rows.append(quantile_residuals(fitted, site, rng))
            advance(1)
    return np.where(fitted.predicted[list(sites)], rows, np.nan)


def quantile_residuals(fitted: Fitted, site: int, rng: np.random.Generator) -> np.ndarray:
    """Return one site's residuals by time, with the predictions averaged over all the draws."""
    from scipy.special import ndtri

    occasions = fitted.spec.occasions(site)
    below, up_to = (x.mean(axis=0) for x in one_step(occasions.given, fitted.models(site))[1:])
    u = below + rng.random(len(below)) * (up_to - below)
    by_visit = ndtri(np.clip(u, _SMALLEST_TAIL, 1 - _SMALLEST_TAIL))
    return occasions.add_up(by_visit) / np.sqrt(np.bincount(occasions.time))
