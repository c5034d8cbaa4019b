"""The centred update of a pooled parameter's mean and sd, given every site's value."""

import math

from pymc_gompertz.kernels.simd.choice import choose
from pymc_gompertz.kernels.simd.jit import inline
from pymc_gompertz.kernels.simd.lanes import lane_numbers, splat, where
from pymc_gompertz.kernels.simd.random import gamma, normal
from pymc_gompertz.kernels.state.priors import log_prior
from pymc_gompertz.kernels.state.workspace import LOG_VARIANCE, MU, SD, THETA1, Workspace


@inline
def update_hyperparameters(ws: Workspace, row: int) -> None:
    """Propose mu, then sd, from the sites' likelihood alone, and weigh them by their priors."""
    plan, shared, stream = ws.plan[0], ws.shared, ws.stream
    precision = first = second = 0.0
    for s in range(len(ws.sites)):
        site = ws.sites[s]
        weight = 1.0 / site.scale[row] ** 2
        if row == THETA1 and plan.theta1_scaled:
            weight *= math.exp(-site.value[LOG_VARIANCE])
        residual = site.value[row] - site.offset[row] - shared[MU + row]
        precision += weight
        first += weight * residual
        second += weight * residual * residual
    if not precision < math.inf:  # some site's value is tied to mu
        return

    is_current = lane_numbers() == 0.0
    if plan.free[MU + row]:
        drawn = (first + shared[SD + row] * math.sqrt(precision) * normal(stream)) / precision
        changes = where(is_current, 0.0, drawn)
        prior = log_prior(ws.priors, MU + row, shared[MU + row] + changes)
        change = changes[choose(prior, 0, stream)[0]]
        shared[MU + row] += change
        second += change * (change * precision - 2.0 * first)
    if plan.free[SD + row] and len(ws.sites) > 1 and second > 0.0:
        shape = splat(0.5 * (len(ws.sites) - 1))
        sd = where(is_current, shared[SD + row], math.sqrt(0.5 * second / gamma(stream, shape)))
        shared[SD + row] = sd[choose(log_prior(ws.priors, SD + row, sd), 0, stream)[0]]
