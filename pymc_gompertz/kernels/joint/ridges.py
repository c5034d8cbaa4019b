"""Lattices along the curved ridges of a posterior, which straight lines cross only slowly.

Each puts its candidates in `ws.proposed`, and returns their log Jacobian and the current lane.
A candidate beyond the end of a ridge comes out negative or NaN, and gets no weight.
"""

import math

from pymc_gompertz.kernels.simd.choice import lattice
from pymc_gompertz.kernels.simd.jit import inline
from pymc_gompertz.kernels.simd.lanes import Lanes, store
from pymc_gompertz.kernels.state import workspace as w
from pymc_gompertz.kernels.state.site_process import persistence


@inline
def propose_site_ridge(ws: w.Workspace, spacing: float) -> tuple[Lanes, int]:
    """Shift variance between the sites' θ1 and their θ2, keeping the total and roughly σ².

    In short series, sites may differ because their θ1 do or because they wander slowly.
    """
    shared = ws.shared
    between = shared[w.SD + w.THETA1] ** 2
    spread = shared[w.SD + w.LOG_VARIANCE] * ws.sites[0].scale[w.LOG_VARIANCE]
    within = math.exp(shared[w.MU + w.LOG_VARIANCE] + 0.5 * spread * spread)
    steps, lane = lattice(0.1 * spacing, ws.stream)
    share = math.sqrt(between / (between + within)) + steps
    change = math.log((1.0 - share * share) * (between + within) / within)
    store(ws.proposed, w.SD + w.THETA1, share * math.sqrt(between + within))
    store(ws.proposed, w.MU + w.LOG_VARIANCE, shared[w.MU + w.LOG_VARIANCE] + change)
    store(ws.proposed, w.MU + w.ATANH_R, shared[w.MU + w.ATANH_R] + 0.5 * change)
    return -change, lane


@inline
def _log_variance(cv: Lanes) -> Lanes:
    """Return roughly the variance that overdispersion adds to a log count."""
    return cv * cv * (1.0 + 0.5 * cv * cv)


@inline
def propose_noise_ridge(ws: w.Workspace, spacing: float) -> tuple[Lanes, int]:
    """Shift variance between counting error and θ2, keeping the counts' variance and covariance."""
    shared = ws.shared
    theta2 = math.exp(shared[w.MU + w.LOG_VARIANCE])
    variance = theta2 + _log_variance(shared[w.CV])
    covariance = theta2 * persistence(shared[w.MU + w.ATANH_R])[0]
    steps, lane = lattice(0.2 * spacing * math.sqrt(variance), ws.stream)
    cv = shared[w.CV] + steps
    theta2s = theta2 + (_log_variance(shared[w.CV]) - _log_variance(cv))
    above, below = math.log(theta2s + covariance), math.log(theta2s - covariance)
    store(ws.proposed, w.CV, cv)
    store(ws.proposed, w.MU + w.LOG_VARIANCE, math.log(theta2s))
    store(ws.proposed, w.MU + w.ATANH_R, 0.5 * (above - below))
    return -(above + below), lane
