"""The model of a `ModelSpec`, as the compiled chain takes it."""

import math

import numpy as np

from pymc_gompertz.kernels.state.target import Density, Layer, Target, YearEffect
from pymc_gompertz.model.priors import MultiSitePriors, Priors
from pymc_gompertz.model.spec import POOLED_SCALES, ModelSpec


def make_target(spec: ModelSpec) -> Target:
    """Describe the posterior of `spec`. Its θ1 is that at the covariates' means."""
    data, priors, design = spec.data, spec.priors, spec.design
    counts = np.atleast_2d(data.counts)
    if isinstance(priors, Priors):
        theta1 = Layer(offset=priors.eta1, scale=math.sqrt(priors.eta2))
        log_theta2 = Layer(mu=Density.log_of_inverse_gamma(priors.phi1, priors.phi2))
        atanh_r, year = Layer(mu=Density.atanh_of_uniform()), None
    else:
        theta1, log_theta2, atanh_r = (
            _site_layer(priors, scale, spec.pooling[name]) for name, scale in POOLED_SCALES.items()
        )
        year = YearEffect(
            Density.log_of_half_normal(priors.year_sd), Density.normal(*priors.year_atanh_r)
        )
    overdispersed = spec.family == "negative_binomial"
    return Target(
        counts=counts,
        theta1=theta1,
        log_theta2=log_theta2,
        atanh_r=atanh_r,
        theta1_scales_with_theta2=isinstance(priors, Priors),
        log_effort=np.log(data.effort),
        covariates=design.values.reshape(*counts.shape, len(design.spread)),
        covariates_on_growth=design.on_growth,
        coef=tuple(Density.normal(0.0, priors.coef_sd / spread) for spread in design.spread),
        dispersion=float(overdispersed),
        log_cv=Density.log_of_half_normal(priors.extra_cv_sd) if overdispersed else None,
        year=year if spec.year_effect else None,
    )


def _site_layer(priors: MultiSitePriors, name: str, pooling: str) -> Layer:
    mean, sd = getattr(priors, f"{name}_mu")
    if pooling == "separate":
        return Layer(offset=mean, scale=sd)
    if pooling == "shared":
        return Layer(mu=Density.normal(mean, sd))
    log_sd = Density.log_of_half_normal(getattr(priors, f"{name}_sd"))
    return Layer(scale=1.0, mu=Density.normal(mean, sd), log_sd=log_sd)
