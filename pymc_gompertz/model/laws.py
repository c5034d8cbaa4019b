"""Named distributions, as PyMC, the kernels and the plots each take them."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pymc_gompertz.kernels.state.target import ScalarPrior
from pymc_gompertz.model.parameters import Link

POSITIVE = (
    "Exponential",
    "Gamma",
    "HalfFlat",
    "HalfNormal",
    "InverseGamma",
    "LogNormal",
    "Weibull",
)
BOUNDED = ("TruncatedNormal", "Uniform")
NAMES = (*POSITIVE, *BOUNDED, "Beta", "Flat", "Normal", "StudentT")


def support_of(name: str, values: tuple = ()) -> tuple[float, float]:
    """Return a distribution's range. Only that of the `BOUNDED` depends on their values."""
    if name in BOUNDED:
        return values[-2], values[-1]
    return (0.0, 1.0) if name == "Beta" else (0.0 if name in POSITIVE else -math.inf, math.inf)


class Law(NamedTuple):
    """A distribution by its name in PyMC, with the parameters that its graph holds."""

    name: str
    values: tuple

    def variable(self, name: str, **options: Any) -> Any:
        """Add a variable with this law to the current PyMC model."""
        import pymc as pm

        if self.name == "StudentT":
            return pm.StudentT(name, *self.values[:2], sigma=self.values[2], **options)
        return getattr(pm, self.name)(name, *self.values, **options)

    def density(self, link: Link) -> ScalarPrior | None:
        """Return the law of `link` of the variable, if a `ScalarPrior` can express it."""
        convert = _BY_LINK.get(link.kind)
        return convert(*self, support_of(*self), link) if convert else None

    def cdf(self, x: np.ndarray) -> np.ndarray:
        """Return the distribution function, of the laws that the package's own priors use."""
        from scipy import special

        match self:
            case "Normal", (mean, sd):
                return special.ndtr((x - mean) / sd)
            case "HalfNormal", (sd,):
                return special.erf(np.maximum(x, 0.0) / (sd * math.sqrt(2)))
            case "StudentT", (dof, mean, scale):
                return special.stdtr(dof, (x - mean) / scale)
            case "InverseGamma", (shape, scale):
                return special.gammaincc(shape, scale / np.maximum(x, 1e-300))
            case "Uniform", (low, high):
                return np.clip((x - low) / (high - low), 0.0, 1.0)
        raise NotImplementedError(self.name)

    def score(self, x: np.ndarray) -> np.ndarray:
        """Return the standard normal that has the same `cdf`."""
        from scipy.special import ndtri

        if self.name == "Normal":
            return (x - self.values[0]) / self.values[1]
        return ndtri(np.clip(self.cdf(x), 1e-300, 1 - 1e-16))

    def at_score(self, u: np.ndarray) -> np.ndarray:
        """Invert `score`, for the laws of `DynamicsPriors`."""
        from scipy import special

        match self:
            case "Normal", (mean, sd):
                return mean + sd * u
            case "HalfNormal", (sd,):
                return -sd * special.ndtri(0.5 * special.ndtr(-u))
            case "StudentT", (dof, mean, scale):
                return mean - scale * np.sign(u) * special.stdtrit(dof, special.ndtr(-np.abs(u)))
            case "Uniform", (low, high):
                return high - (high - low) * special.ndtr(-u)
        raise NotImplementedError(self.name)

    def log_ratio(self, x: np.ndarray, factor: float) -> np.ndarray:
        """Return the change in log density if the law were `factor` times as wide.

        A uniform keeps its upper end.
        """
        if self.name == "Uniform":
            low, high = self.values
            return np.where(high - x < factor * (high - low), -math.log(factor), -np.inf)
        square = ((x - (self.name != "HalfNormal" and self.values[-2])) / self.values[-1]) ** 2
        if self.name == "StudentT":
            dof = self.values[0]
            change = (dof + 1) * np.log((dof + square / factor**2) / (dof + square))
        else:
            change = square / factor**2 - square
        return -0.5 * change - math.log(factor)


def _of_value(name: str, p: tuple, bounds: tuple, link: Link) -> ScalarPrior | None:
    if name in ("Normal", "HalfNormal", "TruncatedNormal"):
        density = (
            ScalarPrior.normal(0.0, p[-1]) if name == "HalfNormal" else ScalarPrior.normal(*p[:2])
        )
    elif name == "StudentT":
        density = replace(ScalarPrior.normal(*p[1:]), dof=p[0])
    elif name == "Exponential":
        density = ScalarPrior(power=-1 / p[0])
    elif name in ("Uniform", "Flat", "HalfFlat"):
        density = ScalarPrior()
    else:
        return None
    return replace(density, lower=bounds[0], upper=bounds[1])


def _of_log(name: str, p: tuple, bounds: tuple, link: Link) -> ScalarPrior | None:
    match name:
        case "Gamma":
            return ScalarPrior.log_of_gamma(p[0], 1 / p[1])
        case "Exponential":
            return ScalarPrior.log_of_gamma(1.0, 1 / p[0])
        case "InverseGamma":
            return ScalarPrior.log_of_inverse_gamma(*p)
        case "HalfNormal":
            return ScalarPrior.log_of_half_normal(p[-1])
        case "LogNormal":
            return ScalarPrior.normal(*p)
        case "Weibull":
            return ScalarPrior(power=p[0], rate=p[1] ** -p[0], exponent=p[0])
        case "Uniform" | "HalfFlat":
            lower = math.log(bounds[0]) if bounds[0] > 0 else -math.inf
            return ScalarPrior(power=1.0, lower=lower, upper=math.log(bounds[1]))
    return None


def _of_atanh(name: str, p: tuple, bounds: tuple, link: Link) -> ScalarPrior | None:
    lower, upper = sorted(link.shift + link.slope * end for end in bounds)
    if name in ("Uniform", "Flat", "HalfFlat") and lower < 1 and upper > -1:
        # The process itself rules out |r| ≥ 1.
        return ScalarPrior.atanh_of_uniform(lower, upper)
    if name == "Beta" and (lower, upper) == (-1, 1):
        return ScalarPrior(power=(p[0] - p[1]) * link.slope / 2, flat_r=(p[0] + p[1]) / 2)
    return None


_BY_LINK = {"identity": _of_value, "log": _of_log, "atanh": _of_atanh}
