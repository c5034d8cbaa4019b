"""`mle`: maximum likelihood for one series."""

from typing import Any

from pymc_gompertz._omitted import none_if_omitted
from pymc_gompertz._spelling import spell
from pymc_gompertz.errors import ConvergenceWarning, ModelError, check_choice, warn
from pymc_gompertz.inference.estimation.estimates import MLEResult
from pymc_gompertz.inference.estimation.search import maximise
from pymc_gompertz.inference.likelihood.series import model_series
from pymc_gompertz.inference.suitability import trend_problem
from pymc_gompertz.model import DEFAULT_FAMILY
from pymc_gompertz.model.shocks import refuse_shocks


@none_if_omitted("family")
def mle(
    data: Any,
    *,
    method: str = "exact",
    dynamics: str = "gompertz",
    family: str | None = DEFAULT_FAMILY,
    covariates_on: str = "growth",
    random_seed: Any = None,
    progressbar: bool = True,
    shocks: bool = False,
) -> MLEResult:
    """Estimate the parameters of one series by maximum likelihood.

    Parameters
    ----------
    data : CountData or array_like
        One series. For several, see `fit_many` and `fit`.
    method : {"exact", "mcem"}
        Direct maximisation of `loglik` from several starts, which is deterministic; or `mcem`.
    dynamics, family, covariates_on : str
        As in `fit`.
    random_seed, progressbar
        For ``method="mcem"``.
    shocks : bool
        Must be False: the exact likelihood cannot sum over the times of shocks. `fit` takes them.

    Returns
    -------
    MLEResult

    Warns
    -----
    ConvergenceWarning
        If the maximum is on the boundary or is not well determined. The result then has no
        standard errors.
    GompertzWarning
        If the counts have a trend that the dynamics cannot follow.

    Examples
    --------
    >>> result = mle(datasets.redstart())
    >>> result.conf_int()
    """
    check_choice("method", method, ("exact", "mcem"))
    refuse_shocks(shocks)
    series = model_series(
        data, caller="mle", dynamics=dynamics, family=family, covariates_on=covariates_on
    )
    if series.dynamics.level_is_fixed and (problem := trend_problem(series.data)):
        warn(problem)
    if method == "mcem":
        if (dynamics, series.family.name) != ("gompertz", DEFAULT_FAMILY):
            raise ModelError(
                f"mcem covers Gompertz and Poisson only. Use mle with {spell('method', 'exact')}."
            )
        from pymc_gompertz.inference.estimation.mcem import mcem  # compiles the sampler

        return mcem(series.data, random_seed=random_seed, progressbar=progressbar)
    result = MLEResult(series, maximise(series))
    if not result.converged:
        warn(result.message, ConvergenceWarning)
    return result
