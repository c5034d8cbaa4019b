"""`mle`: maximum likelihood for one series."""

from typing import Any

from pymc_gompertz.data.counts import as_count_data
from pymc_gompertz.errors import ConvergenceWarning, ModelError, warn
from pymc_gompertz.inference.estimation.estimates import MLEResult
from pymc_gompertz.inference.estimation.search import maximise
from pymc_gompertz.inference.likelihood.series import Series


def mle(
    data: Any,
    *,
    method: str = "exact",
    family: str = "poisson",
    covariates_on: str = "growth",
    random_seed: Any = None,
    progressbar: bool = True,
) -> MLEResult:
    """Estimate the parameters of one series by maximum likelihood.

    Parameters
    ----------
    data : CountData or array_like
        One series. For several, see `fit_many` and `fit`.
    method : {"exact", "mcem"}
        Direct maximisation of `loglik` from several starts, which is deterministic; or `mcem`.
    family : {"poisson", "negative_binomial"}
    covariates_on : {"growth", "level"}
        Whether the covariates in `data` add to the growth into each time, or to log abundance.
    random_seed, progressbar
        For ``method="mcem"``.

    Returns
    -------
    MLEResult

    Warns
    -----
    ConvergenceWarning
        If the maximum is on the boundary or is not well determined. The result then has no
        standard errors.

    Examples
    --------
    >>> result = mle(datasets.redstart())
    >>> result.conf_int()
    """
    if method not in ("exact", "mcem"):
        raise ValueError(f'method must be "exact" or "mcem"; got {method!r}.')
    series = Series(as_count_data(data), family, covariates_on, caller="mle")
    if method == "mcem":
        if series.overdispersed:
            raise ModelError('mcem covers Poisson counts only. Use mle with method="exact".')
        from pymc_gompertz.inference.estimation.mcem import mcem  # compiles the sampler

        return mcem(series.data, random_seed=random_seed, progressbar=progressbar)
    result = MLEResult(series, maximise(series))
    if not result.converged:
        warn(result.message, ConvergenceWarning)
    return result
