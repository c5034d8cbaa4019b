"""The log priors of shared unknowns."""

import math

import numpy as np

from pymc_gompertz.kernels.simd.jit import inner
from pymc_gompertz.kernels.simd.lanes import Lanes, where
from pymc_gompertz.kernels.state.autoregression import persistence


@inner
def log_prior(priors: np.ndarray, place: int, value: Lanes) -> Lanes:
    """Return the log prior density of the shared unknown at `place`, on the scale it is kept on."""
    prior = priors[place]
    u = math.log(value) if prior.positive else value
    square = prior.precision * (u - prior.mean) * (u - prior.mean)
    if prior.dof != 0.0:
        square = (prior.dof + 1.0) * math.log1p(square / prior.dof)
    result = (prior.power - prior.positive) * u - 0.5 * square
    if prior.rate != 0.0:
        result -= prior.rate * math.exp(prior.exponent * u)
    if prior.flat_r != 0.0:
        result += prior.flat_r * math.log(persistence(u)[1])
    return where((u > prior.lower) & (u < prior.upper), result, -math.inf)
