"""`loglik`: the exact log-likelihood at given parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_gompertz._omitted import none_if_omitted
from pymc_gompertz.inference.likelihood import pointwise as terms
from pymc_gompertz.inference.likelihood.series import model_series
from pymc_gompertz.model import DEFAULT_FAMILY
from pymc_gompertz.model.covariates import read_coef
from pymc_gompertz.model.inputs import check_values


@none_if_omitted("family")
def loglik(
    data: Any,
    *,
    theta1: float | None = None,
    theta2: float | None = None,
    b: float | None = None,
    dynamics: str = "gompertz",
    family: str | None = DEFAULT_FAMILY,
    alpha: float | None = None,
    coef: ArrayLike | Mapping[str, float] | None = None,
    covariates_on: str = "growth",
    pointwise: bool = False,
    **parameters: float,
) -> Any:
    """Return the exact log-likelihood of one series, constants included.

    Log abundance is integrated out by a deterministic filter, in time proportional to the
    length of the series. The error is about 1e-9 for each count. For an index it is the density
    of the logs of the values.

    Parameters
    ----------
    data : CountData or array_like
        One series. It may be all zeros, or hold fewer than three counts.
    theta1, theta2, b : float
        The mean and the variance of log abundance, and the density dependence. The limits
        ``theta2=0``, ``b=-2`` and ``b=0`` are allowed.
    dynamics, family, covariates_on : str
        As in `fit`.
    alpha, **parameters : float, optional
        The parameters that other families and dynamics have: ``obs_sd``, ``sigma2`` and ``trend``.
        A start that is not stationary is that of `fit`, unless ``start_mean`` and ``start_sd`` are
        given.
    coef : array_like or mapping, optional
        The coefficient of each covariate in `data`, in order or by name.
    pointwise : bool
        Whether to return each time's term, log p(count | earlier counts), instead of their sum.

    Returns
    -------
    float or pandas.Series
        The terms are indexed by time, and are 0 where there is no count.
    """
    model: dict[str, Any] = {"dynamics": dynamics, "family": family, "covariates_on": covariates_on}
    series = model_series(data, caller="loglik", fittable=False, **model)
    given = {"theta1": theta1, "theta2": theta2, "b": b, "alpha": alpha, **parameters}
    named = check_values(series.dynamics, series.family, given, series.known, edges=True)
    values = {name: float(value) for name, value in named.items()}
    law = series.model_given(values, read_coef(coef, series.data.covariate_names))
    if not pointwise:
        return terms.total(series.given, law)
    logp = terms.one_step(series.given, iter([law]))[0][0]
    return pd.Series(np.nan_to_num(logp, nan=0.0), index=series.data.time, name="loglik")
