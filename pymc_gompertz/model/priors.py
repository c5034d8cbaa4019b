"""Priors for one series and for several sites."""

import math
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Real

import numpy as np

from pymc_gompertz._spelling import either
from pymc_gompertz.errors import ModelError


def _check_numbers(priors: "AnyPriors", signed: tuple[str, ...]) -> None:
    for field in fields(priors):
        value = getattr(priors, field.name)
        if value is None and field.default is None:
            continue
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
        Each coefficient is N(0, coef_sd) per standard deviation of its covariate. So is the
        effect of a detection column of numbers; that of a category is N(0, coef_sd).
    extra_cv_sd : float
        The scale of the half-normal prior of a count's extra coefficient of variation, 1 / √α.
    trend_scale, obs_sd_scale : float
        As in `DynamicsPriors`.
    observer_sd : float
        The scale of the half-normal prior of the sd of the observers' effects.
    """

    phi1: float
    phi2: float
    eta1: float
    eta2: float
    _: KW_ONLY
    coef_sd: float = 2.5
    extra_cv_sd: float = 1.0
    trend_scale: float = 0.05
    obs_sd_scale: float | None = None
    observer_sd: float = 0.5

    def __post_init__(self) -> None:
        _check_numbers(self, signed=("eta1",))


@dataclass(frozen=True, kw_only=True)
class DynamicsPriors:
    """Priors of one series that suit every dynamics, and let them be compared.

    They are the default of every dynamics but ``"gompertz"``, which takes them too. What is left
    as None is measured on the counts, after what covariates and any trend explain, so that the
    units of abundance and effort play no part.

    Parameters
    ----------
    theta1_mean, theta1_sd : float
        θ1 is normal. By default its mean is the log of the mean count per unit of effort.
    spread_scale : float
        √θ2 is half-normal. By default its scale is the sd of the log counts.
    b_lower : float
        b is uniform from this to 0. −1 rules out overshoot.
    sigma_scale : float
        A walk's σ is half-normal. By default its scale is the size of a step in the log counts.
    trend_scale : float
        The trend per time step is this times Student's t with 3 degrees of freedom. By default it
        is 0.05, times the years in a step if there are several.
    coef_sd, extra_cv_sd, observer_sd : float
        As in `Priors`.
    obs_sd_scale : float
        The lognormal family's ``obs_sd`` is half-normal. By default its scale is the sd of the
        steps in the log values.
    """

    theta1_mean: float | None = None
    theta1_sd: float = 3.0
    spread_scale: float | None = None
    b_lower: float = -2.0
    sigma_scale: float | None = None
    trend_scale: float | None = None
    coef_sd: float = Priors.coef_sd
    extra_cv_sd: float = 0.5
    obs_sd_scale: float | None = None
    observer_sd: float = Priors.observer_sd

    def __post_init__(self) -> None:
        _check_numbers(self, signed=("theta1_mean", "b_lower"))
        if not -2 <= self.b_lower < 0:
            raise ModelError(f"b_lower must be -2 or more, and below 0; got {self.b_lower:g}.")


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
        Scale of the half-normal prior of the year effect's stationary sd or, in a walk, of the sd
        of the fluctuation about it.
    year_atanh_r : (float, float)
        Mean and sd of the normal prior of atanh of the year effect's autocorrelation.
    coef_sd, extra_cv_sd, obs_sd_scale, observer_sd : float
        As in `Priors`.
    log_sigma2_mu, log_sigma2_sd, trend_mu, trend_sd
        The same for a walk's log σ², and for the trend per time step.
    year_step_sd, year_drift_sd : float
        With ``year_effect="walk"``, the scales of the half-normal priors of these.
    error_ratio_sd : float
        The same with ``pooling={"error": "pooled"}``.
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
    log_sigma2_mu: tuple[float, float] = (-3.0, 2.0)
    log_sigma2_sd: float = 1.0
    trend_mu: tuple[float, float] = (0.0, 0.2)
    trend_sd: float = 0.1
    obs_sd_scale: float = 1.0
    year_step_sd: float = 0.1
    year_drift_sd: float = 0.03
    error_ratio_sd: float = 1.0
    observer_sd: float = Priors.observer_sd

    def __post_init__(self) -> None:
        _check_numbers(self, signed=())


AnyPriors = Priors | DynamicsPriors | MultiSitePriors
PAPER_PRIORS = Priors(phi1=0.1, phi2=0.1, eta1=0.0, eta2=100.0)


def spell_priors(kind: type[AnyPriors]) -> str:
    """Say in a message how priors of this kind are given."""
    in_python, in_command = {
        Priors: ("a Priors(phi1, phi2, eta1, eta2)", "PHI1,PHI2,ETA1,ETA2"),
        DynamicsPriors: ("a DynamicsPriors(...)", "settings such as trend_scale=0.1"),
        MultiSitePriors: ("a MultiSitePriors(...)", "settings such as theta1_sd=5"),
    }[kind]
    return either(python=in_python, command=in_command)
