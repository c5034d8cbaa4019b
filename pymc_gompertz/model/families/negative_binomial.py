"""Counts with extra noise: Poisson at a rate that is the mean times a gamma variable."""

import math
from collections.abc import Callable
from typing import Any

from pymc_gompertz.model.families.base import SMALLEST_DISPERSION, Family
from pymc_gompertz.model.families.poisson import Poisson, half_deviance, stirling_gap
from pymc_gompertz.model.laws import Law
from pymc_gompertz.model.parameters import DISPERSION, LOG, Parameter
from pymc_gompertz.model.prior_forms import Direct

ALPHA = Parameter(
    "alpha",
    "precision of the counts: the smaller, the noisier than Poisson",
    "α, precision of the counts",
    role=DISPERSION,
    link=LOG,
    weight=-0.5,
    edges={math.inf: "no overdispersion is left to explain"},
)


class NegativeBinomial(Family):
    """Counts of variance μ + μ² / α."""

    name = kernel = "negative_binomial"
    label, pymc_names = "negative binomial", ("NegativeBinomial",)
    parameters = (ALPHA,)
    narrower = "poisson"

    def priors(self, settings: Any) -> list[Direct]:
        law = Law("HalfNormal", (settings.extra_cv_sd,))
        return [Direct(ALPHA, law, DISPERSION, alias="extra_cv", power=-2)]

    def sample(self, xp: Any, random: Callable[..., Any], mean: Any, k: Any) -> Any:
        alpha = 1 / xp.maximum(k, SMALLEST_DISPERSION)
        return Poisson().sample(xp, random, mean * (random("Gamma", alpha, 1.0) / alpha), 0.0)

    def log_density(self, pt: Any, y: Any, log_mean: Any, k: Any) -> Any:
        # The saddle-point form of a binomial.
        alpha = 1 / k
        log_total, log_odds = pt.log(y + alpha), log_mean + pt.log(k)
        gaps = stirling_gap(pt, y + alpha) - stirling_gap(pt, y) - stirling_gap(pt, alpha)
        successes = half_deviance(pt, y, log_total - pt.softplus(-log_odds))
        failures = half_deviance(pt, alpha, log_total - pt.softplus(log_odds))
        return gaps - successes - failures - pt.log1p(y * k)

    def read_pymc(self, algebra: Any, *picks: Any) -> tuple[Any, Any]:
        # PyMC holds α and p, which it writes as α / (μ + α) or sigmoid(log α − log μ).
        (alpha, p), pairs = picks, []
        if (ratio := algebra.inside(p, "TrueDiv")) and algebra.same(ratio[0], alpha):
            total = algebra.inside(ratio[1], "Add")
            pairs = [total, total[::-1]]
        if logs := algebra.inside(p, "Sigmoid", "Sub"):
            pairs = [[pick for log in logs for pick in algebra.inside(log, "Log")]]
        means = (pair[1] for pair in pairs if len(pair) == 2 and algebra.same(pair[0], alpha))
        return next((mean._replace(link=LOG) for mean in means), None), alpha


FAMILY = NegativeBinomial()
