"""Pointwise log-likelihoods for `arviz.loo` and `arviz.compare`, with Z integrated out.

Weighting a posterior draw by 1 / p(y_t | y_−t, θ) gives the posterior without y_t, so these are the
terms that importance-sampled leave-one-out needs (Vehtari, Gelman and Gabry 2017). Terms given Z_t
are not: Z_t leans on y_t so hard that their weights have no finite variance.
"""

from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from pymc_gompertz._compat import Draws, groups_of, make_draws
from pymc_gompertz._progress import progress_bar
from pymc_gompertz.analysis.draws import AnyFit
from pymc_gompertz.analysis.fitted import read_fit
from pymc_gompertz.analysis.forecast import check_draws_fit
from pymc_gompertz.data.counts import visits_of
from pymc_gompertz.inference.likelihood.pointwise import leave_one_out

_CELLS_PER_CALL = 3000


def with_log_likelihood(
    idata: Draws, *, draws: int | None = 250, progressbar: bool = True, model: Any = None
) -> Draws:
    """Return a thinned copy of a fit with the log-likelihood that ``arviz.loo`` needs.

    Each term is log p(one count | all the others, parameters), with log abundance integrated
    out. Do not use ``pm.compute_log_likelihood`` for this: its terms are conditional on z. A
    year effect, the times of shocks and the observers' effects are treated as parameters.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        From `fit`, or from ``pm.sample``. It is left as it is.
    draws : int or None
        Keep at most this many draws of each chain; None for all.
    progressbar : bool
    model : pymc.Model, optional
        The model that was sampled, if it was written by hand. Its process is integrated out, and
        every other variable is a parameter. It is refused if that cannot give a valid answer.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        Its group ``log_likelihood`` has ``counts``, with dimensions (chain, draw, observation).
        Gaps are left out, and the coordinates ``time`` and ``site`` say which count each is.

    Examples
    --------
    >>> az.compare({name: pg.with_log_likelihood(fit) for name, fit in fits.items()})
    """
    fitted: AnyFit
    if model is None:
        fitted = read_fit(idata).thinned(draws)
        by_site = fitted.site_laws()
    else:
        from pymc_gompertz.analysis.own_model.state_spaces import own_sites  # this imports PyMC

        fitted, by_site = own_sites(idata, model, draws)
    data, posterior = fitted.data, fitted.posterior
    n_counts = len(visits_of(data).cell)
    check_draws_fit(
        (fitted.n_draws, data.n_sites, data.n_times), 2 * -(-n_counts // data.counts.size)
    )
    columns, cells = [], []
    batch = max(1, _CELLS_PER_CALL // data.n_times)
    with progress_bar("Leaving out", data.n_sites * fitted.n_draws, progressbar) as advance:
        for site, (given, time, laws) in enumerate(by_site):
            made = ~np.isnan(given.y)
            columns.append(np.empty((fitted.n_draws, made.sum())))
            cells.append(site * data.n_times + time[made])
            for start in range(0, fitted.n_draws, batch):
                block = columns[-1][start : start + batch]
                if made.any():
                    block[:] = leave_one_out(given, islice(laws, batch))[:, made]
                advance(len(block))
    terms, (sites, times) = np.hstack(columns), np.divmod(np.concatenate(cells), data.n_times)

    coords: dict[str, Any] = {dim: posterior[dim].values for dim in ("chain", "draw")}
    coords |= {"observation": np.arange(len(times)), "time": ("observation", data.time[times])}
    if data.site is not None:
        coords["site"] = ("observation", data.site[sites])
    by_chain = terms.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
    groups = {
        name: group.sel(draw=coords["draw"]) if name == "sample_stats" else group
        for name, group in groups_of(idata).items()
    }
    pointwise = xr.Dataset({"counts": (("chain", "draw", "observation"), by_chain)}, coords)
    return make_draws(groups | {"posterior": posterior, "log_likelihood": pointwise})
