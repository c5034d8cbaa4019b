"""`summary`: a fit as one table, in an ecologist's words."""

import numpy as np
import pandas as pd

from pymc_gompertz._compat import Draws
from pymc_gompertz.errors import ModelError
from pymc_gompertz.inference.posterior.diagnostics import SHARED_PARAMETERS, diagnose, scalars
from pymc_gompertz.inference.posterior.results import posterior_of

MEANINGS = {
    "theta1": "long-run mean of log abundance",
    "theta2": "long-run variance of log abundance, without counting error",
    "b": "density dependence: near 0 weak, -1 full return in one step, below -1 overshoot "
    "(the prior excludes 0, so test it with density_dependence_test)",
    "a": "growth rate of log abundance when abundance is 1",
    "sigma2": "environmental variance of the growth rate in one step",
    "carrying_capacity": "typical (median) abundance, per unit of effort",
    "theta1_at_mean": "long-run mean of log abundance at the covariates' means",
    "coef": "effect of one unit of the covariate",
    "alpha": "precision of the counts: the smaller, the noisier than Poisson",
    "theta1_mu": "mean over sites of long-run log abundance",
    "theta1_sd": "how much sites differ in long-run log abundance",
    "log_theta2_mu": "mean over sites of the log of theta2",
    "log_theta2_sd": "how much sites differ in the log of theta2",
    "atanh_r_mu": "mean over sites of persistence, atanh(1 + b)",
    "atanh_r_sd": "how much sites differ in persistence",
    "year_sd": "size (sd) of the fluctuation in log abundance that all sites share",
    "year_atanh_r": "persistence of the shared fluctuation: atanh of its autocorrelation",
    "synchrony": "share of the site's variance in log abundance that all sites share",
}
_OF_SITE = tuple(name for name in MEANINGS if name not in SHARED_PARAMETERS)


def summary(idata: Draws, *, prob: float = 0.95, sites: bool = True) -> pd.DataFrame:
    """Tabulate a fit's parameters.

    It gives medians and not means, because θ2's posterior has a very heavy tail.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        Draws from `fit` or ``pm.sample``, with this package's variable names.
    prob : float
        The probability of the central credible interval.
    sites : bool
        For several sites, whether to add each site's rows after those that the sites share.

    Returns
    -------
    pandas.DataFrame
        A row for each parameter, with ``median``, ``lower``, ``upper``, ``ess_bulk``,
        ``ess_tail``, ``r_hat`` and ``meaning``.

    Notes
    -----
    The prior keeps b below 0, so its interval always excludes 0 and is no evidence of density
    dependence. `density_dependence_test` is the test.
    """
    if not 0 < prob < 1:
        raise ValueError(f"prob must lie between 0 and 1, such as 0.95; got {prob!r}.")
    posterior = posterior_of(idata)
    if not any(name in posterior for name in MEANINGS):
        raise ModelError(
            "These draws have no theta1, theta2 or b. For a model with names of your own, use "
            "arviz.summary."
        )
    names = _OF_SITE + SHARED_PARAMETERS
    if "site" in posterior.dims:
        names = SHARED_PARAMETERS + (_OF_SITE if sites else ())
    meanings = MEANINGS.copy()
    if "theta1_at_mean" in posterior:
        for name in ("theta1", "a", "carrying_capacity"):
            meanings[name] += ", with every covariate at 0"
    if "coef" in posterior:
        meanings["coef"] += " on log abundance" if "theta1_at_mean" in posterior else " on growth"

    rows = {}
    for name, label, draws in scalars(posterior, names):
        # An infinite draw of exp θ1 must not turn its neighbours' quantiles into NaN.
        finite = np.minimum(draws, np.finfo(float).max)
        quantiles = np.quantile(finite, [0.5, (1 - prob) / 2, (1 + prob) / 2])
        rows[label] = [*quantiles, *diagnose(draws).values(), meanings[name]]
    columns = ["median", "lower", "upper", "ess_bulk", "ess_tail", "r_hat", "meaning"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("parameter")
