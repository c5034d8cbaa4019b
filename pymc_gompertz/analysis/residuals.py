"""One-step-ahead randomised quantile residuals (Dunn and Smyth 1996), Z integrated out.

With F the law of a count given the earlier ones, u is uniform between F(y − 1) and F(y), and the
residual is Φ⁻¹(u). Under the model, residuals are independent standard normals.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz._compat import Draws
from pymc_gompertz._progress import progress_bar
from pymc_gompertz.analysis.fitted import Fitted, read_fit
from pymc_gompertz.inference.grid_filter import Process
from pymc_gompertz.inference.pointwise import one_step

# The filter's probabilities are good to about this.
_SMALLEST_TAIL = 1e-7
_DRAWS = 60


def residuals(idata: Draws, *, random_seed: Any = None, progressbar: bool = True) -> pd.Series:
    """Return how surprising each count was, given the counts before it.

    These are randomised quantile residuals, with the predictions averaged over the posterior.
    If the model is right they look like independent standard normals, for counts of any size.
    They stop at ±5.2. `check_residuals` tests them, and `plot_residuals` shows them.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        From `fit`, or from ``pm.sample`` on `build_model`.
    random_seed : int or numpy.random.Generator, optional
        Counts are discrete, so each residual is drawn from an interval: a wide one for a zero.
    progressbar : bool

    Returns
    -------
    pandas.Series
        Indexed by time, or by site and time; NaN where there is no count.
    """
    fitted, rng = read_fit(idata), np.random.default_rng(random_seed)
    rows, n_sites = [], fitted.data.n_sites
    fitted = fitted.about(_DRAWS)
    with progress_bar("Residuals", n_sites, progressbar and n_sites > 1) as advance:
        for site in range(n_sites):
            rows.append(site_residuals(fitted, site, rng))
            advance(1)
    return pd.Series(np.concatenate(rows), fitted.index(fitted.data.time), name="residual")


def site_residuals(fitted: Fitted, site: int, rng: np.random.Generator) -> np.ndarray:
    """Return one site's residuals, with the predictions averaged over the posterior."""
    return quantile_residuals(fitted.counts[site], fitted.about(_DRAWS).processes(site), rng)


def quantile_residuals(
    counts: np.ndarray, processes: Iterator[Process], rng: np.random.Generator
) -> np.ndarray:
    """Return one series' residuals, with the predictions averaged over some processes."""
    from scipy.special import ndtri

    below, up_to = (x.mean(axis=0) for x in one_step(counts, processes)[1:])
    u = below + rng.random(len(counts)) * (up_to - below)
    return ndtri(np.clip(u, _SMALLEST_TAIL, 1 - _SMALLEST_TAIL))
