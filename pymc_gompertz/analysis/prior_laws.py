"""Each parameter's marginal prior, as a distribution function."""

from collections.abc import Callable

import numpy as np
from scipy import stats

from pymc_gompertz.model.priors import Priors
from pymc_gompertz.model.spec import POOLED_SCALES, ModelSpec

_TO_POOLED_SCALE: dict[str, Callable] = {
    "theta1": np.asarray,
    "theta2": np.log,
    "b": lambda b: np.arctanh(np.clip(1 + b, -1 + 1e-15, 1 - 1e-15)),
}


def prior_cdf(spec: ModelSpec, name: str, position: int) -> Callable[[np.ndarray], np.ndarray]:
    """Return the prior distribution function of a variable; `position` picks the covariate."""
    priors, name = spec.priors, name.removesuffix("_at_mean")
    if name == "coef":
        return stats.norm(0, priors.coef_sd / spec.design.spread[position]).cdf
    if name == "alpha":
        return lambda alpha: stats.halfnorm.sf(alpha**-0.5, scale=priors.extra_cv_sd)
    if isinstance(priors, Priors):
        if name == "theta1":
            scale = np.sqrt(priors.eta2 * priors.phi2 / priors.phi1)
            return stats.t(2 * priors.phi1, priors.eta1, scale).cdf
        law = stats.uniform(-2, 2) if name == "b" else stats.invgamma(priors.phi1, 0, priors.phi2)
        return law.cdf
    if name not in POOLED_SCALES:
        setting = getattr(priors, name)
        return (
            stats.norm(*setting) if isinstance(setting, tuple) else stats.halfnorm(0, setting)
        ).cdf

    # A site's value is normal given the sd across sites; average over that sd's quantiles.
    mean, sd = getattr(priors, f"{POOLED_SCALES[name]}_mu")
    across = getattr(priors, f"{POOLED_SCALES[name]}_sd") * (spec.pooling[name] == "pooled")
    sds = np.hypot(sd, across * stats.halfnorm.ppf((np.arange(200) + 0.5) / 200))
    return lambda x: stats.norm.cdf(_TO_POOLED_SCALE[name](x)[:, None], mean, sds).mean(axis=1)
