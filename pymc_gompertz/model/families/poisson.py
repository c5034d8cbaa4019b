"""Counts with no noise but that of counting."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pymc_gompertz.model.families.base import LARGEST_MEAN, Family
from pymc_gompertz.model.parameters import LOG

# Generators of the Poisson lose precision above this mean, where the skewness is 1e-6.
_NORMAL_ABOVE = 1e12


class Poisson(Family):
    """Counts whose variance is their mean."""

    name = kernel = "poisson"
    label, pymc_names = "Poisson", ("Poisson",)
    adds_up = True
    wider = "negative_binomial"

    def sample(self, xp: Any, random: Callable[..., Any], mean: Any, k: Any) -> Any:
        mean = xp.minimum(mean, LARGEST_MEAN)
        small = mean <= _NORMAL_ABOVE
        exact = random("Poisson", xp.where(small, mean, 0.0))
        if xp is np and small.all():
            return np.asarray(exact, dtype=float)
        return xp.where(small, exact, xp.round(mean + xp.sqrt(mean) * random("Normal", 0.0, 1.0)))

    def log_density(self, pt: Any, y: Any, log_mean: Any, k: Any) -> Any:
        return -half_deviance(pt, y, log_mean) - stirling_gap(pt, y)

    def read_pymc(self, algebra: Any, *picks: Any) -> tuple[Any, Any]:
        return picks[0]._replace(link=LOG), None


def stirling_gap(pt: Any, x: Any) -> Any:
    """Return log Γ(x + 1) − x log x + x."""
    large = pt.maximum(x, 1e3)
    direct = pt.gammaln(x + 1) - x * pt.log(pt.maximum(x, 1e-100)) + x
    return pt.where(x > 1e3, 0.5 * pt.log(2 * math.pi * large) + 1 / (12 * large), direct)


def half_deviance(pt: Any, count: Any, log_mean: Any) -> Any:
    """Return half the Poisson deviance, from the difference between the logs."""
    positive = pt.where(count > 0, count, 1.0)
    d = log_mean - pt.log(positive)
    return pt.where(count > 0, positive * (pt.expm1(d) - d), pt.exp(log_mean))


FAMILY = Poisson()
