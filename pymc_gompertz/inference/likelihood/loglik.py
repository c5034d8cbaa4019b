"""`loglik`: the exact log-likelihood at given parameters."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_gompertz.data.counts import as_count_data
from pymc_gompertz.errors import ModelError
from pymc_gompertz.inference.likelihood import pointwise as terms
from pymc_gompertz.inference.likelihood.series import Series
from pymc_gompertz.model.simulate import read_coef


def loglik(
    data: Any,
    *,
    theta1: float,
    theta2: float,
    b: float,
    family: str = "poisson",
    alpha: float | None = None,
    coef: ArrayLike | Mapping[str, float] | None = None,
    covariates_on: str = "growth",
    pointwise: bool = False,
) -> Any:
    """Return the exact log-likelihood of one series, constants included.

    Log abundance is integrated out by a deterministic filter, in time proportional to the
    length of the series. The error is about 1e-9 for each count.

    Parameters
    ----------
    data : CountData or array_like
        One series. It may be all zeros, or hold fewer than three counts.
    theta1, theta2, b : float
        The mean and the variance of log abundance, and the density dependence. The limits
        ``theta2=0``, ``b=-2`` and ``b=0`` are allowed.
    family : {"poisson", "negative_binomial"}
    alpha : float, optional
        For the negative binomial, whose variance is μ + μ² / alpha.
    coef : array_like or mapping, optional
        The coefficient of each covariate in `data`, in order or by name.
    covariates_on : {"growth", "level"}
        Whether the covariates add to the growth into each time, or to log abundance.
    pointwise : bool
        Whether to return each time's term, log p(count | earlier counts), instead of their sum.

    Returns
    -------
    float or pandas.Series
        The terms are indexed by time, and are 0 where there is no count.
    """
    series = Series(as_count_data(data, fittable=False), family, covariates_on, caller="loglik")
    _check_number("theta1", theta1, -np.inf, np.inf, "a finite number")
    _check_number("theta2", theta2, 0, np.inf, "a finite number, 0 or more")
    _check_number("b", b, -2, 0, "a number from −2 to 0")
    coefficients = read_coef(coef, series.data.covariate_names)
    values = [theta1, theta2, b, *_dispersion(family, alpha), *coefficients]
    process = series.process_at(np.array(values, dtype=float))
    if not pointwise:
        return terms.total(series.counts, process)
    logp = terms.one_step(series.counts, iter([process]))[0][0]
    return pd.Series(np.nan_to_num(logp, nan=0.0), index=series.data.time, name="loglik")


def _check_number(name: str, value: Any, low: float, high: float, rule: str) -> None:
    number = np.asarray(value)
    is_real = number.ndim == 0 and number.dtype.kind in "fiu"
    if not (is_real and np.isfinite(number) and low <= number <= high):
        raise ModelError(f"{name} must be {rule}; got {value!r}.")


def _dispersion(family: str, alpha: float | None) -> list[float]:
    if family == "poisson":
        if alpha is not None:
            raise ModelError('alpha belongs to family="negative_binomial". Give both or neither.')
        return []
    if not (isinstance(alpha, Real) and alpha > 0):
        raise ModelError(f"The negative binomial needs a positive alpha; got {alpha!r}.")
    return [float(alpha)]
