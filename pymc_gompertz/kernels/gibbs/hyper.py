"""The centred update of a pooled parameter's mean and sd, given every site's value.

Beside the joint move, which holds the sites' standardised values, this is interweaving (Yu and Meng
2011). It helps most with a few well-counted sites, whose sd has a long tail.
"""

import math

from pymc_gompertz.kernels.simd.choice import choose, lattice
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import lane_numbers, splat, where
from pymc_gompertz.kernels.simd.random import gamma, normal
from pymc_gompertz.kernels.state.priors import log_prior
from pymc_gompertz.kernels.state.workspace import LOG_VARIANCE, MU, SD, THETA1, Workspace


@inline
def update_hyperparameters(ws: Workspace, role: int) -> None:
    """Propose mu, then sd, from the sites' likelihood alone, and weigh them by their priors."""
    model, shared, stream = ws.model[0], ws.shared, ws.stream
    precision = first = second = 0.0
    for s in range(len(ws.sites)):
        site = ws.sites[s]
        weight = 1.0 / site.scale[role] ** 2
        if role == THETA1 and model.theta1_scaled:
            weight *= math.exp(-site.value[LOG_VARIANCE])
        residual = site.value[role] - site.offset[role] - shared[MU + role]
        precision += weight
        first += weight * residual
        second += weight * residual * residual
    if not precision < math.inf:  # some site's value is tied to mu
        return

    is_current = lane_numbers() == 0.0
    if model.free[MU + role]:
        drawn = (first + shared[SD + role] * math.sqrt(precision) * normal(stream)) / precision
        changes = where(is_current, 0.0, drawn)
        prior = log_prior(ws.priors, MU + role, shared[MU + role] + changes)
        change = changes[choose(prior, 0, stream)[0]]
        shared[MU + role] += change
        second += change * (change * precision - 2.0 * first)
    if model.free[SD + role] and len(ws.sites) > 1 and second > 0.0:
        shape = splat(0.5 * (len(ws.sites) - 1))
        sd = where(is_current, shared[SD + role], math.sqrt(0.5 * second / gamma(stream, shape)))
        shared[SD + role] = sd[choose(log_prior(ws.priors, SD + role, sd), 0, stream)[0]]


@inner
def move_sd(ws: Workspace, place: int, n: int, squares: float) -> None:
    """Move the sd of n normal effects of mean 0, given the sum of their squares."""
    steps, current = lattice((2.0 * n) ** -0.5, ws.stream)
    sd = ws.shared[place] * math.exp(steps)
    weight = log_prior(ws.priors, place, sd) + (1 - n) * steps - 0.5 * squares / (sd * sd)
    ws.shared[place] = sd[choose(weight, current, ws.stream)[0]]
