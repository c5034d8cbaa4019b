"""Measurements, such as indices, densities and estimates, whose logs have normal errors."""

import math
from collections.abc import Callable
from typing import Any

from pymc_gompertz.model.families.base import LARGEST_MEAN, Family
from pymc_gompertz.model.laws import Law
from pymc_gompertz.model.parameters import DISPERSION, LOG, Parameter
from pymc_gompertz.model.prior_forms import Direct

OBS_SD = Parameter(
    "obs_sd",
    "observation error: the sd of a log value, beyond any known standard error",
    "observation error (sd)",
    role=DISPERSION,
    link=LOG,
    edges={0.0: "the values need no observation error, beyond any that is known"},
)


class Lognormal(Family):
    """Values whose median is the mean of the other families: effort × abundance."""

    name = kernel = label = "lognormal"
    kind, pymc_names = "index", ("LogNormal", "Normal")
    parameters = (OBS_SD,)

    def priors(self, settings: Any) -> list[Direct]:
        return [Direct(OBS_SD, Law("HalfNormal", (settings.obs_sd_scale,)), DISPERSION)]

    def sample(self, xp: Any, random: Callable[..., Any], mean: Any, k: Any) -> Any:
        return xp.minimum(mean * xp.exp(xp.sqrt(k) * random("Normal", 0.0, 1.0)), LARGEST_MEAN)

    def log_density(self, pt: Any, y: Any, log_mean: Any, k: Any) -> Any:
        from pymc.distributions.dist_math import normal_lcdf

        density = -0.5 * (log_mean**2 / k + pt.log(2 * math.pi * k))
        return pt.where(y > 0, density, normal_lcdf(log_mean, pt.sqrt(k), 0.0))

    def read_pymc(self, algebra: Any, *picks: Any) -> tuple[Any, Any]:
        return picks[0], picks[1]


FAMILY = Lognormal()
