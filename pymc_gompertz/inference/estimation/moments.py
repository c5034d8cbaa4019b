"""`moments`: the method-of-moments estimates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz.errors import ModelError, warn
from pymc_gompertz.inference.likelihood.series import model_series
from pymc_gompertz.kernels.moments import moment_estimates


@dataclass(frozen=True, repr=False, eq=False)
class MomentResult:
    """The solution of the moment equations.

    Attributes
    ----------
    params : pandas.Series
        ``theta1``, ``theta2`` and ``b``, as solved: never clipped, and NaN without a solution.
    message : str
        Why they lie outside the parameter space; empty if `valid`.
    """

    params: pd.Series
    message: str

    @property
    def valid(self) -> bool:
        """Whether the estimates lie inside the parameter space."""
        return not self.message

    def __repr__(self) -> str:
        table = self.params.to_string(float_format="{:.4g}".format)
        return f"Moment estimates\n{table}\n{self.message}".rstrip()


def moments(data: Any) -> MomentResult:
    """Match the mean, variance and lag-one covariance of one series of Poisson counts.

    With m = exp(θ1 + θ2 / 2) and unit effort, these are m, m + m² (exp θ2 − 1) and
    m² (exp((1 + b) θ2) − 1). The estimates are quick and rough; `mcem` starts from them.

    Parameters
    ----------
    data : CountData or array_like
        One series, with any gaps and effort.

    Returns
    -------
    MomentResult

    Warns
    -----
    GompertzWarning
        If the estimates leave the parameter space.
    """
    series = model_series(data, caller="moments", family="poisson")
    if series.data.covariate_names:
        raise ModelError("moments does not take covariates. Use mle, which does.")
    theta1, theta2, r = map(float, moment_estimates(series.counts, series.data.effort))
    cause = ""
    if not theta2 > 0:
        cause, r = "the counts' variance is no more than Poisson error alone gives", np.nan
    elif not (series.observed[1:] & series.observed[:-1]).any():
        cause = "no two counts are at neighbouring times, so nothing gives b"
    elif not abs(r) < 1:
        cause = "no b between -2 and 0 gives the covariance of neighbouring counts"
    message = cause and f"The moment estimates left the parameter space: {cause}. Use mle or fit."
    if message:
        warn(message)
    return MomentResult(pd.Series([theta1, theta2, r - 1], series.names, name="estimate"), message)
