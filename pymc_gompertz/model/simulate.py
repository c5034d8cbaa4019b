"""Drawing from the model.

With r = 1 + b, log abundance is Z_1 ~ N(θ1, θ2) and
Z_t = θ1 + r (Z_{t−1} − θ1) + growth_t + N(0, θ2 (1 − r²)).
"""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pymc_gompertz.data.arrays import from_arrays
from pymc_gompertz.data.counts import CountData, from_survey
from pymc_gompertz.data.families import check_family, draw_counts
from pymc_gompertz.data.limits import MAX_CELLS, MAX_TIMES
from pymc_gompertz.data.survey import Survey
from pymc_gompertz.errors import DataError, ModelError


def draw_paths(
    n_times: int,
    theta1: ArrayLike,
    theta2: ArrayLike,
    b: ArrayLike,
    rng: np.random.Generator,
    *,
    size: tuple[int, ...] = (),
    last: ArrayLike | None = None,
    growth: ArrayLike = 0.0,
) -> np.ndarray:
    """Draw paths of log abundance, with time as the last axis.

    The leading axes are those of the parameters, `last`, `size` and ``growth[..., 0]``,
    broadcast together. A path starts from the stationary distribution or, given `last`, one
    step after that value. ``growth[..., t]`` adds to the step into time t.
    """
    mean, variance, b, growth = (np.asarray(x, dtype=float) for x in (theta1, theta2, b, growth))
    shape = np.broadcast_shapes(
        size, mean.shape, variance.shape, b.shape, np.asarray(last).shape, growth.shape[:-1]
    )
    noise = rng.standard_normal((*shape, n_times))
    path = np.sqrt(-variance * b * (2 + b))[..., None] * noise + growth
    r = 1 + b
    if last is None:
        path[..., 0] = np.sqrt(variance) * noise[..., 0]
    else:
        path[..., 0] += r * (np.asarray(last) - mean)
    for t in range(1, n_times):
        path[..., t] += r * path[..., t - 1]
    return path + mean[..., None]


def simulate(
    n_times: int,
    *,
    theta1: ArrayLike,
    theta2: ArrayLike,
    b: ArrayLike,
    family: str = "poisson",
    alpha: float | None = None,
    n_sites: int | None = None,
    time: Any = None,
    site: Any = None,
    effort: Any = None,
    covariates: Any = None,
    coef: ArrayLike | Mapping[str, float] | None = None,
    covariates_on: str = "growth",
    random_seed: Any = None,
) -> CountData:
    """Simulate counts from the Gompertz model.

    Parameters
    ----------
    n_times : int
        The length of each series.
    theta1, theta2, b : float or array_like
        The mean and the variance of log abundance, and the density dependence, −2 < b < 0.
        Arrays give one value for each site.
    family : {"poisson", "negative_binomial"}
    alpha : float, optional
        For the negative binomial, whose variance is μ + μ² / alpha.
    n_sites : int, optional
        The number of independent sites, if neither the parameters nor `site` give it.
    time, site, effort, covariates : optional
        As in `CountData`.
    coef : array_like or mapping, optional
        The coefficient of each covariate, in order or by name.
    covariates_on : {"growth", "level"}
        Whether the covariates, centred, add to the growth into each time, or add to log
        abundance as they are.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    CountData
        It may by chance be all zeros, which the fitting functions refuse.
    """
    check_family(family)
    _check_dispersion(family, alpha)
    parameters = _check_parameters(theta1, theta2, b)
    shape = _shape(n_times, n_sites, site, parameters)
    survey = from_arrays(np.zeros(shape), time, site, effort, covariates)
    if len(survey.time) != n_times:
        raise DataError("time must be evenly spaced, without gaps, to simulate.")
    growth, level = _covariate_effects(survey, coef, covariates_on)

    rng = np.random.default_rng(random_seed)
    mean, variance, b = parameters
    z = draw_paths(n_times, mean, variance, b, rng, size=shape[:1], growth=growth) + level
    with np.errstate(over="ignore"):
        expected = np.exp(z) * (1.0 if survey.effort is None else survey.effort)
    counts = np.where(np.isnan(survey.counts), np.nan, draw_counts(expected, alpha, rng))
    return from_survey(survey._replace(counts=counts))


def read_coef(coef: Any, names: tuple[str, ...]) -> np.ndarray:
    """Return a coefficient for each covariate, from values in order or by name."""
    if hasattr(coef, "keys"):
        coef = [coef[name] for name in names] if set(coef.keys()) == set(names) else [np.nan]
    coef = np.atleast_1d(np.asarray([] if coef is None else coef, dtype=float))
    if coef.shape != (len(names),) or not np.isfinite(coef).all():
        raise ModelError(f"coef must hold one finite number for each covariate in {list(names)}.")
    return coef


def _check_dispersion(family: str, alpha: float | None) -> None:
    if family == "poisson":
        if alpha is not None:
            raise ModelError('alpha belongs to family="negative_binomial". Give both or neither.')
    elif alpha is None or np.ndim(alpha) or not 0 < alpha < np.inf:
        raise ModelError(f"The negative binomial needs a positive, finite alpha; got {alpha!r}.")


def _check_parameters(theta1: ArrayLike, theta2: ArrayLike, b: ArrayLike) -> list[np.ndarray]:
    checked = []
    for name, given, low, high, rule in (
        ("theta1", theta1, -np.inf, np.inf, "finite"),
        ("theta2", theta2, 0, np.inf, "positive and finite"),
        ("b", b, -2, 0, "between −2 and 0, both excluded"),
    ):
        value = np.asarray(given, dtype=float)
        if value.ndim > 1 or not ((low < value) & (value < high)).all():
            raise ModelError(
                f"{name} must be {rule}: one number, or one for each site; got {given!r}."
            )
        checked.append(value)
    return checked


def _shape(
    n_times: int, n_sites: int | None, site: Any, parameters: list[np.ndarray]
) -> tuple[int, int]:
    for name, value in (("n_times", n_times), ("n_sites", 1 if n_sites is None else n_sites)):
        if not isinstance(value, Integral) or value < 1:
            raise ValueError(f"{name} must be a positive whole number; got {value!r}.")
    sizes = {len(value) for value in parameters if value.ndim}
    sizes |= {size for size in (n_sites, None if site is None else np.size(site)) if size}
    if len(sizes) > 1:
        raise ValueError(
            f"n_sites, site and the parameters disagree on the number of sites: {sorted(sizes)}."
        )
    n_sites = sizes.pop() if sizes else 1
    if n_times > MAX_TIMES or n_sites * n_times > MAX_CELLS:
        raise ValueError(f"The limits are {MAX_TIMES:,} times and {MAX_CELLS:,} counts in all.")
    return n_sites, n_times


def _covariate_effects(survey: Survey, coef: Any, covariates_on: str) -> tuple[Any, Any]:
    """Return what the covariates add to the growth and to the level."""
    if covariates_on not in ("growth", "level"):
        raise ModelError(f'covariates_on must be "growth" or "level"; got {covariates_on!r}.')
    effect = survey.covariates @ read_coef(coef, survey.covariate_names)
    used = effect if covariates_on == "level" else effect[:, 1:]
    if np.isnan(used).any():
        raise DataError("Covariates must have a value at every time, to simulate.")
    if covariates_on == "level":
        return 0.0, effect
    return effect - (used.mean() if used.size else 0.0), 0.0
