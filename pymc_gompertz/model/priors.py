"""Priors for one series and for several sites."""

import math
from dataclasses import KW_ONLY, dataclass, fields, replace
from numbers import Real
from typing import NamedTuple

import numpy as np

from pymc_gompertz.data.counts import CountData, log_counts
from pymc_gompertz.errors import ModelError
from pymc_gompertz.model.covariates import Design


def _check_numbers(priors: "Priors | MultiSitePriors", signed: tuple[str, ...]) -> None:
    for field in fields(priors):
        value = getattr(priors, field.name)
        if isinstance(field.default, tuple):
            if not (np.shape(value) == (2,) and _is_number(value[0]) and _is_positive(value[1])):
                raise ModelError(
                    f"{field.name} must be a pair (mean, sd) with a positive sd, such as "
                    f"{field.default}; got {value!r}."
                )
            object.__setattr__(priors, field.name, (float(value[0]), float(value[1])))
        elif _is_number(value) if field.name in signed else _is_positive(value):
            object.__setattr__(priors, field.name, float(value))
        else:
            kind = "finite" if field.name in signed else "positive, finite"
            raise ModelError(f"{field.name} must be a {kind} number; got {value!r}.")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _is_positive(value: float) -> bool:
    return _is_number(value) and value > 0


@dataclass(frozen=True)
class Priors:
    """The conjugate prior of one series.

    b ~ Uniform(−2, 0), θ2 ~ InverseGamma(phi1, phi2) and θ1 | θ2 ~ N(eta1, variance eta2 θ2).

    Parameters
    ----------
    phi1, phi2 : float
        Shape and scale of the prior of θ2.
    eta1, eta2 : float
        Prior mean of θ1, and its prior variance as a multiple of θ2. With covariates, these
        describe θ1 at the covariates' means.
    coef_sd : float
        Each coefficient is N(0, coef_sd) per standard deviation of its covariate.
    extra_cv_sd : float
        The scale of the half-normal prior of a count's extra coefficient of variation, 1 / √α.
    """

    phi1: float
    phi2: float
    eta1: float
    eta2: float
    _: KW_ONLY
    coef_sd: float = 2.5
    extra_cv_sd: float = 1.0

    def __post_init__(self) -> None:
        _check_numbers(self, signed=("eta1",))


@dataclass(frozen=True, kw_only=True)
class MultiSitePriors:
    """The priors of the multi-site model.

    Parameters
    ----------
    theta1_mu, log_theta2_mu, atanh_r_mu : (float, float)
        Mean and sd of the normal prior of the mean across sites of θ1, log θ2 and atanh(1 + b).
        A parameter that is shared or separate has this prior itself.
    theta1_sd, log_theta2_sd, atanh_r_sd : float
        Scale of the half-normal prior of the sd across sites.
    year_sd : float
        Scale of the half-normal prior of the year effect's stationary sd.
    year_atanh_r : (float, float)
        Mean and sd of the normal prior of atanh of the year effect's autocorrelation.
    coef_sd, extra_cv_sd : float
        As in `Priors`.
    """

    theta1_mu: tuple[float, float] = (0.0, 10.0)
    theta1_sd: float = 2.0
    log_theta2_mu: tuple[float, float] = (-1.0, 2.0)
    log_theta2_sd: float = 1.0
    atanh_r_mu: tuple[float, float] = (0.5, 1.0)
    atanh_r_sd: float = 0.5
    year_sd: float = 1.0
    year_atanh_r: tuple[float, float] = (0.5, 1.0)
    coef_sd: float = Priors.coef_sd
    extra_cv_sd: float = Priors.extra_cv_sd

    def __post_init__(self) -> None:
        _check_numbers(self, signed=())


PAPER_PRIORS = Priors(phi1=0.1, phi2=0.1, eta1=0.0, eta2=100.0)
# The values of r at which a lasting effect on growth is tried.
_PERSISTENCES = np.tanh(np.linspace(-1.5, 2.5, 17))


class Spread(NamedTuple):
    """A series' rough centre and variance on the log scale, after what its covariates explain.

    `effort` includes their effect. The variance is at least that of counting noise.
    """

    centre: float
    variance: float
    effort: np.ndarray


def spread_of(data: CountData, design: Design) -> Spread:
    """Measure one series."""
    logs, seen = log_counts(data.counts, data.effort), data.observed
    left, effort, lost = logs[seen], data.effort, 1
    if 0 < len(design.centre) < len(left) - 1 - design.on_growth:
        fits = [design.regress(logs, r) for r in (_PERSISTENCES if design.on_growth else [0.0])]
        solution, residuals = min(fits, key=lambda fit: np.sum(fit[1][seen] ** 2))
        left, effort = residuals[seen], effort * np.exp(logs - residuals - solution[0])
        lost = len(solution) + design.on_growth
    y = data.counts[seen]
    variance = max(np.var(left, ddof=lost), 1 / (y.mean() + 0.5))
    return Spread(math.log((y.sum() + 0.5) / effort[seen].sum()), float(variance), effort)


def auto_priors(data: CountData, design: Design) -> Priors:
    """Return the paper's prior, centred and scaled to one series."""
    spread = spread_of(data, design)
    return replace(PAPER_PRIORS, phi2=PAPER_PRIORS.phi2 * spread.variance, eta1=spread.centre)
